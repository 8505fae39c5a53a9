"""What a model provides. Only `Model.fit` must be written; the rest has the papers' behaviour by default."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, Generic, TypeVar, cast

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
from rtjax.models.fit import Fit, PriorDraws, SignalFit, Summary, sort_by_day
from rtjax.models.papers.fitting.design import Design
from rtjax.options import Settings

AnySeries = TypeVar("AnySeries", bound=Series)

DAYS_AT_ONCE = 300_000  # region-days whose problems are in memory together
FEWEST_CHAINS = 4
DISTORTED_INTERVAL = 1.15  # times the true mean, from which a weekly serial interval gets a warning
NO_FIXED_WEIGHT = (
    "--model {model} has no fixed weight to choose. Drop --lambda-r auto, or use --model penalized, robust or debiased."
)
BIASED_START = (
    "The counts of {} start while rising or falling, and the cases before them are unknown. That biases R over the "
    "first week or so, most often toward 1. Give earlier days, or use --model calibrated, which allows for it."
)
UNFINISHED = (
    "The last counts of {} look unfinished, which would pull the latest R down. If they are still being filled in, "
    "cut them off with --end, or {cure}--incomplete-days or --report-delay-mean."
)

STILL_TO_COME = (
    "The last counts of {} look unfinished: the report dates show that many cases are still to come. That pulls the "
    "latest R down. Use --model calibrated, which allows for them, or cut those dates off with --end."
)


def unfinished_caution(series: Series, cure: str = "use --model calibrated with ") -> dict[str, float]:
    """A warning, with how much it matters, if the last counts look as if they are still being filled in."""
    if series.flags["incomplete"][-1]:
        return {STILL_TO_COME: float(series.counts.sum())}
    shortfall = evidence.last_shortfall(series)
    return {UNFINISHED.format("{}", cure=cure): shortfall} if shortfall else {}


class Model(ABC, Generic[AnySeries]):
    """A model under one run's settings."""

    models_delays = False  # from infection to the event, and from that to its report
    takes_priors = False  # and a serial interval that changes
    pools = False  # whether --pool and --graph shape its series, each of which is then fitted alone
    has_papers_trends = True  # their fast and slow estimates, and their straight line ahead
    parameters = ("lambda_r", "lambda_o")  # the numbers of each `Fit` that say how smooth and how noisy it is

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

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
        if any(delays) and not self.models_delays:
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

    def serial_interval(self, daily: SerialInterval, period: int) -> SerialInterval:
        """The interval that it works with on counts ``period`` days apart."""
        return daily if period == 1 else daily.weekly()

    def _safeguarded(self, series: Series) -> Series:
        too_few = evidence.too_few_infectious(series, self.likelihood_scale(series))
        return replace(series, withheld=too_few | evidence.biased_start(series))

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
        """With whatever the whole file's past can teach their forecasts."""
        return regions

    def notes(self, counts: Counts) -> list[str]:
        """How it takes the data."""
        if counts.revisions is None:
            return []
        return ["The latest counts are taken as final. --model calibrated would allow for the reports still to come."]

    def likelihood_scale(self, series: Series) -> float:
        """The cases that count as one in its likelihood."""
        return 1.0

    # How it is fitted

    @abstractmethod
    def fit(self, regions: Sequence[AnySeries], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        """Yield each region's index and fit as it ends. All are free of `Series.obstacle`."""

    def fit_graph(
        self, regions: Sequence[AnySeries], work: WorkFolder | None, edges: np.ndarray
    ) -> Iterator[tuple[int, Fit]]:
        raise NotImplementedError

    def fixed_problem(self, series: AnySeries) -> Design:
        """The papers' problem that it samples, for `rtjax.posterior_target`."""
        raise InputError(
            f"--model {self.settings.model} is not one of the papers' posteriors with fixed weights. "
            "Use robust, penalized or debiased."
        )

    def prior_draws(self, days: int, rng: np.random.Generator) -> PriorDraws:
        """What it expects before it has seen any counts."""
        raise InputError(f"--model {self.settings.model} has no priors to draw from. Use --model calibrated.")

    # What it reports

    @property
    def tables(self) -> list[str]:
        """Those that it writes whatever the counts turn out to be."""
        return ["estimates", "regions", "trends", "details", *["forecast"] * bool(self.settings.forecast)]

    def recorded_settings(self) -> dict[str, Any]:
        """Those that are true of it, for the record of a run."""
        settings = asdict(self.settings) | ({} if self.samples else {"sampler": "none"})
        return {name: value for name, value in settings.items() if name != "chosen_by"}

    def growth_rate(self, series: AnySeries, interval: SerialInterval, r: np.ndarray) -> np.ndarray:
        """A day, from (..., date) values of R. ``series`` is any region's, and ``interval`` the one in use."""
        return interval.growth_rate(r)

    def trouble(self, fit: Fit) -> tuple[str, str] | None:
        """The status and message of a fit that went wrong, apart from its chains' convergence."""
        return None

    def unsupported(self, series: AnySeries, fit: Fit) -> str | None:
        """Why the data cannot support the latest numbers, if so."""
        return None

    def reporting_delay(self, series: AnySeries) -> np.ndarray | None:
        """If it has learned one: the share of a count that is in, as (lower, median, upper; delay in rows)."""
        return None

    def cure_for_slow_chains(self) -> str:
        return "more --steps" if self.settings.sampler == "gibbs" else "--sampler gibbs"

    def flags(self, series: AnySeries, fit: Fit) -> dict[str, np.ndarray]:
        """By the words of `rtjax.data.preparing.flags`, the days that each applies to."""
        return {
            **series.flags,
            "no_infectiousness": series.infectiousness <= 0,
            "low_information": series.low_information(fit.scale),
            "prior_only": evidence.too_few_infectious(series, self.likelihood_scale(series)),
        }

    def remarks(self, series: AnySeries, fit: Fit, dates: pd.DatetimeIndex) -> list[str]:
        """Sentences for the region's message."""
        remarks = series.remarks(dates)
        if incomplete := series.flags["incomplete"].sum():
            remarks.append(f"The last {incomplete} of the dates are still being filled in, so R there is too low.")
        if batched := series.flags["batched"].sum():
            remarks.append(f"Batched reports were shared out over {batched} dates.")
        if "weekday" in series.flags and series.flags["weekday"].any():
            remarks.append("A weekday pattern was evened out.")
        if too_few := evidence.too_few_infectious(series, self.likelihood_scale(series)).sum():
            outcome = "is left empty" if self.settings.safeguards else "is only the prior's"
            remarks.append(f"Around {too_few} of the dates, the counts say next to nothing, so R {outcome}.")
        elif series.low_information(fit.scale)[series.informed].sum() > series.informed.sum() / 2:
            remarks.append("With so few cases, R is barely constrained: read the interval, not the median.")
        if unseen := (series.withheld & evidence.biased_start(series)).sum():
            remarks.append(
                f"R is left empty on the first {unseen} of the dates, as it depends on cases before the file began."
            )
        if series.is_constant and (series.reported > 0).any():
            remarks.append("The counts are constant, so the square root of the count stands in for std(Z).")
        return remarks

    def sorted_r(self, series: AnySeries, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """The days with an estimate, and sorted values of R that represent each."""
        return ~np.isnan(fit.r_map), sort_by_day(fit.draws["r"])

    def summarise(self, series: AnySeries, fit: Fit) -> Summary:
        if fit.draws:
            return Summary.of_sorted(*self.sorted_r(series, fit), fit.r_map)
        blank = np.full(len(fit.r_map), np.nan)
        return Summary(np.stack([blank, fit.r_map, blank]), blank, fit.r_map)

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

    def draws_on_day(self, series: AnySeries, fit: Fit, day: int, rng: np.random.Generator) -> np.ndarray:
        return fit.draws["r"][..., np.count_nonzero(~np.isnan(fit.r_map[:day]))].ravel().astype(float)

    def cautions(self, series: AnySeries, fit: Fit, r: np.ndarray) -> dict[str, float]:
        """The warnings that apply to this region, each with a place for names, and how badly."""
        return unfinished_caution(series) | ({BIASED_START: 1.0} if evidence.biased_start(series).any() else {})

    def on_months(self, daily: SerialInterval) -> str:
        """What monthly counts can show."""
        return (
            f"The counts are monthly, and --model {self.settings.model} takes a share of each for a day's count. "
            "Its intervals are then far too narrow. Use --model calibrated."
        )

    def warnings(self, daily: SerialInterval, period: int) -> list[str]:
        """What the whole run must say."""
        used = self.serial_interval(daily, period)
        if used.mean <= DISTORTED_INTERVAL * daily.mean:
            return []
        return [
            f"Weekly counts cannot resolve a serial interval of {daily.mean:.1f} days: it acts as {used.mean:.1f} "
            "days, which pushes R away from 1. Whether R is above 1, and the growth rate, are not affected. "
            "Use --model calibrated, which keeps the daily interval."
        ]
