"""Forecasts: the model run on from each posterior draw of its last day."""

from collections.abc import Mapping

import numpy as np

from rtjax.models.calibrated import priors
from rtjax.models.calibrated.epidemic import LARGEST_LOG_R, LARGEST_MEAN
from rtjax.models.calibrated.priors import BACKGROUND, Scales
from rtjax.models.calibrated.series import ReportedSeries, last
from rtjax.models.forecast import PATHS, Paths

RECENT_IMPORTS = 14  # days whose mean goes on
# Left to itself the prior of log R gives forecasts too long an upper tail, so ahead it is damped harder.
KEPT, LASTING = 0.94, 0.75  # of log R and of its trend, a day
STEP_SHARE, LARGEST_STEP = 0.8, 0.03
STEP_DOUBT = 0.4  # sd of the log step from one future to another


def simulate(series: ReportedSeries, last_day: Mapping[str, np.ndarray], days: int, rng: np.random.Generator) -> Paths:
    """``last_day`` holds (chain, draw, ...) arrays."""
    period, weights = series.period, series.daily_weights[::-1]
    picks = np.resize(rng.permutation(last_day["last_r"].size), PATHS)

    def picked(name: str) -> np.ndarray:
        values = last_day[name]
        return values.reshape(-1, *values.shape[2:])[picks].T.astype(float)

    scales, weekday = Scales(*picked("scales")), picked("weekday")
    log_r, trend = np.log(picked("last_r")), picked("trend")
    step = STEP_SHARE * np.minimum(scales.step, LARGEST_STEP) * np.exp(STEP_DOUBT * rng.standard_normal(PATHS))
    size, rough_size = priors.sizes(scales.noise, period)
    rows, lags = -(-days // period), len(weights)
    imports = series.by_day(series.imported)
    imports = np.r_[last(imports, lags), np.full(period * rows, imports[-RECENT_IMPORTS:].mean())]
    imported = np.convolve(imports, series.daily_weights, "valid")
    infections = np.concatenate([picked("infections"), np.empty((period * rows, PATHS))])
    r, counts = np.zeros((2, rows, PATHS))
    for row in range(rows):
        mean = np.zeros(PATHS)
        for day in range(period * row, period * (row + 1)):
            change = step * rng.standard_normal(PATHS)
            log_r, trend = KEPT * log_r + LASTING * trend + change, LASTING * trend + change
            today = np.exp(np.minimum(log_r, LARGEST_LOG_R))
            load = weights @ infections[day : day + lags] + imported[day]
            infections[lags + day] = np.minimum(today * load + BACKGROUND, LARGEST_MEAN)
            mean += weekday[day % 7] * infections[lags + day]
            r[row] += today / period
        # The wild law is left out: nobody wants a forecast of backlogs.
        is_rough = rng.random(PATHS) < scales.outlier_rate
        shape = np.where(is_rough, rough_size, size)
        counts[row] = rng.poisson(mean * rng.gamma(shape) / shape)
        infects = np.where(
            is_rough, priors.outlier_infects(mean, 0), priors.ordinary_infects(mean, size, scales.clustering)
        )
        infections[lags + period * row : lags + period * (row + 1)] *= 1 + infects * (counts[row] / mean - 1)
    return Paths(r, counts)
