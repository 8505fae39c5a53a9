"""What the model of the reports accepts, how it is fitted and what it says."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from rtjax.delays import delay_weights, mean_of
from rtjax.errors import InputError
from rtjax.guided.sampler import GuidedSampler, schedule
from rtjax.holidays import holidays_of
from rtjax.models.base import DAYS_AT_ONCE, Model, unfinished_caution
from rtjax.models.calibrated import collecting, futures, nowcast, pooling, remarks
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.completing import delays_of, learns_delay
from rtjax.models.calibrated.design import design
from rtjax.models.calibrated.posterior import Posterior
from rtjax.models.calibrated.prior_draws import prior_draws
from rtjax.models.calibrated.series import Choices, ReportedSeries, prepare_reports
from rtjax.models.calibrated.signals import LAWS
from rtjax.models.fit import Fit, PriorDraws, region_seed
from rtjax.models.forecast import Paths
from rtjax.models.robust import trend_fits
from rtjax.reading.counts import Counts
from rtjax.scheduler.checkpoints import WorkFolder
from rtjax.scheduler.driver import Driver, Job, Sampled
from rtjax.serial_interval import SerialInterval, covid, from_moments
from rtjax.series.window import cut_regions
from rtjax.settings import FAST, Settings


def _slowness(posterior: Posterior) -> float:
    """Erratic reports take longest. This only orders the work."""
    sketch, reported = posterior.signals[0].sketch, posterior.signals[0].rows_covered > 0
    return float(np.abs(sketch.residual[reported]).sum() / max(reported.sum(), 1))


def _job(series: ReportedSeries, seed: int) -> Job:
    start, _ = design(series)
    posterior = cast(Posterior, start.target)
    judged = collecting.judged(series, posterior)
    return Job(start, judged, region_seed(seed, series.name), series.key, _slowness(posterior))


class Calibrated(Model[ReportedSeries]):
    models_delays = True
    pools = True
    takes_priors = True
    measure = "count"  # names the law of the reports

    @property
    def takes_graph(self) -> bool:
        return True

    def check(self) -> None:
        settings = self.settings
        if settings.sampler != "gibbs":
            raise InputError("--model calibrated has a sampler of its own, and always runs it. Drop --sampler.")
        if (settings.lambda_r, settings.lambda_o, settings.scale) != (FAST, Settings.lambda_o, None):
            raise InputError(
                "--model calibrated learns its weights and noise. Drop --lambda-r, --lambda-o and --scale."
            )
        super().check()

    def serial_interval(self, daily: SerialInterval, period: int) -> SerialInterval:
        return daily

    @cached_property
    def choices(self) -> Choices:
        settings = self.settings
        delay = delay_weights(settings.delay_mean, settings.delay_sd, settings.delay_file)
        beliefs, law = Beliefs.of(settings), LAWS[self.measure]
        return Choices(settings.reporting == "auto", settings.median_filter, delay, beliefs, law)

    @cached_property
    def later_intervals(self) -> dict[pd.Timestamp, SerialInterval]:
        """By the date from which each holds."""
        return {pd.Timestamp(date): from_moments(mean, sd) for date, mean, sd in self.settings.si_change or ()}

    def prepare_all(
        self, counts: Counts, names: Sequence[str], window: slice, interval: SerialInterval, edges: np.ndarray | None
    ) -> list[ReportedSeries]:
        pools = self.settings.pool or self.settings.graph is not None
        everyone = counts.regions if pools and edges is None else names
        dates = counts.table.index[: window.stop]
        holidays = holidays_of(self.settings.holidays, dates)
        delays = delays_of(counts, everyone, dates, holidays, self.settings)
        later = tuple(((dates[-1] - date).days // counts.period + 1, x) for date, x in self.later_intervals.items())
        choices = self.choices._replace(later_intervals=later)
        if self.settings.holidays is not None:
            choices = choices._replace(holidays=(holidays - counts.last_day_of(dates[-1])).days.to_numpy())
        regions = [
            prepare_reports(region, interval, choices, delays.get(region.name))
            for region in cut_regions(counts, everyone, window)
        ]
        if pools:
            with threadpool_limits(1):
                regions = pooling.pool(regions, edges)
        by_name = {series.name: series for series in regions}
        return [by_name[name] for name in names]

    def notes(self, counts: Counts) -> list[str]:
        first, last = counts.table.index[[0, -1]]
        notes = [
            f"The serial interval changes on {date:%Y-%m-%d}, but the counts span {first:%Y-%m-%d} to {last:%Y-%m-%d}."
            for date in self.later_intervals
            if not first < date <= last
        ]
        if (delay := self.choices.delay) is not None:
            notes.append(f"R is dated by infection, on average {mean_of(delay):.1f} days before the counted event.")
        if self.settings.holidays is not None:
            holidays = holidays_of(self.settings.holidays, counts.table.index)
            notes.append(f"{((first <= holidays) & (holidays <= last)).sum()} holidays fall within the counts' dates.")
        if learns_delay(counts):
            notes.append("The reporting delay is learned from the report dates, and the latest counts are nowcast.")
        return notes

    def fit(self, regions: Sequence[ReportedSeries], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        settings, rows = self.settings, regions[0].fitted_rows
        is_ours = self.choices.law.__module__.startswith("rtjax.")
        sampler = GuidedSampler(schedule(settings.steps, settings.min_ess), rows, kept=is_ours)
        driver = Driver(sampler, settings.chains, settings.min_ess, work)
        trends = trend_fits(settings, regions)

        def finish(index: int, sampled: Sampled) -> tuple[int, Fit]:
            fit = collecting.collect(regions[index], trends[index], sampled, bool(settings.forecast), settings.seed)
            return index, fit

        size = max(DAYS_AT_ONCE // (rows * regions[0].period), 1)
        for start in range(0, len(regions), size):
            with threadpool_limits(1):  # so that no result depends on the number of cores
                group = enumerate(regions[start : start + size], start)
                jobs = {index: _job(series, settings.seed) for index, series in group}
            yield from driver.run(jobs, finish)

    def prior_draws(self, days: int, rng: np.random.Generator) -> PriorDraws:
        return prior_draws(self.choices.beliefs, self.choices.law, covid().weights, days, rng)

    def growth_rate(self, series: ReportedSeries, interval: SerialInterval, r: np.ndarray) -> np.ndarray:
        rates = np.array([x.growth_rate(r) for x in (interval, *self.later_intervals.values())])
        return np.take_along_axis(rates, series.era(r.shape[-1]).reshape(*(1,) * r.ndim, -1), 0)[0]

    def unsupported(self, series: ReportedSeries, fit: Fit) -> str | None:
        return nowcast.unsupported(series, fit.draws["nowcast"]) if "nowcast" in fit.draws else None

    def reporting_delay(self, series: ReportedSeries) -> np.ndarray | None:
        return series.reporting and series.reporting.shares

    def cure_for_slow_chains(self) -> str:
        return "--reporting auto" if self.settings.reporting == "as-is" else "more --steps"

    def flags(self, series: ReportedSeries, fit: Fit) -> dict[str, np.ndarray]:
        return super().flags(series, fit) | (remarks.flags(series, fit) if fit.draws else {})

    def remarks(self, series: ReportedSeries, fit: Fit, dates: pd.DatetimeIndex) -> list[str]:
        return (
            series.remarks(dates) + remarks.remarks(series, self.flags(series, fit), dates) + remarks.steps(fit, dates)
        )

    def nowcasts(self, series: ReportedSeries) -> bool:
        return series.completeness is not None

    def cautions(self, series: ReportedSeries, fit: Fit, r: np.ndarray) -> dict[str, float]:
        return {} if series.completeness is not None else unfinished_caution(series)

    def forecast(self, series: ReportedSeries, fit: Fit, r: np.ndarray, rng: np.random.Generator) -> Paths | None:
        return futures.simulate(series, fit.carried, self.settings.forecast, rng) if fit.draws else None
