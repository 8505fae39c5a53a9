"""What a model provides. Only `Model.fit` must be written; by default it takes the repaired counts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, cast

import numpy as np
import pandas as pd

from rtjax.data.preparing import evidence
from rtjax.data.preparing.repair import Repairs
from rtjax.data.preparing.selection import unfinished
from rtjax.data.preparing.series import Series, prepare
from rtjax.data.preparing.window import cut_regions
from rtjax.data.reading.counts import Counts
from rtjax.engine.checkpoints import WorkFolder
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.errors import InputError
from rtjax.forecasts import futures
from rtjax.forecasts.summing import Sum
from rtjax.models.commentary import AnySeries, Commentary
from rtjax.models.fit import Fit, PriorDraws, SignalFit, Summary, sort_by_day
from rtjax.options.settings import Settings
from rtjax.sampling.target import Target

DAYS_AT_ONCE = 300_000  # region-days whose problems are in memory together
FEWEST_CHAINS = 4
NO_FIXED_WEIGHT = (
    "--model {model} has no fixed weight to choose. Drop --lambda-r auto, or use --model penalized, robust or debiased."
)


class Model(ABC, Generic[AnySeries]):
    """A model under one run's settings."""

    takes_priors = False  # and delays, other signals, and a serial interval that changes
    pools = False  # whether --pool and --graph shape its series, each of which is then fitted alone
    knows_r_among_few = False  # whether its R still holds as the last cases die out
    has_papers_trends = True  # their fast and slow estimates, and their straight line ahead
    parameters = ("lambda_r", "lambda_o")  # the numbers of each `Fit` that say how smooth and how noisy it is

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @cached_property
    def commentary(self) -> Commentary[Any]:
        """What it says of the data and of its fits."""
        return Commentary(self.settings, self.too_few)

    # What it accepts

    @property
    def samples(self) -> bool:
        return self.settings.sampler != "none"

    @property
    def has_intervals(self) -> bool:
        return self.samples

    @property
    def takes_graph(self) -> bool:
        """Whether it pools, or has a `fit_graph`."""
        return False

    def check(self) -> None:
        """Raise `InputError` for settings that it cannot take."""
        settings = self.settings
        if settings.graph is not None and not self.takes_graph:
            raise InputError(
                f"--model {settings.model} is not defined on a graph. "
                "Use calibrated, robust, penalized or debiased, or drop --graph."
            )
        delays = settings.delay_mean, settings.delay_file, settings.report_delay_mean, settings.incomplete_days
        if any(delays) and not self.takes_priors:
            raise InputError(
                f"--model {settings.model} takes each count as complete, and dates R by it, so it has no place for "
                "a delay. Use --model calibrated, or drop the options for delays and incomplete days."
            )
        if settings.pool and not self.pools:
            raise InputError(
                f"--model {settings.model} has no common part of R. Use --model calibrated, or drop --pool."
            )
        if not self.takes_priors and (flags := settings.exclusive_flags()):
            raise InputError(f"--model {settings.model} does not take {flags[0]}. Use --model calibrated, or drop it.")
        if self.samples and settings.chains < FEWEST_CHAINS and not settings.steps:
            raise InputError(
                "Judging convergence takes at least 4 chains. Raise --chains, or fix the run length with --steps."
            )
        if (settings.si_mean_sd or settings.si_sd_sd) and not self.has_intervals:
            raise InputError(
                "Uncertainty in the serial interval widens intervals, and this run has none. "
                "Use a sampler, or drop --si-mean-sd and --si-sd-sd."
            )

    # How it prepares a series

    @property
    def refits_intervals(self) -> bool:
        """Whether an uncertain serial interval takes further fits, or else `converted`."""
        return True

    def serial_interval(self, daily: SerialInterval, period: int) -> SerialInterval:
        """The interval that it works with on counts ``period`` days apart."""
        return daily if period == 1 else daily.weekly()

    def too_few(self, series: Series) -> np.ndarray:
        """The days around which the counts say next to nothing."""
        return evidence.too_few_infectious(series, 1.0)

    def _safeguarded(self, series: Series) -> Series:
        return replace(series, withheld=self.too_few(series) | evidence.biased_start(series))

    def prepare_all(
        self, counts: Counts, names: Sequence[str], window: slice, interval: SerialInterval, edges: np.ndarray | None
    ) -> list[AnySeries]:
        """Each named region's series, in the form that `fit` takes."""
        mends, incomplete = self.settings.reporting == "auto", unfinished(counts)[window]
        repairs = Repairs(mends, mends, mends, self.settings.median_filter)
        regions = prepare(cut_regions(counts, names, window), interval, repairs)
        if self.settings.safeguards:
            regions = [self._safeguarded(series) for series in regions]
        return [cast(AnySeries, replace(x, flags=x.flags | {"incomplete": incomplete})) for x in regions]

    def with_outlooks(
        self, regions: list[AnySeries], counts: Counts, window: slice, interval: SerialInterval
    ) -> list[AnySeries]:
        """With whatever the whole file says of their forecasts."""
        return regions

    # How it is fitted

    def resumes(self, regions: Sequence[AnySeries]) -> bool:
        """Whether work that an interrupted run saved may be taken up, since no code from outside bears on it."""
        return True

    @abstractmethod
    def fit(self, regions: Sequence[AnySeries], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        """Yield each region's index and fit as it ends. All are free of `Series.obstacle`."""

    def fit_graph(
        self, regions: Sequence[AnySeries], work: WorkFolder | None, edges: np.ndarray
    ) -> Iterator[tuple[int, Fit]]:
        raise NotImplementedError

    def target(self, series: AnySeries, dates: pd.DatetimeIndex) -> Target:
        """The density that it samples for this series, whose window has these ``dates``."""
        raise InputError(
            f"--model {self.settings.model} has a closed form, and no density to sample. "
            "Use robust, penalized, debiased, hierarchical or calibrated."
        )

    def prior_draws(self, days: int, rng: np.random.Generator) -> PriorDraws:
        """What it expects before it has seen any counts."""
        raise InputError(f"--model {self.settings.model} has no priors to draw from. Use --model calibrated.")

    # What it gives the tables

    @property
    def tables(self) -> list[str]:
        """Those that it writes whatever the counts turn out to be."""
        return ["estimates", "regions", "trends", "details", *["forecast"] * bool(self.settings.forecast)]

    def effects(self, series: AnySeries, fit: Fit) -> dict[str, np.ndarray]:
        """The draws of what each term of log R has learned, in the order of its draws' ``ratio``."""
        return {}

    def effects_together(self, fitted: Sequence[tuple[AnySeries, Fit]]) -> tuple[dict[str, np.ndarray], list[str]]:
        """The same as several regions show them together, and any warnings about that."""
        return {}, []

    def recorded_settings(self) -> dict[str, Any]:
        """Those that are true of it, for the record of a run."""
        settings = vars(self.settings) | ({} if self.samples else {"sampler": "none"})
        return {name: value for name, value in settings.items() if name != "chosen_by"}

    def growth_rate(self, series: AnySeries, interval: SerialInterval, r: np.ndarray) -> np.ndarray:
        """A day, from (..., date) values of R. ``series`` is any region's, and ``interval`` the one in use."""
        return interval.growth_rate(r)

    def reporting_delay(self, series: AnySeries) -> np.ndarray | None:
        """If it has learned one: the share of a count that is in, as (lower, median, upper; delay in rows)."""
        return None

    def sorted_r(self, series: AnySeries, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """The days with an estimate, and sorted values of R that represent each."""
        return ~np.isnan(fit.r_map), sort_by_day(fit.draws["r"])

    def summarise(self, series: AnySeries, fit: Fit) -> Summary:
        if fit.draws:
            return Summary.of_sorted(*self.sorted_r(series, fit), fit.r_map)
        blank = np.full(len(fit.r_map), np.nan)
        return Summary(np.stack([blank, fit.r_map, blank]), blank, fit.r_map)

    def converted(
        self, series: AnySeries, fit: Fit, intervals: Sequence[SerialInterval], rng: np.random.Generator
    ) -> tuple[Fit, np.ndarray]:
        """With a serial interval for each draw, and the draws' factors on the last R."""
        raise NotImplementedError

    def denoised(self, series: AnySeries, fit: Fit, summary: Summary) -> np.ndarray:
        """Shaped like the quantiles of R."""
        return fit.denoised

    def signals(self, series: AnySeries, fit: Fit, paths: futures.Paths | None) -> list[SignalFit]:
        """Each signal beside what it predicts of it, if it can predict reports."""
        return []

    def nowcasts(self, series: AnySeries) -> bool:
        """Whether its draws include ``nowcast``."""
        return False

    def dispersion(self, series: AnySeries, fit: Fit, r: np.ndarray) -> float:
        """The size of the residuals, as a multiple of what the model expects."""
        return np.nan

    def inside_predictions(self, series: AnySeries, fit: Fit, r: np.ndarray) -> np.ndarray:
        """For each report of the window that the model explains, whether it lies in its predicted 95% range."""
        return np.zeros(0, bool)

    def forecast(self, series: AnySeries, fit: Fit, r: np.ndarray, rng: np.random.Generator) -> futures.Paths | None:
        """Simulated futures, or None without intervals. ``r`` is the estimate by day."""
        informed = np.flatnonzero(series.informed & ~np.isnan(r))
        if not len(informed) or not self.has_intervals or (self.settings.safeguards and np.isnan(r[-1])):
            return None
        latest = self.draws_on_day(series, fit, informed[-1], rng)
        return futures.simulate_paths(series, r, latest, self.settings.forecast, rng)

    def is_total(self, series: AnySeries) -> bool:
        """Whether its forecast is to be the sum of the other regions'."""
        return False

    def as_part(self, series: AnySeries, paths: futures.Paths) -> Sum | None:
        """What it adds to the forecast of a total."""
        return None

    def as_sum(self, series: AnySeries, paths: futures.Paths, parts: Sum) -> futures.Paths:
        """A total's forecast, from its own and from that of its ``parts``."""
        return paths

    def draws_on_day(self, series: AnySeries, fit: Fit, day: int, rng: np.random.Generator) -> np.ndarray:
        return fit.draws["r"][..., np.count_nonzero(~np.isnan(fit.r_map[:day]))].ravel().astype(float)
