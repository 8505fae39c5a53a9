"""What the report's scripts draw from."""

from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.preparing.flags import FLAGS, ODD_REPORTS
from rtjax.data.signals import MAIN
from rtjax.epidemiology.ending import OVER, WORTH_SAYING
from rtjax.options.catalogue import RECORDS
from rtjax.results.naming import signals_of
from rtjax.results.report.advice import for_readers, warnings_for_readers
from rtjax.results.report.drawn import (
    ABOVE_THE_FIT,
    BOUNDS,
    FEW_CASES,
    INFECTIONS,
    as_drawn,
    forecast_by_week,
    shown_at_first,
)
from rtjax.results.report.outlines import Outlines
from rtjax.results.report.packing import OF_R, about_run, day_numbers, json_values, pack, pack_values, region_columns
from rtjax.results.report.scales import COLOURS, FADED, NO_ESTIMATE, SCALES
from rtjax.results.storage.outputs import TOGETHER, Outputs
from rtjax.results.tables.panel import Panel, shares_r
from rtjax.results.tables.verdicts import LATEST, LIKELY, SURE, is_unclear

OF_TRENDS = 5  # decimals
OF_THE_FIT = ["infections_form", "reports_checked", "reports_inside"]  # results of format 1 lack them
GROWTH = ["growth_rate", "growth_rate_lower", "growth_rate_upper", "doubling_time"]

Columns = dict[str, dict[str, Any] | None]


def _bands(result: Outputs, table: pd.DataFrame, prefix: str, *names: str) -> Columns:
    panel = Panel(result, table)
    return {
        prefix + name + bound: pack(values, OF_R) if name == "r" else pack_values(values, result.adds_up)
        for name in names
        for bound in BOUNDS
        for values in [panel[name + bound]]
    }


def _of_estimates(result: Outputs, panel: Panel) -> Columns:
    columns = _bands(result, result.estimates, "", "r", "denoised", "infections")
    is_spread = not np.array_equal(panel["bar"], panel["count"], equal_nan=True)
    columns |= {name: pack_values(panel[name], result.adds_up) for name in ("count", "imported", *["bar"] * is_spread)}
    columns |= {name: pack(panel[name], OF_R) for name in ("prob_above_1", "prob_over")}
    bits = sum((panel.flagged(word) << bit for bit, word in enumerate(panel.flags)), np.zeros(panel.shape))
    return columns | {"trend": pack(panel["trend"], OF_TRENDS), "flag": pack(bits, 0)}


def _of_reporting(result: Outputs) -> Columns:
    columns: Columns = {}
    if result.nowcast is not None:
        columns |= {f"nowcast{x}": pack_values(Panel(result, result.nowcast)[f"count{x}"], True) for x in BOUNDS}
    if (delay := result.reporting_delay) is not None:
        for bound in BOUNDS:
            shares = delay.pivot(index="region", columns="delay", values=f"share{bound}")
            columns[f"delay_share{bound}"] = pack(shares.reindex(result.regions["region"]).to_numpy(float), OF_R)
    return columns


def _of_signals(result: Outputs, dates: int) -> Columns:
    columns: Columns = {}
    if (table := result.signals) is None:
        return columns
    for number, signal in enumerate(signals_of(result)):
        panel = Panel(result, table[table["signal"] == signal.name])
        if signal.name == MAIN:
            columns["limit"] = pack_values(panel["limit"][:, :dates], False)
        else:
            names = table.columns.drop(["region", "signal", "date"])
            columns |= {f"signal{number}_{name}": pack_values(panel[name], False) for name in names}
    return columns


def _regions(result: Outputs, estimates: Panel, trends: Panel) -> dict[str, list[Any]]:
    table = result.regions.drop(columns=list(LATEST))
    details = result.details.set_index("region").reindex(table["region"]).filter(OF_THE_FIT).reset_index(drop=True)
    table = pd.concat([table.reset_index(drop=True), details], axis=1)
    if trends.shape == estimates.shape:
        last = np.isfinite(estimates["r"]).cumsum(axis=1).argmax(axis=1)
        table = table.assign(**{name: trends[name][np.arange(len(last)), last] for name in GROWTH})
    plain = table["message"].map(for_readers)
    return region_columns(table.assign(message=plain, advice=table["message"].where(table["message"] != plain, "")))


def build_payload(saved: Outputs, outlines: Outlines | None) -> dict[str, Any]:
    """All the data of the page, ready for JSON."""
    result = as_drawn(saved)
    estimates, trends = Panel(result, result.estimates), Panel(result, result.trends)
    columns = _of_estimates(result, estimates) | _of_reporting(result) | _of_signals(result, len(estimates.dates))
    columns["trend_slow"] = pack(trends["trend_slow"], OF_TRENDS)
    if outlines is not None:
        columns["unclear"] = pack(is_unclear(result, estimates).astype(float), 0)
    future, weeks = [], {"dates": [], "length": 7}
    if result.forecast is not None and len(result.forecast):
        future = day_numbers(Panel(result, result.forecast).dates)
        columns |= _bands(result, result.forecast, "forecast_", "r", "count")
    if (by_week := forecast_by_week(saved)) is not None:
        panel, scale = Panel(result, by_week), signals_of(result)[0].scale
        weeks = {"dates": day_numbers(panel.dates), "length": int(by_week["days"].iloc[0])}
        columns |= {f"weeks{x}": pack_values(scale * panel[f"count{x}"], result.adds_up) for x in BOUNDS}
    scenarios = [] if result.scenarios is None else list(result.scenarios.groupby("scenario", sort=False))
    for number, (_, rows) in enumerate(scenarios):
        columns |= _bands(result, rows, f"forecast{number}_", "r", "count", "averted")
    return {
        "run": _describe_run(result),
        "days": day_numbers(estimates.dates),
        "future": future,
        "weeks": weeks,
        "signals": [signal._asdict() for signal in signals_of(result)],
        "regions": _regions(result, estimates, trends),
        "columns": {name: column for name, column in columns.items() if column},
        "scenarios": [name for name, _ in scenarios],
        "effects": [] if result.effects is None else [json_values(row) for row in result.effects.to_numpy(object)],
        "together": TOGETHER,
        "flags": [{"word": word, "meaning": FLAGS.get(word, "")} for word in estimates.flags],
        "odd_reports": ODD_REPORTS,
        "grades": {"sure": SURE, "likely": LIKELY},
        "ending": {"worth_saying": WORTH_SAYING, "over": OVER},
        "axes": {"above_the_fit": ABOVE_THE_FIT, "few_cases": FEW_CASES, "infections": INFECTIONS},
        "map": None if outlines is None else _map(outlines),
    }


def _describe_run(result: Outputs) -> dict[str, Any]:
    run = result.run
    settings, source = run["settings"], run.get("input") or {}
    return about_run(result) | {
        **{key: settings.get(key) for key in ("model", "sampler", "min_ess", "reporting")},
        "is_tempered": settings["model"] in RECORDS,
        "interventions": settings.get("interventions") or [],
        "version": run["package_version"],
        # The page gets published, so it names the file but not its folder. This class splits on both slashes.
        "source": PureWindowsPath(source.get("source") or "").name,
        "sha256": source.get("sha256"),
        "serial_interval": run["serial_interval"]["description"],
        "shared": shares_r(run),
        "by_infection": any(settings.get(key) is not None for key in ("delay_mean", "delay_file")),
        "knows_testing": bool(settings.get("measure") or settings.get("total_column")),
        "recent_days": shown_at_first(result),
        "notes": [note for note in run["notes"] if note not in run["warnings"]],
        "warnings": [x._asdict() for x in warnings_for_readers(result)],
        "advice": [warning for warning in run["warnings"] if warning != for_readers(warning)],
    }


def _map(outlines: Outlines) -> dict[str, Any]:
    width, height, shapes = outlines
    return {
        "width": width,
        "height": height,
        "shapes": [
            {"title": title, "region": region, "path": "".join(map(_svg_path, rings))}
            for title, region, rings in shapes
        ],
        "edges": SCALES["r"].edges,
        "colours": COLOURS,
        "no_estimate": NO_ESTIMATE,
        "faded": FADED,
    }


def _svg_path(ring: np.ndarray) -> str:
    steps = " ".join(map(str, np.diff(ring, axis=0).ravel().tolist()))
    return f"M{ring[0, 0]} {ring[0, 1]}l{steps}z".replace(" -", "-")
