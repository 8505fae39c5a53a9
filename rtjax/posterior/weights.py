"""Learned weights: each of the two penalties gets a multiplier with a Gamma prior."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtjax.models.renewal import Problem
from rtjax.numerics import banded
from rtjax.numerics.differences import second_difference, second_difference_transpose
from rtjax.numerics.random import Stream
from rtjax.numerics.special import log
from rtjax.posterior import gibbs
from rtjax.sampling import mixture


class Prior(NamedTuple):
    """Both are (2, ...): for the multiplier of R's weight, then of O's."""

    shape: Any
    rate: Any


def weighted(problem: Problem, multipliers: Array) -> Problem:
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


def transport(
    stream: Stream,
    problem: Problem,
    stand_in: gibbs.StandIn,
    state: gibbs.State,
    multipliers: Array,
    prior: Prior,
    jump: Array,
) -> tuple[gibbs.State, Array, Array]:
    """Try adding ``jump`` to the log multipliers, carrying R and p along; also say if it was accepted.

    Given R a weight is known to 12%, while its posterior may span a factor of ten. Here R and p keep
    their standardised places in the Gaussian approximation, so in effect they are integrated out.
    ``problem`` holds the current weights.
    """
    r, intensity, _ = state
    days, phi = len(r), problem.infectiousness
    bend, outliers = second_difference(r), intensity - r * phi
    bend_precision = problem.lambda_r**2 / mixture.variance(mixture.fresh(stream, days), problem.lambda_r * bend)
    precision = gibbs.outlier_precision(
        problem, mixture.variance(mixture.fresh(stream, days), problem.lambda_o * outliers)
    )
    # The way back must see the same Gaussian, so days without cases get one that ignores the current p.
    slope = jnp.where(problem.counts > 0, stand_in.slope, 0)

    def approximate(bend_precision: Array, precision: Array) -> banded.Elimination:
        carried = precision / (precision + stand_in.firmness)
        diagonal = carried * stand_in.firmness * phi**2 + stand_in.wall**2
        gradient = carried * phi * (slope - stand_in.firmness * r * phi) + stand_in.wall * (1 - stand_in.wall * r)
        gradient -= second_difference_transpose(bend_precision * bend)
        return banded.eliminate(jnp.where(problem.active, diagonal, gibbs.HELD), bend_precision, gradient)

    factor = jnp.exp(jump)
    new_bend_precision, new_precision = bend_precision * factor[0] ** 2, precision * factor[1] ** 2
    old, new = approximate(bend_precision, precision), approximate(new_bend_precision, new_precision)
    step = banded.substitute_back(new, new.variance * new.reduced - jnp.sqrt(new.variance * old.variance) * old.reduced)
    new_r = jnp.where(problem.active, r + step, r)
    variance, new_variance = 1 / (precision + stand_in.firmness), 1 / (new_precision + stand_in.firmness)
    deviation = (intensity - variance * (precision * r * phi + slope)) * lax.sqrt(new_variance / variance)
    new_intensity = new_variance * (new_precision * new_r * phi + slope) + deviation
    new_intensity = jnp.where(problem.observed, new_intensity, intensity)

    squares = new_bend_precision * second_difference(new_r) ** 2 - bend_precision * bend**2
    squares += new_precision * (new_intensity - new_r * phi) ** 2 - precision * outliers**2
    jacobian = log(new.variance / old.variance * new_variance / variance)
    daily = gibbs.poisson_change(problem, intensity, new_intensity) + (jacobian - squares) / 2
    log_ratio = jnp.where(new_r > 0, daily, gibbs.IMPOSSIBLE).sum(0)
    log_ratio += (conditional_shape(problem, prior) * jump - prior.rate * multipliers * (factor - 1)).sum(0)
    accepted = log_ratio > -stream.exponential()
    state = state._replace(r=jnp.where(accepted, new_r, r), intensity=jnp.where(accepted, new_intensity, intensity))
    return state, jnp.where(accepted, multipliers * factor, multipliers), accepted
