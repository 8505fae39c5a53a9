"""What every solver returns, and the duality gap that certifies it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.objective import Problem, best_intensity, objective
from rtjax.numerics.arrays import Rows
from rtjax.numerics.differences import second_difference_transpose


class Solution(NamedTuple):
    """A failure in a batch is ``converged = False`` in its lane, never an exception."""

    r: Rows
    intensity: Rows
    objective: Rows
    gap: Rows  # the objective is at most this far above the minimum
    converged: Rows
    iterations: Rows


def objective_and_gap(
    problem: Problem, coupling: Coupling | None, r: Rows, score: Array, bend: Array, flow: Rows | None
) -> tuple[Array, Array]:
    """Weak duality: any multipliers inside their boxes bound the minimum from below.

    ``score`` (Z/p - 1), ``bend`` and ``flow`` belong to the data, time and graph terms. The bound
    needs a non-negative slope in every R[t]. A shortfall is charged at R[t] plus the largest R,
    which keeps the bound valid over all R up to there.
    """
    limit = jnp.inf if problem.lambda_o is None else problem.lambda_o
    score = jnp.where(problem.observed, jnp.clip(score, jnp.maximum(-limit, -1), limit), 0)
    bend = jnp.clip(bend, -problem.lambda_r, problem.lambda_r)
    slope = second_difference_transpose(bend) - problem.infectiousness * score
    value = objective(problem, r, best_intensity(problem, r))
    if coupling is not None and flow is not None:
        slope += coupling.transpose(jnp.clip(flow, -coupling.weights, coupling.weights), r.shape[1])
    gain = jnp.where(problem.counts > 0, problem.counts * jnp.log1p(score), 0)
    bound = (gain + jnp.minimum(slope, 0) * (r + r.max(0))).sum(0)
    if coupling is not None:
        value, bound = value.sum() + coupling.penalty(r), bound.sum()
    return value, value - bound


def is_small(gap: Array, value: Array, problem: Problem) -> Array:
    """Within 1e-6 of the objective. The last term covers perfect fits, whose objective is 0."""
    return gap <= 1e-6 * (1 + value) + 1e-10 * problem.counts.sum(0 if gap.ndim or problem.counts.ndim == 1 else None)
