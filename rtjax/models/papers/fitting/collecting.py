"""Turn what solvers and samplers return into a region's `Fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtjax.engine.driver import Sampled
from rtjax.models.fit import Fit, on_window, sort_by_day, sorted_quantiles
from rtjax.models.papers.fitting.design import Design
from rtjax.models.papers.solvers.solution import Solution


def point_fit(chosen: Design, best: Solution, fast: Solution, slow: Solution, shown: np.ndarray) -> Fit:
    """A fit without intervals, from the solutions at the run's own weight and at the papers' fast and slow ones."""
    denoised = np.full((3, len(shown)), np.nan)
    denoised[1] = on_window(chosen.denoised(best.r, best.intensity), shown)
    return Fit(
        on_window(best.r, shown),
        on_window(fast.r, shown & fast.converged),
        on_window(slow.r, shown & slow.converged),
        denoised=denoised,
        objective=float(best.objective),
        gap=float(best.gap),
        solved=bool(best.converged),
        lambda_r=chosen.lambda_r,
        lambda_o=float(chosen.lambda_o[-1]),
        daily_lambda_o=on_window(chosen.lambda_o, shown),
        scale=chosen.scale,
    )


def with_draws(fit: Fit, chosen: Design, sampled: Sampled) -> Fit:
    """The same fit, with its draws of R, its diagnostics and the interval of the denoised counts."""
    shown, days = ~np.isnan(fit.r_map), len(chosen.problem.counts)
    denoised = chosen.scale * sorted_quantiles(sort_by_day(sampled.draws["denoised"][..., :days]))
    draws = {"r": np.ascontiguousarray(sampled.draws["r"][..., np.flatnonzero(shown[chosen.first :])])}
    problem, used = chosen.problem, np.flatnonzero(chosen.problem.observed & shown[chosen.first :])
    reports: dict[str, Any] = {
        "timestep": chosen.first + used,
        "signal": 0 * used,
        "scale": np.full(len(used), chosen.scale),
    }
    reports |= {
        "observed": chosen.scale * problem.counts[used],
        "infectiousness": chosen.scale * problem.infectiousness[used],
    }
    reports |= {} if problem.lambda_o is None else {"lambda_o": chosen.lambda_o[used]}
    return replace(fit.with_diagnostics(sampled), denoised=on_window(denoised, shown), draws=draws, reports=reports)
