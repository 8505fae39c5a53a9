"""A logarithm and a power that vectorise. On a CPU, XLA's own call the C library once an element."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.numerics.arrays import Rows

_ATANH = [2 / (2 * k + 1) for k in range(10)]
_NODES = 0.0607 + 0.3536 * np.cos(np.pi * (np.arange(9) + 0.5) / 9)  # Chebyshev's, on √½ - 1 to √2 - 1
_LOG1P = np.polyfit(_NODES, np.log1p(_NODES) / _NODES, 8)[::-1].astype(np.float32).tolist()


@jax.jit
def log(x: Array) -> Array:
    """Natural logarithm of positive normal floats, to a few units in the last place.

    Other input gives a finite, meaningless value: callers test the support themselves.
    """
    integer, fraction_bits = (np.int64, 52) if x.dtype == jnp.float64 else (np.int32, 23)
    bits = lax.bitcast_convert_type(x, integer)
    exponent = (bits - np.asarray(math.sqrt(0.5), x.dtype).view(integer)) >> fraction_bits
    mantissa = lax.bitcast_convert_type(bits - (exponent << fraction_bits), x.dtype)
    if x.dtype == jnp.float64:
        ratio = (mantissa - 1) / (mantissa + 1)
        rest = ratio * polynomial(_ATANH, ratio * ratio)
    else:  # with no division in it, XLA fuses a whole variate into one loop
        rest = (mantissa - 1) * polynomial(_LOG1P, mantissa - 1)
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + rest


def power(x: Rows, exponent: float) -> Rows:
    """Of positive values, with either library."""
    return jnp.exp(exponent * jnp.log(x)) if isinstance(x, Array) else x**exponent


def polynomial(coefficients: list[float], x: Array) -> Array:
    """Horner's rule, constant term first."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total
