"""Step sizes that settle on a wanted acceptance rate during burn-in."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

TARGET_ACCEPTANCE = 0.25


def gain(step: ArrayLike, burn_in: ArrayLike) -> Array:
    """Large at first, to cross twenty orders of magnitude, then fading, and 0 after burn-in."""
    return jnp.where(jnp.less(step, burn_in), (1 + jnp.asarray(step) / 20) ** -0.6, 0)


def adapt(step_size: Array, acceptance_rate: Array, gain: ArrayLike, target: float = TARGET_ACCEPTANCE) -> Array:
    """One Robbins-Monro update."""
    return step_size * (1 + gain * (acceptance_rate - target))
