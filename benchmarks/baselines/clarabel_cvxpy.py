"""The MAP as a conic program for Clarabel."""

import cvxpy as cp
import numpy as np


def minimise(counts, infectiousness, lambda_r=3.5, lambda_o=0.05):
    """The objective and Clarabel's own solve time, for one series. ``lambda_o=None`` leaves out the outliers."""
    spread = counts.std(ddof=1)
    r = cp.Variable(len(counts), nonneg=True)
    intensity, penalty = cp.multiply(infectiousness / spread, r), lambda_r / 4 * cp.norm1(cp.diff(r, 2))
    if lambda_o is not None:
        outliers = cp.Variable(len(counts))
        intensity, penalty = intensity + outliers, penalty + lambda_o * cp.norm1(outliers)
    some = counts > 0
    misfit = cp.sum(cp.kl_div(counts[some] / spread, intensity[some])) + (~some).astype(float) @ intensity
    problem = cp.Problem(
        cp.Minimize(misfit + penalty), [intensity[np.flatnonzero(~some)] >= 0] if not some.all() else []
    )
    problem.solve(solver=cp.CLARABEL)
    return spread * problem.value, problem.solver_stats.solve_time
