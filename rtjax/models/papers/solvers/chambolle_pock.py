"""The papers' primal-dual algorithm (Chambolle and Pock, 2011), stopped by the certified gap.

The papers use one fixed step size and stop when the objective stalls, which can be far from the
minimum. Here the steps are diagonal (Pock and Chambolle, 2011), and the iteration restarts from its
running average, rebalancing primal against dual steps each time (Applegate et al., 2021).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.engine.compiling.program import program
from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.objective import Problem, best_intensity
from rtjax.models.papers.solvers.solution import Solution, is_small, objective_and_gap
from rtjax.numerics.arrays import Rows
from rtjax.numerics.differences import second_difference, second_difference_transpose
from rtjax.numerics.prox import prox_kl

MAX_ITERATIONS = 4_000_000
CHECK_EVERY = 500


class Iterate(NamedTuple):
    """The primal and dual variables between two iterations."""

    r: Array
    bend: Array  # the multiplier of the second differences
    flow: Rows | None  # of the graph's edges, or None


def _data_prox(problem: Problem, x: Array, step: Array) -> tuple[Array, Array]:
    """The prox in R of the data term with O minimised out, and Z/p - 1 there.

    That term is KL with its slope clipped at ±λ_O, so its prox is KL's with the move clipped.
    """
    phi = jnp.where(problem.observed, problem.infectiousness, 0)
    reach = step * phi
    move = jnp.where(phi > 0, (prox_kl(x - reach + step, problem.counts, step) - x) / reach, 0)
    limit = jnp.inf if problem.lambda_o is None else problem.lambda_o
    score = jnp.clip(jnp.where(problem.counts > 0, jnp.where(phi > 0, move, limit), -1), -limit, limit)
    return jnp.maximum(x + reach * score, 0), score


@program
def solve(problem: Problem, coupling: Coupling | None = None) -> Solution:
    """The point estimate by the papers' own algorithm, for separate lanes or for regions on a graph."""
    axis = 0 if coupling is None else None
    # Each dual's step is in proportion to its weight, and each day's is the inverse of its column sum.
    column = 4 * problem.lambda_r.max(0) + jnp.zeros_like(problem.counts)
    if coupling is not None:
        column = (
            column.at[:, coupling.edges[:, 0]].add(coupling.weights).at[:, coupling.edges[:, 1]].add(coupling.weights)
        )

    def advance(point: Iterate, balance: Array) -> tuple[Iterate, Array]:
        pull, step = second_difference_transpose(point.bend), 0.99 / (balance * column)
        if coupling is not None and point.flow is not None:
            pull += coupling.transpose(point.flow, pull.shape[1])
        r, score = _data_prox(problem, point.r - step * pull, step)
        ahead, flow = 2 * r - point.r, None
        bend = point.bend + balance * problem.lambda_r / 4 * second_difference(ahead)
        if coupling is not None and point.flow is not None:
            flow = point.flow + balance * coupling.weights / 2 * coupling.difference(ahead)
            flow = jnp.clip(flow, -coupling.weights, coupling.weights)
        return Iterate(r, jnp.clip(bend, -problem.lambda_r, problem.lambda_r), flow), score

    def assess(point: Iterate, balance: Array) -> tuple[Iterate, Array, Array]:
        point, score = advance(point, balance)
        return point, *objective_and_gap(problem, coupling, point.r, score, point.bend, point.flow)

    def choose(condition: Array, new: Any, old: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)

    def epoch(carry: dict[str, Any]) -> dict[str, Any]:
        balance, anchor = carry["balance"], carry["anchor"]

        def iterate(_: Array, pair: tuple[Iterate, Iterate]) -> tuple[Iterate, Iterate]:
            point = advance(pair[0], balance)[0]
            return point, jax.tree.map(jnp.add, pair[1], point)

        point, total = lax.fori_loop(0, CHECK_EVERY, iterate, (carry["point"], carry["total"]))
        age, count = carry["age"] + CHECK_EVERY, carry["count"] + CHECK_EVERY
        latest, average = assess(point, balance), assess(jax.tree.map(lambda x: x / age, total), balance)
        best, value, gap = choose(average[2] < latest[2], average, latest)
        done = is_small(2 * gap, value, problem)
        restart = done | (gap < 0.2 * carry["anchor_gap"]) | (age >= 0.3 * count)
        primal = (column * (best.r - anchor.r) ** 2).sum(axis)
        dual = (4 * (best.bend - anchor.bend) ** 2 / jnp.where(problem.lambda_r > 0, problem.lambda_r, 1)).sum(axis)
        if coupling is not None:
            dual += (2 * (best.flow - anchor.flow) ** 2 / jnp.maximum(coupling.weights, 1e-300)).sum()
        balanced = jnp.where(primal * dual > 0, jnp.sqrt(balance * jnp.sqrt(dual / primal)), balance)
        fresh = (best, best, gap, jax.tree.map(jnp.zeros_like, best), 0 * age, jnp.clip(balanced, 1e-3, 1e5))
        going = choose(restart, fresh, (point, anchor, carry["anchor_gap"], total, age, balance))
        new = dict(zip(("point", "anchor", "anchor_gap", "total", "age", "balance"), going, strict=True))
        new |= {"count": count, "done": done, "answer": (best.r, value, gap)}
        return choose(carry["done"], carry, new)

    flow = None if coupling is None else jnp.zeros_like(coupling.weights)
    start = Iterate(jnp.ones_like(column), jnp.zeros_like(column), flow)
    zero = jnp.zeros_like(column.sum(axis))
    carry = {"point": start, "anchor": start, "total": jax.tree.map(jnp.zeros_like, start), "balance": zero + 1}
    carry |= {
        "anchor_gap": zero + jnp.inf,
        "age": zero,
        "count": zero,
        "done": zero > 0,
        "answer": (start.r, zero, zero),
    }
    carry = lax.while_loop(lambda c: ~c["done"].all() & (c["count"].max() < MAX_ITERATIONS), epoch, carry)
    r, value, gap = carry["answer"]
    return Solution(r, best_intensity(problem, r), value, gap, is_small(gap, value, problem), carry["count"])
