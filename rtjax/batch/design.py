"""From a region's series to the arrays of its model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtjax.data.series import Series
from rtjax.models.renewal import Problem
from rtjax.posterior.weights import Prior
from rtjax.settings import FAST, Settings

HIERARCHICAL_SHAPES = np.array([2500.0, 4444.0])
# The calibrated weights start here. docs/method.md says why their priors are what they are.
CALIBRATED_START = np.array([15.0, 10.0])
BEND_SHAPE, BEND_MEAN = 14.0, 13.0
NOISE_REACH = 14.0
WEEKLY_BEND = 2.0  # how much more R may bend from week to week than from day to day


class Design(NamedTuple):
    """``problem`` starts on day ``first`` of the window, and its counts are divided by ``scale``."""

    problem: Problem
    first: int
    scale: float
    spread: float  # std(Z) in the problem's units
    prior: Prior | None

    @property
    def lambda_r(self) -> float:
        return float(4 * self.problem.lambda_r[0] / self.spread)

    @property
    def lambda_o(self) -> float:
        """Per reported case; at the typical level where it varies by day."""
        return np.nan if self.problem.lambda_o is None else float(np.median(self.problem.lambda_o) / self.scale)

    def with_lambda_r(self, lambda_r: float) -> "Design":
        rows = self.problem.lambda_r > 0
        return self._replace(problem=self.problem._replace(lambda_r=rows * (lambda_r * self.spread / 4)))

    def normalised(self) -> Problem:
        """In units of std(Z), as on a graph."""
        counts, infectiousness, _, _, lambda_r, _ = self.problem
        return self.problem._replace(
            counts=counts / self.spread, infectiousness=infectiousness / self.spread, lambda_r=lambda_r / self.spread
        )


def _local_level(counts: np.ndarray, period: int) -> np.ndarray:
    """The usual size of each count, judged from its neighbours and its weekday.

    The count itself is left out: weighting high counts down would bias R low.
    """

    def mean_of_others(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        kernel = np.concatenate([kernel[::-1], [0], kernel])
        total, weight = (np.convolve(x, kernel)[len(kernel) // 2 :][: len(x)] for x in (values, np.ones_like(values)))
        return np.divide(total, weight, out=np.ones_like(total), where=weight > 0)

    if period > 1:
        return mean_of_others(counts, np.ones(1))
    level = mean_of_others(counts, np.arange(6.0, 0, -1))
    same_weekday = mean_of_others((counts + 1) / (level + 1), (np.arange(1, 36) % 7 == 0).astype(float))
    return level * (0.4 + 0.6 * np.minimum(same_weekday, 7))


def _calibrated_weights(series: Series, counts: np.ndarray) -> tuple[float, np.ndarray, Prior]:
    period = series.serial_interval.period
    level = _local_level(counts, period) + 1
    # Noise far below Poisson's cannot be told from none, and shared-out batches only look smooth.
    noise_mean = 1 / (1 / (NOISE_REACH * np.sqrt(np.median(level))) + series.flags["batched"].mean() / 10)
    shapes = np.array([BEND_SHAPE, 1.0])
    prior = Prior(shapes, shapes * CALIBRATED_START / [BEND_MEAN, noise_mean])
    return CALIBRATED_START[0] / WEEKLY_BEND ** (period > 1), CALIBRATED_START[1] / level, prior


def design(series: Series, settings: Settings, model: str, first: int | None = None) -> Design:
    """``model`` may differ from the run's, as for the first stage of ``debiased``."""
    first = series.first if first is None else first
    counts, infectiousness = series.counts[first:], series.infectiousness[first:]
    spread, scale = series.spread, series.scale(settings.scale) if model != "calibrated" else 1.0
    outliers = model not in ("penalized", "debiased")
    observed = series.known[first:] & (outliers | (infectiousness > 0))
    observed &= np.arange(first, len(series.known)) >= series.first
    lambda_r = (FAST if settings.lambda_r == "auto" else float(settings.lambda_r)) * spread / scale / 4
    lambda_o = np.full(len(counts), settings.lambda_o * scale) if outliers else None
    prior = Prior(HIERARCHICAL_SHAPES, HIERARCHICAL_SHAPES) if model == "hierarchical" else None
    if model == "calibrated":
        lambda_r, lambda_o, prior = _calibrated_weights(series, counts)
    problem = Problem(
        counts=np.where(observed, counts, 0) / scale,
        infectiousness=infectiousness / scale,
        observed=observed,
        active=np.ones(len(counts), bool),
        lambda_r=np.where(np.arange(len(counts)) < len(counts) - 2, lambda_r, 0.0),
        lambda_o=lambda_o,
    )
    return Design(problem, first, scale, spread / scale, prior)


def denoised_counts(design: Design, r: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Z - O in reported units; the expected count RΦ on days with no count and in models with no O."""
    problem = design.problem
    expected = r * problem.infectiousness
    if problem.lambda_o is not None:
        expected = np.where(problem.observed, problem.counts - intensity + expected, expected)
    return design.scale * expected


def without_outliers(series: Series, design: Design, r: np.ndarray, intensity: np.ndarray) -> Series:
    """The series with Z - Ô in its window, from which Φ then follows."""
    days = min(len(r), len(series.history) - 1)
    history = series.history.copy()
    if days > 0:
        denoised = np.maximum(denoised_counts(design, r, intensity)[-days:], 0)
        # The solver leaves 1e-12 where R is 0, and that must not count as infectiousness.
        history[-days:] = np.where(series.known[-days:], np.where(denoised > 1e-6, denoised, 0), history[-days:])
    return replace(series, history=history)
