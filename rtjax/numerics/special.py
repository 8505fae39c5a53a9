"""A logarithm that vectorises. XLA's float64 one calls the C library once an element."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def log(x: Array) -> Array:
    """Natural logarithm of positive normal floats, to a few units in the last place.

    Other input gives a finite, meaningless value: callers test the support themselves.
    """
    integer, fraction_bits, terms = (np.int64, 52, 10) if x.dtype == jnp.float64 else (np.int32, 23, 5)
    bits = lax.bitcast_convert_type(x, integer)
    exponent = (bits - np.asarray(math.sqrt(0.5), x.dtype).view(integer)) >> fraction_bits
    mantissa = lax.bitcast_convert_type(bits - (exponent << fraction_bits), x.dtype)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = polynomial([2 / (2 * k + 1) for k in range(terms)], ratio * ratio)
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + ratio * series


def polynomial(coefficients: list[float], x: Array) -> Array:
    """Horner's rule, constant term first."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total
