"""The negative-binomial log probability, as a peak less a misfit, so that single precision holds for millions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows
from rtjax.numerics.special import polynomial

# The error of Stirling's formula at x, times x, as a polynomial in 1 / x that was fitted by least squares.
_STIRLING = [0.083332742, 1.3784796e-5, -2.8762288e-3, 2.8981559e-4, 4.8636595e-4, -1.8508482e-4]
_STIRLING_SLOPE = [(power + 1) * term for power, term in enumerate(_STIRLING)]


def poisson_peak(counts: np.ndarray) -> np.ndarray:
    """The log Poisson probability of each count at a mean equal to it."""
    log_factorial = np.vectorize(math.lgamma, otypes=[float])(counts + 1)  # SciPy's is slow to import
    return np.asarray(counts * np.log(np.where(counts > 0, counts, 1)) - counts - log_factorial)


def _log(ratio: Rows, excess: Rows) -> Array:
    """The logarithm of ``ratio``, with the digits near 1 restored from ``excess = ratio - 1``."""
    return jnp.log(ratio) + (excess - (ratio - 1)) / jnp.maximum(ratio, 0.5)


@jax.custom_jvp
def size_peak(counts: Rows, size: Rows) -> Array:
    """What overdispersion adds to `poisson_peak`, within 1e-6. ``size`` is at least 1."""
    after, before = (x * polynomial(_STIRLING, x) for x in (jnp.reciprocal(size + counts), jnp.reciprocal(size)))
    return jnp.log(size / (size + counts)) / 2 + after - before


@size_peak.defjvp
def _size_peak_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """In the size. JAX's own takes several times the divisions."""
    counts, size = primals
    inverses = 1 / (size + counts), 1 / size
    after, before = (x * x * polynomial(_STIRLING_SLOPE, x) for x in inverses)
    return size_peak(counts, size), (counts * inverses[0] * inverses[1] / 2 - after + before) * tangents[1]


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
