"""R under an uncertain serial interval, from one fit.

The reports show how fast the infections grow, whatever the interval. So each draw keeps its growth, takes an interval
of its own, and gets the R that goes with the two (Wallinga and Lipsitch, 2007).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.fit import Fit
from rtjax.numerics.constants import NORMAL_95

LOG_R = np.linspace(-4, 4, 161)  # between which the factors are interpolated


def _log_factors(central: SerialInterval, other: SerialInterval) -> np.ndarray:
    """At each of `LOG_R`, the log of the other interval's R over the central one's, for the same growth."""
    rates = central.growth_rate(np.exp(LOG_R))
    known = np.isfinite(rates)
    ours, theirs = (
        np.logaddexp.reduce(np.log(x.weights + 1e-300) - np.outer(rates[known], x.lags), 1) for x in (central, other)
    )
    return np.interp(LOG_R, LOG_R[known], ours - theirs)


def converted(
    series: ReportedSeries, fit: Fit, intervals: Sequence[SerialInterval], rng: np.random.Generator
) -> tuple[Fit, np.ndarray]:
    """The fit with its draws of R changed so, and the draws' factors on the last R.

    ``intervals`` is the central one, and then a low and a high one for each Gaussian parameter.
    """
    from scipy.special import ndtri  # slow to load, and most runs do not come here

    central, shown, (chains, draws, _) = fit.draws["r"], ~np.isnan(fit.r_map), fit.draws["r"].shape
    # Cases from outside add to the growth without adding to R.
    outside = series.in_window(series.imported).mean() + series.period * series.choices.introductions
    log_r = np.log(central + outside / (series.infectiousness[shown] + outside + 1), dtype=np.float32).reshape(
        chains * draws, -1
    )
    curves = np.zeros((chains * draws, len(LOG_R)))
    for low, high in zip(intervals[1::2], intervals[2::2], strict=True):
        deviates = ndtri((rng.permutation(len(curves)) + 1 / 2) / len(curves)) / NORMAL_95
        for side, other in ((-1, low), (1, high)):
            curves += np.outer(np.maximum(side * deviates, 0), _log_factors(intervals[0], other))
    place = np.clip((log_r - LOG_R[0]) / (LOG_R[1] - LOG_R[0]), 0, len(LOG_R) - 1.001)
    below, above = (np.take_along_axis(curves, place.astype(int) + k, 1) for k in (0, 1))
    factors = np.exp((below + place % 1 * (above - below)) * (series.era(len(shown))[shown] == 0))
    r = (central * factors.reshape(central.shape)).astype(central.dtype)
    return replace(fit, draws=fit.draws | {"r": r, "r_central": central}), factors[:, -1]
