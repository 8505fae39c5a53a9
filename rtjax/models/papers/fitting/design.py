"""From a region's series to the arrays of its model."""

from typing import NamedTuple

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.models.papers.fitting import floors
from rtjax.models.papers.objective import Problem, denoised
from rtjax.models.papers.solvers import apure
from rtjax.models.papers.solvers.packing import risks_on_grid
from rtjax.models.papers.weights import GammaPrior
from rtjax.numerics.arrays import Rows
from rtjax.options.estimating import FAST

PADDED_GRID = 64  # lanes for APURE's 60 weights


class Weights(NamedTuple):
    """The options that set a problem's weights."""

    lambda_r: float | str  # "auto" asks for APURE
    lambda_o: float | None  # None for a model without outliers
    scale: float | None = None  # α
    risk: str = "prediction"
    floors: bool = False


class Design(NamedTuple):
    """``problem`` starts on day ``first`` of the window, and its counts are divided by ``scale``."""

    problem: Problem
    first: int
    scale: float
    spread: float  # std(Z) in the problem's units
    prior: GammaPrior | None = None
    least_lambda: float = 0.0

    @property
    def lambda_r(self) -> float:
        return float(4 * self.problem.lambda_r[0] / self.spread)

    @property
    def lambda_o(self) -> Rows:
        """Per reported case, on each day."""
        weights = self.problem.lambda_o
        return np.full(len(self.problem.counts), np.nan) if weights is None else weights / self.scale

    def with_lambda_r(self, lambda_r: float) -> "Design":
        rows = self.problem.lambda_r > 0
        return self._replace(
            problem=self.problem._replace(lambda_r=rows * max(lambda_r * self.spread / 4, self.least_lambda))
        )

    def normalised(self) -> Problem:
        """In units of std(Z), as on a graph."""
        counts, infectiousness, _, _, lambda_r, _ = self.problem
        return self.problem._replace(
            counts=counts / self.spread, infectiousness=infectiousness / self.spread, lambda_r=lambda_r / self.spread
        )

    def denoised(self, r: Rows, intensity: Rows) -> np.ndarray:
        """In reported units."""
        return self.scale * denoised(self.problem, r, intensity)


def design(series: Series, weights: Weights, first: int) -> Design:
    """The problem from day ``first`` of the window on. APURE's weight is left to `with_chosen_weight`."""
    counts, infectiousness = series.counts[first:], series.infectiousness[first:]
    spread, scale = series.spread, series.scale(weights.scale)
    observed = series.known[first:] & ((weights.lambda_o is not None) | (infectiousness > 0))
    observed &= np.arange(first, len(series.known)) >= series.first
    lambda_r = (FAST if weights.lambda_r == "auto" else float(weights.lambda_r)) * spread / scale / 4
    least_lambda, least_lambda_o = 0.0, np.zeros(len(counts))
    if weights.floors:
        least_lambda, least_lambda_o = floors.least_lambda(series), floors.least_lambda_o(series)[first:]
    problem = Problem(
        counts=np.where(observed, counts, 0) / scale,
        infectiousness=infectiousness / scale,
        observed=observed,
        active=np.ones(len(counts), bool),
        lambda_r=np.where(np.arange(len(counts)) < len(counts) - 2, max(lambda_r, least_lambda), 0.0),
        lambda_o=None if weights.lambda_o is None else np.maximum(weights.lambda_o, least_lambda_o) * scale,
    )
    return Design(problem, first, scale, spread / scale, least_lambda=least_lambda)


def risk_curve(series: Series, chosen: Design, weights: Weights, days: int, seed: tuple[int, ...]) -> np.ndarray:
    """APURE at each weight of its grid, in the problem's units. ``days`` is the padded length."""
    problem = chosen.problem
    probes = np.random.default_rng(seed).standard_normal((apure.PROBES, len(problem.counts))) * problem.observed
    earlier = np.zeros(len(series.history) - len(problem.counts))
    through_phi = [series.serial_interval.infectiousness(np.r_[earlier, probe])[len(earlier) :] for probe in probes]
    alpha = (weights.scale or series.usual_alpha) / chosen.scale
    problems = [chosen.with_lambda_r(weight).problem for weight in np.resize(apure.GRID, PADDED_GRID)]
    risks = risks_on_grid(problems, days, alpha, [probes, np.array(through_phi)])
    return np.asarray(risks[weights.risk][: len(apure.GRID)])


def with_chosen_weight(series: Series, chosen: Design, weights: Weights, days: int, seed: tuple[int, ...]) -> Design:
    """The design at the weight of smoothness whose estimated risk is least (APURE)."""
    risks = np.nan_to_num(risk_curve(series, chosen, weights, days, seed), nan=np.inf)
    return chosen.with_lambda_r(apure.GRID[np.argmin(risks)])
