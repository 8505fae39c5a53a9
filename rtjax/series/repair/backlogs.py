"""Backlogs: single reports that tower over their neighbours, and that no wave of cases follows."""

import math
import statistics

import numpy as np

from rtjax.serial_interval import SerialInterval
from rtjax.series.repair.batches import Groups

RATIO = 2.5  # times the second-highest neighbour, so that two spikes do not hide each other
RATIO_AT_THE_END = 4.0  # with nothing after it, a spike could be the start of fast growth
LONG_REPORT, LONG_REPORT_RATIO = 4, 1.6  # days that leave time for real growth, and how much higher the bar then is
FEWEST_CASES = 30
FLARE = 4.0  # times the median of the week before, and of the week after
PEAK, FEWEST_IN_A_PEAK = 2.0, 10  # times the earlier level, and cases
OFFSPRING_AWAITED, OFFSPRING_SEEN = 0.75, 0.25  # of the serial interval: at most, and before a report is judged
LEAST_OFFSPRING = 0.5  # of those that a peak would have at R = 1


def _median(few: np.ndarray) -> float:
    """NumPy's, in a twentieth of the time."""
    values = few.tolist()
    return math.nan if math.isnan(sum(values)) else statistics.median(values)


def _followed(daily: np.ndarray, start: int, stop: int, interval: SerialInterval) -> bool:
    """Whether the rows after ``start:stop`` stand well above the earlier level, and by as many as it would infect."""
    week = max(7 // interval.period, 2)
    before, earlier = daily[max(start - week, 0) : start], daily[max(start - 2 * week, 0) : max(start - week, 0)]
    after = daily[stop : stop + interval.rows_to(OFFSPRING_AWAITED)]
    if not len(before) or len(after) < max(interval.rows_to(OFFSPRING_SEEN), 2):
        return False
    level = _median(before)
    if not _median(after) > PEAK * level:  # as for most reports, and where a count is missing
        return False
    growth = np.fmax((level + 1) / (_median(earlier) + 1), 1) if len(earlier) == week else 1
    usual = level * growth ** ((week + len(after)) / 2 / week)
    offspring = (daily[start:stop] - level).sum() * interval.weights[: len(after)].sum()
    extra = (after - usual).sum()
    return bool(_median(after) > PEAK * usual and extra > max(LEAST_OFFSPRING * offspring, FEWEST_IN_A_PEAK))


def followed_peaks(groups: Groups, interval: SerialInterval) -> np.ndarray:
    """For each report, whether it is a peak that others follow, as a cluster's offspring do."""
    rate = groups.total / groups.length
    daily, followed = rate[groups.of_day], np.zeros(len(rate), bool)
    lowest_before = np.fmin.reduce([np.r_[np.full(back, np.nan), rate][: len(rate)] for back in range(1, 5)])
    for k in np.flatnonzero((rate > PEAK * lowest_before) & (groups.total >= FEWEST_IN_A_PEAK)).tolist():
        followed[k] = _followed(daily, groups.start[k], groups.start[k] + groups.length[k], interval)
    return followed


def find_flares(groups: Groups, interval: SerialInterval) -> np.ndarray:
    """The peak day of each short outbreak: it builds up over days, others follow, and within a week it is over."""
    daily, single = (groups.total / groups.length)[groups.of_day], groups.length[groups.of_day] == 1
    flares = np.zeros(len(daily), bool)
    towering = (daily[1:-1] > np.maximum(daily[:-2], daily[2:])) & (daily[:-2] >= FEWEST_IN_A_PEAK)
    daily_reports = single[:-2] & single[1:-1] & single[2:] & (interval.period == 1)
    for day in np.flatnonzero(np.r_[False, towering & daily_reports]).tolist():
        sides = daily[max(day - 7, 0) : day], daily[day + 1 : day + 8]
        if daily[day] > max(side.max() for side in sides) and all(daily[day] > FLARE * _median(x) for x in sides):
            flares[day] = _followed(daily, day, day + 1, interval) and _followed(daily, day - 1, day, interval)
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
            start = groups.start[reports[k]]
            daily = (groups.total / groups.length)[groups.of_day]
            is_backlog[reports[k]] = not _followed(daily, start, start + length[k], interval)
    return is_backlog[groups.of_day]
