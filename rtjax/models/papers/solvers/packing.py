"""Point estimates for many series, packed into a few compiled shapes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtjax.engine.compiling.program import Program, chosen_devices
from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.solvers import apure, chambolle_pock, interior_point
from rtjax.models.papers.solvers.solution import Solution
from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.arrays import pad, stack

CPU_LANES, ACCELERATOR_LANES = 32, 256
CENTRE = 1.0  # the barrier weight whose minimiser lies about where the posterior's mass does

# A first run waits for this to compile, and then it takes milliseconds. A graph would lose more than it gained.
_solve_apart = Program(interior_point.solve.function, kept=True, hasty=True)


def _lanes() -> int:
    return ACCELERATOR_LANES if is_accelerator(chosen_devices()[0]) else CPU_LANES


def _floor(problem: Problem, axis: int | None = 0) -> np.ndarray:
    return np.asarray(1e-12 * (1 + problem.counts.sum(axis) / problem.active.sum(axis)))


def _solve(problem: Problem, solver: str, barrier: float | None, coupling: Coupling | None = None) -> Any:
    if solver == "chambolle-pock":
        return chambolle_pock.solve(problem, coupling)
    floor = _floor(problem) if coupling is None else 100 * _floor(problem, None)
    solve = _solve_apart if coupling is None else interior_point.solve
    return solve(problem, floor if barrier is None else np.full_like(floor, barrier), coupling)


def solve_each(
    problems: Sequence[Problem], days: int, solver: str = "interior-point", barrier: float | None = None
) -> list[Solution]:
    """``days`` is the padded length, the same for a whole run so that a result ignores its company."""
    lanes, solutions = _lanes(), []
    for start in range(0, len(problems), lanes):
        group = problems[start : start + lanes]
        padded = [pad(problem, days) for problem in group]
        batch = _solve(stack(padded + padded[:1] * (lanes - len(group))), solver, barrier)
        for lane, problem in enumerate(group):
            solutions.append(Solution(*(x[: len(problem.counts), lane] if x.ndim == 2 else x[lane] for x in batch)))
    return solutions


def solve_jointly(
    problems: Sequence[Problem], coupling: Coupling, solver: str = "interior-point", barrier: float | None = None
) -> Solution:
    """Arrays in the solution are (days, regions)."""
    days = len(problems[0].counts)
    padded = days + -days % 8
    coupling = coupling._replace(weights=pad(coupling.weights, padded))
    from scipy import linalg  # noqa: F401  (loads the BLAS that JAX factorises with)
    from threadpoolctl import threadpool_limits

    # On blocks this small, BLAS threads spend longer waiting for each other than working.
    with threadpool_limits(1 if len(problems) < 500 else None):
        solution = _solve(pad(stack(problems), padded), solver, barrier, coupling)
    return Solution(solution.r[:days], solution.intensity[:days], *solution[2:])


def risks_on_grid(problems: Sequence[Problem], days: int, alpha: float, probes: Sequence[np.ndarray]) -> Any:
    """Both APURE risks of each problem. ``probes`` holds the directions ζ, then Φ of each, as (probe, day)."""
    probes_by_day = [pad(x.T, days).T[..., None] for x in probes]
    batch = pad(stack(problems), days)
    # A thousand times the usual floor: closer in, the derivative's system is needlessly ill-conditioned.
    return apure.risks(batch, 1e3 * _floor(batch), alpha, *probes_by_day)
