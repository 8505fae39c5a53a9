"""The Poisson renewal model with piecewise-linear R and sparse reporting errors."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from rtjax.models.serial_interval import COVID_SCALE, COVID_SHAPE
from rtjax.numerics.differences import second_difference


class Problem(NamedTuple):
    """One series, or a batch of them: every field is shaped (days, ...)."""

    counts: Any  # 0 where not observed
    infectiousness: Any
    observed: Any  # days that carry a likelihood
    active: Any  # False on the days that pad a series to a compiled shape
    lambda_r: Any  # weight of |R[t] - 2 R[t+1] + R[t+2]|; 0 where that runs off the series
    lambda_o: Any  # weight of |O[t]|, or None for a model without outliers


@partial(jax.jit, static_argnames="lags")
def serial_interval(shape: float = COVID_SHAPE, scale: float = COVID_SCALE, lags: int = 25) -> Array:
    """The Gamma density at lags 1 to ``lags``, normalised."""
    lag = jnp.arange(1.0, lags + 1)
    return jax.nn.softmax((shape - 1) * jnp.log(lag) - lag / scale)


@jax.jit
def infectiousness(counts: Array, serial_interval: Array) -> Array:
    """Φ of one series, given the weights of lags 1, 2, ...; a short history is scaled up."""
    kernel = jnp.concatenate([jnp.zeros(1, serial_interval.dtype), serial_interval])
    total = jnp.convolve(counts, kernel, precision="highest")[: len(counts)]
    in_use = jnp.cumsum(kernel)[jnp.minimum(jnp.arange(len(counts)), len(serial_interval))]
    return jnp.where(in_use > 0, total / in_use, 0.0)


def kl(counts: Array, intensity: Array) -> Array:
    return xlogy(counts, counts / jnp.where(counts > 0, intensity, 1)) + intensity - counts


def best_intensity(problem: Problem, r: Array) -> Array:
    """The intensity that minimises the objective at this R."""
    expected = r * problem.infectiousness
    if problem.lambda_o is None:
        return expected
    ceiling = jnp.where(problem.lambda_o < 1, problem.counts / (1 - problem.lambda_o), jnp.inf)
    return jnp.where(problem.observed, jnp.clip(expected, problem.counts / (1 + problem.lambda_o), ceiling), expected)


@jax.jit
def objective(problem: Problem, r: Array, intensity: Array) -> Array:
    """KL plus the penalties, in units of counts; infinite outside the support."""
    misfit = jnp.where(intensity >= 0, kl(problem.counts, intensity), jnp.inf)
    if problem.lambda_o is not None:
        misfit += problem.lambda_o * jnp.abs(intensity - r * problem.infectiousness)
    daily = jnp.where(problem.observed, misfit, 0) + problem.lambda_r * jnp.abs(second_difference(r))
    return jnp.where(r >= 0, daily, jnp.inf).sum(0)


@jax.jit
def log_posterior(problem: Problem, r: Array, outliers: Array) -> Array:
    """Up to a constant."""
    return -objective(problem, r, r * problem.infectiousness + outliers)
