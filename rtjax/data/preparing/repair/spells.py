"""Spells of low reporting: counts that drop from one day to the next, and soon come back or have not yet lasted."""

from statistics import median

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from rtjax.numerics.constants import WEEK
from rtjax.numerics.filters import MEDIAN_TO_SD, median_of_known

LASTED, LONGEST = 7, 10  # days after which a drop is believed; and that a spell may have, if the counts then return
LEAST_DROP = np.log(1.4)
SURE, SURE_AT_CHRISTMAS = 4.0, 2.0  # standard errors


def around_christmas(dates: pd.DatetimeIndex) -> np.ndarray:
    """The days on which a spell is to be expected, wherever the counts are from."""
    return np.asarray(((dates.month == 12) & (dates.day >= 21)) | ((dates.month == 1) & (dates.day <= 2)))


def _days_from(values: np.ndarray, first: int, days: int) -> np.ndarray:
    """(day, offset): so many ``days``, from the ``first`` after each on."""
    room = abs(first) + days
    return sliding_window_view(np.pad(values, room, constant_values=np.nan), days)[room + first :][: len(values)]


def find_spells(counts: np.ndarray, is_likely: np.ndarray) -> np.ndarray:
    """The days of each. ``counts`` have no weekday pattern, and are NaN on days without a report of their own."""
    logs, found = np.log(counts + 1 / 2), np.zeros(len(counts), bool)
    if np.isfinite(logs).sum() < 3 * WEEK:
        return found
    # A fall is expected to go on. A rise is not, or a peak would pass for a drop.
    weekly = logs - _days_from(logs, -WEEK, 1)[:, 0]
    decline = np.fmin(median_of_known(_days_from(weekly, -WEEK, WEEK)) / WEEK, 0)[:, None]
    level = median_of_known(_days_from(logs, -WEEK, WEEK) - decline * np.arange(-WEEK, 0))
    gaps = _days_from(logs, -1, LONGEST + 4) - level[:, None] - decline * np.arange(-1, LONGEST + 3)
    scatter = MEDIAN_TO_SD * median_of_known(np.abs(np.diff(logs))) / np.sqrt(2)
    noise = np.fmax(scatter, np.exp(-level / 2))
    for start in np.flatnonzero(gaps[:, 1:3].max(1) < -LEAST_DROP / 2):
        before, ahead = gaps[start, 0], gaps[start, 1:][: len(logs) - start]
        sure = SURE_AT_CHRISTMAS if is_likely[start] else SURE
        for days in range(2, min(LONGEST, len(ahead)) + 1):
            if not ahead[days - 1] < -LEAST_DROP / 2:  # every day of a spell is low
                break
            drop, after = -median(ahead[:days].tolist()), ahead[days : days + 3]
            is_deep = drop > max(LEAST_DROP, sure * noise[start] * np.sqrt(1 / days + 2 / WEEK))
            is_sudden = max(ahead[0] - before, -drop - before, ahead[:days].max()) < -drop / 2
            if is_deep and is_sudden:
                ends = after[0] > -drop / 2 < np.median(after) if len(after) else days < LASTED or is_likely[start]
                found[start : start + days] |= bool(ends)
    return found
