"""For speed: the log-density of `branching_day.run`, with its gradient written out.

JAX's own keeps every intermediate of every day, at twice the cost or more. The tests hold this one to it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.models.calibrated.infections import renewal
from rtjax.models.calibrated.infections.branching_day import Day, Lived, run
from rtjax.models.calibrated.infections.step import BACKGROUND, MOST_INFECTIONS, Epidemic
from rtjax.models.calibrated.log_r import LARGEST_LEVEL, reproduction_number
from rtjax.numerics import windows
from rtjax.numerics.arrays import Rows
from rtjax.numerics.differences import shift
from rtjax.numerics.hints import computed_once
from rtjax.numerics.kernels.loops import scan_days
from rtjax.numerics.sums import total


class _Slopes(NamedTuple):
    """Of the log-density in each of a day's values, through everything that follows from it."""

    level: Rows
    trend: Rows
    expected: Rows
    mean: Rows
    correction: Rows


class _Links(NamedTuple):
    """What the adjoint reads of each day. ``by_change`` and ``by_mean`` are the day's own part of those slopes."""

    correction: Rows
    expected_by_load: Rows
    expected_by_level: Rows
    change_by_load: Rows
    correction_by_mean: Rows
    by_change: Rows
    by_mean: Rows
    oldest_expected: Rows  # of the day that comes into the window next


def _live_back(state: Any, inputs: tuple[Day, _Links], intervals: Any) -> tuple[Any, _Slopes]:
    (level, trend, mean, recent, expected), (day, links) = state, inputs
    walk, conditional = day.log_r.walk, day.log_r.conditional
    by_correction = windows.dot(recent * (1 - day.on_covered(recent, 0 * mean)), expected)
    recent *= day.on_covered(recent, links.correction)
    mean += links.by_mean + by_correction * links.correction_by_mean
    by_expected = computed_once(recent[-1] + day.factor * mean)
    level += by_expected * links.expected_by_level
    change = links.by_change + level + walk.momentum * trend
    by_load = computed_once(by_expected * links.expected_by_load + change * links.change_by_load)
    carried = level - conditional.on_level * change
    recent = windows.moved_back(recent, jnp.zeros_like(by_load)) + renewal.in_force(intervals, day.era) * by_load
    earlier = (
        walk.kept * carried,
        carried + walk.lasting * (trend - conditional.on_trend * change),
        day.continues * mean,
    )
    slopes = _Slopes(level, trend, by_expected, mean, by_correction)
    return (*earlier, recent, windows.moved_back(expected, links.oldest_expected)), slopes


def _own_terms(days: Day, lived: Lived) -> Rows:
    return days.weigh(lived.mean, lived.chances)[0] - lived.change**2 / days.log_r.walk.variance / 2


@jax.custom_vjp
def log_density(days: Day, first: Epidemic, intervals: tuple[Rows, ...]) -> Array:
    """Of the changes and the reports, lane by lane, where susceptibles never run out. The intervals get no gradient."""
    return _run_and_keep(days, first, intervals)[0]


def _run_and_keep(days: Day, first: Epidemic, intervals: tuple[Rows, ...]) -> tuple[Array, Any]:
    lived, _ = run(days, first, intervals)
    return total(_own_terms(days, lived)), (days, lived, intervals)


def _run_back(kept: Any, slope: Array) -> tuple[Day, Epidemic, None]:
    days, lived, intervals = kept
    lags, zero = len(intervals[0]), jnp.zeros_like(slope)
    by_mean, correction_by_mean = jax.jvp(
        partial(days.weigh, known=lived.chances), (lived.mean,), (jnp.ones_like(lived.mean),)
    )[1]
    is_free = days.modelled * (lived.expected < MOST_INFECTIONS)
    r = reproduction_number(lived.level, days.log_r.centre) * is_free
    expected = jnp.concatenate([jnp.zeros_like(intervals[0]), lived.expected])
    links = _Links(
        correction=lived.correction,
        expected_by_load=r,
        expected_by_level=r * lived.load * (lived.level < LARGEST_LEVEL),
        change_by_load=-days.log_r.conditional.on_stock / (lived.load + BACKGROUND),
        correction_by_mean=correction_by_mean,
        by_change=-slope * lived.change / days.log_r.walk.variance,
        by_mean=slope * by_mean,
        oldest_expected=expected[:-lags],
    )
    start = zero, zero, zero, jnp.zeros_like(intervals[0]), expected[-lags:]
    (*_, by_earlier, _), slopes = scan_days(_live_back, start, (days.by_day(), links), intervals, reverse=True)

    def lagrangian(days: Day) -> Array:
        """Has the log-density's gradient in the days' terms, with what was lived held fixed."""
        log_likelihood, correction = days.weigh(lived.mean, lived.chances)
        change, level, trend = days.log_r.move(shift(lived.level, 1), shift(lived.trend, 1), lived.load)
        return jnp.sum(
            slope * (log_likelihood - lived.change**2 / days.log_r.walk.variance / 2)
            + slopes.correction * correction
            + slopes.mean * days.factor * lived.expected
            + slopes.expected * ((1 - days.modelled) * days.given + is_free * days.unmarked)
            + slopes.expected * r * lived.load * days.log_r.centre
            + slopes.level * level
            + slopes.trend * trend
            + links.by_change * change
        )

    return jax.grad(lagrangian)(days), Epidemic(by_earlier), None


log_density.defvjp(_run_and_keep, _run_back)
