"""A Laplace factor exp(-λ|x|) as a scale mixture of Gaussians, with over-relaxed draws.

Given ``a = λ|x|`` the variance of λx is ``s``, a root of ``(s - a)² / s = m²`` with m half-normal
(Michael, Schucany and Haas, 1976). A uniform picks the root. That pair is independent of x and λ,
so it is what a chain keeps between sweeps. Keeping most of m and mirroring the uniform throws
``s`` to the far side of its distribution, which turns a random walk along a flat ridge into a glide.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.numerics.arrays import Rows
from rtjax.numerics.random import Stream

PERSISTENCE = 0.7


class MixingNoise(NamedTuple):
    """The random numbers behind a latent variance, which are kept so that the next can differ from them."""

    magnitude: Rows
    side: Rows


def overrelax(stream: Stream, latent: MixingNoise) -> MixingNoise:
    """The next such numbers, which leave their law as it is."""
    magnitude = PERSISTENCE * latent.magnitude + (1 - PERSISTENCE**2) ** 0.5 * stream.normal(len(latent.side))
    return MixingNoise(jnp.abs(magnitude), 1 - latent.side)


@jax.jit
def variance(latent: MixingNoise, weighted: Array) -> Array:
    """The variance of ``weighted = λx``; the precision of x is λ² over it."""
    a, m = jnp.abs(weighted).astype(jnp.float32), latent.magnitude
    large = a + m * (m / 2 + jnp.sqrt(a + m * m / 4))
    return jnp.maximum(jnp.where(latent.side * (large + a) <= large, large, a * a / large), 1e-12)


def recover(stream: Stream, s: Array, weighted: Rows) -> MixingNoise:
    """The latent pair that gives variance ``s`` at a new ``weighted``."""
    a = jnp.abs(weighted).astype(jnp.float32)
    share = stream.uniform(len(s)) * s / (s + a)
    return MixingNoise(jnp.sqrt((s - a) ** 2 / s), jnp.where(s >= a, share, 1 - share))
