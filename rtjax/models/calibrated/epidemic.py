"""One day of the renewal equation, corrected by its report, and its adjoint.

The adjoint is written out because JAX's own keeps every intermediate of every day, at twice the cost or more.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rtjax.models.calibrated import noise
from rtjax.models.calibrated.priors import BACKGROUND
from rtjax.models.calibrated.riccati import Steering
from rtjax.numerics.compilation import computed_once

SMALLEST_LOG_R, LARGEST_LOG_R = -60.0, 7.0
LARGEST_MEAN = 1e12  # with those, this keeps single precision from overflowing far out in the tails
SMALLEST_MEAN = 1e-9


class Days(NamedTuple):
    """Everything that drives the recursion, one row a day."""

    steering: Steering
    log_load: Any  # that the steering expects
    kept: Any  # of log R from the day before
    lasting: Any  # of its trend
    momentum: Any
    imported_load: Any
    modelled: Any
    given: Any  # the infections of the days that are not modelled
    weekday: Any
    continues: Any
    days_covered: Any
    report: noise.Report
    common: Any = None  # the part of log R that other regions share


class Course(NamedTuple):
    """What the recursion finds, one row a day."""

    change: Array  # of log R, beyond its trend and reversion
    log_r: Array
    trend: Array
    load: Array  # the infectiousness
    expected: Array  # the day's cases
    mean: Array  # of the report so far
    correction: Array  # the infections of the report's days over their expected cases


def move(day: Days, log_r: Array, trend: Array, load: Array) -> tuple[Array, Array, Array]:
    """The day's change, log R and trend, from the day before's."""
    gains = day.steering
    log_r, trend = day.kept * log_r + trend, day.lasting * trend
    change = gains.offset - gains.on_level * log_r - gains.on_trend * trend
    change -= gains.on_load * (jnp.log(load + BACKGROUND) - day.log_load)
    return change, log_r + change, trend + day.momentum * change


def reproduction_number(day: Days, log_r: Array) -> Array:
    own = jnp.clip(log_r, SMALLEST_LOG_R, LARGEST_LOG_R)
    return jnp.exp(own if day.common is None else own + day.common)


def live(day: Days, before: tuple[Array, Array, Array], load: Array) -> Course:
    """One day, from the day before's log R, trend and mean, and its own infectiousness."""
    log_r, trend, mean = before
    change, log_r, trend = move(day, log_r, trend, load)
    transmitted = jnp.minimum(reproduction_number(day, log_r) * load + BACKGROUND, LARGEST_MEAN)
    expected = jnp.where(day.modelled > 0, transmitted, day.given)
    mean = computed_once(day.continues * mean + day.weekday * expected + SMALLEST_MEAN)
    correction = computed_once(noise.weigh(day.report, mean).correction)
    return Course(change, log_r, trend, load, expected, mean, correction)


class Slopes(NamedTuple):
    """Of the log-density in each of a day's values, through everything that follows from it."""

    log_r: Array
    trend: Array
    expected: Array
    mean: Array
    correction: Array


class Links(NamedTuple):
    """What the adjoint reads of each day. ``by_change`` and ``by_mean`` are the day's own part of those slopes."""

    correction: Array
    expected_by_load: Array
    expected_by_log_r: Array
    change_by_load: Array
    correction_by_mean: Array
    by_change: Array
    by_mean: Array


def links_of(days: Days, course: Course, correction_by_mean: Array, by_change: Array, by_mean: Array) -> Links:
    r = reproduction_number(days, course.log_r) * days.modelled * (course.expected < LARGEST_MEAN)
    expected_by_log_r = r * course.load * (course.log_r < LARGEST_LOG_R)
    change_by_load = -days.steering.on_load / (course.load + BACKGROUND)
    return Links(course.correction, r, expected_by_log_r, change_by_load, correction_by_mean, by_change, by_mean)


def live_back(
    day: Days, links: Links, later: tuple[Array, Array, Array], by_infections: Array, by_correction: Array
) -> tuple[tuple[Array, Array, Array], Slopes, Array]:
    """The adjoint of `live`: the slopes in the day before's log R, trend and mean, the day's own, and in its load."""
    log_r, trend, mean = later
    mean += links.by_mean + by_correction * links.correction_by_mean
    by_expected = by_infections + day.weekday * mean
    log_r += by_expected * links.expected_by_log_r
    change = links.by_change + log_r + day.momentum * trend
    load = computed_once(by_expected * links.expected_by_load + change * links.change_by_load)
    before = log_r - day.steering.on_level * change
    earlier_trend = before + day.lasting * (trend - day.steering.on_trend * change)
    earlier = day.kept * before, earlier_trend, day.continues * mean
    return earlier, Slopes(log_r, trend, by_expected, mean, by_correction), load
