"""A signal: from the infections to the mean of each report, and from there by its law to the report."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.data.preparing.completeness.share import NOTHING_YET, Completeness, log_share_of
from rtjax.models.calibrated.priors import Prior, values_of
from rtjax.models.calibrated.signals import weekdays
from rtjax.models.calibrated.signals.count import CLUMP
from rtjax.models.calibrated.signals.law import Law, Weighed, typical_precision
from rtjax.numerics import doubling
from rtjax.numerics.accelerator import on_accelerator
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.hints import computed_once
from rtjax.numerics.linear import combine, convolve
from rtjax.numerics.sums import repeat, total

NOISE_DOUBT = 0.65  # the sd of its logarithm, and of its drift from one season to the next
LEAST_NOISE = 0.1  # of the usual; taken as exact, counts would make an outlier of every sharp turn
WEEKLY_NOISE = 0.5  # likewise, for a row over which R is taken as constant
WEEKDAY_SPREAD = Prior(0.12, 1.3, is_share=True)  # the sd of the weekday factors
HOLIDAY = Prior(0.8, 0.5)  # the factor on a holiday's count
HOLIDAY_NOISE = 0.15  # by which one holiday differs from another
SMALLEST_MEAN = 1e-9
LARGEST_RESIDUAL = 20.0
SLACK = 0.3  # of the variance that the chains saw in the log of a report's mean


class Normals(NamedTuple):
    """What the sampler moves."""

    scales: Rows  # one for each of `Signal.priors`
    noise: Rows  # one a season
    weekday: Rows  # six a season
    unreported: Rows | None  # how far the shares reported so far are off


class Effects(NamedTuple):
    """The log of a factor on each row: the offset, plus each covariate times a standard normal coefficient."""

    offset: Rows
    covariates: Rows | None = None  # (coefficient, row)


class Seen(NamedTuple):
    """What the chains saw, on average, or a first guess at it. The values of a report stand on its last row."""

    log_events: Rows  # of each row
    mean: Rows
    log_mean: Rows
    log_mean_squared: Rows
    trust: Rows
    noise: Rows
    log_share: Rows  # of each row's events, reported so far
    weekday: Rows  # (season, 6) coordinates of the factors
    coefficients: Rows | None  # of the effects

    def slack(self) -> Rows:
        """A variance that the guide adds to that of each report.

        Where the chains saw a mean range widely, the report is at times ignored, as an outlier or as one of many
        zeros. A guide that held to it ever more tightly as the noise falls would leave no way to those states.
        """
        return SLACK * (self.log_mean_squared - self.log_mean**2).clip(0) * self.trust**2


class Sketch(NamedTuple):
    """For the guide, the reports moved back to the rows on which their cases were infected."""

    mean: Rows  # of a typical one
    trust: Rows  # how many ordinary ones they amount to
    residual: Rows  # their value over their mean, less 1
    slack: Rows  # `Seen.slack`
    log_share: Rows
    weekday: Rows
    weekday_information: Rows  # (season, 6), as a share of that on the level
    coefficients: Rows | None = None  # at which the residual holds
    covariates: Rows | None = None


class Reporting(NamedTuple):
    """A signal at a position."""

    learned: dict[str, Rows]  # one value a lane, with the last season's noise
    noises: Rows  # by season
    noise: Rows
    coefficients: Rows | None
    weekday: Rows  # (season, 7) factors with mean 1
    coordinates: Rows  # (season, 6) of those
    factor: Rows  # a row's final report over its events
    log_share: Rows  # `share`, times the holidays' factor
    share: Rows  # of the final report that is in so far
    precision: Rows  # `Signal.precision`
    residual: Rows  # by how much the reports would raise each row's log infections
    log_prior: Rows


class Signal(NamedTuple):
    """One series of reports, or a batch of them. A report stands on the last row that it covers."""

    law: Law
    rows_covered: Rows  # 0 on rows without a report
    continues: Rows  # 1 on rows whose report also covers the row before
    delay: Rows  # (rows back, day of the row): what a day's infections add to a row's events
    usual_noise: Rows  # the median of its prior
    contrasts: Rows  # (season, 6, 7), of the weekday factors; each is of length 1 or 0
    completeness: Completeness | None  # if the last reports are still being filled in
    sketch: Sketch
    holidays: Rows | None = None  # the share of each row's days that are
    effects: Effects | None = None  # on the ascertainment, which is otherwise 1
    balance: Rows | None = None  # of counts, the log of the clumps' variance over the noise's, at their medians

    @property
    def coefficients(self) -> int:
        """How many of its effects are learned."""
        return 0 if self.effects is None or self.effects.covariates is None else len(self.effects.covariates)

    def priors(self) -> dict[str, Prior]:
        """Of the quantities that have one value a region."""
        priors = {"weekday_spread": WEEKDAY_SPREAD, **self.law.priors()}
        return priors if self.holidays is None else priors | {"holiday": HOLIDAY}

    def normals_near(self, noise: np.ndarray, weekday_spread: float) -> Normals:
        """Where the seasons' noise and the weekdays' spread are about these, and the rest is at its median."""
        scales = np.zeros(len(self.priors()))
        scales[0] = WEEKDAY_SPREAD.normal(weekday_spread)
        noise = Prior(self.usual_noise, NOISE_DOUBT).normal(noise)
        if self.balance is not None:  # the inverse of `standard`
            scales[self._clump] = -2 * NOISE_DOUBT / CLUMP.doubt * noise[-1]
            noise[-1] += self._to_clumps(scales[self._clump])
        return Normals(
            scales=scales,
            noise=noise,
            weekday=np.zeros(self.sketch.weekday.size),
            unreported=self.completeness and np.zeros(len(self.completeness.doubt)),
        )

    @property
    def _clump(self) -> int:
        return list(self.priors()).index("clump")

    def _to_clumps(self, split: Rows) -> Rows:
        """By how many prior sds the noise falls, where the clumps take so much more of the same variance."""
        assert self.balance is not None
        library = library_of(split)
        more, usual = (library.logaddexp(self.balance + x, 0) for x in (CLUMP.doubt * split, 0))
        return (more - usual) / (2 * NOISE_DOUBT)

    def standard(self, normals: Normals) -> Normals:
        """As the priors have them.

        Counts show the variance of clumps and noise together far better than its split, and the chains would crawl
        along that ridge. So they move the sum and the split, for the last season. The Jacobian is 1.
        """
        if self.balance is None:
            return normals
        split = normals.scales[self._clump]
        noise = normals.noise[-1] - self._to_clumps(split)
        scales = [*normals.scales]
        scales[self._clump] = split + 2 * NOISE_DOUBT / CLUMP.doubt * noise
        return normals._replace(scales=jnp.stack(scales), noise=jnp.stack([*normals.noise[:-1], noise]))

    def precision(self, noise: Rows) -> Rows:
        """What the reports say about each row's log infections, under the sketch."""
        return self.sketch.trust * _slackened(typical_precision(self.law, self.sketch.mean, noise), self.sketch.slack)

    def at(self, normals: Normals, coefficients: Rows | None) -> Reporting:
        """Everything about the reports that does not depend on the infections."""
        rows, sketch, normals = len(self.rows_covered), self.sketch, computed_once(self.standard(normals))
        learned = computed_once(values_of(self.priors(), normals.scales))
        by_season = noise_of(self.usual_noise, normals.noise)
        is_weekly = self.delay.shape[1] > 1
        by_season = computed_once(jnp.hypot(by_season, WEEKLY_NOISE * self.usual_noise) if is_weekly else by_season)
        noise = computed_once(weekdays.by_row(by_season[:, None], rows))
        squares = total(normals.scales**2) + normals.noise[-1] ** 2 + (jnp.diff(normals.noise, axis=0) ** 2).sum(0)
        log_share = log_dip = jnp.zeros_like(noise)
        if self.completeness is not None and normals.unreported is not None:
            log_share = _log_share(self.completeness, normals.unreported)
            noise = computed_once(jnp.hypot(noise, self.completeness.scatter))
            squares += total(normals.unreported**2)
        if self.holidays is not None:
            log_dip = self.holidays * repeat(jnp.log(learned["holiday"]), rows)
            noise = computed_once(jnp.hypot(noise, HOLIDAY_NOISE * self.holidays))
        is_whole = self.completeness is None and self.holidays is None
        precision = _slackened(self.law.precision(sketch.mean, noise, learned), sketch.slack)
        precision = computed_once(sketch.trust * precision)
        coordinates, weekday_prior = self._weekday_coordinates(normals, learned["weekday_spread"], precision)
        weekday = computed_once(weekdays.factors_of(self.contrasts, coordinates))
        residual = sketch.residual if is_whole else sketch.residual + sketch.log_share - log_share - log_dip
        log_factor = log_dip if self.effects is None else log_dip + self.effects.offset
        if self.effects is not None and coefficients is not None and sketch.coefficients is not None:
            log_factor += combine(coefficients, self.effects.covariates)
            residual += combine(sketch.coefficients - coefficients, sketch.covariates)
            squares += total(coefficients**2)
        return Reporting(
            learned=learned | {"noise": by_season[-1]},
            noises=by_season,
            noise=noise,
            coefficients=coefficients,
            weekday=weekday,
            coordinates=coordinates,
            factor=computed_once(weekdays.by_row(weekday, rows) * jnp.exp(log_factor)),
            log_share=log_share + log_dip,
            share=jnp.exp(log_share),
            precision=precision,
            residual=residual,
            log_prior=weekday_prior - squares / 2,
        )

    def _weekday_coordinates(self, normals: Normals, spread: Rows, precision: Rows) -> tuple[Rows, Array]:
        """They are the sketch's mean plus its sd times the normals. Their log prior includes the Jacobian of that."""
        from_data = self.sketch.weekday_information * weekdays.season_totals(precision)[:, None]
        sd = lax.rsqrt(from_data + spread**-2)
        coordinates = self.sketch.weekday * from_data * sd**2 + sd * normals.weekday.reshape(sd.shape)
        terms = jnp.log(sd / spread) - (coordinates / spread) ** 2 / 2
        return coordinates, total(terms.reshape(normals.weekday.shape))

    def events(self, infections: Rows) -> Array:
        """By row, from (row, day of the row, *lanes) infections that begin at least one delay earlier."""
        return convolve(self.delay, infections, len(self.rows_covered))

    def means(self, reporting: Reporting, events: Rows) -> Array:
        """Of each report, as far as it has come on each row."""
        by_row, continues = jnp.asarray(events * reporting.factor * reporting.share), jnp.asarray(self.continues)
        if on_accelerator():
            return doubling.recurrence(by_row, continues) + SMALLEST_MEAN

        def add(so_far: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            so_far = row[0] + row[1] * so_far
            return so_far, so_far

        return lax.scan(add, jnp.zeros_like(by_row[0]), (by_row, continues))[1] + SMALLEST_MEAN

    def weigh(self, reporting: Reporting, means: Rows) -> Weighed:
        """All 0 on the rows without a report."""
        weighed = self.law.weigh(means, reporting.noise, reporting.learned)
        return Weighed(*(jnp.where(self.rows_covered > 0, values, 0) for values in weighed))

    def sketch_of(self, seen: Seen, log_infections: Rows) -> Sketch:
        """Each report is shared between its rows, and each row's part between the rows of infection."""
        last, library = last_rows(self.continues), library_of(log_infections)
        # A guide that heeds an outlier is far worse than one that ignores a sound report, hence the square.
        trust = (seen.trust**2 / library.maximum(self.rows_covered, 1))[last]
        residual = self.law.residual(seen.mean, seen.noise).clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL)[last]
        kernel = self.delay.mean(1).astype(float)
        per_event, infections = library.exp(-seen.log_events.astype(float)), library.exp(log_infections.astype(float))

        def moved_back(values: Rows) -> Any:
            return library.correlate(library.pad(trust * values * per_event, (0, len(kernel) - 1)), kernel) * infections

        amount = moved_back(np.ones(len(trust)))
        covariates = self.effects.covariates if self.effects and self.effects.covariates is not None else ()
        of_reports = library.log(seen.mean[last]), residual, seen.slack()[last], *covariates
        log_mean, residual, slack, *moved = (moved_back(x) / library.maximum(amount, 1e-30) for x in of_reports)
        effects = (seen.coefficients, library.array(moved)) if self.coefficients else (None, None)
        calendar = seen.log_share, seen.weekday, self.sketch.weekday_information
        return Sketch(library.exp(log_mean), amount, residual, slack, *calendar, *effects)

    def information(self, seen: Seen) -> Any:
        """What the reports would say of the coefficients if the infections were known."""
        assert self.effects is not None
        library = library_of(seen.mean)
        by_report = seen.trust**2 * _slackened(typical_precision(self.law, seen.mean, seen.noise), seen.slack())
        by_row = (by_report / library.maximum(self.rows_covered, 1))[last_rows(self.continues)]
        covariates = library.asarray(self.effects.covariates, float)
        return covariates * by_row @ covariates.T


def _slackened(precision: Rows, slack: Rows) -> Rows:
    return precision / (1 + precision * slack)


def noise_of(usual: Rows | float, normals: Rows) -> Rows:
    """A report's sd over its mean, beyond any chance of its own, from standard normal variables."""
    return Prior(usual, NOISE_DOUBT).value(normals) + LEAST_NOISE * usual


def continuing(rows_covered: Rows) -> np.ndarray:
    """1 on each row whose report also covers the row before."""
    continues = np.zeros(len(rows_covered))
    for row in np.flatnonzero(rows_covered > 1):
        continues[max(row + 2 - int(rows_covered[row]), 0) : row + 1] = 1
    return continues


def last_rows(continues: Rows) -> Any:
    """For each row, the last row of its report; the row itself where there is none."""
    rows, library = np.arange(len(continues)), library_of(continues)
    is_last = library.append(continues[1:] == 0, True)
    return library.minimum.accumulate(library.where(is_last, rows, len(rows))[::-1])[::-1]


def _log_share(completeness: Completeness, normals: Rows) -> Array:
    rows = len(completeness.scatter)
    shifts = (repeat(normal, rows) * doubt for normal, doubt in zip(normals, completeness.doubt, strict=True))
    return computed_once(
        jnp.maximum(log_share_of(sum(shifts, completeness.log_odds), completeness.falls), -NOTHING_YET)
    )
