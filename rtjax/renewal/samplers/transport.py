"""A move of the weights or weekday factors that takes R and the intensities with it.

Given R these are known far more precisely than their posterior allows, so updating them in turn
crawls. Here R and p keep their standardised places in the Gaussian approximation of their
conditional law, which in effect integrates them out. The Jacobian makes the move exact.
"""

import jax.numpy as jnp
from jax import Array

from rtjax.numerics import banded
from rtjax.numerics.differences import second_difference, second_difference_transpose
from rtjax.numerics.random import Stream
from rtjax.numerics.special import log
from rtjax.renewal.objective import Problem
from rtjax.renewal.samplers import gibbs
from rtjax.sampling import mixture


def transport(
    stream: Stream, problem: Problem, stand_in: gibbs.StandIn, state: gibbs.State, factors: Array, new_phi: Array
) -> tuple[gibbs.State, Array]:
    """Propose multiplying the two weights by ``factors`` and replacing Φ by ``new_phi``.

    Returns the state that goes with them and the log acceptance ratio, less the terms in the
    parameters alone: their priors and the penalties' normalising constants.
    """
    r, intensity, _ = state
    days, phi, count_precision = len(r), problem.infectiousness, stand_in.count_precision
    bend, outliers = second_difference(r), intensity - r * phi
    bend_precision = problem.lambda_r**2 / mixture.variance(mixture.fresh(stream, days), problem.lambda_r * bend)
    outlier_variance = mixture.variance(mixture.fresh(stream, days), problem.lambda_o * outliers)
    precision = gibbs.outlier_precision(problem, outlier_variance)
    # The way back must see the same Gaussian, so days without cases get one that ignores the current p.
    slope = jnp.where(problem.counts > 0, stand_in.slope, 0)

    def approximate(bend_precision: Array, precision: Array, phi: Array) -> tuple[banded.Elimination, Array]:
        variance = 1 / (precision + count_precision)
        reach = precision * variance * phi
        diagonal = jnp.where(problem.active, reach * count_precision * phi + stand_in.wall**2, gibbs.HELD)
        gradient = reach * (slope - count_precision * r * phi) + stand_in.wall * (1 - stand_in.wall * r)
        gradient -= second_difference_transpose(bend_precision * bend)
        return banded.eliminate(diagonal, bend_precision, gradient), variance

    new_bend_precision, new_precision = bend_precision * factors[0] ** 2, precision * factors[1] ** 2
    old, variance = approximate(bend_precision, precision, phi)
    new, new_variance = approximate(new_bend_precision, new_precision, new_phi)
    step = banded.substitute_back(new, new.variance * new.reduced - jnp.sqrt(new.variance * old.variance) * old.reduced)
    new_r = jnp.where(problem.active, r + step, r)
    deviation = (intensity - variance * (precision * r * phi + slope)) * jnp.sqrt(new_variance / variance)
    new_intensity = new_variance * (new_precision * new_r * new_phi + slope) + deviation
    new_intensity = jnp.where(problem.observed, new_intensity, intensity)

    squares = new_bend_precision * second_difference(new_r) ** 2 - bend_precision * bend**2
    squares += new_precision * (new_intensity - new_r * new_phi) ** 2 - precision * outliers**2
    jacobian = log(new.variance * new_variance / (old.variance * variance))
    daily = gibbs.poisson_change(problem, intensity, new_intensity) + (jacobian - squares) / 2
    return state._replace(r=new_r, intensity=new_intensity), jnp.where(new_r > 0, daily, gibbs.IMPOSSIBLE).sum(0)
