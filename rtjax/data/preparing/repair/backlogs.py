"""Backlogs: single reports that tower over their neighbours, and that no wave of cases follows."""

import numpy as np

from rtjax.data.preparing.repair.batches import Groups
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.numerics.filters import median_of_known

RATIO = 2.5  # times the second-highest neighbour, so that two spikes do not hide each other
RATIO_AT_THE_END = 4.0  # with nothing after it, a spike could be the start of fast growth
LONG_REPORT, LONG_REPORT_RATIO = 4, 1.6  # days that leave time for real growth, and how much higher the bar then is
FEWEST_CASES = 30
FLARE = 4.0  # times the median of the week before, and of the week after
PEAK, FEWEST_IN_A_PEAK = 2.0, 10  # times the earlier level, and cases
OFFSPRING_AWAITED, OFFSPRING_SEEN = 0.75, 0.25  # of the serial interval: at most, and before a report is judged
LEAST_OFFSPRING = 0.5  # of those that a peak would have at R = 1


def _spans(daily: np.ndarray, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each span's dates that exist: their number, their sum, and their median, which is NaN if one is missing."""
    start, stop = np.maximum(start, 0), np.clip(stop, 0, len(daily))
    timesteps = start[:, None] + np.arange((stop - start).max(initial=1))
    is_inside, values = timesteps < stop[:, None], daily.take(timesteps, mode="clip")
    sums, medians = values.sum(1, where=is_inside), median_of_known(np.where(is_inside, values, np.nan))
    return stop - start, sums, np.where(np.isnan(sums), np.nan, medians)


def _followed(daily: np.ndarray, start: np.ndarray, stop: np.ndarray, interval: SerialInterval) -> np.ndarray:
    """Whether the time steps after each peak stand well above the earlier level, and by as many as it would infect."""
    if not len(start):
        return np.zeros(0, bool)
    week = max(7 // interval.period, 2)
    edges = np.array([start - 2 * week, start - week, start, stop, stop + interval.timesteps_to(OFFSPRING_AWAITED)])
    lengths, sums, medians = (x.reshape(4, -1) for x in _spans(daily, edges[:-1].ravel(), edges[1:].ravel()))
    (earlier_rows, _, peak_timesteps, timesteps_after), (earlier, level, _, after) = lengths, medians
    growth = np.where(earlier_rows == week, np.fmax((level + 1) / (earlier + 1), 1), 1)
    usual = level * growth ** ((week + timesteps_after) / 2 / week)
    offspring = (sums[2] - peak_timesteps * level) * np.append(0, interval.weights.cumsum())[timesteps_after]
    is_seen = timesteps_after >= max(interval.timesteps_to(OFFSPRING_SEEN), 2)
    are_enough = sums[3] - timesteps_after * usual > np.maximum(LEAST_OFFSPRING * offspring, FEWEST_IN_A_PEAK)
    return np.asarray(is_seen & (after > PEAK * usual) & are_enough)


def _reports_followed(groups: Groups, reports: np.ndarray, interval: SerialInterval) -> np.ndarray:
    daily, start = (groups.total / groups.length)[groups.of_day], groups.start[reports]
    return _followed(daily, start, start + groups.length[reports], interval)


def followed_peaks(groups: Groups, interval: SerialInterval) -> np.ndarray:
    """For each report, whether it is a peak that others follow, as a cluster's offspring do."""
    rate = groups.total / groups.length
    padded = np.concatenate([np.full(4, np.nan), rate])
    lowest_before = np.fmin.reduce([padded[first : first + len(rate)] for first in range(4)])
    followed = (rate > PEAK * lowest_before) & (groups.total >= FEWEST_IN_A_PEAK)
    followed[followed] = _reports_followed(groups, np.flatnonzero(followed), interval)
    return np.asarray(followed)


def find_flares(groups: Groups, interval: SerialInterval) -> np.ndarray:
    """The peak day of each short outbreak: it builds up over days, others follow, and within a week it is over."""
    daily, single = (groups.total / groups.length)[groups.of_day], groups.length[groups.of_day] == 1
    flares = np.zeros(len(daily), bool)
    towering = (daily[1:-1] > np.maximum(daily[:-2], daily[2:])) & (daily[:-2] >= FEWEST_IN_A_PEAK)
    daily_reports = single[:-2] & single[1:-1] & single[2:] & (interval.period == 1)
    days = np.flatnonzero(towering & daily_reports) + 1
    for first in (-7, 1):
        side = np.clip(days[:, None] + first + np.arange(7), 0, len(daily) - 1)
        days = days[daily[days] > daily[side].max(1)]
        days = days[daily[days] > FLARE * _spans(daily, days + first, days + first + 7)[2]]
    flares[days] = _followed(daily, days, days + 1, interval) & _followed(daily, days - 1, days, interval)
    return flares


def find_backlogs(groups: Groups, interval: SerialInterval) -> np.ndarray:
    """The days of every report that is a backlog."""
    reports = np.flatnonzero(~np.isnan(groups.total))
    rate, length = (groups.total / groups.length)[reports], groups.length[reports]
    is_backlog = np.zeros(len(groups.total), bool)
    if len(reports) < 5:
        return is_backlog[groups.of_day]
    lower_neighbour = np.minimum(np.r_[rate[1], rate[:-1]], np.r_[rate[1:], rate[-2]])
    for k in np.flatnonzero((rate > RATIO * lower_neighbour) & (rate * length >= FEWEST_CASES)).tolist():
        is_long, is_last = interval.period * length[k] >= LONG_REPORT, k == len(rate) - 1
        # The nearest 14 days hold each weekday twice. Weeks and batches need fewer neighbours.
        reach = 2 if is_long else 7
        first = max(min(k - reach, len(rate) - 2 * reach - 1), 0)
        neighbours = np.sort(np.delete(rate[first : first + 2 * reach + 1], k - first))
        high, ratio = neighbours[-2], RATIO_AT_THE_END if is_last else RATIO
        if is_long:
            ratio, high = LONG_REPORT_RATIO * ratio, max(high, rate[k - 1 if is_last else k + 1])
        amid_cases = neighbours[(len(neighbours) - 1) // 2] > 0  # otherwise it is a cluster, and all there is
        if amid_cases and rate[k] > max(ratio * high, high + 6 * np.sqrt(high + 1)):
            is_backlog[reports[k]] = True
    is_backlog[is_backlog] = ~_reports_followed(groups, np.flatnonzero(is_backlog), interval)
    return is_backlog[groups.of_day]
