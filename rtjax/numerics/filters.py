"""Running statistics over an odd number of days centred on each day, with the series reflected at its ends.

They equal scipy.ndimage's, whose import would add a twentieth to the run of one region.
"""

from functools import lru_cache
from typing import Any

import numpy as np


@lru_cache(maxsize=64)
def _places(days: int, width: int, ends: Any) -> np.ndarray:
    return np.asarray(np.pad(np.arange(days), width // 2, ends)[np.arange(days)[:, None] + np.arange(width)])


MEDIAN_TO_SD = 1.48  # a normal variable's sd, over its median absolute deviation


def windows(values: Any, width: int, ends: Any = "symmetric") -> Any:
    """(day, width), with either library. ``ends`` is a mode of `numpy.pad` that repeats days."""
    return values[_places(len(values), width, ends)]


def running_median(values: np.ndarray, width: int, ends: str = "symmetric") -> np.ndarray:
    """The level around each day, whatever a few outliers do."""
    return np.sort(windows(values, width, ends))[:, width // 2]


def running_mean(values: Any, width: int) -> Any:
    """The average of the days around each day, with either library."""
    return windows(values, width).mean(1)


def running_max(values: np.ndarray, width: int) -> np.ndarray:
    """The highest value around each day."""
    return np.asarray(windows(values, width).max(1))


def median_of_known(values: np.ndarray) -> np.ndarray:
    """`numpy.nanmedian` along the last axis, without its overhead on small arrays or its warning for empty rows."""
    known = (~np.isnan(values)).sum(-1, keepdims=True)
    middle = np.take_along_axis(np.sort(values), np.concatenate([(known - 1) // 2, known // 2], -1), -1)
    return np.asarray((middle[..., 0] + middle[..., 1]) / 2)


def filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """In straight lines between the known ones; 1 if there are none."""
    days = np.flatnonzero(known)
    return np.interp(np.arange(len(values)), days, values[days]) if len(days) else np.ones(len(values))
