"""The epidemic run over all the days, forward and back.

Arrays are (day, *lanes), and weights have the longest lag first.
On a CPU the infections are one array, updated in place. In a GPU kernel the recent ones are separate registers.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from rtjax.models.calibrated.epidemic import Course, Days, Links, Slopes, live, live_back
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.kernels import single_kernel
from rtjax.numerics.lane_kernels import scan_days, uses_lane_kernels
from rtjax.numerics.sums import unrolled_total


def run(days: Days, earlier: Array, weights: Array) -> tuple[Course, Array]:
    """The course, and the infections of as many last days as there are ``earlier`` ones."""
    return (_run_in_registers if uses_lane_kernels() else _run_in_place)(days, earlier, weights)


def run_back(days: Days, links: Links, expected: Array, weights: Array) -> tuple[Slopes, Array]:
    """The slopes, and those in the earlier infections."""
    expected = jnp.concatenate([jnp.zeros_like(weights), expected])
    return (_run_back_in_registers if uses_lane_kernels() else _run_back_in_place)(days, links, expected, weights)


def _lags_of(history: Array, start: Array, lags: int) -> Array:
    return lax.dynamic_slice_in_dim(history, start, lags, allow_negative_indices=False)


def _put(history: Array, rows: Array, start: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(history, rows, start, 0, allow_negative_indices=False)


def _ages(weights: Array) -> Array:
    return jnp.arange(len(weights), dtype=weights.dtype)[::-1].reshape(-1, *(1,) * (weights.ndim - 1))


@single_kernel
def _run_in_place(days: Days, earlier: Array, weights: Array) -> tuple[Course, Array]:
    lags, ages = len(weights), _ages(weights)

    def advance(state: Any, inputs: tuple[Array, Days]) -> tuple[Any, Course]:
        before, infections = state
        number, day = inputs
        load = computed_once(unrolled_total(weights * _lags_of(infections, number, lags)) + day.imported_load)
        today = live(day, before, load)
        infections = _put(infections, today.expected[None], number + lags)
        corrected = _lags_of(infections, number + 1, lags) * jnp.where(ages < day.days_covered, today.correction, 1)
        return ((today.log_r, today.trend, today.mean), _put(infections, corrected, number + 1)), today

    start = (jnp.zeros_like(earlier[0]),) * 3, jnp.concatenate([earlier, jnp.zeros_like(days.given)])
    (_, infections), course = lax.scan(advance, start, (jnp.arange(len(days.given)), days))
    return course, infections[-lags:]


@single_kernel
def _run_back_in_place(days: Days, links: Links, expected: Array, weights: Array) -> tuple[Slopes, Array]:
    lags, ages = len(weights), _ages(weights)

    def retreat(state: Any, inputs: tuple[Array, Days, Links]) -> tuple[Any, Slopes]:
        later, infections = state
        number, day, link = inputs
        recent, covered = _lags_of(infections, number + 1, lags), ages < day.days_covered
        by_correction = computed_once(
            unrolled_total(jnp.where(covered, recent * _lags_of(expected, number + 1, lags), 0))
        )
        # Depending on that sum puts the update after it, so that XLA can make the update in place.
        correction = computed_once(link.correction + 0 * by_correction)
        infections = _put(infections, recent * jnp.where(covered, correction, 1), number + 1)
        by_infections = computed_once(_lags_of(infections, number + lags, 1)[0])
        earlier, slopes, by_load = live_back(day, link, later, by_infections, by_correction)
        infections = _put(infections, _lags_of(infections, number, lags) + weights * by_load, number)
        return (earlier, infections), slopes

    start = (jnp.zeros_like(weights[0]),) * 3, jnp.zeros_like(expected)
    (_, infections), slopes = lax.scan(retreat, start, (jnp.arange(len(days.given)), days, links), reverse=True)
    return slopes, infections[:lags]


def _on_covered(day: Days, recent: list[Array], value: Any, otherwise: float) -> list[Array]:
    """``value`` for those of the ``recent`` days that the day's report covers."""
    return [jnp.where(age < day.days_covered, value, otherwise) for age in reversed(range(len(recent)))]


def _times(first: list[Array], second: list[Array]) -> list[Array]:
    return [x * y for x, y in zip(first, second, strict=True)]


def _run_in_registers(days: Days, earlier: Array, weights: Array) -> tuple[Course, Array]:
    def advance(state: Any, day: Days, weights: list[Array]) -> tuple[Any, Course]:
        before, recent = state
        today = live(day, before, sum(_times(weights, recent), day.imported_load))
        recent = _times([*recent[1:], today.expected], _on_covered(day, recent, today.correction, 1))
        return ((today.log_r, today.trend, today.mean), recent), today

    start = (jnp.zeros_like(earlier[0]),) * 3, list(earlier)
    (_, recent), course = scan_days(advance, start, days, list(weights))
    return course, jnp.stack(recent)


def _run_back_in_registers(days: Days, links: Links, expected: Array, weights: Array) -> tuple[Slopes, Array]:
    def retreat(state: Any, inputs: tuple[Days, Links, Array], weights: list[Array]) -> tuple[Any, Slopes]:
        later, recent, recent_expected = state
        day, link, next_oldest = inputs
        terms = _times(_times(recent, recent_expected), _on_covered(day, recent, jnp.ones_like(next_oldest), 0))
        recent = _times(recent, _on_covered(day, recent, link.correction, 1))
        earlier, slopes, by_load = live_back(day, link, later, recent[-1], sum(terms[1:], terms[0]))
        moved = [jnp.zeros_like(by_load), *recent[:-1]]
        recent = [so_far + weight * by_load for so_far, weight in zip(moved, weights, strict=True)]
        return (earlier, recent, [next_oldest, *recent_expected[:-1]]), slopes

    lags, zero = len(weights), jnp.zeros_like(weights[0])
    start = (zero,) * 3, [zero] * lags, list(expected[-lags:])
    (_, recent, _), slopes = scan_days(retreat, start, (days, links, expected[:-lags]), list(weights), reverse=True)
    return slopes, jnp.stack(recent)
