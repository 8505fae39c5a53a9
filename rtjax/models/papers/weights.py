"""Learned weights: each of the two penalties gets a multiplier with a Gamma prior."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rtjax.models.papers.objective import Problem
from rtjax.numerics.arrays import Rows
from rtjax.numerics.differences import second_difference
from rtjax.numerics.random import Stream


class GammaPrior(NamedTuple):
    """Both are (2, ...): for the multiplier of R's weight, then of O's."""

    shape: Rows
    rate: Rows


def weighted(problem: Problem, multipliers: Any) -> Problem:
    """The problem with its two weights scaled by these (2, *lanes) multipliers."""
    return problem._replace(
        lambda_r=problem.lambda_r * multipliers[0], lambda_o=problem.outlier_weights * multipliers[1]
    )


def conditional_shape(problem: Problem, prior: GammaPrior) -> Rows:
    """Of the Gamma laws of the two multipliers, given R and the outliers."""
    return prior.shape + jnp.stack([(problem.lambda_r > 0).sum(0), problem.observed.sum(0)])


def conditional_rate(problem: Problem, prior: GammaPrior, r: Rows, outliers: Rows) -> Rows:
    """Of the same Gamma laws: the prior's, plus each penalty as it stands."""
    bends = problem.lambda_r * jnp.abs(second_difference(r))
    return prior.rate + jnp.stack(
        [bends.sum(0), jnp.where(problem.observed, problem.outlier_weights * jnp.abs(outliers), 0).sum(0)]
    )


def unit_gammas(stream: Stream, problem: Problem, prior: GammaPrior) -> Array:
    """Divided by `conditional_rate`, these are exact draws of the multipliers given R and O."""
    return jnp.stack([stream.gamma(shape) for shape in conditional_shape(problem, prior)])


def log_prior(problem: Problem, prior: GammaPrior, multipliers: Array) -> Array:
    """The multipliers' part of the log-density: their priors and the penalties' normalising constants."""
    return ((conditional_shape(problem, prior) - 1) * jnp.log(multipliers) - prior.rate * multipliers).sum(0)
