"""The papers' two main models, and what all of theirs share."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from rtjax.data.preparing import evidence
from rtjax.data.preparing.series import Series
from rtjax.engine.checkpoints import WorkFolder
from rtjax.engine.driver import Sampled
from rtjax.errors import InputError
from rtjax.models.base import DAYS_AT_ONCE, Model
from rtjax.models.fit import Fit
from rtjax.models.papers.commentary import PapersCommentary, dispersion_of, residual_sizes
from rtjax.models.papers.fitting.collecting import with_draws
from rtjax.models.papers.fitting.design import Design, Weights
from rtjax.models.papers.fitting.fitter import Fitter, Sampling
from rtjax.models.papers.fitting.on_graph import OnGraph, check_size
from rtjax.models.papers.fitting.separately import Separately
from rtjax.models.papers.target import PosteriorTarget
from rtjax.numerics.arrays import compiled_days
from rtjax.numerics.constants import NORMAL_95


class PiecewiseModel(Model[Series]):
    """Poisson counts around RΦ + O, with an L1 penalty on the bends of R."""

    has_outliers: bool

    @cached_property
    def commentary(self) -> PapersCommentary:
        return PapersCommentary(self.settings, self.too_few, self.has_outliers)

    @property
    def takes_graph(self) -> bool:
        return True

    @property
    def weights(self) -> Weights:
        settings = self.settings
        lambda_o = settings.lambda_o if self.has_outliers else None
        return Weights(settings.lambda_r, lambda_o, settings.scale, settings.risk, bool(settings.safeguards))

    @property
    def sampling(self) -> Sampling:
        return Sampling(*(getattr(self.settings, name) for name in Sampling._fields))

    def check(self) -> None:
        super().check()
        if self.settings.graph is None:
            return
        if self.settings.sampler not in ("gibbs", "none"):
            raise InputError("A graph is sampled by gibbs only. Use --sampler gibbs or none.")
        if self.settings.lambda_r == "auto":
            raise InputError("APURE chooses a weight for one series at a time. Give --lambda-r a number with --graph.")

    def too_few(self, series: Series) -> np.ndarray:
        return evidence.too_few_infectious(series, series.scale(self.settings.scale))

    def separately(self, window: int, work: WorkFolder | None = None) -> Separately:
        return Separately(compiled_days(window), self.settings.solver, self.sampling, work)

    def fit(self, regions: Sequence[Series], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        window = len(regions[0].reported)
        size = max(DAYS_AT_ONCE // window, 1)
        for start in range(0, len(regions), size):
            for index, fit in self.fit_with(self.separately(window, work), regions[start : start + size]):
                yield start + index, fit

    def fit_graph(
        self, regions: Sequence[Series], work: WorkFolder | None, edges: np.ndarray
    ) -> Iterator[tuple[int, Fit]]:
        settings = self.settings
        if settings.solver == "interior-point" or self.samples:
            check_size(len(regions), len(regions[0].reported))
        return self.fit_with(OnGraph(edges, settings.lambda_space, settings.solver, self.sampling, work), regions)

    def fit_with(self, fitter: Fitter, regions: Sequence[Series]) -> Iterator[tuple[int, Fit]]:
        designs = self.designs(fitter, regions)
        fits = fitter.point_fits(regions, designs, self.weights)

        def finish(index: int, sampled: Sampled | None) -> Fit:
            return fits[index] if sampled is None else self.with_draws(fitter, fits[index], designs[index], sampled)

        return fitter.sample(regions, designs, finish) if self.samples else enumerate(fits)

    def designs(self, fitter: Fitter, regions: Sequence[Series]) -> list[Design]:
        return fitter.designs(regions, self.weights)

    def with_draws(self, fitter: Fitter, fit: Fit, chosen: Design, sampled: Sampled) -> Fit:
        return with_draws(fit, chosen, sampled)

    def fixed_problem(self, series: Series) -> Design:
        """The one that it samples."""
        return self.designs(self.separately(len(series.reported)), [series])[0]

    def target(self, series: Series, dates: pd.DatetimeIndex) -> PosteriorTarget:
        chosen = self.fixed_problem(series)
        return PosteriorTarget(chosen, dates[chosen.first :])

    def dispersion(self, series: Series, fit: Fit, r: np.ndarray) -> float:
        return dispersion_of(series, fit, r)

    def inside_predictions(self, series: Series, fit: Fit, r: np.ndarray) -> np.ndarray:
        return residual_sizes(series, fit, r) <= NORMAL_95


class Penalized(PiecewiseModel):
    """With every count taken at its word (Abry et al., 2020)."""

    has_outliers = False


class Robust(PiecewiseModel):
    """With sparse reporting errors (Pascal et al., 2022)."""

    has_outliers = True
