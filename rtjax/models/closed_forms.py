"""The estimators that need neither a solver nor a sampler."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import gammaincc, gammaincinv

from rtjax.data.preparing.series import Series
from rtjax.engine.checkpoints import WorkFolder
from rtjax.errors import InputError
from rtjax.forecasts.futures import PATHS
from rtjax.models.base import NO_FIXED_WEIGHT, Model
from rtjax.models.fit import Fit, Summary
from rtjax.models.papers.piecewise import Robust
from rtjax.numerics.constants import QUANTILES
from rtjax.options.estimating import FAST

_LEVELS = (np.arange(1000) + 0.5) / 1000
PRIOR_SHAPE, PRIOR_RATE = 1.0, 0.2  # EpiEstim's default: mean 5, sd 5


class ClosedForm(Model[Series]):
    """A model whose estimate is a formula, and needs neither a solver nor a sampler."""

    @property
    def samples(self) -> bool:
        return False

    def check(self) -> None:
        settings = self.settings
        if settings.sampler not in ("gibbs", "none") or settings.steps:
            raise InputError(
                f"--model {settings.model} has a closed form, so nothing is sampled. Drop --sampler and --steps."
            )
        if settings.lambda_r == "auto":
            raise InputError(NO_FIXED_WEIGHT.format(model=settings.model))
        super().check()

    @abstractmethod
    def mode(self, series: Series) -> np.ndarray:
        """R on each day of the window."""

    def fit(self, regions: Sequence[Series], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        """The fast and the slow estimate beside it are those of the robust model."""
        robust = Robust(replace(self.settings, sampler="none", solver="interior-point", lambda_r=FAST))
        for index, fit in robust.fit(regions, None):
            mode = self.mode(regions[index])
            yield index, replace(Fit.blank(len(mode)), r_map=mode, r_fast=fit.r_fast, r_slow=fit.r_slow)

    def denoised(self, series: Series, fit: Fit, summary: Summary) -> np.ndarray:
        return summary.quantiles * series.infectiousness


class MaximumLikelihood(ClosedForm):
    """Each date's count over its infectiousness, with no smoothing."""

    def mode(self, series: Series) -> np.ndarray:
        unknown = np.full(len(series.known), np.nan)
        return np.divide(series.counts, series.infectiousness, out=unknown, where=series.informed & series.shown)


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
