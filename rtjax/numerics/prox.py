"""Proximity operators: ``prox_h(x)`` minimises ``h(u) + (u - x)² / 2``."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


@jax.jit
def soft_threshold(x: Array, threshold: ArrayLike) -> Array:
    """The prox of ``threshold |u|``.

    Args:
        x: The point, an array of any shape.
        threshold: The step times the weight of the penalty: one number, or one an entry.
    """
    return x - jnp.minimum(jnp.maximum(x, -jnp.asarray(threshold)), threshold)


@jax.jit
def prox_kl(x: Array, counts: Array, step: ArrayLike) -> Array:
    """The prox of ``step KL(counts | u)``, the Poisson term.

    Args:
        x: The point, an array of any shape.
        counts: The observed counts, which are not negative.
        step: A positive step: one number, or one an entry.
    """
    shifted = x - step
    root = jnp.sqrt(shifted**2 + 4 * step * counts)
    # Two forms of one root, each free of cancellation on its side.
    return jnp.where(shifted >= 0, (shifted + root) / 2, 2 * step * counts / (root - shifted))
