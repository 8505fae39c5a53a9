"""The papers' sliding-median filter."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def sliding_median(counts: np.ndarray, threshold: float) -> np.ndarray:
    """Replace counts more than ``threshold`` local standard deviations from their 7-day median.

    The deviation is 1.4826 times the median absolute one, and at least Poisson's. The ordinary one
    would grow with the spike itself: no point of 7 is ever 2.9 of those from the median.
    """
    width = min(7, len(counts))
    centred = np.clip(np.arange(len(counts)) - width // 2, 0, len(counts) - width)
    windows = sliding_window_view(counts, width)[centred]
    median = np.median(windows, axis=1)
    deviation = np.maximum(1.4826 * np.median(np.abs(windows - median[:, None]), axis=1), np.sqrt(median + 1))
    return np.where(np.abs(counts - median) > threshold * deviation, median, counts)
