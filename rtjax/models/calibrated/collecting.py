"""From the sampler's draws to a region's `Fit`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from rtjax.data.preparing.series import last
from rtjax.engine.driver import Sampled
from rtjax.models.calibrated import predicting
from rtjax.models.calibrated.checking import is_ours
from rtjax.models.calibrated.nowcast import final_counts
from rtjax.models.calibrated.posterior import Posterior, part_name
from rtjax.models.calibrated.predicting import Drawn
from rtjax.models.calibrated.priors import values_of
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.calibrated.signals.factors import KINDS
from rtjax.models.fit import Fit, region_seed, sort_by_day, sorted_quantiles
from rtjax.numerics.constants import WEEK

FLAGS_THINNING = 7  # of the draws of what only sets flags
Found = Mapping[str, np.ndarray]  # (chain, draw, ...)
Arrays = dict[str, np.ndarray]


def judged(series: ReportedSeries, posterior: Posterior) -> dict[str, np.ndarray]:
    """Everything that is saved must converge."""
    shown, always = last(series.infectiousness > 0, series.fitted_timesteps), np.ones(1, bool)
    # A weekday factor that the contrasts hardly touch stays at 1.
    moving = np.abs(posterior.signals[0].contrasts[-1]).max(0) > 0.01
    entries = {"r": shown, "pace": always, "noise": always, "weekday": moving}
    if series.choices.delay is not None:
        entries["infections"] = shown
    if series.completeness is not None:
        entries["unreported"] = np.ones(len(series.completeness.loadings), bool)
    for number, signal in enumerate(posterior.signals):
        members, sizes = signal.usual_noise.shape, signal.factors.sizes if signal.factors else (0, 0)
        own: dict[str, Any] = {name: (size,) for name, size in zip(KINDS, sizes, strict=True) if size}
        own |= {} if is_ours(signal.law) else dict.fromkeys(signal.law.priors(), ())
        entries |= {part_name(number, name): np.ones((*shape, *members), bool) for name, shape in own.items()}
    if series.terms is not None and series.terms.priors:
        entries["terms"] = np.ones(len(series.terms.priors), bool)
    return entries


def _reports(drawn: Drawn, number: int, found: Found, predicted: np.ndarray, window: slice) -> dict[str, np.ndarray]:
    """`Fit.reports` of one signal, from (time, draw) values that were ``predicted`` on the window."""
    placed, log_likelihood = drawn.placed, found[part_name(number, "log_likelihood")][..., window]
    timesteps, (chains, draws, _) = np.flatnonzero(placed.timesteps_covered[window]), log_likelihood.shape
    one_each = predicted[timesteps, :: predicted.shape[1] // (chains * draws)].astype(np.float32)
    return {
        "timestep": timesteps,
        "signal": np.full(len(timesteps), number),
        "observed": drawn.observed(placed.totals[window], window)[timesteps],
        "log_likelihood": log_likelihood.take(timesteps, -1),
        "predicted": one_each.T.reshape(chains, draws, -1),
    }


def _of_signals(series: ReportedSeries, found: Found, window: slice, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
    """The bands of each signal's reports, with a further one's ratio and conflict; and `Fit.reports`."""
    timesteps, carried, reports = len(series.reported), dict[str, np.ndarray](), []
    draws = found["noise"].size
    main, *_ = signals = Drawn.each(series.fitted, found, draws * -(-predicting.FEWEST_DRAWS // draws))
    for number, drawn in enumerate(signals):
        predicted = drawn.past_reports(rng)[:timesteps]
        parts = {"reports": predicting.band_of(predicted)}
        if drawn is main:
            parts["hits"] = drawn.lies_within(parts["reports"], window)
        else:
            own, of_main = (x.log_factors(x.placed.measured)[0][window] for x in (drawn, main))
            parts["ratio"] = predicting.ratio_of(series.fitted, own, of_main)
            parts["conflict"] = np.array(predicting.conflict(main, drawn))
        carried |= {part_name(number, f"its {name}"): part for name, part in parts.items()}
        reports.append(_reports(drawn, number, found, predicted, window))
    return carried, jax.tree.map(lambda *parts: np.concatenate(parts, -1), *reports)


def _of_own_laws(series: ReportedSeries) -> list[str]:
    """What the laws from outside the package learn. It is saved, since only their authors know what matters."""
    laws = enumerate(signal.measured.law for signal in series.signals)
    return [part_name(number, name) for number, law in laws if not is_ours(law) for name in law.priors()]


def _for_forecast(series: ReportedSeries, found: Found) -> dict[str, np.ndarray]:
    """All that has one value a draw, or a few, and the last time steps of the rest."""
    names = ("weekday", "recent", *KINDS, "terms")
    kept = {name: x for name, x in found.items() if x.ndim == 2 or name.endswith(names)}
    if series.fitted.further:
        kept |= {name: x[..., -series.lead - WEEK - 1 :].copy() for name, x in found.items() if name.endswith("mean")}
    return kept | {"last_r": found["r"][..., -series.lead - 1 :].copy()}


def normals_of_terms(series: ReportedSeries, fit: Fit) -> np.ndarray:
    """(draw, term), from its draws' ``ratio``."""
    priors = series.fitted.terms.priors.values() if series.fitted.terms else ()
    return np.transpose([prior.normal(x.ravel()) for prior, x in zip(priors, fit.draws["ratio"].T, strict=True)])


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the draws, and then the chains. Those lie side by side in memory, so both at once would be slow."""
    return np.asarray(values.mean(1, dtype=float).mean(0))


def collect(series: ReportedSeries, sampled: Sampled, for_forecast: bool, seed: int) -> Fit:
    """On the window's time steps, without those that the chains saw before and after it."""
    found, shown, beliefs = sampled.draws, series.infectiousness > 0, series.choices.beliefs
    window, measured = (
        slice(-len(shown) - series.lead, -series.lead or None),
        series.fitted.placed_on(series.fitted).measured,
    )
    r, expected, mean, outlier, discarded, step = (
        found[name][..., window] for name in ("r", "expected", "mean", "outlier", "discarded", "step")
    )
    rng = np.random.default_rng((*region_seed(seed, series.name), 2))
    daily_pace = found["pace"] * (beliefs.pace(1) / beliefs.pace(series.period))
    draws = {"r": np.ascontiguousarray(r[..., shown]), "pace": daily_pace, "noise": found["noise"].copy()}
    if series.period == 1 and series.follows_calendar:
        draws["weekday"] = np.roll(found["weekday"], series.first_weekday + len(shown) + series.lead, axis=-1)
    if series.choices.delay is not None:
        infections = measured.own(found["infections"][..., window][..., shown])
        draws["infections"] = np.ascontiguousarray(infections, np.float32)
    if series.completeness is not None:
        draws["nowcast"] = np.ascontiguousarray(final_counts(series.fitted, found, rng)[..., window])
    if measured.lasting:
        coefficients = found["coefficients"].reshape(found["noise"].size, -1).T
        log_factors, _ = measured._replace(curve=None).log_factors({"coefficients": coefficients})
        expected = expected * np.exp(log_factors[window].T).reshape(expected.shape)
        if (first := measured.lasting[0]).name == "power":
            draws["power"] = first.mean + first.sd * found["coefficients"][..., 0]
    draws |= {name: found[name].copy() for name in _of_own_laws(series.fitted)}
    if "terms" in found and (terms := series.fitted.terms) is not None:
        draws["ratio"] = np.stack(
            list(values_of(terms.priors, np.moveaxis(found["terms"].astype(float), -1, 0)).values()), -1
        )

    carried = {"outlier": _mean(outlier), "discarded": _mean(discarded), "step": _mean(step)}
    carried["typical"] = np.median(mean[:, ::FLAGS_THINNING], axis=(0, 1))
    of_signals, reports = _of_signals(series, found, window, rng)
    carried |= of_signals | (_for_forecast(series, found) if for_forecast else {})
    return replace(
        Fit.blank(len(shown)).with_diagnostics(sampled),
        r_map=np.where(shown, np.exp(_mean(np.log(r + np.finfo(r.dtype).tiny))), np.nan),
        denoised=np.where(shown, measured.own(sorted_quantiles(sort_by_day(expected))), np.nan),
        objective=-float(found["lp"].mean()),
        pace=float(np.median(draws["pace"])),
        noise=float(np.median(draws["noise"])),
        pooling=1 - series.fitted.pooled.own_share**2 if series.fitted.pooled else np.nan,
        infections_form="latent" if series.fitted.latent else "branching",
        draws=draws,
        carried=carried,
        reports=reports,
    )
