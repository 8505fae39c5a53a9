"""A region's reports: each total, the time steps that it covers, and how complete it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from rtjax.data.preparing.completeness.share import Completeness, Delay
from rtjax.data.preparing.series import Series, last
from rtjax.engine.checkpoints import digest
from rtjax.epidemiology.delays import mean_of
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.measures import Measured, with_ratio, with_weather
from rtjax.models.calibrated.signals.count import Count
from rtjax.models.calibrated.signals.law import Law
from rtjax.models.calibrated.signals.signal import continuing
from rtjax.models.calibrated.term_sums import RegionTerms
from rtjax.options.reading import ADDING_UP

LEAD_IN = 14  # days fitted before the window, at least
# Shorter ones are padded to these, so that most runs share a compiled program.
FEWEST_DAYS, FEWEST_WEEKS, FEWEST_LAGS = 88, 32, 25
EVERYONE = 1e30  # a population that never runs out


def _padded(size: int, fewest: int, unit: int) -> int:
    """A multiple of ``unit``, or one of four lengths for each doubling."""
    return fewest if size <= fewest else size + -size % max(unit, 1 << (size.bit_length() - 3))


class Pooled(NamedTuple):
    """What a region takes from the others."""

    common: np.ndarray  # added to log R on the time steps fitted
    own_share: float  # of the usual sd, by which its log R departs from that
    weather: np.ndarray = np.zeros(1)  # on the time steps fitted, the log of a factor that all samples share


class LearnedForecast(NamedTuple):
    """A signal's learned forecast."""

    outlook: np.ndarray  # (week ahead, score)
    first_weight: float  # against the renewal forecast, a week ahead
    most_weight: np.ndarray  # by week ahead
    unit: float  # the count, or for a share the odds, that it takes as one case


class Preparation(NamedTuple):
    """The options that shape a series."""

    infer_batches: bool
    median_filter: float | None
    delay: np.ndarray | None  # the weights of 0, 1, ... days from infection to the counted event
    beliefs: Beliefs
    measure: str
    introductions: float = 0.0  # unmarked cases from outside, a day
    monthly: bool = False
    later_intervals: tuple[tuple[int, SerialInterval], ...] = ()  # each with how many last time steps follow its start
    holidays: np.ndarray | None = None  # the days from the end of the last time step to each; negative for past ones
    christmas: np.ndarray = np.zeros(0, bool)  # by time step up to the last, whether it is around then
    law: type[Law] = Count

    @property
    def adds_up(self) -> bool:
        """Whether the values are numbers of cases, which can come in batches and be summed."""
        return self.measure in ADDING_UP


class Placed(NamedTuple):
    """A signal on the time steps that the model fits."""

    totals: np.ndarray
    timesteps_covered: np.ndarray  # 0 on the time steps without a report that the model explains
    continues: np.ndarray
    completeness: Completeness | None
    measured: Measured
    delay: np.ndarray

    @property
    def law(self) -> Law:
        """With these reports."""
        return self.measured.law(np.where(self.timesteps_covered > 0, self.totals, np.nan), self.measured.bounds)


@dataclass(frozen=True)
class ReportedSeries(Series):
    """Its repaired ``history`` only stands for the days before those fitted, and starts the chains."""

    totals: np.ndarray  # each report, on the last time step that it covers
    timesteps_covered: np.ndarray  # by each report; 0 on the other time steps
    followed: np.ndarray  # the reports that are peaks which others follow
    daily_interval: SerialInterval  # the first, if it changes
    choices: Preparation
    completeness: Completeness | None  # over the history
    reporting: Delay | None
    measured: Measured  # over the history
    weather: float = 0.0  # the sd of the noise that lasts from one sample to the next
    pooled: Pooled | None = None
    further: Mapping[str, "ReportedSeries"] = field(default_factory=dict)  # signals, by name
    early: int = 0  # for a further signal, the days by which its last time step ends before the main one's
    extended: "ReportedSeries | None" = None  # with further time steps, if another signal has later reports
    learned: tuple[LearnedForecast | None, ...] = ()  # for each signal
    is_total: bool = False  # whether the file's other regions add up to it
    is_part: bool = False  # whether it is one of those
    uncounted_people: float = EVERYONE  # the population, less all the cases so far
    scenarios: tuple[tuple[str, np.ndarray], ...] = ()  # each with its factor on R on the days after those fitted
    terms: RegionTerms | None = None  # of log R, beside its random walk

    @property
    def fitted(self) -> "ReportedSeries":
        """The series that the chains see."""
        return self.extended or self

    @property
    def lead(self) -> int:
        """How many time steps those see after the window."""
        return len(self.fitted.reported) - len(self.reported)

    @property
    def signals(self) -> list["ReportedSeries"]:
        """The main one first."""
        return [self, *self.further.values()]

    @property
    def follows_calendar(self) -> bool:
        """Whether weekdays and holidays bear on its reports. They do not on what people shed, or on a month."""
        return self.choices.measure != "concentration" and not self.choices.monthly

    def delay_on(self, main: "ReportedSeries") -> np.ndarray:
        """Between time steps of the same length, one that ends early is as one whose events come that much later."""
        return np.pad(self.delay, (self.early * (self.period == main.period), 0))

    def spread_over(self, main: "ReportedSeries", values: np.ndarray, fill: float | None = None) -> np.ndarray:
        """Its values on the main signal's dates. With a ``fill``, each stands on the last of its dates alone."""
        if (span := self.period // main.period) == 1:
            return values
        if fill is None:
            return np.pad(np.repeat(values, span), (0, self.early), "edge")
        spread = np.pad(values[:, None], [(0, 0), (span - 1, 0)], constant_values=fill).ravel()
        return np.pad(spread, (0, self.early), constant_values=fill)

    def coverage(self) -> tuple[int, np.ndarray]:
        """The first date that is modelled, and how many dates each report that the model explains covers.

        In the branching process, the region's first report is given instead of explained. So is one that reaches back
        past the time steps fitted.
        """
        timesteps_covered = last(self.timesteps_covered, self.fitted_timesteps)
        begins, first = (
            np.arange(self.fitted_timesteps) + 1 - timesteps_covered,
            self.fitted_timesteps - len(self.history),
        )
        if self.latent:
            return max(first - self.delay_timesteps, 0), timesteps_covered * (begins >= self.delay_timesteps)
        given = np.flatnonzero((timesteps_covered > 0) & (begins <= max(first, -1)))
        first = max(first + 1, given.max(initial=-1) + 1)
        return first, timesteps_covered * (begins >= first)

    def placed_on(self, main: "ReportedSeries") -> Placed:
        """On the time steps that the model of that main signal fits."""
        timesteps, spread = main.fitted_timesteps, partial(self.spread_over, main)
        measured, completeness = self.measured.mapped(lambda x, _: spread(x)).of_last(timesteps), self.completeness
        if completeness is not None:
            completeness = Completeness(*(np.apply_along_axis(spread, -1, x) for x in completeness)).of_last(timesteps)
        first, timesteps_covered = main.coverage()
        if self is not main:  # the infections before the first time step that is modelled are only a guess
            timesteps_covered = last(spread(self.timesteps_covered, 0), timesteps) * (self.period // main.period)
            timesteps_covered *= np.arange(timesteps) + 1 - timesteps_covered >= first + round(
                mean_of(self.delay) / main.period
            )
        if self.pooled is not None:
            measured = measured._replace(offset=measured.offset + self.pooled.weather)
        if self.weather and self is main:  # a further signal has its drift
            measured = with_weather(measured, self.weather)
        return Placed(
            totals=np.where(timesteps_covered > 0, last(spread(self.totals, 0), timesteps), 0),
            timesteps_covered=timesteps_covered,
            continues=continuing(timesteps_covered),
            completeness=completeness,
            measured=measured if self is main else with_ratio(measured, spread(self.history), main.period),
            delay=self.delay_on(main),
        )

    @property
    def latent(self) -> bool:
        """The form of the infections. Only one daily count without a delay shows who goes on to infect."""
        is_delayed = self.period > 1 or self.choices.monthly or self.choices.delay is not None
        return is_delayed or not self.measured.law.branches() or bool(self.further)

    @property
    def susceptible(self) -> np.ndarray | None:
        """The people left before the first time step that is modelled, if the population is known."""
        if self.uncounted_people == EVERYONE:
            return None
        counted_from = self.coverage()[0] + self.delay_timesteps
        return np.array(max(self.uncounted_people + last(self.totals, self.fitted_timesteps)[counted_from:].sum(), 1))

    @property
    def delay(self) -> np.ndarray:
        """The weights of 0, 1, ... days from infection to the counted event."""
        return np.ones(1) if self.choices.delay is None else _padded_weights(self.choices.delay)

    @property
    def delay_timesteps(self) -> int:
        """The mean delay."""
        return round(mean_of(self.delay) / self.period)

    @cached_property
    def fitted_timesteps(self) -> int:
        """The same for every region of a run."""
        timesteps = len(self.reported) + LEAD_IN // self.period + self.delay_timesteps
        return _padded(timesteps, FEWEST_DAYS if self.period == 1 else FEWEST_WEEKS, FEWEST_WEEKS)

    @property
    def intervals(self) -> list[np.ndarray]:
        """The daily weights of each serial interval in turn, from lag 1 on and all of one length."""
        intervals = [self.daily_interval, *(interval for _, interval in self.choices.later_intervals)]
        lags = max(len(interval.weights) for interval in intervals)
        return [_padded_weights(x.weights, lags) for x in intervals]

    @property
    def last_interval(self) -> SerialInterval:
        """The daily one that holds on the last time step."""
        return [self.daily_interval, *(interval for _, interval in self.choices.later_intervals)][int(self.era(1)[0])]

    def era(self, timesteps: int, ahead: int = 0) -> np.ndarray:
        """Which of the `intervals` is in force on so many last ``timesteps``, and on the dates ``ahead`` of them."""
        starts = [-timesteps_after for timesteps_after, _ in self.choices.later_intervals]
        return np.searchsorted(starts, np.arange(-timesteps, ahead), "right")

    def holidays(self, timesteps: int, ahead: int = 0) -> np.ndarray:
        """By day, 1 on the holidays of so many last ``timesteps`` and of the time steps ``ahead`` of them."""
        days = np.arange(-timesteps * self.period, ahead * self.period) + 1
        return 1.0 * np.isin(days, [] if self.choices.holidays is None else self.choices.holidays)

    def obstacle(self) -> tuple[str, str] | None:
        if self.known.any() and "below_limit" in self.flags and self.flags["below_limit"][self.known].all():
            return "no_cases", "Nothing was detected in the window."
        return super().obstacle()

    def whole_infectiousness(self) -> np.ndarray:
        later = (x if self.period == 1 else x.weekly() for _, x in self.choices.later_intervals)
        loads = [interval.infectiousness(self.history + self.imported) for interval in (self.serial_interval, *later)]
        return np.array(loads)[self.era(len(self.history)), np.arange(len(self.history))]

    @property
    def share(self) -> np.ndarray:
        """Over the history, the share reported so far."""
        return np.ones(len(self.history)) if self.completeness is None else self.completeness.share()

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Each time step's total shared between its days, along the trend."""
        if self.period == 1:
            return values
        middles = self.period * np.arange(len(values)) + (self.period - 1) / 2
        shape = np.exp(np.interp(np.arange(self.period * len(values)), middles, np.log(values + 1)))
        shape = shape.reshape(-1, self.period)
        return (values[:, None] * shape / shape.sum(1, keepdims=True)).ravel()

    @cached_property
    def key(self) -> str:
        parts = (
            self.delay,
            *self.intervals,
            self.era(self.fitted_timesteps),
            self.holidays(self.fitted_timesteps),
            *(self.completeness or ()),
            *(self.pooled or ()),
            *(self.measured.unit, self.measured.bounds, self.measured.offset),
            *(effect.covariate for effect in self.measured.effects),
            *(x for x in (self.measured.scatter, self.measured.exposure) if x is not None),
            self.early,
            self.weather,
            self.uncounted_people,
            *jax.tree.leaves(self.terms and (self.terms.fitted, self.terms.priors)),
        )
        others = [
            self.choices.measure,
            self.choices.law.__name__,
            *(other.key for other in (*self.further.values(), self.extended) if other),
        ]
        return digest(super().key, self.totals, self.timesteps_covered, *map(np.array, parts), *others)


def _padded_weights(weights: np.ndarray, lags: int = 0) -> np.ndarray:
    return np.append(weights, np.zeros(_padded(max(len(weights), lags), FEWEST_LAGS, 8) - len(weights)))
