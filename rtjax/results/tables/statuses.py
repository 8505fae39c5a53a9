"""Each region's status, and what the run has to say about it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rtjax.data.preparing.series import Series
from rtjax.engine.convergence import passes
from rtjax.models.base import Model
from rtjax.models.fit import BROKEN, Fit
from rtjax.numerics.diagnostics import MAX_RHAT


def _problem(fit: Fit, model: Model) -> tuple[str, str] | None:
    settings = model.settings
    if not all(np.isfinite(draws).all() for draws in fit.draws.values()):
        return BROKEN
    if trouble := model.commentary.trouble(fit):
        return trouble
    if model.samples and settings.chains == 1:
        return "not_converged", "One chain cannot show convergence. Use --chains 4."
    if model.samples and not passes(fit.rhat, fit.ess_bulk, fit.ess_tail, settings.min_ess):
        return "not_converged", (
            f"After {fit.steps:,.0f} steps a chain, R-hat is {fit.rhat:.3f} (at most {MAX_RHAT} is needed) and the "
            f"ESS {min(fit.ess_bulk, fit.ess_tail):.0f} (at least {settings.min_ess}). Do not rely on the intervals; "
            f"try {model.commentary.cure_for_slow_chains()}."
        )
    return None


def status_of(series: Series, fits: Sequence[Fit], model: Model, dates: pd.DatetimeIndex) -> tuple[str, str]:
    """``fits`` holds the region's fit under each serial interval tried, and is empty if it has none."""
    problem = next(filter(None, (_problem(fit, model) for fit in fits)), None)
    obstacle = series.obstacle()
    if obstacle and fits:
        obstacle = obstacle[0], f"{obstacle[1]} Its R comes from its neighbours."
    unsupported = model.commentary.unsupported(series, fits[0]) if fits and not obstacle else None
    if unsupported and (problem is None or problem[0] == "not_converged"):
        problem = ("unsupported", unsupported) if problem is None else (problem[0], f"{problem[1]} {unsupported}")
    status, message = problem or obstacle or ("ok", "")
    remarks = model.commentary.remarks(series, fits[0], dates) if fits else []
    return status, " ".join([message, *remarks]).strip()
