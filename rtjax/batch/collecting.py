"""Turn what solvers and samplers return into a region's `Fit`."""

from dataclasses import replace

import numpy as np

from rtjax.batch.design import Design, denoised_counts
from rtjax.batch.driver import Sampled
from rtjax.batch.fit import Fit, sort_by_day, sorted_quantiles
from rtjax.batch.solving import solve_each
from rtjax.data.series import Series
from rtjax.optimize.solution import Solution
from rtjax.posterior.weights import weighted
from rtjax.settings import Settings


def on_window(values: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Values of a problem's days placed in the window, whose last days they are."""
    placed = np.full((*values.shape[:-1], len(shown)), np.nan)
    placed[..., len(shown) - values.shape[-1] :] = values
    return np.where(shown, placed, np.nan)


def point_fit(chosen: Design, best: Solution, fast: Solution, slow: Solution, shown: np.ndarray) -> Fit:
    denoised = np.full((3, len(shown)), np.nan)
    denoised[1] = on_window(denoised_counts(chosen, best.r, best.intensity), shown)
    return Fit(
        on_window(best.r, shown),
        on_window(fast.r, shown & fast.converged),
        on_window(slow.r, shown & slow.converged),
        denoised=denoised,
        objective=float(best.objective),
        gap=float(best.gap),
        solved=bool(best.converged),
        lambda_r=chosen.lambda_r,
        lambda_o=chosen.lambda_o,
        scale=chosen.scale,
    )


def with_draws(fit: Fit, chosen: Design, sampled: Sampled) -> Fit:
    shown, days = ~np.isnan(fit.r_map), len(chosen.problem.counts)
    denoised = chosen.scale * sorted_quantiles(sort_by_day(sampled.draws["denoised"][..., :days]))
    draws = {"r": np.ascontiguousarray(sampled.draws["r"][..., np.flatnonzero(shown[chosen.first :])])}
    if "multipliers" in sampled.draws:
        draws["lambda_r"] = sampled.draws["multipliers"][..., 0] * fit.lambda_r
        draws["lambda_o"] = sampled.draws["multipliers"][..., 1] * fit.lambda_o
    rhat, bulk, tail = sampled.diagnostics.worst()
    return replace(
        fit,
        denoised=on_window(denoised, shown),
        draws=draws,
        rhat=rhat,
        ess_bulk=bulk,
        ess_tail=tail,
        steps=sampled.steps,
    )


def debiased_fit(fit: Fit, cleaned: Series, first_stage_solved: bool) -> Fit:
    """The denoised counts of ``debiased`` are its input Z - Ô, which has no interval."""
    denoised = np.full_like(fit.denoised, np.nan)
    denoised[1] = np.where(cleaned.known, cleaned.counts, np.nan)
    return replace(fit, denoised=denoised, solved=fit.solved and first_stage_solved)


def at_learned_weights(
    fit: Fit, series: Series, chosen: Design, sampled: Sampled, settings: Settings, days: int
) -> Fit:
    """The point estimate of a model that learns is its MAP at the posterior medians of the weights."""
    multipliers = np.median(sampled.draws["multipliers"], axis=(0, 1)).astype(float)
    problem = weighted(chosen.problem, multipliers)
    if "weekday" in sampled.draws:
        factors = np.resize(np.maximum(sampled.draws["weekday"].mean((0, 1), dtype=float), 0), len(problem.counts))
        problem = problem._replace(infectiousness=problem.infectiousness * factors)
        fit.draws["weekday"] = np.roll(sampled.draws["weekday"], series.first_weekday + chosen.first, axis=-1)
    (best,) = solve_each([problem], days, settings.solver)
    return replace(
        fit,
        r_map=on_window(best.r * np.median(sampled.draws.get("centring", 1.0)), ~np.isnan(fit.r_map)),
        objective=float(best.objective),
        gap=float(best.gap),
        solved=bool(best.converged),
        lambda_r=fit.lambda_r * multipliers[0],
        lambda_o=fit.lambda_o * multipliers[1],
    )
