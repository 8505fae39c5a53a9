"""The negative-binomial log probability, as a peak less a misfit, so that single precision holds for millions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.numerics.arrays import Rows
from rtjax.numerics.hints import computed_once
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
    return jnp.log(ratio) + jnp.where(jnp.abs(excess) < 1 / 2, excess - (ratio - 1), 0)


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


def slope_in_mean(counts: Rows, mean: Rows, size: Rows) -> Rows:
    """Of the log probability."""
    return (counts - mean) / (mean + size) * size / mean


def chance_and_slope(counts: Rows, peak: Rows, mean: Rows, size: Rows) -> tuple[Array, Array]:
    """The probability for any size, and the slope of its log in the size. ``peak`` is Poisson's.

    Stirling's formula is taken at one more than the size, where it holds however small that is.
    """
    per_total, per_more, per_size = computed_once((1 / (mean + size), 1 / (counts + size + 1), 1 / (size + 1)))
    per_count, more, gap = 1 / jnp.where(counts > 0, counts, 1), counts + size + 1, size * (counts - mean) - mean
    of_count = _log(more * per_count * mean * per_total, -gap * per_count * per_total)
    of_size = _log(more * per_size * size * per_total, gap * per_size * per_total)
    after, before = (x * polynomial(_STIRLING, x) for x in (per_more, per_size))
    own = size / (counts + size)
    chance = jnp.exp(peak + counts * of_count + size * of_size + after - before) * own * jnp.sqrt(more * per_size)
    after, before = (x * (1 / 2 + x * polynomial(_STIRLING_SLOPE, x)) for x in (per_more, per_size))
    excess = (counts - mean) * per_total
    return chance, of_size - excess + counts / (size * (counts + size)) + before - after


def chance_among(possible: Rows, mean: Rows, size: Rows) -> Array:
    """That of the counts 0, 1, ... which have a 1 along the first axis of ``possible``."""
    ratio = mean / (mean + size)

    def add(state: Any, is_possible: Rows) -> tuple[Any, None]:
        count, chance, so_far = state
        return (count + 1, chance * ratio * (count + size) / (count + 1), so_far + is_possible * chance), None

    of_none = jnp.exp(-size * _log(1 + mean / size, mean / size))
    return lax.scan(add, (0 * of_none, of_none, 0 * of_none), possible)[0][-1]
