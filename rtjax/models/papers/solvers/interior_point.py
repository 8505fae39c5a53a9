"""The MAP by a primal-dual interior point, for a batch of series or for regions on a graph.

Each |x| is split into two non-negative parts, and the Poisson term is treated as one more barrier,
with complementarity ``ratio * intensity = Z + μ``. Eliminating all of these day by day leaves a
banded Newton system in R alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.engine.compiling.program import program
from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.objective import Problem, best_intensity
from rtjax.models.papers.solvers.solution import Solution, is_small, objective_and_gap
from rtjax.numerics import banded, block_banded
from rtjax.numerics.arrays import Rows
from rtjax.numerics.differences import second_difference, second_difference_transpose

MAX_ITERATIONS = 150
STIFFEST = 1e10
UNINFORMED_BARRIER = 0.02


class Pair(NamedTuple):
    """Two positive variables whose product is driven to μ."""

    primal: Rows
    dual: Array


class PrimalDual(NamedTuple):
    """The primal and dual variables between two iterations, in pairs whose products go to 0."""

    wall: Pair  # R and the multiplier of R >= 0
    poisson: Pair  # the intensity p and Z / p
    splits: dict[str, tuple[Pair, Pair]]  # each |x|: (x⁺, λ - y) and (x⁻, λ + y)


def _weights(problem: Problem, coupling: Coupling | None) -> dict[str, Rows]:
    weights = {"time": problem.lambda_r}
    if problem.lambda_o is not None:
        weights["outlier"] = jnp.where(problem.observed, problem.lambda_o, 0)
    if coupling is not None:
        weights["space"] = coupling.weights
    return weights


def _pairs(point: PrimalDual) -> list[Pair]:
    return [point.wall, point.poisson, *(pair for name in sorted(point.splits) for pair in point.splits[name])]


def multiplier(point: PrimalDual, name: str) -> Array:
    """The dual variable y of the named absolute value."""
    plus, minus = point.splits[name]
    return (minus.dual - plus.dual) / 2


def compliance(point: PrimalDual, name: str) -> Rows:
    """How far x moves for a unit change of its multiplier."""
    plus, minus = point.splits[name]
    return plus.primal / plus.dual + minus.primal / minus.dual


def stiffness(problem: Problem, point: PrimalDual) -> tuple[Array, Array, Array]:
    """The Newton matrix's weights: of the data term in RΦ, its whole diagonal, and of D2."""
    softness = point.poisson.primal / point.poisson.dual
    if problem.lambda_o is not None:
        softness += compliance(point, "outlier")
    data = jnp.where(problem.observed, 1 / softness, 0)
    diagonal = data * problem.infectiousness**2 + jnp.where(problem.active, point.wall.dual / point.wall.primal, 1)
    return data, diagonal, jnp.where(problem.lambda_r > 0, 1 / compliance(point, "time"), 0)


def _newton(problem: Problem, coupling: Coupling | None, point: PrimalDual) -> Callable[[PrimalDual], PrimalDual]:
    """Factor once; the result maps each pair's wanted product to a step."""
    weights = _weights(problem, coupling)
    r, phi = point.wall.primal, problem.infectiousness
    data, diagonal, time = stiffness(problem, point)
    if coupling is not None:
        # Unlike the banded solve, the block one loses digits to stiff terms. Capping them only damps the step.
        cap = STIFFEST * (problem.infectiousness.max() + 1)
        time = time / (1 + time / cap)
        space = jnp.where(coupling.weights > 0, 1 / (compliance(point, "space") + 1 / cap), 0)
        solve_blocks = block_banded.factor(diagonal, time, coupling.edges, space)

    def direction(wanted: Any) -> PrimalDual:
        def centre(name: str) -> Array:
            plus, minus = point.splits[name]
            return wanted.splits[name][0] / plus.dual - wanted.splits[name][1] / minus.dual

        residual = (problem.counts + wanted.poisson) / point.poisson.dual - r * phi
        if "outlier" in weights:
            residual -= centre("outlier")
        bend = second_difference(r) - centre("time")
        rhs = phi * (point.poisson.dual - 1 + data * residual) + jnp.where(problem.active, wanted.wall / r, 0)
        rhs -= second_difference_transpose(multiplier(point, "time") + time * bend)
        if coupling is None:
            step = banded.solve(diagonal, time, rhs)
            changes = {}
        else:
            jump = coupling.difference(r) - centre("space")
            step = solve_blocks(rhs - coupling.transpose(multiplier(point, "space") + space * jump, r.shape[1]))
            changes = {"space": space * (jump + coupling.difference(step))}
        changes["time"] = time * (bend + second_difference(step))
        changes["outlier"] = score = data * (residual - phi * step)

        def follow(pair: Pair, product: Array, dual: Array, present: Rows) -> Pair:
            return Pair(jnp.where(present, (product - pair.primal * dual) / pair.dual - pair.primal, 0), dual)

        slack = jnp.where(problem.active, (wanted.wall - point.wall.dual * step) / r - point.wall.dual, 0)
        splits = {
            name: (
                follow(plus, wanted.splits[name][0], -changes[name], weights[name] > 0),
                follow(minus, wanted.splits[name][1], changes[name], weights[name] > 0),
            )
            for name, (plus, minus) in point.splits.items()
        }
        poisson = follow(point.poisson, problem.counts + wanted.poisson, score, problem.observed)
        return PrimalDual(Pair(step, slack), poisson, splits)

    return direction


def _each_pair(function: Callable[..., Any], *points: PrimalDual) -> Any:
    return jax.tree.map(function, *points, is_leaf=lambda node: isinstance(node, Pair))


def follow_path(problem: Problem, coupling: Coupling | None, floor: Array | float) -> tuple[PrimalDual, Array]:
    """Follow the central path down to ``μ = floor``. A lane that has arrived stays as it is."""
    axis = 0 if coupling is None else None
    weights = _weights(problem, coupling)
    ones = jnp.ones_like(problem.counts)
    start = jnp.maximum(problem.counts.sum(axis) / problem.active.sum(axis), floor) + 1e-3

    # With no data to push back, a full barrier on many days would drive R to absurd heights.
    wall_share = jnp.where(problem.observed & (problem.infectiousness > 0), 1, UNINFORMED_BARRIER)

    def split(weight: Rows) -> tuple[Pair, Pair]:
        pair = Pair(start / jnp.where(weight > 0, weight, 1), jnp.where(weight > 0, weight, 1))
        return pair, pair

    def longest(point: PrimalDual, step: PrimalDual) -> Array:
        # Terms of one shape share one reduction, which keeps the compiled program small.
        worst: dict[tuple[int, ...], Array] = {}
        for value, change in zip(jax.tree.leaves(point), jax.tree.leaves(step), strict=True):
            worst[value.shape] = jnp.maximum(worst.get(value.shape, 0.0), -change / value)
        return jnp.minimum(1, 0.99 / jnp.stack([shrink.max(axis) for shrink in worst.values()]).max(0))

    def iterate(carry: tuple[PrimalDual, Array, Array, Array]) -> tuple[PrimalDual, Array, Array, Array]:
        point, mu, settled, count = carry
        direction = _newton(problem, coupling, point)
        wanted = _each_pair(lambda _: mu, point)._replace(wall=mu * wall_share)
        step = direction(wanted)
        if coupling is not None:
            # A solve is cheap beside a block factorisation, so Mehrotra's correction pays here.
            reach = longest(point, step)
            corrected = direction(
                _each_pair(lambda change, aim: aim - reach * change.primal * change.dual, step, wanted)
            )
            better = longest(point, corrected) >= reach
            step = jax.tree.map(lambda new, old: jnp.where(better, new, old), corrected, step)
        length = longest(point, step)
        moving = (settled < 2) & jnp.isfinite(length)
        point = jax.tree.map(lambda x, dx: jnp.where(moving, x + length * dx, x), point, step)
        settled = jnp.where(moving, settled + ((mu <= floor) & (length > 0.9)), 2)
        return point, jnp.maximum(mu * jnp.maximum((1 - length) ** 0.5, 0.1), floor), settled, count + moving

    point = PrimalDual(
        Pair(ones, start * wall_share),
        Pair(problem.counts + start, ones),
        {name: split(weight) for name, weight in weights.items()},
    )
    zero = jnp.zeros_like(start, dtype=jnp.int32)
    point, _, _, count = lax.while_loop(
        lambda carry: jnp.any(carry[2] < 2) & (carry[3].max() < MAX_ITERATIONS), iterate, (point, start, zero, zero)
    )
    return point, count


@program
def solve(problem: Problem, floor: Array, coupling: Coupling | None = None) -> Solution:
    """The minimiser of each lane for a tiny ``floor``; a point well inside the support for one near 1."""
    point, count = follow_path(problem, coupling, floor)
    r = point.wall.primal
    flow = None if coupling is None else multiplier(point, "space")
    value, gap = objective_and_gap(problem, coupling, r, point.poisson.dual - 1, multiplier(point, "time"), flow)
    intensity = best_intensity(problem, r)
    return Solution(r, intensity, value, gap, is_small(gap, value, problem), count)
