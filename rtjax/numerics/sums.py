"""Sums along the first axis that vectorise across the lanes. XLA's own add one number at a time on a CPU."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.numerics.accelerator import in_vectors, on_accelerator
from rtjax.numerics.arrays import Rows, library_of

MOST_UNROLLED = 64  # rows


def _total(x: Array, unrolled: bool) -> Array:
    if unrolled:
        return sum((x[row] for row in range(1, len(x))), x[0])
    rows = x.reshape(len(x), -1)
    return jnp.dot(jnp.ones(len(x), x.dtype), rows, precision="highest").reshape(x.shape[1:])


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _repeat(x: Array, rows: int) -> Array:
    return jnp.broadcast_to(x, (rows, *x.shape))


def repeat(x: Rows, rows: int) -> Any:
    """``x`` on each row. Its gradient is a `total`."""
    return (
        _repeat(x, rows)
        if isinstance(x, Array) and not in_vectors()
        else library_of(x).broadcast_to(x, (rows, *x.shape))
    )


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _differentiable_total(x: Array, rows: int, unrolled: bool) -> Array:
    return _total(x, unrolled)


@jax.jit
def _total_by_product(x: Array) -> Array:
    return _differentiable_total(x, len(x), False)


def total(x: Rows) -> Any:
    """``x.sum(0)``."""
    return x.sum(0) if on_accelerator() or in_vectors() else _total_by_product(x)


def running_total(x: Array) -> Array:
    """``x.cumsum(0)``."""
    if on_accelerator():
        return x.cumsum(0)
    return lax.scan(lambda so_far, row: (so_far + row,) * 2, jnp.zeros_like(x[0]), x)[1]


def unrolled_total(x: Array) -> Array:
    """``x.sum(0)`` for a few rows, inside a loop over the days."""
    return x.sum(0) if on_accelerator() or in_vectors() else _differentiable_total(x, len(x), len(x) <= MOST_UNROLLED)


_repeat.defvjp(lambda x, rows: (repeat(x, rows), None), lambda rows, _, slope: (total(slope),))
_differentiable_total.defvjp(
    lambda x, rows, unrolled: (_differentiable_total(x, rows, unrolled), None),
    lambda rows, unrolled, _, slope: (repeat(slope, rows),),
)
