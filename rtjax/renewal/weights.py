"""Learned weights: each of the two penalties gets a multiplier with a Gamma prior."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rtjax.numerics.differences import second_difference
from rtjax.numerics.random import Stream
from rtjax.renewal.objective import Problem


class Prior(NamedTuple):
    """Both are (2, ...): for the multiplier of R's weight, then of O's."""

    shape: Any
    rate: Any


def weighted(problem: Problem, multipliers: Any) -> Problem:
    return problem._replace(lambda_r=problem.lambda_r * multipliers[0], lambda_o=problem.lambda_o * multipliers[1])


def conditional_shape(problem: Problem, prior: Prior) -> Array:
    return prior.shape + jnp.stack([(problem.lambda_r > 0).sum(0), problem.observed.sum(0)])


def conditional_rate(problem: Problem, prior: Prior, r: Array, outliers: Array) -> Array:
    bends = problem.lambda_r * jnp.abs(second_difference(r))
    return prior.rate + jnp.stack(
        [bends.sum(0), jnp.where(problem.observed, problem.lambda_o * jnp.abs(outliers), 0).sum(0)]
    )


def unit_gammas(stream: Stream, problem: Problem, prior: Prior) -> Array:
    """Divided by `conditional_rate`, these are exact draws of the multipliers given R and O."""
    return jnp.stack([stream.gamma(shape) for shape in conditional_shape(problem, prior)])


def log_prior(problem: Problem, prior: Prior, multipliers: Array) -> Array:
    """The multipliers' part of the log-density: their priors and the penalties' normalising constants."""
    return ((conditional_shape(problem, prior) - 1) * jnp.log(multipliers) - prior.rate * multipliers).sum(0)
