"""The Gamma posterior of Cori et al. (2013), over the 7 days to each date."""

import numpy as np
from scipy.special import gammaincc, gammaincinv

from rtjax.data.preparing.series import Series
from rtjax.forecasts.futures import PATHS
from rtjax.models.closed_form import ClosedForm
from rtjax.models.fit import QUANTILES, Fit, Summary

_LEVELS = (np.arange(1000) + 0.5) / 1000
PRIOR_SHAPE, PRIOR_RATE = 1.0, 0.2  # EpiEstim's default: mean 5, sd 5


def _gamma(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Shape and rate of R's Gamma posterior over the 7 days ending on each date; NaN if none is informed."""
    infectiousness = series.whole_infectiousness()
    known = np.concatenate([series.known_before, series.known])[-len(infectiousness) :]
    known[0] = False
    week = np.ones(7 // series.serial_interval.period)
    cases, exposure = (
        series.in_window(np.convolve(x * known, week)[: len(x)]) for x in (series.history, infectiousness)
    )
    return np.where((exposure > 0) & ~series.withheld, PRIOR_SHAPE + cases, np.nan), PRIOR_RATE + exposure


class EpiEstim(ClosedForm):
    """The Gamma posterior of Cori et al. (2013), with R constant over a sliding week."""

    @property
    def has_intervals(self) -> bool:
        return True

    def mode(self, series: Series) -> np.ndarray:
        shape, rate = _gamma(series)
        return (shape - 1) / rate

    def summarise(self, series: Series, fit: Fit) -> Summary:
        shape, rate = _gamma(series)
        return Summary(gammaincinv(shape, np.array(QUANTILES)[:, None]) / rate, gammaincc(shape, rate), fit.r_map)

    def sorted_r(self, series: Series, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        shape, rate = _gamma(series)
        shown = ~np.isnan(shape)
        return shown, gammaincinv(shape[shown, None], _LEVELS) / rate[shown, None]

    def draws_on_day(self, series: Series, fit: Fit, day: int, rng: np.random.Generator) -> np.ndarray:
        shape, rate = _gamma(series)
        return rng.gamma(shape[day], 1 / rate[day], PATHS)
