"""The log-density of the model of the reports; docs/calibrated.md defines it. Arrays are (day, *lanes)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.models.calibrated import epidemic, guide, noise, priors, recursion
from rtjax.models.calibrated.inputs import Position, Reports
from rtjax.models.calibrated.reporting import Reporting, reporting_of
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.differences import shift
from rtjax.numerics.sums import repeat, total

STILL = 1e-8  # of its usual variance, which holds log R at 0 on the days that only pad a series


class Terms(NamedTuple):
    """What a position gives without running the epidemic."""

    days: epidemic.Days
    earlier: Array  # (lag,) infections before the first day
    variance: Array  # of each day's change of log R under its prior
    log_prior: Array  # with the Jacobian, but without the squares of the changes


def terms_of(free: Position, reports: Reports, sketch: guide.Sketch) -> tuple[Terms, Reporting]:
    days, lags = len(reports.counts), len(reports.weights)
    reporting = reporting_of(free, reports, sketch)
    scales, largest_step = reporting.scales, reporting.largest_step

    gradual = computed_once(priors.daily_variance(free.volatility, scales.step, largest_step, days))
    gradual *= reports.begun * reports.gradual_share + STILL
    first = reports.begun - shift(reports.begun, 1)
    variance = gradual + reports.jump_variance + first * repeat(scales.spread, days) ** 2
    momentum = gradual / variance  # a jump starts no trend
    kept, lasting = (repeat(share, days) for share in computed_once(priors.persistence(scales, largest_step)))
    variance, momentum = computed_once((variance, momentum))
    steering = guide.steer(
        sketch, kept, lasting, reporting.precision, reporting.infects, variance, momentum, reporting.log_share
    )
    given = reports.known + reports.unknown * repeat(scales.earlier_level, lags + days)
    inputs = epidemic.Days(
        steering=steering._replace(offset=steering.offset + jnp.sqrt(steering.variance) * free.changes),
        log_load=sketch.log_load,
        kept=kept,
        lasting=lasting,
        momentum=momentum,
        imported_load=reports.imported_load,
        modelled=reports.modelled,
        given=given[lags:],
        weekday=reporting.factor,
        continues=reports.continues,
        days_covered=reports.days_covered,
        report=reporting.report,
        common=None if reports.common is None else reports.common.log_r,
    )
    log_prior = reporting.log_prior + total(jnp.log(steering.variance / variance)) / 2
    return Terms(inputs, given[:lags], variance, log_prior), reporting


def value_and_gradient(free: Position, reports: Reports, sketch: guide.Sketch) -> tuple[Array, Position]:
    """Of the log-density, lane by lane.

    Each report is conditioned on the earlier ones only, so running the epidemic once gives the exact likelihood.
    """
    terms, to_position = jax.vjp(lambda free: terms_of(free, reports, sketch)[0], free)
    course, _ = recursion.run(terms.days, terms.earlier, reports.weights)
    reported, ones = reports.days_covered > 0, jnp.ones_like(course.mean)

    weighed, by_mean = jax.jvp(lambda mean: noise.weigh(terms.days.report, mean), (course.mean,), (ones,))
    by_change = -course.change / terms.variance
    by_own_mean = jnp.where(reported, by_mean.log_likelihood, 0)
    links = epidemic.links_of(terms.days, course, by_mean.correction, by_change, by_own_mean)
    slopes, by_earlier = recursion.run_back(terms.days, links, course.expected, reports.weights)

    def lagrangian(terms: Terms) -> Array:
        """Has the log-density's gradient in the terms, with the course held fixed."""
        days = terms.days
        weighed = noise.weigh(days.report, course.mean)
        change, log_r, trend = epidemic.move(days, shift(course.log_r, 1), shift(course.trend, 1), course.load)
        daily = (
            jnp.where(reported, weighed.log_likelihood, 0)
            - course.change**2 / terms.variance / 2
            + slopes.correction * weighed.correction
            + slopes.mean * days.weekday * course.expected
            + slopes.expected * (1 - days.modelled) * days.given
            + slopes.log_r * log_r
            + slopes.trend * trend
            + by_change * change
        )
        return daily.sum() + (by_earlier * terms.earlier).sum() + terms.log_prior.sum()

    value = terms.log_prior + total(
        jnp.where(reported, weighed.log_likelihood, 0) - course.change**2 / terms.variance / 2
    )
    return value, to_position(jax.grad(lagrangian)(terms))[0]


def describe(free: Position, reports: Reports, sketch: guide.Sketch) -> tuple[Reporting, dict[str, Array]]:
    """The epidemic at a position."""
    terms, reporting = terms_of(free, reports, sketch)
    course, infections = recursion.run(terms.days, terms.earlier, reports.weights)
    common = terms.days.common
    return reporting, {
        "r": epidemic.reproduction_number(terms.days, course.log_r),
        "log_r": course.log_r,
        "load": course.load,
        "expected": course.expected,
        "mean": course.mean,
        "trend": course.trend[-1] + (0 if common is None else common[-1] - common[-2]),
        "last_infections": infections,
    }
