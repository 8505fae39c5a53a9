"""What the model of the reports accepts, how it is fitted, and what it gives the tables."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from rtjax.data.preparing.aligning import lead_of
from rtjax.data.reading.counts import Counts
from rtjax.engine.checkpoints import WorkFolder
from rtjax.engine.driver import Driver, Job, Sampled
from rtjax.epidemiology.delays import delay_weights
from rtjax.epidemiology.serial_interval import SerialInterval, covid
from rtjax.errors import InputError
from rtjax.forecasts.futures import Paths
from rtjax.forecasts.summing import Sum
from rtjax.models.base import DAYS_AT_ONCE, Model
from rtjax.models.calibrated import (
    checking,
    collecting,
    converting,
    effects,
    futures,
    outlooks,
    pooling,
    questions,
    totals,
)
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.blend import blend, blend_alike
from rtjax.models.calibrated.commentary import CalibratedCommentary
from rtjax.models.calibrated.design import design
from rtjax.models.calibrated.posterior import Posterior, by_signal, part_name
from rtjax.models.calibrated.predicting import band_of
from rtjax.models.calibrated.prior_draws import prior_draws
from rtjax.models.calibrated.priors import values_of
from rtjax.models.calibrated.regions import (
    later_intervals,
    limits_of,
    prepare_regions,
    with_later_timesteps,
)
from rtjax.models.calibrated.series import Preparation, ReportedSeries
from rtjax.models.calibrated.signals.count import Count
from rtjax.models.calibrated.signals.groups import alike
from rtjax.models.calibrated.target import ReportsTarget
from rtjax.models.fit import Fit, PriorDraws, SignalFit, region_seed
from rtjax.numerics.constants import WEEK
from rtjax.options.catalogue import Unnamed
from rtjax.options.reading import ADDING_UP
from rtjax.options.settings import PAPERS
from rtjax.sampling.preconditioned.sampler import PreconditionedSampler, schedule


def _slowness(posterior: Posterior) -> float:
    """Chains take longest where R ranges most widely. This only orders the work."""
    return float(np.ptp(posterior.approximation.level))


def _job(series: ReportedSeries, seed: int) -> Job:
    start, _ = design(series)
    posterior = cast(Posterior, start.target)
    judged = collecting.judged(series, posterior)
    return Job(start, judged, region_seed(seed, series.name), series.key, _slowness(posterior))


class Calibrated(Model[ReportedSeries]):
    """The default model, of the reports as they come. docs/calibrated.md defines it."""

    pools = True
    takes_priors = True
    knows_r_among_few = True
    has_papers_trends = False
    parameters = ("pace", "noise")

    @property
    def takes_graph(self) -> bool:
        return True

    def check(self) -> None:
        settings = self.settings
        if of_papers := settings.changed_flags(PAPERS):
            if isinstance(settings.model, Unnamed):
                own = next(iter(settings.exclusive_flags()), "monthly counts")
                raise InputError(f"Only the papers' models take {of_papers[0]}, and they do not take {own}. Drop it.")
            raise InputError(
                "--model calibrated learns its weights and noise, and has a sampler of its own. "
                f"Drop {of_papers[0]}, or use --model robust."
            )
        if settings.introductions and settings.measure not in ADDING_UP:
            raise InputError(f"--introductions are cases a day, which a {settings.measure} does not show. Drop it.")
        if self._has_terms and self._pools:
            raise InputError(
                "The common part of pooled regions would take up any effect that they share, and hide it. Drop --pool "
                "and --graph. The table of effects has what the regions show together all the same."
            )
        checking.check_terms(questions.stated_terms(settings))
        super().check()

    @property
    def refits_intervals(self) -> bool:
        """An effect shows in a jump of the counts as well as in their growth, and only the growth can be converted."""
        return self._has_terms

    def serial_interval(self, daily: SerialInterval, period: int) -> SerialInterval:
        return daily

    @cached_property
    def choices(self) -> Preparation:
        settings = self.settings
        delay = delay_weights(settings.delay_mean, settings.delay_sd, settings.delay_file)
        measure = settings.measure or "count"
        beliefs = Beliefs.of(settings, measure)
        repairs = settings.reporting == "auto"
        choices = Preparation(repairs, settings.median_filter, delay, beliefs, measure, settings.introductions or 0.0)
        return choices._replace(infer_batches=False, monthly=True) if settings.monthly else choices

    @cached_property
    def commentary(self) -> CalibratedCommentary:
        return CalibratedCommentary(self.settings, self.too_few, self.choices.delay)

    @cached_property
    def later_intervals(self) -> dict[pd.Timestamp, SerialInterval]:
        """By the date from which each holds."""
        return later_intervals(self.settings)

    @property
    def _pools(self) -> bool:
        return self.settings.pool or self.settings.graph is not None

    @property
    def _has_terms(self) -> bool:
        return bool(self.settings.changed_flags(questions.TERMS))

    def _prepared(
        self,
        counts: Counts,
        names: Sequence[str],
        window: slice,
        interval: SerialInterval,
        together: Callable[[list[ReportedSeries]], list[ReportedSeries]] = list,
        is_asked: bool = True,
    ) -> list[ReportedSeries]:
        """``together`` changes the series that the chains will see, given all of them."""
        beliefs = Beliefs.of(self.settings, self.choices.measure, interval.mean)
        lead, shared = lead_of(counts, window.stop), (interval, self.choices._replace(beliefs=beliefs), self.settings)
        longer = with_later_timesteps(counts, window.stop, lead) if lead else counts
        regions = together(prepare_regions(longer, names, slice(window.start, window.stop + lead), *shared))
        regions = questions.with_questions(regions, counts, window, lead, self.settings) if is_asked else regions
        if not lead:
            return regions
        alone = prepare_regions(replace(counts, signals={}), names, window, *shared)
        return [replace(series, extended=extended) for series, extended in zip(alone, regions, strict=True)]

    def prepare_all(
        self, counts: Counts, names: Sequence[str], window: slice, interval: SerialInterval, edges: np.ndarray | None
    ) -> list[ReportedSeries]:
        if not self._pools:
            return self._prepared(counts, names, window, interval)
        everyone = counts.regions if edges is None else names
        with threadpool_limits(1):
            regions = self._prepared(counts, everyone, window, interval, partial(pooling.pool, edges=edges))
        by_name = {series.name: series for series in regions}
        return [by_name[name] for name in names]

    def with_outlooks(
        self, regions: list[ReportedSeries], counts: Counts, window: slice, interval: SerialInterval
    ) -> list[ReportedSeries]:
        whole = totals.find_totals(counts.table[window].T.to_numpy(float)) if counts.adds_up else []
        names, parts = [x.name for x in regions], [x for k, x in enumerate(counts.regions) if k not in whole]
        if whole:
            regions = [replace(x, is_part=x.name in parts, is_total=x.name not in parts) for x in regions]
        # The learned forecast knows nothing of the terms, and would water down what they say of the days ahead.
        if self._has_terms or not any(signal.follows_calendar for signal in regions[0].signals):
            return regions
        past, teachers = outlooks.past_of(window, counts.period), outlooks.teachers_among(parts)
        needed = list(filter({*names, *teachers}.__contains__, counts.regions))
        everyone = (
            regions
            if (past, needed) == (window, names)
            else self._prepared(counts, needed, past, interval, is_asked=False)
        )
        with threadpool_limits(1):
            learned = outlooks.learn_all(everyone, teachers, self.settings.forecast)
        return [replace(series, learned=learned[series.name]) for series in regions]

    def resumes(self, regions: Sequence[ReportedSeries]) -> bool:
        laws = (signal.measured.law for series in regions[:1] for signal in series.fitted.signals)
        return all(map(checking.is_ours, (*laws, *(self.settings.terms or ()))))

    def fit(self, regions: Sequence[ReportedSeries], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        settings, first = self.settings, regions[0].fitted
        timesteps, kept = (
            first.fitted_timesteps,
            self.resumes(regions) and not (first.terms and first.terms.fitted.others),
        )
        plan = schedule(settings.steps, settings.min_ess).nested(settings.chains)
        sampler = PreconditionedSampler(plan, timesteps, kept=kept)
        driver = Driver(sampler, settings.chains, settings.min_ess, work)

        def finish(index: int, sampled: Sampled) -> tuple[int, Fit]:
            sampled = sampled._replace(draws=by_signal(sampled.draws, jobs[index].start.target.numbers))
            return index, collecting.collect(regions[index], sampled, bool(settings.forecast), settings.seed)

        size = max(DAYS_AT_ONCE // (timesteps * regions[0].period), 1)
        for start in range(0, len(regions), size):
            with threadpool_limits(1):  # so that no result depends on the number of cores
                group = enumerate(regions[start : start + size], start)
                jobs = {index: _job(series.fitted, settings.seed) for index, series in group}
            indices = list(jobs)  # only those whose arrays are alike can share a batch
            for batch in alike([job.start for job in jobs.values()]):
                yield from driver.run({indices[k]: jobs[indices[k]] for k in batch}, finish)

    def target(self, series: ReportedSeries, dates: pd.DatetimeIndex) -> ReportsTarget:
        if self.settings.prior_steps:
            raise InputError(
                "Sudden steps of R are discrete, and a target has continuous variables only. Give prior_steps=0, or "
                "name their dates with rtjax.parts.Intervention."
            )
        start, beliefs = _job(series.fitted, self.settings.seed).start, series.choices.beliefs
        priors = series.fitted.terms.priors if series.fitted.terms else {}
        shown = dates[np.argmax(series.infectiousness > 0) :]
        return ReportsTarget(
            start.target, start.position, shown, series.lead, beliefs.pace(1) / beliefs.pace(series.period), priors
        )

    def prior_draws(self, days: int, rng: np.random.Generator) -> PriorDraws:
        return prior_draws(self.choices.beliefs, Count, covid().weights, days, rng)

    @property
    def tables(self) -> list[str]:
        return [
            *super().tables,
            "signals",
            *["effects"] * self._has_terms,
            *["scenarios"] * bool(self.settings.scenarios),
        ]

    def effects(self, series: ReportedSeries, fit: Fit) -> dict[str, np.ndarray]:
        if (terms := series.fitted.terms) is None or "ratio" not in fit.draws:
            return {}
        ratios = zip(terms.priors, np.moveaxis(fit.draws["ratio"], -1, 0), strict=True)
        return {name: np.nan * x if name in terms.unchanging else x for name, x in ratios}

    def effects_together(self, fitted: Sequence[tuple[ReportedSeries, Fit]]) -> tuple[dict[str, np.ndarray], list[str]]:
        fitted = [(series, fit) for series, fit in fitted if "ratio" in fit.draws]
        regions = [series for series, _ in fitted]
        repeats = [*totals.find_totals([x.reported for x in regions]), *pooling.find_copies(regions)] if fitted else []
        normals = [collecting.normals_of_terms(*x) for k, x in enumerate(fitted) if k not in repeats]
        if len(normals) < 2 or (terms := fitted[0][0].fitted.terms) is None:
            return {}, []
        draws = effects.together(normals, np.random.default_rng(self.settings.seed))
        doubts = [f"Of all regions together: {x}" for x in effects.doubts_about(draws, terms.priors)]
        return values_of(terms.priors, draws.T), doubts

    def recorded_settings(self) -> dict[str, Any]:
        own = {"sampler": "hmc", "terms": tuple(type(x).__name__ for x in self.settings.terms or ()) or None}
        return {name: x for name, x in super().recorded_settings().items() if name not in PAPERS} | own

    def growth_rate(self, series: ReportedSeries, interval: SerialInterval, r: np.ndarray) -> np.ndarray:
        rates = np.array([x.growth_rate(r) for x in (interval, *self.later_intervals.values())])
        return np.take_along_axis(rates, series.era(r.shape[-1]).reshape(*(1,) * r.ndim, -1), 0)[0]

    def converted(
        self, series: ReportedSeries, fit: Fit, intervals: Sequence[SerialInterval], rng: np.random.Generator
    ) -> tuple[Fit, np.ndarray]:
        return converting.converted(series, fit, intervals, rng)

    def reporting_delay(self, series: ReportedSeries) -> np.ndarray | None:
        return series.reporting and series.reporting.shares

    def signals(self, series: ReportedSeries, fit: Fit, paths: Paths | None) -> list[SignalFit]:
        fitted, timesteps = series.fitted, len(series.reported) - (-self.settings.forecast // series.period)
        ahead: list[tuple[np.ndarray, ...]] = []
        if paths is not None:
            ahead = [(band_of(paths.counts),), *((band_of(values), ratio) for values, ratio in paths.further)]

        def whole(number: int, part: int, name: str) -> np.ndarray:
            bands = [fit.carried[part_name(number, f"its {name}")]] if fit.draws else []
            bands += [x[part] for x in ahead[number : number + 1]]
            return np.hstack([*bands, np.full((3, timesteps), np.nan)])[:, :timesteps]

        def on_window(signal: ReportedSeries, values: np.ndarray) -> np.ndarray:
            own = signal.spread_over(fitted, values, np.nan)[-len(fitted.reported) :]
            return np.r_[own, np.full(timesteps, np.nan)][:timesteps]

        return [
            SignalFit(
                name=name,
                observed=on_window(signal, signal.reported),
                limit=on_window(signal, limits_of(signal)),
                reports=whole(number, 0, "reports"),
                ratio=whole(number, 1, "ratio") if number and signal.choices.adds_up else None,
                futures=paths.further[number - 1][0] if number and paths and signal.known.any() else None,
            )
            for number, (name, signal) in enumerate(zip([None, *fitted.further], fitted.signals, strict=True))
        ]

    def inside_predictions(self, series: ReportedSeries, fit: Fit, r: np.ndarray) -> np.ndarray:
        return fit.carried["its hits"] if fit.draws else np.zeros(0, bool)

    def nowcasts(self, series: ReportedSeries) -> bool:
        return series.completeness is not None

    def forecast(self, series: ReportedSeries, fit: Fit, r: np.ndarray, rng: np.random.Generator) -> Paths | None:
        if not fit.draws:
            return None
        days, seed = self.settings.forecast, self.settings.seed
        simulate, first = partial(futures.simulate, series, fit.carried, days + -days % WEEK, seed), deepcopy(rng)
        renewal = simulate(rng)
        plain = blend(renewal, series, fit.carried["outlier"])
        scenarios = (
            (
                name,
                blend_alike(
                    simulate(deepcopy(first), futures.Scenario(x, renewal)).paths, renewal.paths, plain, series
                ),
            )
            for name, x in series.fitted.scenarios
        )
        limited = tuple((name, futures.within_limits(paths, series, days)) for name, paths in scenarios)
        return futures.within_limits(plain, series, days)._replace(scenarios=limited)

    def is_total(self, series: ReportedSeries) -> bool:
        return series.is_total

    def as_part(self, series: ReportedSeries, paths: Paths) -> Sum | None:
        return Sum.of(paths, totals.recent_cases(series)) if series.is_part else None

    def as_sum(self, series: ReportedSeries, paths: Paths, parts: Sum) -> Paths:
        return totals.as_sum(paths, parts, series)
