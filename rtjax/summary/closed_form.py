"""The two estimators that need neither a solver nor a sampler."""

import numpy as np

from rtjax.data.series import Series

PRIOR_SHAPE, PRIOR_RATE = 1.0, 0.2  # EpiEstim's default: mean 5, sd 5


def mle(series: Series) -> np.ndarray:
    return np.divide(
        series.counts, series.infectiousness, out=np.full(len(series.known), np.nan), where=series.informed
    )


def epiestim(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Shape and rate of R's Gamma posterior over the 7 days ending on each date; NaN if none is informed."""
    infectiousness = series.whole_infectiousness()
    known = np.concatenate([series.known_before, series.known])[-len(infectiousness) :]
    known[0] = False
    week = np.ones(7 // series.serial_interval.period)
    cases, exposure = (
        series.in_window(np.convolve(x * known, week)[: len(x)]) for x in (series.history, infectiousness)
    )
    return np.where(exposure > 0, PRIOR_SHAPE + cases, np.nan), PRIOR_RATE + exposure
