"""All that must be drawn from one region's own fit: its status, its quantiles and its forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from rtjax.data.preparing.series import Series
from rtjax.data.signals import MAIN
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.forecasts.futures import PATHS, Paths
from rtjax.forecasts.summing import Sum
from rtjax.models.base import Model
from rtjax.models.fit import Fit, SignalFit, Summary, region_seed, sort_by_day, sorted_quantiles
from rtjax.numerics.constants import QUANTILES
from rtjax.results.tables.columns import Columns, banded
from rtjax.results.tables.ending import Ending, Endings
from rtjax.results.tables.forecasts import forecast_rows, hub_rows, scenario_rows, thinned
from rtjax.results.tables.statuses import status_of
from rtjax.results.tables.widening import widen

# One region's series and fit, under the central serial interval and then any others.
Versions: TypeAlias = Sequence[tuple[Series, Fit | None]]


@dataclass
class Findings:
    """Of one region. Its futures are in it only as far as they are saved."""

    series: Series
    fit: Fit  # blank if there is none to show
    summary: Summary
    status: str
    message: str
    ending: Ending
    flags: dict[str, np.ndarray]
    cautions: dict[str, float]  # by warning, how badly it applies
    dispersion: float
    hits: np.ndarray  # whether each report lies in its predicted range
    rows: dict[str, list[Columns]] = field(default_factory=dict)  # of the tables that not every region is in
    futures: dict[str | None, np.ndarray] = field(default_factory=dict)  # by further signal; None for the main one
    learned_weight: float = np.nan
    signals: list[str] = field(default_factory=list)  # their names
    part: Sum | None = None  # its futures, until they are added to those of a total


def band_by_date(fit: Fit, variable: str, dates: np.ndarray | slice) -> np.ndarray:
    """(lower, median, upper; date) of a variable that was drawn on these ``dates``."""
    band = np.full((3, len(fit.r_map)), np.nan)
    if fit.draws:
        band[:, dates] = sorted_quantiles(sort_by_day(fit.draws[variable]))
    return band


def effect_rows(region: str, effects: Mapping[str, np.ndarray]) -> Columns:
    """From each effect's draws."""
    band = np.transpose([np.quantile(draws, QUANTILES) for draws in effects.values()])
    return {"region": region, "effect": np.array(list(effects), object)} | banded("ratio", band)


def _signal_rows(series: Series, signals: list[SignalFit], first: np.datetime64) -> list[Columns]:
    has_ratios, rows = any(signal.ratio is not None for signal in signals), []
    for name, observed, reports, ratio, limit, _ in signals:
        dates = first + (series.period * np.arange(len(observed))).astype("timedelta64[D]")
        columns = {"region": series.name, "signal": name or MAIN, "date": dates, "observed": observed}
        ratios = banded("ratio", np.nan * reports if ratio is None else ratio) if has_ratios else {}
        rows.append(columns | banded("value", reports) | ratios | {"limit": limit})
    return rows


def _add_reporting(found: Findings, model: Model, dates: np.ndarray) -> None:
    series = found.series
    if model.nowcasts(series):
        band = banded("count", band_by_date(found.fit, "nowcast", slice(None)))
        found.rows["nowcast"] = [{"region": series.name, "date": dates, "reported": series.reported} | band]
    if (shares := model.reporting_delay(series)) is not None:
        delays = series.period * np.arange(shares.shape[1])
        found.rows["reporting_delay"] = [{"region": series.name, "delay": delays} | banded("share", shares)]


def _add_forecast(
    found: Findings,
    model: Model,
    last: np.datetime64,
    widening: np.ndarray,
    rng: np.random.Generator,
    parts: Sum | None,
) -> Paths | None:
    series, settings, r = found.series, model.settings, found.summary.quantiles[1]
    paths = model.forecast(series, found.fit, r, rng)
    if paths is not None:
        paths = paths if parts is None else model.as_sum(series, paths, parts)
        found.part = model.as_part(series, paths)
        factors = rng.choice(widening, PATHS)
        found.rows["scenarios"] = [
            {"region": series.name}
            | scenario_rows(name, x._replace(r=x.r * factors), paths, last, series.period, settings)
            for name, x in paths.scenarios
        ]
        paths = paths._replace(r=paths.r * factors)
        found.futures[None], found.learned_weight = thinned(paths.counts), paths.learned_weight
        found.rows["forecast_hub"] = hub_rows(series.name, paths, last, series.period, settings.measure or "count")
    rows = forecast_rows(r if model.has_papers_trends else None, paths, last, series.period, settings.forecast)
    found.rows["forecast"] = [{"region": series.name} | rows]
    return paths


def findings_of(
    versions: Versions,
    model: Model,
    intervals: Sequence[SerialInterval],
    dates: pd.DatetimeIndex,
    endings: Endings,
    parts: Sum | None = None,
) -> Findings:
    """They depend on no other region, except a total's on its ``parts``, so several can be made at a time."""
    series, central = versions[0]
    fitted = [] if central is None else [(s, central if fit is None else fit) for s, fit in versions]
    status, message = status_of(series, [fit for _, fit in fitted], model, dates)
    rng = np.random.default_rng((*region_seed(model.settings.seed, series.name), 1))
    widening = np.ones(1)
    if central is None or status == "failed" or (model.samples and not central.draws):
        fit = Fit.blank(len(dates))
        summary = Summary(fit.denoised, fit.r_map, fit.r_map)
    elif len(intervals) > 1 and not model.refits_intervals:
        fit, widening = model.converted(series, central, intervals, rng)
        summary = model.summarise(series, fit)
    elif len(fitted) > 1 and all(fit.draws or not model.samples for _, fit in fitted):
        fit, summary, widening = widen(fitted, model, rng)
        if "ratio" in fit.draws:  # which the message cites
            _, message = status_of(series, [fit, *(x for _, x in fitted[1:])], model, dates)
    else:
        fit, summary = central, model.summarise(series, central)
    r, days = summary.quantiles[1], dates.to_numpy("datetime64[ns]")
    ending = endings.of_region(series, summary.quantiles if model.knows_r_among_few and status == "ok" else None)
    found = Findings(
        *(series, fit, summary, status, " ".join([message, *ending.remarks()]).strip(), ending),
        flags=model.commentary.flags(series, fit),
        cautions={} if central is None else model.commentary.cautions(series, fit, r, dates),
        dispersion=model.dispersion(series, fit, r),
        hits=model.inside_predictions(series, fit, r),
    )
    _add_reporting(found, model, days)
    if effects := model.effects(series, fit):
        found.rows["effects"] = [effect_rows(series.name, effects)]
    paths = _add_forecast(found, model, days[-1], widening, rng, parts) if model.settings.forecast else None
    signals = model.signals(series, fit, paths)
    found.signals = [x.name or MAIN for x in signals] or [MAIN]
    found.rows["signals"] = _signal_rows(series, signals, days[0])
    found.futures |= {x.name: thinned(x.futures) for x in signals if x.name is not None and x.futures is not None}
    return found
