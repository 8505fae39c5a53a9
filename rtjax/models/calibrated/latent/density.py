"""The log-density with latent infections. Arrays are (row, *lanes), and nothing needs a loop over the days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.models.calibrated import noise, priors
from rtjax.models.calibrated.epidemic import SMALLEST_MEAN
from rtjax.models.calibrated.guide import Sketch
from rtjax.models.calibrated.inputs import Position, Reports
from rtjax.models.calibrated.latent.inputs import FIRST_LEVEL_SD, FIRST_TREND, Latent
from rtjax.models.calibrated.reporting import Reporting, reporting_of
from rtjax.numerics import doubling
from rtjax.numerics.accelerator import on_accelerator
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.differences import shift
from rtjax.numerics.linear import combine, convolve
from rtjax.numerics.sums import repeat, total

KNOT_RANGE = (-40.0, 27.0)  # keeps single precision from overflowing far out in the tails


class Course(NamedTuple):
    daily: Array  # (row, day) infections, from before the first knot
    infections: Array  # by row, from the first knot
    log_r: Array
    expected: Array  # the events of the rows fitted
    mean: Array  # of each report
    log_prior: Array  # with the guide's Jacobian


def _knots(free: Position, latent: Latent, variance: Array, precision: Array) -> tuple[Array, Array]:
    """The knots and the log Jacobian. The coordinates follow the prior where the reports say little."""
    rows = len(latent.centre)
    from_data = repeat(total(precision) / latent.precision, rows)
    both = computed_once(latent.information * from_data + repeat(rows * latent.variance / total(variance), rows))
    sd = lax.rsqrt(both)
    coordinates = latent.mode * ((1 + latent.information) * from_data / both - 1) + sd * free.changes
    idle = latent.stage == 0  # so many directions move nothing
    log_jacobian = total(jnp.where(idle, -(free.changes**2) / 2, jnp.log(sd)))
    return computed_once(latent.centre + combine(latent.directions, computed_once(coordinates))), log_jacobian


def _daily(knots: Array, latent: Latent) -> Array:
    """Infections grow at a steady rate within each row."""
    period = latent.load_kernel.shape[1]
    ends = jnp.clip(jnp.concatenate([repeat(knots[0], len(latent.earlier)) + latent.earlier, knots]), *KNOT_RANGE)
    days = [ends[1:] + (day / period - 1) * (ends[1:] - ends[:-1]) for day in range(1, period + 1)]
    return computed_once(jnp.exp(jnp.stack(days, 1)))


def _report_means(daily_means: Array, continues: Array) -> Array:
    if on_accelerator():
        return doubling.recurrence(daily_means, continues) + SMALLEST_MEAN

    def add(so_far: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        so_far = row[0] + row[1] * so_far
        return so_far, so_far

    return lax.scan(add, jnp.zeros_like(daily_means[0]), (daily_means, continues))[1] + SMALLEST_MEAN


def _course(free: Position, reports: Reports, reporting: Reporting) -> Course:
    latent, scales = reports.latent, reporting.scales
    rows, period = len(latent.centre), latent.load_kernel.shape[1]
    variance = computed_once(
        period**2 * priors.daily_variance(free.volatility, scales.step, reporting.largest_step, rows)
    )
    knots, log_jacobian = _knots(free, latent, variance, reporting.precision)
    daily = _daily(knots, latent)
    infections = sum((daily[-rows:, day] for day in range(1, period)), daily[-rows:, 0])
    load = convolve(latent.load_kernel, daily, rows) + latent.imported_load + period * priors.BACKGROUND
    log_r = computed_once(jnp.log(infections / load))

    persistence = computed_once(priors.persistence(scales, reporting.largest_step))
    kept, lasting = (repeat(share**period, rows) for share in persistence)
    own = (log_r - latent.common) * (latent.stage > 1)
    trend = computed_once(own - kept * shift(own, 1))
    change = trend - lasting * shift(trend * (latent.stage > 2), 1)
    variance = variance * (1 + FIRST_TREND * (latent.stage == 3))
    variance += (latent.stage == 2) * repeat(scales.spread, rows) ** 2
    log_prior = -total(
        jnp.where(latent.stage > 1, change**2 / variance + jnp.log(variance), 0)
        + (latent.stage == 1) * ((knots - latent.first_level) / FIRST_LEVEL_SD) ** 2
    )
    expected = convolve(latent.event_kernel, daily, len(reports.counts))
    mean = _report_means(expected * reporting.factor, reports.continues)
    return Course(daily, infections, log_r, expected, mean, log_prior / 2 + log_jacobian)


def log_density(free: Position, reports: Reports, sketch: Sketch) -> Array:
    reporting = reporting_of(free, reports, sketch)
    course = _course(free, reports, reporting)
    log_likelihood = noise.weigh(reporting.report, course.mean).log_likelihood
    return reporting.log_prior + course.log_prior + total(jnp.where(reports.days_covered > 0, log_likelihood, 0))


def value_and_gradient(free: Position, reports: Reports, sketch: Sketch) -> tuple[Array, Position]:
    value, to_position = jax.vjp(lambda free: log_density(free, reports, sketch), free)
    return value, to_position(jnp.ones_like(value))[0]


def describe(free: Position, reports: Reports, sketch: Sketch) -> tuple[Reporting, dict[str, Array]]:
    """The epidemic at a position."""
    reporting = reporting_of(free, reports, sketch)
    course, rows = _course(free, reports, reporting), len(reports.counts)
    recent = course.daily[1 - len(reports.latent.earlier) :]
    return reporting, {
        "r": jnp.exp(course.log_r[-rows:]),
        "infections": course.infections[-rows:],
        "expected": course.expected,
        "mean": course.mean,
        "trend": (course.log_r[-1] - course.log_r[-2]) / recent.shape[1],
        "last_infections": recent.reshape(-1, *recent.shape[2:]),
    }
