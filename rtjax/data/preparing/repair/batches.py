"""Batched reports: days whose cases wait for a later report. docs/reporting.md gives the rules.

What looks at every day takes (region, day) arrays, for all regions at once. Only the gaps that it finds are read one
region at a time.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtjax.data.preparing.repair.gaps import HABIT_DAYS, HABIT_GAPS, SOME, Gap, Reading, read_gaps

OFF_SHARE = 0.15  # of the local level
OFF_SHARE_IF_PEAKED = 0.5
PEAKED = 0.6  # of a typical week's cases on its two busiest days
LONGEST_BACKLOG = 3  # days
SURPRISE = 10.0  # minus the log of the Poisson chance of so few cases
LONGEST_WAIT = 63  # days
FEWEST_CHANGES_OF_GAP = 6
HABIT_SHARE = 0.6  # of the nearby runs of zeros
SURGE = 2.0  # times the level, day after day
SHORT_DAY = 0.25  # the share by which it falls short, at least; and by which catching up may miss
LOOK_AHEAD = 4  # days in which to look for more catching up


class Groups:
    """The series cut into reports: each is some waiting days and the day that closes them."""

    def __init__(self, waiting: np.ndarray, counts: np.ndarray) -> None:
        self.start = np.flatnonzero(~_day_before(waiting))
        self.length = np.diff(self.start, append=len(counts))
        self.of_day = np.repeat(np.arange(len(self.start)), self.length)
        self.total = np.add.reduceat(counts, self.start)

    def largest(self, values: np.ndarray) -> np.ndarray:
        return np.fmax.reduceat(values, self.start)[self.of_day]

    def spread(self, dropped: np.ndarray) -> np.ndarray:
        """Share each total between its days along the local trend; NaN on ``dropped`` days."""
        total = np.where(dropped[self.start], np.nan, self.total)
        usable = np.flatnonzero(~np.isnan(total))
        if len(usable) < 2 or self.length.max() == 1:
            return (total / self.length)[self.of_day]
        middle = (self.start + (self.length - 1) / 2)[usable]
        log_rate = np.log((total[usable] + 1) / self.length[usable])
        days = np.arange(len(self.of_day))
        log_shape = np.interp(days, middle, log_rate)
        if self.length[usable[-2:]].min() > 2:
            slope = (log_rate[-1] - log_rate[-2]) / (middle[-1] - middle[-2])
            log_shape += np.clip(slope, -0.1, 0.1) * np.clip(days - middle[-1], 0, 7)
        shape = np.exp(log_shape)
        return total[self.of_day] * (shape / np.add.reduceat(shape, self.start)[self.of_day])


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """Start and stop of each run of True."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _run_totals(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    """On each day of a run of True, the sum of the ``values`` over that run; else 0."""
    run = (mask & ~_day_before(mask)).cumsum().reshape(mask.shape) * mask
    return np.asarray(np.bincount(run.ravel(), (values * mask).ravel())[run])


def _day_before(mask: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(mask[..., :1]), mask[..., :-1]], -1)


def gaps_before(missing: np.ndarray, accumulated: np.ndarray) -> np.ndarray:
    """The missing days whose cases are in the next report."""
    waiting = np.zeros(len(missing), bool)
    for start, stop in runs(missing):
        waiting[start:stop] = stop < len(missing) and accumulated[stop]
    return waiting


def hidden_accumulations(counts: np.ndarray) -> np.ndarray:
    """Reports after blank days that are plainly as large as all those days together."""
    missing = np.isnan(counts)
    if not missing.any():
        return missing
    ordinary = np.flatnonzero(~missing & ~_day_before(missing))
    found = np.zeros(len(counts), bool)
    for start, stop in runs(missing):
        near = counts[ordinary[(ordinary >= start - 7) & (ordinary <= stop + 7)]]
        if stop < len(counts) and len(near) >= 4:
            usual = np.quantile(near, 0.6)
            found[stop] = counts[stop] > max(usual * (stop - start + 1) ** 0.75, usual + 4 * np.sqrt(usual + 1))
    return found | (~missing & _grows_with_the_gap(counts))


def _grows_with_the_gap(counts: np.ndarray) -> bool:
    """Whether, from one report to the next, the counts change in proportion to the days since the one before."""
    days = np.flatnonzero(~np.isnan(counts))
    by_gap, by_count = np.diff(np.log(np.diff(days))), np.diff(np.log(counts[days[1:]] + 1))
    if np.count_nonzero(by_gap) < FEWEST_CHANGES_OF_GAP:
        return False
    slope = by_gap @ by_count / (by_gap @ by_gap)
    error = np.sqrt(np.mean((by_count - slope * by_gap) ** 2) / (by_gap @ by_gap))
    return bool(slope > max(0.6, 4 * error))


def _mean_before(counts: np.ndarray, stop: np.ndarray, days: int) -> np.ndarray:
    total = np.pad(counts.cumsum(1), [(0, 0), (1, 0)])
    return (total[:, np.maximum(stop, 0)] - total[:, np.maximum(stop - days, 0)]) / days


def _level(counts: np.ndarray) -> np.ndarray:
    """The middle one of three consecutive weekly means: whole weeks cancel a rhythm, the median a spike."""
    stop = np.minimum(np.arange(counts.shape[1]) + 11, counts.shape[1])
    return np.sort([_mean_before(counts, stop - back, 7) for back in (0, 7, 14)], axis=0)[1]


def _is_peaked(counts: np.ndarray) -> np.ndarray:
    """Whether two of the three weeks around each day have most of their cases on two days."""
    weeks = np.sort(sliding_window_view(np.pad(counts, [(0, 0), (6, 0)]), 7, axis=1))
    totals = weeks.sum(-1)
    peaked = weeks[..., -2] + weeks[..., -1] > PEAKED * totals + 2 * np.sqrt(totals)
    peaked[:, :6] = False
    last = np.minimum(np.arange(counts.shape[1]) + 10, counts.shape[1] - 1)
    habit = np.sum([peaked[:, np.maximum(last - back, 0)] for back in (0, 7, 14)], axis=0) >= 2
    # One backlog of a few days makes two weeks peaked, but only when they are cut in its midst.
    return _run_totals(habit, habit) >= LONGEST_BACKLOG


def _on_same_weekdays(values: np.ndarray) -> np.ndarray:
    """Summed over the three weeks on either side."""
    padded = np.pad(values, [(0, 0), (21, 21)])
    return np.asarray(sum(padded[:, first : first + values.shape[1]] for first in range(0, 43, 7)))


def _off_days(counts: np.ndarray, level: np.ndarray) -> np.ndarray:
    # The quiet days before an outbreak are true zeros, however much follows them.
    expected = np.minimum(level, 2 * _mean_before(counts, np.arange(counts.shape[1]), 14))
    share = np.where(_is_peaked(counts), OFF_SHARE_IF_PEAKED, OFF_SHARE)

    def surprising(seen: np.ndarray, mean: np.ndarray, threshold: float) -> np.ndarray:
        deviance = mean - seen - seen * np.log(np.maximum(mean, 1e-9) / np.maximum(seen, 1e-9))
        return (seen < share * mean) & (deviance > threshold)

    by_weekday = surprising(_on_same_weekdays(counts), _on_same_weekdays(expected), SURPRISE + 3)
    by_run = _run_totals(counts == 0, expected) > SURPRISE + 3
    return surprising(counts, expected, SURPRISE) | ((counts == 0) & by_weekday) | by_run


def _silences(counts: np.ndarray, shortest: int, longest: int) -> np.ndarray:
    """Runs of zeros that begin abruptly after a sizeable report. A dying outbreak ends in ones and twos."""
    reports = np.flatnonzero(counts > 0)
    silent = np.zeros(len(counts), bool)
    for start, stop in runs(counts == 0):
        if start == 0 or stop - start < shortest or counts[start - 1] < SURPRISE:
            continue
        k = np.searchsorted(reports, start - 1)
        if k == 0 or reports[k] - reports[k - 1] > longest or counts[reports[k - 1]] < SURPRISE / 2:
            continue
        expected = counts[start - 1] / (reports[k] - reports[k - 1]) * (stop - start)
        closed = stop == len(counts) or (stop - start <= longest and counts[stop] >= SURPRISE)
        silent[start:stop] = closed and expected > SURPRISE + 3
    return silent


def _habitual_zeros(counts: np.ndarray) -> np.ndarray:
    """Runs of zeros amid others that end in sizeable reports. Chance zeros end in ones and twos."""
    habitual = np.zeros(len(counts), bool)
    zeros = np.array([run for run in runs(counts == 0) if run[0] > 0], int).reshape(-1, 2)
    answered = zeros[(zeros[:, 1] < len(counts)) & (zeros[:, 1] - zeros[:, 0] <= LONGEST_WAIT)]
    near = (answered[:, 1] > zeros[:, :1] - HABIT_DAYS) & (answered[:, 0] < zeros[:, 1:] + HABIT_DAYS)
    sizeable = (near & (counts[answered[:, 1]] >= SOME)).sum(1)
    for start, stop in zeros[sizeable > np.maximum(HABIT_GAPS, near.sum(1) * HABIT_SHARE)].tolist():
        habitual[start:stop] = True
    return habitual


def _days_ahead(values: np.ndarray, days: int) -> list[np.ndarray]:
    """Each day's own value, the next day's, and so on. The last one goes on."""
    padded = np.pad(values, [(0, 0), (0, days - 1)], mode="edge")
    return [padded[:, first : first + values.shape[1]] for first in range(days)]


def _behind(counts: np.ndarray, level: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Days after which more than a day's cases are still to be caught up."""
    surplus, days = np.cumsum(counts - level, axis=1), counts.shape[1]
    ahead = np.max(_days_ahead(surplus, LOOK_AHEAD + 1), axis=0)
    # The level lags a surge, whose days would otherwise all seem to be catching up.
    surging = np.all(_days_ahead(counts > SURGE * level, LOOK_AHEAD), axis=0)
    behind = off | ((ahead - surplus > level + 3 * np.sqrt(level)) & ~surging)
    # The last days have no future to consult, so they follow last week's rhythm unless plainly complete.
    for day in range(max(days - LOOK_AHEAD, 8), days):
        for region in np.flatnonzero(behind[:, day - 1] & behind[:, day - 7] & ~behind[:, day]):
            since = region, slice(day - int(np.argmin(behind[region, day - 1 :: -1])), day + 1)
            behind[region, day] = counts[since].sum() < 0.7 * level[since].sum()
    return np.asarray(behind)


def _caught_up(counts: np.ndarray) -> np.ndarray:
    """Days in a row that fall short of their weekday's usual count, by about as much as the next report exceeds its."""
    waiting, usual = np.zeros(counts.shape, bool), np.full(counts.shape, np.nan)
    usual[:, 14:] = (counts[:, 7:-7] + counts[:, :-14]) / 2
    shortfall, chance = usual - counts, 3 * np.sqrt(usual + 1)
    is_short = shortfall > np.maximum(SHORT_DAY * usual, chance)
    days_short = _run_totals(is_short, is_short)[:, :-1].astype(int)
    may_catch_up = (days_short > 1) & (days_short < 7) & (-shortfall > usual + chance)[:, 1:]
    for region, last in np.argwhere(may_catch_up).tolist():
        start, stop = last + 1 - days_short[region, last], last + 1
        left_over = abs(shortfall[region, start : stop + 1].sum())
        waiting[region, start:stop] = left_over < -SHORT_DAY * shortfall[region, stop]
    return waiting


def _gaps(off: np.ndarray, behind: np.ndarray, lost: np.ndarray) -> list[Gap]:
    """Of one region."""
    return [
        Gap(start + int(off[start:stop].argmax()), stop, answered=stop < len(off) and not lost[stop])
        for start, stop in runs(behind & ~lost & (_run_totals(behind & ~lost, off) > 0))
    ]


def find(counts: np.ndarray, reported: np.ndarray, waiting: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The days that wait for a later report, and those whose cases no report has given. All are (region, day).

    ``counts`` is ``reported`` with gaps filled and negatives at 0; ``waiting`` days are known already.
    """
    off, with_zeros = waiting.copy(), np.flatnonzero((counts == 0).any(1))
    for region in with_zeros:
        off[region] |= _silences(counts[region], 5 if period == 1 else 1, LONGEST_WAIT // period)
        off[region] |= period == 1 and _habitual_zeros(counts[region])
    level, behind = counts, off
    if period == 1:
        level = _level(counts)
        off |= _off_days(counts, level)
        behind = _behind(counts, level, off)
    # A correction wipes out the report it came with, unless it is a crumb among off days.
    crumb = off & _day_before(off) & (reported > -level / 2)
    lost = (np.isnan(reported) & ~waiting) | ((reported < 0) & ~crumb)
    found, unknown = waiting.copy(), lost.copy()
    for region in np.flatnonzero(off.any(1)):
        gaps = _gaps(off[region], behind[region], lost[region])
        for gap, reading in zip(gaps, read_gaps(gaps, counts[region], period), strict=True):
            if reading is Reading.BATCH:
                found[region, gap.start : gap.stop] = True
            elif reading is Reading.UNREPORTED:
                unknown[region, gap.start : gap.stop] = True
    if period == 1:
        found |= _caught_up(np.where(found | unknown | _day_before(found), np.nan, counts))
    return found & ~unknown, unknown
