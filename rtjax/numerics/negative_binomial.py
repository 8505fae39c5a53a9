"""The negative-binomial log probability, as a peak less a misfit, so that single precision holds for millions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows

# Stieltjes' continued fraction for the error of Stirling's formula. The last term makes it exact at 1.
_STIRLING = (1 / 12, 1 / 30, 53 / 210, 195 / 371, 0.5790287)


def poisson_peak(counts: np.ndarray) -> np.ndarray:
    """The log Poisson probability of each count at a mean equal to it."""
    log_factorial = np.vectorize(math.lgamma, otypes=[float])(counts + 1)  # SciPy's is slow to import
    return np.asarray(counts * np.log(np.where(counts > 0, counts, 1)) - counts - log_factorial)


def _stirling_error(x: Rows) -> Array:
    """log Γ(x) less Stirling's formula, within 1e-6 for x of 1 or more."""
    value: Any = _STIRLING[-1]
    for term in reversed(_STIRLING[:-1]):
        value = term / (x + value)
    return value


def _log(ratio: Rows, excess: Rows) -> Array:
    """The logarithm of ``ratio``, with the digits near 1 restored from ``excess = ratio - 1``."""
    return jnp.log(ratio) + (excess - (ratio - 1)) / jnp.maximum(ratio, 0.5)


def size_peak(counts: Rows, size: Rows) -> Array:
    """What overdispersion adds to `poisson_peak`. ``size`` is at least 1."""
    return jnp.log(size / (size + counts)) / 2 + _stirling_error(size + counts) - _stirling_error(size)


@jax.custom_jvp
def misfit(counts: Rows, mean: Rows, size: Rows) -> Array:
    """Half the negative-binomial deviance: how far the log probability lies below its peak."""
    return _misfit_and_slopes(counts, mean, size)[0]


def _misfit_and_slopes(counts: Rows, mean: Rows, size: Rows) -> tuple[Array, Array, Array]:
    total = mean + size
    excess = (counts - mean) / total
    log_growth = _log((counts + size) / total, excess)
    positive = jnp.where(counts > 0, counts, 1)
    log_shortfall = _log(mean / positive * (counts + size) / total, -size * excess / positive)
    return -counts * log_shortfall - size * log_growth, -size * excess / mean, excess - log_growth


@misfit.defjvp
def _misfit_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """In the mean and the size. Written out, it has no difference of large terms."""
    value, by_mean, by_size = _misfit_and_slopes(*primals)
    return value, by_mean * tangents[1] + by_size * tangents[2]
