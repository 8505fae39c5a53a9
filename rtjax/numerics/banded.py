"""O(T) solves of ``diag(d) + D2ᵀ diag(w) D2``, days first and any batch axes after.

The elimination carries the 2 x 2 information matrix of the next two days. Unlike a textbook
Cholesky it never subtracts multiples of ``w``, so it stays accurate when ``w`` is 1e20 times ``d``.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtjax.numerics import doubling
from rtjax.numerics.accelerator import on_accelerator
from rtjax.numerics.differences import shift
from rtjax.numerics.hints import single_kernel

WEIGHT_RANGE = (1e-30, 1e36)  # for doubling; beyond it a weight is as good as 0 or infinite, and products underflow


class Elimination(NamedTuple):
    """``Q = L diag(1 / variance) Lᵀ`` with unit lower ``L``, and ``reduced = L⁻¹ rhs``."""

    variance: Array
    first: Array  # L[t + 1, t]
    second: Array  # L[t + 2, t]
    reduced: Array


def _eliminate_by_doubling(diagonal: Array, weights: Array, rhs: Array) -> Elimination:
    """The same factors from a Kalman filter of the level and the slope, with no subtraction at all.

    Its covariance [[p, q], [q, s]] / h has the determinant Δ / h. A day sees the level with precision d, adds the
    slope to the level, and adds noise of precision w to the slope. That is linear in (h, p, q, s, Δ).
    """
    d, w = (jnp.clip(x, *WEIGHT_RANGE) for x in (diagonal, weights))
    day = [
        [w, w * d, 0, 0, 0],
        [0, w, 2 * w, w, w * d],
        [0, 0, w, w, w * d],
        [1, d, 0, w, w * d],
        [0, 1, 2, 1, w + d],
    ]
    # Before the first day nothing is known, which is (0, 0, 0, 0, 1).
    products = doubling.running_products(doubling.matrices(day, d) / (1 + w + d + w * d)[:, None, None], rescale=True)
    _, p, q, s, determinant = jnp.moveaxis(products[:, :, -1], 1, 0)
    own, shared = shift((p + 2 * q + s) / determinant, 1), shift((p + q) / determinant, 1)
    variance = 1 / (own + diagonal + weights)
    first, second = -(shared + 2 * weights) * variance, weights * variance
    return Elimination(variance, first, second, doubling.recurrence(rhs, -shift(first, 1), -shift(second, 2)))


@single_kernel
def eliminate(diagonal: Array, weights: Array, rhs: Array) -> Elimination:
    """Factor and substitute forward. All are (days, ...), and the last two weights are zero."""
    if on_accelerator():
        return _eliminate_by_doubling(diagonal, weights, rhs)

    def step(carry: Any, day: Any) -> tuple[Any, Elimination]:
        a, b, c, owed_next, owed_after = carry
        d, w, g = day
        a = a + d
        variance = 1 / (a + w)
        first, second, reduced = (b - 2 * w) * variance, w * variance, g - owed_next
        carry = (
            c + 4 * second * (a + b) - b * b * variance,
            -second * (2 * a + b),
            second * a,
            owed_after + first * reduced,
            second * reduced,
        )
        return carry, Elimination(variance, first, second, reduced)

    return lax.scan(step, (jnp.zeros_like(rhs[0]),) * 5, (diagonal, weights, rhs))[1]


@single_kernel
def substitute_back(factor: Elimination, rhs: Array) -> Array:
    """``L⁻ᵀ rhs``."""
    if on_accelerator():
        return doubling.recurrence(rhs, -factor.first, -factor.second, reverse=True)

    def step(carry: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        value = day[2] - day[0] * carry[0] - day[1] * carry[1]
        return (value, carry[0]), value

    zero = jnp.zeros_like(rhs[0])
    return lax.scan(step, (zero, zero), (factor.first, factor.second, rhs), reverse=True)[1]


def solve(diagonal: Array, weights: Array, rhs: Array) -> Array:
    """The (day, *lanes) solution of the banded system that `eliminate` takes."""
    factor = eliminate(diagonal, weights, rhs)
    return substitute_back(factor, factor.reduced * factor.variance)
