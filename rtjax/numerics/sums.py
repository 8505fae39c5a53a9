"""Sums along the first axis that vectorise across the lanes. XLA's own add one number at a time on a CPU."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

MOST_UNROLLED = 64  # rows


def unrolled_total(x: Array) -> Array:
    """``x.sum(0)`` for a few rows, inside a loop over the days."""
    if len(x) > MOST_UNROLLED:
        return _total(x)
    return sum((x[row] for row in range(1, len(x))), x[0])


def _total(x: Array) -> Array:
    rows = x.reshape(len(x), -1)
    return jnp.dot(jnp.ones(len(x), x.dtype), rows, precision="highest").reshape(x.shape[1:])


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def repeat(x: Array, rows: int) -> Array:
    """``x`` on each row. Its gradient is a `total`."""
    return jnp.broadcast_to(x, (rows, *x.shape))


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _differentiable_total(x: Array, rows: int) -> Array:
    return _total(x)


@jax.jit
def total(x: Array) -> Array:
    """``x.sum(0)``."""
    return _differentiable_total(x, len(x))


repeat.defvjp(lambda x, rows: (repeat(x, rows), None), lambda rows, _, slope: (total(slope),))
_differentiable_total.defvjp(lambda x, rows: (total(x), None), lambda rows, _, slope: (repeat(slope, rows),))
