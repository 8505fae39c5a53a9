"""Errors in proportion to the level, learned weights and weekday factors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtjax.errors import InputError
from rtjax.models.fit import Fit
from rtjax.models.hierarchical import Hierarchical
from rtjax.models.piecewise.design import Design, design
from rtjax.models.piecewise.fitter import LONG_WARM_UP, Fitter
from rtjax.models.piecewise.separately import Separately
from rtjax.models.robust import trend_fits
from rtjax.renewal.samplers.gibbs_sampler import THIN, GibbsSampler
from rtjax.renewal.weights import Prior
from rtjax.scheduler.checkpoints import WorkFolder
from rtjax.scheduler.driver import Sampled
from rtjax.scheduler.sampler import Sampler, Schedule
from rtjax.serial_interval import SerialInterval
from rtjax.series.series import Series, prepare
from rtjax.series.window import Region
from rtjax.settings import FAST, Settings

BUDGET = 40_000  # steps a chain, for each full 100 days
# The weights start here. docs/method.md says why their priors are what they are.
CALIBRATED_START = np.array([15.0, 10.0])
BEND_SHAPE, BEND_MEAN = 14.0, 13.0
NOISE_REACH = 14.0
WEEKLY_BEND = 2.0  # how much more R may bend from week to week than from day to day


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


@dataclass(frozen=True)
class _WithJumps(Separately):
    weekdays: bool = True

    def _sampler(self, days: int) -> Sampler:
        schedule = Schedule.until_converged(THIN, LONG_WARM_UP, BUDGET * max(days // 100, 1), self.sampling.min_ess)
        if self.sampling.steps:
            schedule = Schedule.of_length(self.sampling.steps)
        return GibbsSampler(schedule, days, jumps=True, weekdays=self.weekdays)


class Calibrated(Hierarchical):
    def check(self) -> None:
        settings = self.settings
        if settings.sampler != "gibbs":
            raise InputError("--model calibrated runs on the gibbs sampler only. Drop --sampler.")
        if (settings.lambda_r, settings.lambda_o, settings.scale) != (FAST, Settings.lambda_o, None):
            raise InputError(
                "--model calibrated learns its weights and noise. Drop --lambda-r, --lambda-o and --scale."
            )
        super().check()

    def prepare(self, region: Region, interval: SerialInterval) -> Series:
        return prepare(
            region,
            interval,
            spread_batches=self.settings.reporting == "auto",
            drop_backlogs=True,
            even_weekdays=False,
            median_filter=self.settings.median_filter,
        )

    def fit(self, regions: Sequence[Series], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        plain = self.separately(len(regions[0].reported), work)
        fitter = _WithJumps(**vars(plain), weekdays=regions[0].serial_interval.period == 1)
        trends = trend_fits(self.settings, regions)
        for index, fit in self.fit_with(fitter, regions):
            if "weekday" in fit.draws:
                fit.draws["weekday"] = np.roll(
                    fit.draws["weekday"], regions[index].first_weekday + regions[index].first, -1
                )
            yield index, replace(fit, r_fast=trends[index].r_fast, r_slow=trends[index].r_slow)

    def designs(self, fitter: Fitter, regions: Sequence[Series]) -> list[Design]:
        designs = []
        for series in regions:
            chosen = design(series, self.weights._replace(scale=1.0), series.first)
            lambda_r, lambda_o, prior = _calibrated_weights(series, series.counts[series.first :])
            problem = chosen.problem._replace(lambda_r=(chosen.problem.lambda_r > 0) * lambda_r, lambda_o=lambda_o)
            designs.append(chosen._replace(problem=problem, prior=prior))
        return designs

    def with_draws(self, fitter: Fitter, fit: Fit, chosen: Design, sampled: Sampled) -> Fit:
        problem = chosen.problem
        if "weekday" in sampled.draws:
            factors = np.maximum(sampled.draws["weekday"].mean((0, 1), dtype=float), 0)
            problem = problem._replace(infectiousness=problem.infectiousness * np.resize(factors, len(problem.counts)))
        fit = super().with_draws(fitter, fit, chosen._replace(problem=problem), sampled)
        if "weekday" in sampled.draws:
            fit.draws["weekday"] = sampled.draws["weekday"]
        return replace(fit, r_map=fit.r_map * np.median(sampled.draws["centring"]))

    def cure_for_slow_chains(self) -> str:
        return "--reporting auto" if self.settings.reporting == "as-is" else "more --steps"

    def dispersion(self, series: Series, fit: Fit, r: np.ndarray) -> float:
        return np.nan
