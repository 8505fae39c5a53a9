"""Point estimates for many series, packed into a few compiled shapes."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from rtjax.batch.design import Design
from rtjax.data.series import Series
from rtjax.models.graph import Coupling
from rtjax.models.renewal import Problem
from rtjax.optimize import apure, chambolle_pock, interior_point
from rtjax.optimize.solution import Solution
from rtjax.settings import Settings

CENTRE = 1.0  # the barrier weight whose minimiser lies about where the posterior's mass does


def compiled_days(days: int) -> int:
    """The padded length. There are four to eight for each doubling, so tomorrow's data rarely compiles."""
    step = max(8, 1 << max((days - 1).bit_length() - 3, 0)) if days > 80 else 8
    return -(-days // step) * step


def pad(tree: Any, days: int, fill: float = 0) -> Any:
    return jax.tree.map(lambda x: np.concatenate([x, np.full((days - len(x), *x.shape[1:]), fill, x.dtype)]), tree)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts, axis=-1), *trees)


def _lanes() -> int:
    return 32 if jax.default_backend() == "cpu" else 256


def _floor(problem: Problem, axis: int | None = 0) -> np.ndarray:
    return np.asarray(1e-12 * (1 + problem.counts.sum(axis) / problem.active.sum(axis)))


def _solve(problem: Problem, solver: str, barrier: float | None, coupling: Coupling | None = None) -> Any:
    if solver == "chambolle-pock":
        return chambolle_pock.solve(problem, coupling)
    floor = _floor(problem) if coupling is None else 100 * _floor(problem, None)
    return interior_point.solve(problem, floor if barrier is None else np.full_like(floor, barrier), coupling)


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


def risk_curve(series: Series, design: Design, settings: Settings, days: int, seed: tuple[int, ...]) -> np.ndarray:
    """APURE at each weight of the grid, in the problem's units."""
    problem = design.problem
    probes = np.random.default_rng(seed).standard_normal((apure.PROBES, len(problem.counts))) * problem.observed
    earlier = np.zeros(len(series.history) - len(problem.counts))
    through_phi = [series.serial_interval.infectiousness(np.r_[earlier, probe])[len(earlier) :] for probe in probes]
    probes_by_day = [pad(np.transpose(x), days).T[..., None] for x in (probes, through_phi)]
    alpha = (settings.scale or series.usual_alpha) / design.scale
    grid = np.resize(apure.GRID, 64)
    batch = pad(stack([design.with_lambda_r(weight).problem for weight in grid]), days)
    # A thousand times the usual floor: closer in, the derivative's system is needlessly ill-conditioned.
    risks = apure.risks(batch, 1e3 * _floor(batch), alpha, *probes_by_day)
    return np.asarray(risks[settings.risk][: len(apure.GRID)])
