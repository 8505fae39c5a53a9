"""The functions that a processor has no instruction for, from those that it has. NaN goes through them as in XLA."""

import math
from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.numerics import special

_LOG_2 = 0.693359375, math.log(2) - 0.693359375  # the first is short, so its multiples are exact
_LOG_2_REST = 2.3190468138462996e-17  # beyond double precision


def _log(x: Array) -> Array:
    odd = jnp.where(x >= 0, jnp.where(x > 1, x, -np.inf), np.nan)
    return jnp.where((x >= np.finfo(x.dtype).tiny) & (x < np.inf), special.log(x), odd)


def _log1p(x: Array) -> Array:
    lost = ((1 + x) - 1 - x) / (1 + x)
    return _log(1 + x) - jnp.where(jnp.abs(x) < 1, lost, 0)


def _exp(x: Array) -> Array:
    limits, is_double = np.finfo(x.dtype), x.dtype == np.float64
    twos = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - twos * _LOG_2[0] - twos * _LOG_2[1] - twos * _LOG_2_REST
    series = special.polynomial([1 / math.factorial(k) for k in range(14 if is_double else 8)], rest)
    integer = np.int64 if is_double else np.int32
    scaled = lax.bitcast_convert_type(series, integer) + (twos.astype(integer) << limits.nmant)
    odd = jnp.where(x < 0, 0, x * np.inf)
    is_usual = (x > math.log(2 * limits.tiny)) & (x < math.log(limits.max))
    return jnp.where(is_usual, lax.bitcast_convert_type(scaled, x.dtype), odd)


def _power(x: Array, y: Array) -> Array:
    y = y.astype(x.dtype)
    size = jnp.where((y == 0) | (jnp.abs(x) == 1), 1, _exp(y * _log(jnp.abs(x))))
    of_fraction = jnp.where(x == -np.inf, size, np.nan)
    signed = jnp.where(jnp.floor(y / 2) == y / 2, size, jnp.where(jnp.floor(y) == y, -size, of_fraction))
    return jnp.where(x < 0, signed, size)


def _whole_power(x: Array, y: int) -> Array:
    power = reduce(jnp.multiply, [x] * abs(y)) if y else jnp.ones_like(x)
    return power if y >= 0 else 1 / power


# By the name of JAX's primitive.
COMPOSED: dict[str, Callable[..., Array]] = {
    "log": lambda x, **_: _log(x),
    "log1p": lambda x, **_: _log1p(x),
    "exp": lambda x, **_: _exp(x),
    "logistic": lambda x, **_: 1 / (1 + _exp(-x)),
    "pow": _power,
    "integer_pow": _whole_power,
    "square": lambda x: x * x,
    "rsqrt": lambda x, **_: 1 / jnp.sqrt(x),
    "max": lambda x, y: jnp.where((x > y) | (x != x), x, y),
    "min": lambda x, y: jnp.where((x < y) | (x != x), x, y),
    "sign": lambda x: jnp.where(x > 0, 1, jnp.where(x < 0, -1, x)),
    "is_finite": lambda x: jnp.abs(x) < np.inf,
}
