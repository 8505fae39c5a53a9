"""Cheap random numbers for the hot loops: SplitMix64 (Steele, Lea and Flood, 2014) by counter.

Every lane has its own 64-bit key, so a chain's draws do not depend on its neighbours in a batch.
Variates are float32, and fuse into the arithmetic that uses them.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.numerics.special import log, polynomial

_GOLDEN = 0x9E3779B97F4A7C15
# The [7/6] Padé approximant of sin(x) / x, in x². XLA keeps a quotient rather than recompute it for each use.
_SINE_ABOVE = [1, -29593 / 207636, 34911 / 7613320, -479249 / 11511339840]
_SINE_BELOW = [1, 1671 / 69212, 97 / 351384, 2623 / 1644477120]


def _mix(z: Array) -> Array:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _unit(bits: Array) -> Array:
    """The top 23 bits as a midpoint of (0, 1)."""
    return ((bits >> 41).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


@jax.jit
def _uniform(counter: Array) -> Array:
    return _unit(_mix(counter))


@jax.jit
def _exponential(counter: Array) -> Array:
    return -log(((_mix(counter) >> 33).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31)


@jax.jit
def _normal(counter: Array) -> Array:
    """Box-Muller: the radius from the top 31 bits, the angle from the bottom 23."""
    angle = math.pi * (_unit(_mix(counter) << 41) - 0.5)
    radius = jnp.sqrt(2 * jnp.abs(_exponential(counter)))
    return radius * angle * polynomial(_SINE_ABOVE, angle * angle) / polynomial(_SINE_BELOW, angle * angle)


class Stream:
    """Hands out arrays shaped ``(*shape, *lanes)`` while tracing; ``key`` is where to go on from."""

    def __init__(self, key: Array) -> None:
        self._start, self._used = key, 0

    @property
    def key(self) -> Array:
        return self._start + np.uint64(self._used * _GOLDEN % 2**64)

    def _counters(self, shape: tuple[int, ...]) -> Array:
        size = math.prod(shape)
        steps = np.arange(self._used + 1, self._used + size + 1, dtype=np.uint64) * np.uint64(_GOLDEN)
        self._used += size
        return self._start + steps.reshape(shape + (1,) * self._start.ndim)

    def fork(self, count: int) -> "Stream":
        """An unrelated stream with ``count`` lanes for each of these."""
        return Stream(_mix(self._counters((count,))))

    def uniform(self, *shape: int) -> Array:
        return _uniform(self._counters(shape))

    def exponential(self, *shape: int) -> Array:
        return _exponential(self._counters(shape))

    def normal(self, *shape: int) -> Array:
        return _normal(self._counters(shape))

    def gamma(self, shape_parameter: Array) -> Array:
        """One unit-rate Gamma variate a lane for shapes of at least 1 (Marsaglia and Tsang, 2000).

        Each of 8 tries succeeds 95% of the time or more; the last resort (chance 1e-10) is about the median.
        """
        d = shape_parameter - 1 / 3
        normal, slack = self.normal(8), self.exponential(8)
        cube = (1 + normal * lax.rsqrt(9 * d)) ** 3
        good = (cube > 0) & (normal**2 / 2 + d * (1 - cube + log(cube)) > -slack)
        value = d
        for attempt in range(8):
            value = jnp.where(good[attempt], d * cube[attempt], value)
        return value
