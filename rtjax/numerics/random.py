"""Cheap random numbers for the hot loops, each a hash of a lane's key and a counter.

Every lane has its own 64-bit key, so a chain's draws do not depend on its neighbours in a batch. The key moves on as in
SplitMix64 (Steele, Lea and Flood, 2014). The hash works in 32 bits, since most processors cannot multiply vectors of
64. Variates are float32, and fuse into the arithmetic that uses them.
"""

import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.numerics.accelerator import in_vectors
from rtjax.numerics.special import log, polynomial

Halves: TypeAlias = tuple[Array, Array]  # of a key, the lower first

_GOLDEN = 0x9E3779B97F4A7C15
# The [7/6] Padé approximant of sin(x) / x, in x². XLA keeps a quotient rather than recompute it for each use.
_SINE_ABOVE = [1, -29593 / 207636, 34911 / 7613320, -479249 / 11511339840]
_SINE_BELOW = [1, 1671 / 69212, 97 / 351384, 2623 / 1644477120]


def _mix(z: Array) -> Array:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _halves(key: Array) -> Halves:
    """XLA cannot know that it divides by 1, so it stores them. One 64-bit number in a loop would halve its vectors."""
    halves = key.astype(jnp.uint32), (key >> 32).astype(jnp.uint32)
    one = (key >> 63).astype(jnp.uint32) | 1
    return halves if in_vectors() else (lax.div(halves[0], one), lax.div(halves[1], one))


def _bits(key: Halves, steps: Array) -> Array:
    """Wellons's triple32 of the key's lower half plus the ``steps``. The upper half joins after its first round."""
    x = key[0] + steps
    x = (x ^ (x >> 17)) * np.uint32(0xED5AD4BB) + key[1]
    x = (x ^ (x >> 11)) * np.uint32(0xAC4C1B51)
    x = (x ^ (x >> 15)) * np.uint32(0x31848BAB)
    return x ^ (x >> 14)


def _unit(bits: Array, used: int = 23) -> Array:
    """So many top bits, as a midpoint of (0, 1)."""
    return ((bits >> 32 - used).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-used


@jax.jit
def _uniform(key: Halves, steps: Array) -> Array:
    return _unit(_bits(key, steps))


@jax.jit
def _exponential(key: Halves, steps: Array) -> Array:
    return -log(_unit(_bits(key, steps), 31))


@jax.jit
def _normal(key: Halves, steps: Array) -> Array:
    """Box-Muller. The bits and their golden multiple fill the square evenly, so they give both radius and angle."""
    angle = math.pi * (_unit(_bits(key, steps) * np.uint32(_GOLDEN >> 32)) - 0.5)
    radius = jnp.sqrt(2 * jnp.abs(_exponential(key, steps)))
    return radius * angle * polynomial(_SINE_ABOVE, angle * angle) / polynomial(_SINE_BELOW, angle * angle)


class Stream:
    """Hands out arrays shaped ``(*shape, *lanes)`` while tracing; ``key`` is where to go on from."""

    def __init__(self, key: Array) -> None:
        self._start, self._halves, self._used = key, _halves(key), 0

    @property
    def key(self) -> Array:
        return self._start + np.uint64(self._used * _GOLDEN % 2**64)

    def _steps(self, shape: tuple[int, ...], kind: type = np.uint32) -> np.ndarray:
        """From the first key to each of the next variates' own."""
        size = math.prod(shape)
        steps = np.arange(self._used + 1, self._used + size + 1, dtype=np.uint64) * np.uint64(_GOLDEN)
        self._used += size
        return steps.astype(kind).reshape(shape + (1,) * self._start.ndim)

    def fork(self, count: int) -> "Stream":
        """An unrelated stream with ``count`` lanes for each of these."""
        return Stream(_mix(self._start + self._steps((count,), np.uint64)))

    def uniform(self, *shape: int) -> Array:
        return _uniform(self._halves, self._steps(shape))

    def exponential(self, *shape: int) -> Array:
        return _exponential(self._halves, self._steps(shape))

    def normal(self, *shape: int) -> Array:
        return _normal(self._halves, self._steps(shape))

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
