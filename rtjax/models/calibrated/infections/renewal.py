"""The renewal equation that both forms of the infections share, and what a form provides."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.models.calibrated.log_r import Walk
from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.signal import Reporting, Signal
from rtjax.numerics import windows
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.sums import repeat, total
from rtjax.sampling.preconditioned.preconditioner import Steering

BACKGROUND = 0.03  # infections a day that no earlier case explains, as a rule
MOST_INFECTIONS = 1e12  # keeps single precision from overflowing far out in the tails
EARLIER_LEVEL = Prior(0.4, 2.0)  # of the infections that no report shows, over those at the start


class Renewal(NamedTuple):
    """One region's data, or a batch of them. The daily arrays begin one serial interval or delay before the rows."""

    intervals: tuple[Rows, ...]  # the weights of each serial interval, the longest lag first
    era: Rows  # by row, which of them is in force
    imported_load: Rows  # by row, the infectiousness of imported cases on one day
    modelled: Rows  # 0 on the leading rows, whose infections are given
    known: Rows  # by day, the given infections that earlier reports show
    unknown: Rows  # and those that are to be multiplied by the earlier level
    introductions: Rows  # by row, the cases of a day that the user says come from outside, unmarked

    def unmarked(self, outside: Rows) -> Rows:
        """By row, the infections of a day that no earlier one explains."""
        return self.introductions + repeat(outside, len(self.era))

    def given(self, earlier_level: Rows) -> Rows:
        """By day, the infections wherever they are not modelled."""
        return self.known + self.unknown * repeat(earlier_level, len(self.known))

    def load(self, infections: Rows, period: int, power: int = 0) -> Any:
        """Each row's mean infectiousness from local ``infections`` by day, times the lag to a power."""
        rows, lags, library = len(self.era), np.arange(len(self.intervals[0]), 0, -1), library_of(infections)
        loads = library.array([library.correlate(infections[:-1], x * lags**power) for x in self.intervals])
        return loads[:, -rows * period :].reshape(-1, rows, period).mean(2)[self.era.astype(int), np.arange(rows)]

    def _transmitted(self, seen: "Seen", period: int) -> tuple[Rows, Rows]:
        """The infections on one day of each row, and the share of them that R explains."""
        library = library_of(seen.log_infections)
        daily = library.exp(seen.log_infections.astype(float)) / period
        return daily, self.modelled * (1 - (self.introductions + library.exp(seen.log_outside)) / daily).clip(0, 1)

    def worth(self, seen: "Seen", period: int) -> Rows:
        """By row, the rise of log R that does as much as one more infection a day from outside, where R does much."""
        daily, transmitted = self._transmitted(seen, period)
        return transmitted / (daily * (transmitted**2 + 1 / 10))

    def response(self, seen: "Seen", period: int) -> tuple[Rows, Rows, Rows]:
        """Three shares for one day of each row.

        They are that of the infections which R explains, that of the load which the day replaces, and that of the
        load which is local.
        """
        library, (daily, transmitted) = library_of(seen.log_infections), self._transmitted(seen, period)
        infections = library.pad(daily.repeat(period), (len(self.intervals[0]), 0), "edge")
        load = self.load(infections, period)
        # A pulse of infections raises the load for good by its size over the generation time, which growth shortens.
        return transmitted, load / self.load(infections, period, 1), load / (load + self.imported_load)


def in_force(intervals: Sequence[Any], era: Rows) -> Any:
    """Of windows of weights, the one that holds on a row."""
    current = intervals[0]
    for number, later in enumerate(intervals[1:], 1):
        current = windows.each(lambda old, new, number=number: jnp.where(era >= number, new, old), current, later)
    return current


def transmitted(r: Rows, load: Rows, unmarked: Rows | float = BACKGROUND) -> Rows:
    """The renewal equation: a day's expected infections, from R and the infectiousness."""
    return library_of(load).minimum(r * load + unmarked, MOST_INFECTIONS)


class Guided(NamedTuple):
    """Log R on one row, or on each, in the guide's coordinates."""

    centre: Rows
    walk: Walk
    steering: Steering  # shifted by the free coordinate
    log_stock: Rows  # that the steering expects

    def move(self, level: Rows, trend: Rows, stock: Rows) -> tuple[Rows, Rows, Rows]:
        """The row's change, level and trend, from the level and trend of the row before."""
        level, trend = self.walk.carried(level, trend)
        change = self.steering.change(level, trend, jnp.log(stock + BACKGROUND) - self.log_stock)
        return change, *self.walk.changed(level, trend, change)


class Course(NamedTuple):
    """The epidemic at a position, by row."""

    change: Rows
    level: Rows
    trend: Rows
    stock: Rows  # of infectiousness, which the guide steers by
    infections: Rows  # as expected before the row's report
    events: tuple[Rows, ...]  # of each signal
    means: tuple[Rows, ...]  # of each signal's reports
    recent: Rows  # by day, the last infections, which a forecast starts from
    infects: Rows  # the share of an ordinary report's surprise that goes on to infect
    outlier_infects: Rows  # the same for an outlier


class Seen(NamedTuple):
    """What the chains saw on each row, on average, or a first guess at it."""

    level: Rows
    log_stock: Rows
    log_infections: Rows
    infects: Rows  # the share of the report's surprise, outlier or not
    outlier: Rows
    log_outside: Rows  # one for all rows


class Response(NamedTuple):
    """The infections of each row, linearised. Their log is ``gain`` times the y of `guide.Linear`."""

    gain: Rows
    reach: Rows
    feedback: Rows
    memory: Rows
    drift: Rows  # beyond the sketch's own path


Signals = Sequence[tuple[Signal, Reporting]]


class Infections(Protocol):
    """A named tuple of arrays, whose ``sketch`` is a typical `Response`. Its normals are standard normal arrays."""

    @property
    def renewal(self) -> Renewal: ...

    @property
    def sketch(self) -> Response: ...

    def typical(self) -> tuple[Rows, ...]:
        """The normals at which all that it learns is at its median."""

    def learned(self, normals: tuple[Rows, ...]) -> dict[str, Rows]:
        """What it learns, with one value a region."""

    def sketched(self, seen: Seen, main: Signal, means: Rows) -> "Infections":
        """With a sketch from what was seen, and from the ``means`` of the main signal's reports."""

    def response(self, normals: tuple[Rows, ...], signals: Signals) -> Response:
        """How the infections answer to R, near the sketch."""

    def course(self, normals: tuple[Rows, ...], log_r: Guided, signals: Signals) -> Course:
        """Runs the epidemic."""

    def log_density(self, normals: tuple[Rows, ...], log_r: Guided, signals: Signals) -> Array:
        """`plain_log_density` of the course, by that function or by a faster way."""


def plain_log_density(course: Course, log_r: Guided, signals: Signals) -> Array:
    """Of the changes of log R, but for their normalisation, and of all the reports."""
    terms = -(course.change**2) / log_r.walk.variance / 2
    for (signal, reporting), means in zip(signals, course.means, strict=True):
        terms += signal.weigh(reporting, means).log_likelihood
    return total(terms)
