"""What a run of zeros or very low counts means. It is taken at its word unless there is evidence against."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

CAUGHT_UP = 0.35  # of a long gap's expected cases, which the next report must bring
HABIT_DAYS = 28  # either side of a gap
HABIT_GAPS = 2  # others in that time
USUAL_GAP = 7  # days; a longer one shows a habit only if it was caught up
SUDDEN_DROP = 0.3  # of the count before
BUSY = 30  # cases in a report, which no outbreak follows with nothing at all
SOME = 5  # cases in a report, which a few closed days may follow
LONGEST_CLOSURE = 14  # days


class Gap(NamedTuple):
    """A stretch of time steps without a report."""

    start: int
    stop: int
    answered: bool  # a report follows, on time step ``stop``


class Reading(Enum):
    """What a gap is taken to mean."""

    BATCH = auto()  # its cases came with the next report
    UNREPORTED = auto()  # its cases never came, or have not come yet
    TRUE = auto()


def _is_caught_up(gap: Gap, counts: np.ndarray, period: int) -> bool:
    if not gap.answered:
        return False
    reach = max(14 // period, gap.stop - gap.start + 1)
    sides = [counts[max(gap.start - 14 // period, 0) : gap.start], counts[gap.stop + 1 : gap.stop + 1 + reach]]
    usual = min(
        (side.sum() / len(side) for side in sides if len(side) >= 7 // period),
        default=sides[0].sum() / len(sides[0]) if gap.start else 0,
    )
    timesteps = gap.stop - gap.start + 1
    return bool(counts[gap.start : gap.stop + 1].sum() > usual * max(np.sqrt(timesteps), CAUGHT_UP * timesteps))


def is_sudden(gap: Gap, counts: np.ndarray, period: int) -> bool:
    """An outbreak that ends dwindles first."""
    week = counts[max(gap.start - max(7 // period, 2), 0) : gap.start]
    if not len(week) or counts[gap.start] > SUDDEN_DROP * week[-1]:
        return False
    is_short = period * (gap.stop - gap.start) <= LONGEST_CLOSURE
    return bool(week[-1] >= BUSY or (is_short and week[-1] >= max(SOME, week.mean() / 2)))


def read_gaps(gaps: Sequence[Gap], counts: np.ndarray, period: int) -> list[Reading]:
    """The evidence is a report that catches up, the region's own habit, or a stop too sudden for an epidemic."""
    caught_up = [_is_caught_up(gap, counts, period) for gap in gaps]
    habitual = [
        gap
        for gap, caught in zip(gaps, caught_up, strict=True)
        if caught or (gap.answered and period * (gap.stop - gap.start) < USUAL_GAP)
    ]
    reach, stops = HABIT_DAYS // period, {gap.stop for gap in gaps}
    readings = []
    for gap, caught in zip(gaps, caught_up, strict=True):
        near = [
            other.stop - other.start
            for other in habitual
            if other != gap and other.stop > gap.start - reach and other.start < gap.stop + reach
        ]
        habit = len(near) >= HABIT_GAPS
        is_usual = habit and gap.stop - gap.start <= 2 * max(near) + 1
        # After a backlog, a week's report would seem too small to have caught up, and pass for one day's.
        is_weekly = period == 1 and gap.stop + 1 - gap.start == 7 and gap.start - 1 in stops
        if gap.answered and (caught or is_usual or (is_weekly and is_sudden(gap, counts, period))):
            readings.append(Reading.BATCH)
        elif habit or is_sudden(gap, counts, period):
            readings.append(Reading.UNREPORTED)
        else:
            readings.append(Reading.TRUE)
    return readings
