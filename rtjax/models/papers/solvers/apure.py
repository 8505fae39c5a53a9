"""APURE (Pascal and Vaiter, 2024): estimates of the risk of a weight, from the counts alone."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.engine.compiling.program import program
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.solvers.interior_point import PrimalDual, follow_path, stiffness
from rtjax.numerics import banded

GRID = np.logspace(-2, 4, 60)  # values of lambda_r
PROBES = 32  # the authors use 10; each costs one banded solve here


def derivative(problem: Problem, point: PrimalDual, d_counts: Array, d_infectiousness: Array) -> Array:
    """The change of the minimiser, by differentiating its optimality conditions."""
    data, diagonal, bend_weights = stiffness(problem, point)
    ratio = point.poisson.dual
    rhs = problem.infectiousness * data * (d_counts / ratio - point.wall.primal * d_infectiousness)
    return banded.solve(diagonal, bend_weights, rhs + (ratio - 1) * d_infectiousness)


@program
def risks(problem: Problem, floor: Array, alpha: Array, probes: Array, probe_infectiousness: Array) -> dict[str, Array]:
    """Both risks for each lane. The probes ζ, and Φ of each, are shaped (probe, day, 1)."""
    point, _ = follow_path(problem, None, floor)
    informed = problem.observed & (problem.infectiousness > 0)
    z, phi, r = problem.counts, jnp.where(informed, problem.infectiousness, 1), point.wall.primal
    sensitivity = lax.map(
        lambda zeta: zeta[0] * derivative(problem, point, *zeta), (probes, probe_infectiousness)
    ).mean(0)
    prediction = (phi * r - z) ** 2 + 2 * alpha * z * phi * sensitivity - alpha * z
    return {
        "prediction": jnp.where(informed, prediction, 0).sum(0),
        "estimation": jnp.where(informed, prediction / phi**2, 0).sum(0),
    }
