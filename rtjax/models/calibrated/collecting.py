"""From the sampler's draws to a region's `Fit`."""

from dataclasses import replace

import numpy as np

from rtjax.models.calibrated.log_r import WEEK
from rtjax.models.calibrated.nowcast import final_counts
from rtjax.models.calibrated.posterior import Posterior
from rtjax.models.calibrated.series import ReportedSeries, last
from rtjax.models.fit import Fit, region_seed, sort_by_day, sorted_quantiles
from rtjax.scheduler.driver import Sampled


def judged(series: ReportedSeries, posterior: Posterior) -> dict[str, np.ndarray]:
    """Everything that is saved must converge."""
    shown, always = last(series.infectiousness > 0, series.fitted_rows), np.ones(1, bool)
    # A weekday factor that the contrasts hardly touch stays at 1.
    moving = np.abs(posterior.signals[0].contrasts[-1]).max(0) > 0.01
    entries = {"r": shown, "pace": always, "noise": always, "weekday": moving}
    if series.choices.delay is not None:
        entries["infections"] = shown
    if series.completeness is not None:
        entries["unreported"] = np.ones(len(series.completeness.doubt), bool)
    return entries


def collect(series: ReportedSeries, trends: Fit, sampled: Sampled, for_forecast: bool, seed: int) -> Fit:
    """``trends`` holds the papers' fast and slow estimates."""
    found, shown, beliefs = sampled.draws, series.infectiousness > 0, series.choices.beliefs
    r, expected, mean, outlier, discarded = (
        found[name][..., -len(shown) :] for name in ("r", "expected", "mean", "outlier", "discarded")
    )
    daily_pace = found["pace"] * (beliefs.pace(1) / beliefs.pace(series.period))
    draws = {"r": np.ascontiguousarray(r[..., shown]), "lambda_r": 1 / daily_pace, "lambda_o": 1 / found["noise"]}
    if series.period == 1:
        draws["weekday"] = np.roll(found["weekday"], series.first_weekday + len(shown), axis=-1)
    if series.choices.delay is not None:
        draws["infections"] = np.ascontiguousarray(found["infections"][..., -len(shown) :][..., shown])
    if series.completeness is not None:
        draws["nowcast"] = final_counts(series, found, np.random.default_rng((*region_seed(seed, series.name), 2)))

    carried = {"outlier": outlier.mean((0, 1)), "discarded": discarded.mean((0, 1))}
    carried["step"] = found["step"][..., -len(shown) :].mean((0, 1))
    carried["mean"] = np.median(mean[:, ::WEEK], axis=(0, 1))  # it only sets flags, so a few draws do
    if for_forecast:
        carried |= {name: values for name, values in found.items() if values.ndim == 2}
        carried |= {"weekday": found["weekday"], "recent": found["recent"], "last_r": r[..., -1]}
    return replace(
        trends.with_diagnostics(sampled),
        r_map=np.where(shown, np.exp(np.log(r + np.finfo(r.dtype).tiny).mean((0, 1), dtype=float)), np.nan),
        denoised=np.where(shown, sorted_quantiles(sort_by_day(expected)), np.nan),
        objective=-float(found["lp"].mean()),
        lambda_r=float(np.median(draws["lambda_r"])),
        lambda_o=float(np.median(draws["lambda_o"])),
        scale=1.0,
        pooling=1 - series.pooled.own_share**2 if series.pooled else np.nan,
        infections_form="latent" if series.latent else "branching",
        draws=draws,
        carried=carried,
    )
