"""Each region's status, and what the run has to say about it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rtjax.batch.convergence import passes
from rtjax.batch.fit import Fit
from rtjax.data.series import Series
from rtjax.sampling.diagnostics import MAX_RHAT
from rtjax.settings import CLOSED_FORM, Settings

TRUSTED_DISPERSION = 1.5


def _problem(fit: Fit, settings: Settings) -> tuple[str, str] | None:
    if settings.model in CLOSED_FORM:
        return None
    if settings.samples and not fit.draws and np.isfinite(fit.objective):
        return "insufficient_data", "Too few cases remain once the outliers are removed. Use --model robust."
    if not np.isfinite(fit.objective) or not all(np.isfinite(draws).all() for draws in fit.draws.values()):
        return "failed", "The arithmetic broke down. Check this region's counts for absurd values."
    if not fit.solved:
        return "not_converged", f"The point estimate is certified only to within {fit.gap:.2g} of the minimum."
    if settings.samples and settings.chains == 1:
        return "not_converged", "One chain cannot show convergence. Use --chains 4."
    if settings.samples and not passes(fit.rhat, fit.ess_bulk, fit.ess_tail, settings.min_ess):
        cure = "more --steps" if settings.sampler == "gibbs" else "--sampler gibbs"
        if settings.model == "calibrated" and settings.reporting == "as-is":
            cure = "--reporting auto"
        return "not_converged", (
            f"After {fit.steps:,.0f} steps a chain, R-hat is {fit.rhat:.3f} (at most {MAX_RHAT} is needed) and the "
            f"ESS {min(fit.ess_bulk, fit.ess_tail):.0f} (at least {settings.min_ess}). Do not rely on the intervals; "
            f"try {cure}."
        )
    return None


def _remarks(series: Series, scale: float, dates: pd.DatetimeIndex) -> list[str]:
    remarks = [event.describe(dates[-1], series.serial_interval.period) for event in series.events]
    if batched := series.flags["batched"].sum():
        remarks.append(f"Batched reports were shared out over {batched} dates.")
    if series.known.any() and (waiting := int(np.argmax(series.known[::-1]))):
        remarks.append(f"The last {waiting} of the dates have no usable report, so R there is extrapolated.")
    if "weekday" in series.flags and series.flags["weekday"].any():
        remarks.append("A weekday pattern was evened out.")
    if series.low_information(scale)[series.informed].sum() > series.informed.sum() / 2:
        remarks.append("With so few cases, R is barely constrained: read the interval, not the median.")
    if series.is_constant and (series.reported > 0).any():
        remarks.append("The counts are constant, so the square root of the count stands in for std(Z).")
    return remarks


def verdict(series: Series, fits: Sequence[Fit], settings: Settings, dates: pd.DatetimeIndex) -> tuple[str, str]:
    """``fits`` holds the region's fit under each serial interval tried, and is empty if it has none."""
    problem = next(filter(None, (_problem(fit, settings) for fit in fits)), None)
    obstacle = series.obstacle()
    if obstacle and fits:
        obstacle = obstacle[0], f"{obstacle[1]} Its R comes from its neighbours."
    status, message = problem or obstacle or ("ok", "")
    return status, " ".join([message, *(_remarks(series, fits[0].scale, dates) if fits else [])]).strip()


def dispersion(series: Series, fit: Fit, r: np.ndarray) -> float:
    """The size of the residuals, as a multiple of what Poisson noise and the outliers' prior allow.

    It compares upper quartiles, since a few wild days are what the robust model is for.
    """
    used = series.informed & ~np.isnan(r)
    expected = r[used] * series.infectiousness[used]
    variance = fit.scale * expected + np.nan_to_num(2 / fit.lambda_o**2)
    sizes = np.abs(series.counts[used] - expected) / np.sqrt(variance + 1e-9)
    return float(np.quantile(sizes, 0.75) / 1.15) if used.any() else np.nan


def overconfidence(names: Sequence[str], model: str) -> str:
    listed = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
    return (
        f"The counts of {listed} are much noisier than the {model} model assumes, so the intervals there are too "
        "narrow to trust. Use --model calibrated for intervals that allow for this noise."
    )
