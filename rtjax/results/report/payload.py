"""What the page's scripts draw from. assets/data.js is the reading side."""

import base64
import math
import zlib
from collections.abc import Iterable
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.preparing.flags import FLAGS, SHOWN_OTHERWISE, USUAL_SHARE
from rtjax.epidemiology.ending import OVER, WORTH_SAYING
from rtjax.results.report.outlines import Outlines
from rtjax.results.report.panel import Panel, shares_r
from rtjax.results.report.scales import COLOURS, FADED, NO_ESTIMATE, SCALES
from rtjax.results.report.units import estimates_as_drawn, signals_of
from rtjax.results.storage.outputs import TOGETHER, Outputs

# Decimals kept: at least one more than the page prints, so that it rounds as the full value would.
_OF_VALUES = 2  # of counts; other measures come in any unit, and keep `_DIGITS` digits of their largest value
_DIGITS = 9
_ESTIMATES = {"count": _OF_VALUES, "prob_above_1": 3, "trend": 5}
_ESTIMATES |= dict.fromkeys(["r", "r_lower", "r_upper"], 3)
_ESTIMATES |= dict.fromkeys(["denoised", "denoised_lower", "denoised_upper"], _OF_VALUES)
_FORECAST = dict.fromkeys(["r", "r_lower", "r_upper"], 3)
_FORECAST |= dict.fromkeys(["count", "count_lower", "count_upper"], _OF_VALUES)
_BOUNDS = ("", "_lower", "_upper")
_OF_THE_FIT = ["infections_form", "reports_checked", "reports_inside"]  # results of format 1 lack them
_GROWTH = ["growth_rate", "growth_rate_lower", "growth_rate_upper", "doubling_time"]


def build_payload(result: Outputs, outlines: Outlines | None) -> dict[str, Any]:
    """All the data of the page, ready for JSON."""
    estimates, trends = Panel(result, estimates_as_drawn(result)), Panel(result, result.trends)
    signals = signals_of(result)

    def pack(values: np.ndarray, decimals: int) -> dict[str, Any] | None:
        return _pack(values, decimals if signals[0].adds_up or decimals != _OF_VALUES else _decimals_for(values))

    columns = {name: pack(estimates[name], decimals) for name, decimals in _ESTIMATES.items()}
    if "infections" in result.estimates:
        columns |= {f"infections{bound}": pack(estimates[f"infections{bound}"], _OF_VALUES) for bound in _BOUNDS}
    for number, signal in enumerate(signals[1:], 1):
        columns |= _signal_columns(result, signal.name, f"signal{number}_")
    if result.nowcast is not None:
        nowcast = Panel(result, result.nowcast)
        columns |= {f"nowcast{bound}": _pack(nowcast[f"count{bound}"], 2) for bound in _BOUNDS}
    if (delay := result.reporting_delay) is not None:
        for bound in _BOUNDS:
            shares = delay.pivot(index="region", columns="delay", values=f"share{bound}")
            columns[f"delay_share{bound}"] = _pack(shares.reindex(result.regions["region"]).to_numpy(float), 3)
    flags, bits = _flag_bits(result.estimates["flag"])
    columns["flag"] = _pack(estimates.spread(bits), 0)

    if "prob_over" in result.estimates:
        columns["prob_over"] = _pack(estimates["prob_over"], 3)
    table = result.regions.drop(columns="last_case", errors="ignore")
    regions = {name: _json_values(column) for name, column in table.items()}
    details = result.details.set_index("region").reindex(result.regions["region"])
    regions |= {name: _json_values(column) for name, column in details.filter(_OF_THE_FIT).items()}
    if trends.shape == estimates.shape:
        columns["trend_slow"] = _pack(trends["trend_slow"], 5) if "trend_slow" in result.trends else None
        last = np.isfinite(estimates["r"]).cumsum(axis=1).argmax(axis=1)
        regions |= {name: _json_values(trends[name][np.arange(len(last)), last]) for name in _GROWTH}

    future: list[int] = []
    if result.forecast is not None and len(result.forecast):
        forecast = Panel(result, result.forecast)
        future = _days(forecast.dates)
        columns |= {f"forecast_{name}": pack(forecast[name], decimals) for name, decimals in _FORECAST.items()}

    scenarios = [] if result.scenarios is None else list(result.scenarios.groupby("scenario", sort=False))
    for number, (_, rows) in enumerate(scenarios):
        kept = _FORECAST | {f"averted{bound}": _OF_VALUES for bound in _BOUNDS}
        columns |= {f"forecast{number}_{name}": pack(Panel(result, rows)[name], x) for name, x in kept.items()}

    return {
        "scenarios": [name for name, _ in scenarios],
        "effects": [] if result.effects is None else [_json_values(row) for row in result.effects.to_numpy(object)],
        "together": TOGETHER,
        "ending": {"worth_saying": WORTH_SAYING, "over": OVER},
        "run": _describe_run(result.run),
        "days": _days(estimates.dates),
        "future": future,
        "signals": [signal._asdict() for signal in signals],
        "regions": regions,
        "columns": {name: column for name, column in columns.items() if column},
        "flags": flags,
        "marks": {"usual_share": USUAL_SHARE, "shown_otherwise": SHOWN_OTHERWISE},
        "map": None if outlines is None else _map(outlines),
    }


def _decimals_for(values: np.ndarray) -> int:
    return _DIGITS - math.ceil(math.log10(np.max(values, where=np.isfinite(values), initial=0) or 1))


def _signal_columns(result: Outputs, name: str, prefix: str) -> dict[str, dict[str, Any] | None]:
    assert result.signals is not None
    rows = result.signals[result.signals["signal"] == name]
    grid = Panel(result, rows)
    names = rows.columns.drop(["region", "signal", "date"])
    return {prefix + column: _pack(grid[column], _decimals_for(grid[column])) for column in names}


def _pack(values: np.ndarray, decimals: int) -> dict[str, Any] | None:
    """Integer steps from day to day, byte plane by byte plane, which deflate to a fraction of their JSON."""
    known = np.isfinite(values)
    if not known.any():
        return None
    values = np.where(known, values, 0)
    scale = 1 if decimals > 0 and (values == np.rint(values)).all() else 10**decimals
    # The nudge keeps 0.29 * 100 from truncating to 28; the bound keeps JavaScript's sums exact.
    integers = np.clip(values * (scale * (1 + 1e-14)), -(2.0**50), 2.0**50).astype(np.int64)
    missing = int(integers.min()) - 1
    steps = np.diff(np.where(known, integers, missing), axis=1, prepend=0)
    unsigned = ((steps << 1) ^ (steps >> 63)).astype("<u8")
    planes = max(1, math.ceil(int(unsigned.max()).bit_length() / 8))
    content = unsigned.reshape(-1, 1).view(np.uint8)[:, :planes].T.tobytes()
    return {
        "length": values.shape[1],
        "scale": scale,
        "missing": missing,
        "planes": planes,
        "bytes": base64.b64encode(zlib.compress(content, 1)).decode(),
    }


def _flag_bits(flag: pd.Series) -> tuple[list[dict[str, str]], np.ndarray]:
    codes, combinations = pd.factorize(flag.fillna(""))
    word_sets = [set(combination.split(";")) - {""} for combination in combinations]
    words = sorted(set().union(*word_sets))
    bits = np.array([sum(1 << words.index(word) for word in used) for used in word_sets])
    return [{"word": word, "meaning": FLAGS.get(word, "")} for word in words], bits[codes]


def _json_values(column: Iterable[Any]) -> list[Any]:
    values = np.asarray(column).tolist()
    return [None if isinstance(value, float) and not math.isfinite(value) else value for value in values]


def _days(dates: pd.DatetimeIndex) -> list[int]:
    return dates.to_numpy().astype("datetime64[D]").astype(int).tolist()


def _describe_run(run: dict[str, Any]) -> dict[str, Any]:
    source = run.get("input") or {}
    return {
        **{key: run["settings"].get(key) for key in ("model", "sampler", "min_ess", "reporting")},
        "period": run["period"],
        "interventions": run["settings"].get("interventions") or [],
        "version": run["package_version"],
        # The page gets published, so it names the file but not its folder. This class splits on both slashes.
        "source": PureWindowsPath(source.get("source") or "").name,
        "sha256": source.get("sha256"),
        "serial_interval": run["serial_interval"]["description"],
        "shared": shares_r(run),
        "by_infection": any(run["settings"].get(key) is not None for key in ("delay_mean", "delay_file")),
        "knows_testing": bool(run["settings"].get("measure") or run["settings"].get("total_column")),
        "notes": run["notes"],
        "warnings": run["warnings"],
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
