"""The branching process, plainly: each day's infections follow the renewal equation, and their report corrects them."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from rtjax.models.calibrated.infections import renewal
from rtjax.models.calibrated.infections.renewal import Preconditioned
from rtjax.models.calibrated.infections.step import Epidemic
from rtjax.models.calibrated.log_r import reproduction_number
from rtjax.models.calibrated.signals.count import Chances, Mixture
from rtjax.models.calibrated.signals.signal import SMALLEST_MEAN
from rtjax.numerics import windows
from rtjax.numerics.arrays import Rows
from rtjax.numerics.hints import computed_once
from rtjax.numerics.kernels.loops import scan_days

GROUP = 10.0  # cases; among few, a cluster's size is reckoned in these


def ordinary_infects(mean: Rows, dispersion: Rows, clump: Rows, clustering: Rows) -> Rows:
    """The share of a report's surprise that infects: all of chance's and the clumps', and the real part of the rest."""
    return 1 - (1 - clustering) * dispersion * mean / (1 + clump + dispersion * mean)


def outlier_infects(counts: Rows, mean: Rows, cluster: Rows | float) -> Rows:
    """The same for an outlier, of which at most ``cluster`` times the usual cases are real.

    So a mistyped count infects no more for being larger. Where hardly any case was expected, all are real.
    """
    real = cluster + 1 / (mean * mean + SMALLEST_MEAN)
    return real / (real + 1 + counts / (mean + GROUP))


class Day(NamedTuple):
    """Everything that drives one day, or each."""

    log_r: Preconditioned
    era: Rows
    imported_load: Rows
    unmarked: Rows
    modelled: Rows
    given: Rows
    factor: Rows  # the day's expected report over its expected infections
    continues: Rows
    days_covered: Rows
    report: Mixture
    clustering: Rows  # the share of the noise that is real
    cluster: Rows  # as in `outlier_infects`
    share: Rows  # of the count that is in so far; 0 if it is suppressed

    def infects(self, mean: Rows) -> tuple[Rows, Rows]:
        """The share of the report's surprise that infects, if it is ordinary and if it is an outlier."""
        report = self.report
        usual = ordinary_infects(mean, report.dispersion, report.clump, self.clustering)
        return usual, outlier_infects(report.counts, mean, self.cluster)

    def weigh(self, mean: Rows, known: Chances) -> tuple[Rows, Rows]:
        """The report's log-likelihood, and the infections of its days over those expected."""
        log_likelihood, outlier, _ = self.report.weigh(mean, known)
        usual, odd = self.infects(mean)
        infects = usual + outlier * (odd - usual)
        correction = jnp.maximum(1 + self.share * infects * (self.report.counts / mean - 1), 0)
        return jnp.where(self.days_covered > 0, log_likelihood, 0), correction

    def by_day(self) -> "Day":
        """What a loop over the days reads. A suppressed report corrects nothing, so its bound is not needed there."""
        return self._replace(report=self.report._replace(possible=None))

    def on_covered(self, recent: Rows, value: Rows) -> Rows:
        """For each of the ``recent`` days, ``value`` if the report covers it, and else 1."""
        return jnp.where(windows.ages(recent) < self.days_covered, value, 1)


class Lived(NamedTuple):
    """What one day brings, or each."""

    change: Rows
    level: Rows
    trend: Rows
    load: Rows  # the infectiousness
    expected: Rows  # infections
    mean: Rows  # of the report so far
    chances: Chances
    correction: Rows
    share: Rows | None  # `Epidemic.share`


def _live(state: Any, day: Day, intervals: Any) -> tuple[Any, Lived]:
    level, trend, mean, epidemic = state
    load, share = epidemic.load(renewal.in_force(intervals, day.era)) + day.imported_load, epidemic.share
    change, level, trend = day.log_r.move(level, trend, load)
    r = reproduction_number(level, day.log_r.centre)
    epidemic, expected = epidemic.step(r, load, day.unmarked, (day.modelled, day.given))
    mean = computed_once(day.continues * mean + day.factor * expected + SMALLEST_MEAN)
    chances = day.report.chances(mean)
    correction = computed_once(day.weigh(mean, chances)[1])
    epidemic = epidemic.corrected(day.on_covered(epidemic.recent, correction))
    return (level, trend, mean, epidemic), Lived(change, level, trend, load, expected, mean, chances, correction, share)


def run(days: Day, first: Epidemic, intervals: tuple[Rows, ...]) -> tuple[Lived, Epidemic]:
    """All the days, and the epidemic after them.

    Each report is conditioned on the earlier ones only, so one run gives the exact likelihood.
    """
    zero = jnp.zeros_like(first.recent[0])
    (*_, last), lived = scan_days(_live, (zero, zero, zero, first), days.by_day(), intervals)
    return lived, last
