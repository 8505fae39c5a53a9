"""Whether counts are daily or weekly, from the dates on which they were reported."""

from datetime import date

import numpy as np

from rtjax.data.reading.grid import Caution, counted
from rtjax.data.reading.questions import AmbiguityError
from rtjax.errors import InputError

ODD_DATES, FEWEST_WEEKS = 0.05, 5  # a weekly series may have this share of dates on another weekday


def _gaps(days: np.ndarray, reported: np.ndarray) -> np.ndarray:
    """The days between successive reports of each series."""
    series, positions = np.nonzero(reported)
    return np.diff(days[positions])[np.diff(series) == 0]


def _free_weeks(days: np.ndarray, reported: np.ndarray, anchor: int) -> np.ndarray | None:
    """Each date's nearest week, or the next nearest if a series has that one already; None if it has both."""
    weeks = anchor + (days - anchor + 3) // 7 * 7
    for k in np.flatnonzero(weeks != days):
        for week in (weeks[k], weeks[k] + 7 * np.sign(days[k] - weeks[k])):
            others = (weeks == week) & (np.arange(len(days)) != k)
            if not (reported[:, others].any(axis=1) & reported[:, k]).any() and (
                week == weeks[k] or days[0] < week < days[-1]
            ):
                weeks[k] = week
                break
        else:
            return None
    return np.asarray(weeks)


def find_period(
    days: np.ndarray, values: np.ndarray, *, weekly: bool, covers_gaps: bool, sparse: bool
) -> tuple[int, int]:
    """The days a row, and a day on which a row falls. A ``sparse`` source has no rows for its zeros."""
    anchor, reported = int(days[0]), ~np.isnan(values)
    if not weekly and (np.diff(days) == 1).all() and reported.all():
        return 1, anchor
    gaps = _gaps(days, reported)
    weekday = int(np.bincount(days % 7, reported.sum(axis=0)).argmax())
    on_week = 7, int(days[np.argmax(days % 7 == weekday)])
    if weekly:
        return on_week
    if not len(gaps):
        return 1, anchor
    in_weeks = bool((gaps % 7 == 0).all())
    odd_dates = np.count_nonzero((days % 7 != weekday) & reported.any(axis=0))
    few_are_odd = 0 < odd_dates <= max(1, ODD_DATES * len(days)) and len(days) > FEWEST_WEEKS
    if few_are_odd and np.median(gaps) == 7 and _free_weeks(days, reported, on_week[1]) is not None:
        return on_week
    if sparse:
        return on_week if in_weeks and len(days) >= 4 else (1, anchor)
    if covers_gaps:  # irregular totals lose nothing on a daily grid
        return on_week if in_weeks else (1, anchor)
    usual = float(np.median(gaps))
    if (in_weeks and (gaps == 7).mean() >= 0.25) or (usual == 7 and gaps.min() >= 4):
        return on_week
    if usual > 7 or gaps.min() >= 4:
        raise AmbiguityError(
            f"The counts are about {usual:.0f} days apart, so they are neither daily, weekly nor monthly.",
            "Give --covers-gaps if each covers the days since the last, --absent zero if those had no cases, "
            "or --cumulative if they are running totals.",
        )
    return 1, anchor


def period_of_measurements(days: np.ndarray) -> tuple[int, int]:
    """As `find_period`. Samples are taken on any days, and none is moved."""
    return 7 if len(days) > 1 and not (np.diff(days) % 7).any() else 1, int(days[0])


def place_on_calendar(
    days: np.ndarray, reported: np.ndarray, period: int, anchor: int, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Every day or week from the first to the last, and the position of each of `days` among them."""
    nearest = anchor + (days - anchor + period // 2) // period * period
    if moved := int(((nearest != days) & reported.any(axis=0)).sum()):
        free = _free_weeks(days, reported, anchor)
        if free is None:
            raise InputError("The dates mix weeks and days. Give the daily and the weekly counts as separate files.")
        for k in np.flatnonzero(free != nearest):
            odd, week = date.fromordinal(days[k]), date.fromordinal(free[k])
            notes.append(Caution(f"Took {odd} for a mistyped {week}, since that week has no other report."))
        if moved := moved - int((free != nearest).sum()):
            notes.append(f"Moved {counted(moved, 'date')} by up to 3 days, to the weekday of the other weekly reports.")
        nearest = free
    return np.arange(nearest.min(), nearest.max() + 1, period), (nearest - nearest.min()) // period


def weekly_stretches(counts: np.ndarray) -> np.ndarray:
    """In a daily table, the reports that belong to a run of three or more, each a week after the one before."""
    series, positions = np.nonzero(~np.isnan(counts))
    after_week = np.append(False, (np.diff(positions) == 7) & (np.diff(series) == 0))
    starts = after_week[:-2] & after_week[1:-1] & after_week[2:]
    in_run = np.zeros(len(series), dtype=bool)
    for offset in range(3):
        in_run[offset : offset + len(starts)] |= starts
    covers_week = np.zeros(counts.shape, dtype=bool)
    covers_week[series[in_run], positions[in_run]] = True
    return covers_week
