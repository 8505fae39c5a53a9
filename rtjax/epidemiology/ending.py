"""The chance that the known cases cause no further one.

Each case has an infectiousness of its own, which is Gamma with mean 1 and shape k, so that its offspring are negative
binomial. The cases that have followed it show something of that, and the serial interval how much is still to come.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtjax.numerics.constants import NORMAL_95

USUAL_K, K_SD = 1.0, 1.5  # the prior of the offspring's dispersion: its median, and the sd of its log
WORTH_SAYING, OVER = 0.05, 0.95  # chances from which it is named, and from which it is the answer
HOPELESS = 500.0  # cases that are yet to infect; the chance is then under a millionth
FROM_OUTSIDE = 1e-3  # a load, so that a case long after all others is nobody's offspring


class Spread(NamedTuple):
    """An uncertain positive number, as a few values along the first axis with their weights."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def between(cls, lower: np.ndarray | float, median: np.ndarray | float, upper: np.ndarray | float) -> "Spread":
        """Log-normal on either side of the median, with these 95% bounds."""
        normals, weights = _HERMITE
        bounds = np.where(normals.reshape(-1, *(1,) * np.ndim(median)) < 0, lower, upper)
        return cls(
            median * np.transpose(np.transpose(bounds / median) ** abs(normals / NORMAL_95)), weights / weights.sum()
        )


_HERMITE = np.polynomial.hermite_e.hermegauss(5)


def chance_over(
    local: np.ndarray,
    imported: np.ndarray,
    weights: np.ndarray,
    past_r: np.ndarray,
    days: np.ndarray,
    watched: np.ndarray,
    r: Spread,
    k: Spread,
) -> np.ndarray:
    """On each of these ``days``, for the cases up to it. Any that they caused by the day ``watched`` would be known.

    ``local``, ``imported`` and ``past_r`` are by day, and the serial interval's ``weights`` start at a lag of 1.
    ``r`` is that from each of the ``days`` on.
    """
    cases, lags = local + imported, len(weights)
    to_come = np.maximum(1 - np.r_[0, weights.cumsum()], 0)  # by age
    chances, onsets = np.zeros(len(days)), np.flatnonzero(cases)
    rows = np.flatnonzero(np.convolve(cases, to_come)[days] < HOPELESS)
    if len(rows):
        first, stop = onsets.searchsorted(watched[rows] - lags, "right"), onsets.searchsorted(days[rows], "right")
        row = np.repeat(np.arange(len(rows)), stop - first)
        onset = onsets[np.arange(len(row)) - np.repeat(np.cumsum(stop - first) - stop, stop - first)]
        age = np.maximum(watched[rows][row] - onset, 0)

        def so_far(by_day: np.ndarray) -> np.ndarray:
            later = sliding_window_view(np.r_[by_day, np.zeros(lags)], lags + 1)
            return np.asarray((later * np.r_[0, weights]).cumsum(1)[onset, age])

        # A case is shared between its possible infectors as in Wallinga and Teunis (2004).
        offspring = so_far(local / (np.convolve(cases, np.r_[0, weights])[: len(cases)] + FROM_OUTSIDE))
        sizes, due = k.values[:, None, None], r.values[:, rows[row]] * to_come[age]
        logs = cases[onset] * (sizes + offspring) * np.log1p(due / (sizes + so_far(past_r)))
        totals = np.array([[np.bincount(row, x, len(rows)) for x in by_r] for by_r in logs])
        chances[rows] = k.weights @ (r.weights @ np.exp(-totals))
    return np.minimum(chances, 1)
