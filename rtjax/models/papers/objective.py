"""The Poisson renewal model with piecewise-linear R and sparse reporting errors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from rtjax.numerics.arrays import Rows
from rtjax.numerics.differences import second_difference
from rtjax.numerics.special import log


class Problem(NamedTuple):
    """One series, or a batch of them: every field is shaped (days, ...)."""

    counts: Rows  # 0 where not observed
    infectiousness: Rows
    observed: Rows  # days that carry a likelihood
    active: Rows  # False on the days that pad a series to a compiled shape
    lambda_r: Rows  # weight of |R[t] - 2 R[t+1] + R[t+2]|; 0 where that runs off the series
    lambda_o: Rows | None  # weight of |O[t]|, or None for a model without outliers

    @property
    def outlier_weights(self) -> Rows:
        """``lambda_o``, where the model is known to have outliers."""
        assert self.lambda_o is not None
        return self.lambda_o


def kl(counts: Rows, intensity: Array) -> Array:
    """Each count's Poisson misfit: the Kullback-Leibler divergence from its intensity."""
    return xlogy(counts, counts / jnp.where(counts > 0, intensity, 1)) + intensity - counts


def best_intensity(problem: Problem, r: Rows) -> Rows:
    """The intensity that minimises the objective at this R."""
    expected = r * problem.infectiousness
    if problem.lambda_o is None:
        return expected
    ceiling = jnp.where(problem.lambda_o < 1, problem.counts / (1 - problem.lambda_o), jnp.inf)
    return jnp.where(problem.observed, jnp.clip(expected, problem.counts / (1 + problem.lambda_o), ceiling), expected)


def _with_penalties(problem: Problem, r: Rows, intensity: Rows, misfit: Array) -> Array:
    if problem.lambda_o is not None:
        misfit += problem.lambda_o * jnp.abs(intensity - r * problem.infectiousness)
    return jnp.where(problem.observed, misfit, 0) + problem.lambda_r * jnp.abs(second_difference(r))


@jax.jit
def objective(problem: Problem, r: Array, intensity: Array) -> Array:
    """KL plus the penalties, in units of counts; infinite outside the support."""
    misfit = jnp.where(intensity >= 0, kl(problem.counts, intensity), jnp.inf)
    return jnp.where(r >= 0, _with_penalties(problem, r, intensity, misfit), jnp.inf).sum(0)


def log_posterior(problem: Problem, r: Rows, intensity: Rows) -> Array:
    """Minus the objective at a point inside the support, by the logarithm that is fast in a sampler's loop."""
    counts = problem.counts
    misfit = intensity - counts - counts * log(jnp.where(counts > 0, jnp.divide(intensity, counts), 1))
    return -_with_penalties(problem, r, intensity, misfit).sum(0)


def denoised(problem: Problem, r: Any, intensity: Any) -> Any:
    """Z - O; the expected count RΦ on days with no count and in models with no O. For NumPy or JAX arrays."""
    expected = r * problem.infectiousness
    if problem.lambda_o is None:
        return expected
    where = expected.__array_namespace__().where
    return where(problem.observed, problem.counts - intensity + expected, expected)
