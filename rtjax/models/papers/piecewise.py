"""The base of the papers' models."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.engine.checkpoints import WorkFolder
from rtjax.engine.driver import Sampled
from rtjax.errors import InputError
from rtjax.models.base import DAYS_AT_ONCE, Model
from rtjax.models.fit import BROKEN, Fit, sorted_quantiles
from rtjax.models.papers.fitting.collecting import with_draws
from rtjax.models.papers.fitting.design import Design, Weights
from rtjax.models.papers.fitting.fitter import Fitter, Sampling
from rtjax.models.papers.fitting.on_graph import OnGraph, check_size
from rtjax.models.papers.fitting.separately import Separately
from rtjax.numerics.shapes import compiled_days

NORMAL_95 = 1.96
TRUSTED_DISPERSION = 1.5
NORMAL_UPPER_QUARTILE = 1.15  # of a standard normal variable's size
MISSED_GROWTH, NOISE_SDS, MISSED_DAYS = 1.3, 2.0, 5  # times RΦ, plus Poisson noise, on so many days of a week
GROWTH_AS_ERROR = (
    "In {} the counts stay far above the fit for days, so fast growth was probably taken for reporting error, "
    "and R is too low there. Use --model calibrated."
)


class PiecewiseModel(Model[Series]):
    """Poisson counts around RΦ + O, with an L1 penalty on the bends of R."""

    has_outliers: bool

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

    def likelihood_scale(self, series: Series) -> float:
        return series.scale(self.settings.scale)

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
        return self.designs(self.separately(len(series.reported)), [series])[0]

    def trouble(self, fit: Fit) -> tuple[str, str] | None:
        if not np.isfinite(fit.objective):
            return BROKEN
        if self.samples and not fit.draws:
            return "insufficient_data", "Too few cases remain once the outliers are removed. Use --model robust."
        if not fit.solved:
            return "not_converged", f"The point estimate is certified only to within {fit.gap:.2g} of the minimum."
        return None

    def dispersion(self, series: Series, fit: Fit, r: np.ndarray) -> float:
        """It compares upper quartiles, since a few wild days are what the outliers are for."""
        sizes = np.sort(_residual_sizes(series, fit, r))
        return float(sorted_quantiles(sizes[None], [0.75])[0, 0] / NORMAL_UPPER_QUARTILE) if len(sizes) else np.nan

    def inside_predictions(self, series: Series, fit: Fit, r: np.ndarray) -> np.ndarray:
        return _residual_sizes(series, fit, r) <= NORMAL_95

    def cautions(self, series: Series, fit: Fit, r: np.ndarray) -> dict[str, float]:
        cautions = super().cautions(series, fit, r)
        if self.samples and (dispersion := self.dispersion(series, fit, r)) > TRUSTED_DISPERSION:
            too_narrow = (
                f"The counts of {{}} are much noisier than the {self.settings.model} model assumes, so the intervals "
                "there are too narrow to trust. Use --model calibrated for intervals that allow for this noise."
            )
            cautions[too_narrow] = dispersion
        if self.has_outliers and (missed := _missed_growth(series, r)):
            cautions[GROWTH_AS_ERROR] = missed
        return cautions


def _residual_sizes(series: Series, fit: Fit, r: np.ndarray) -> np.ndarray:
    """Of the repaired counts that inform R, in sds of Poisson noise and the outliers' prior."""
    used = series.informed & ~np.isnan(r)
    expected = r[used] * series.infectiousness[used]
    variance = fit.scale * expected + np.nan_to_num(2 / np.broadcast_to(fit.daily_lambda_o, r.shape)[used] ** 2)
    return np.asarray(np.abs(series.counts[used] - expected) / np.sqrt(variance + 1e-9))


def _missed_growth(series: Series, r: np.ndarray) -> float:
    """The most cases that a week of steadily high counts has beyond the fit, or 0."""
    used = series.informed & ~np.isnan(r)
    counts, expected = (np.where(used, x, 0) for x in (series.counts, r * series.infectiousness))
    is_high = counts > MISSED_GROWTH * expected + NOISE_SDS * np.sqrt(expected)
    high_days, excess = (np.convolve(x, np.ones(7)) for x in (is_high, counts - expected))
    return float(excess[high_days >= MISSED_DAYS].max(initial=0))
