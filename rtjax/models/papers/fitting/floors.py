"""Floors on the papers' weights. Those are made for large counts, and leave R almost free under some 20 a day."""

import numpy as np

from rtjax.data.preparing.series import Series

LARGE = 100.0  # cases a row, from which no floor applies
OUTLIER_COST = 15.0  # of misreporting a whole day's cases, when they are few
FEWEST_CASES = 0.1  # keeps that weight finite
SURGE = 3.0  # a count over so many times Φ sets its day's level itself, so that it can be an outlier
FLARE_WEIGHT = 1.0  # on the peak day of a short outbreak and those beside it, whose cases are real
BEND_WEIGHT = 80.0  # λ for daily counts


def _smallness(level: np.ndarray) -> np.ndarray:
    return np.maximum(1 - level / LARGE, 0)


def least_lambda_o(series: Series) -> np.ndarray:
    """For each day of the window, per case."""
    level = np.maximum(np.maximum(series.infectiousness, series.counts / SURGE), FEWEST_CASES)
    flaring = np.convolve(series.in_window(series.flares), np.ones(3))[1:-1] > 0
    return np.maximum(OUTLIER_COST / level * _smallness(level), FLARE_WEIGHT * flaring)


def least_lambda(series: Series) -> float:
    """The floor on the weight of smoothness, which keeps R from following the chance in small counts."""
    return float(BEND_WEIGHT / series.period * _smallness(series.infectiousness[series.informed]).max(initial=0))
