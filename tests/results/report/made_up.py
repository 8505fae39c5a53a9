"""Results and maps with known values, built without running the engine."""

import json

import numpy as np
import pandas as pd
from scipy import stats

from rtjax.results.result import Result

HOSTILE = ["<b>x</b>", "=1+2", "../up", "Côte d'Ivoire $x^$", "</script><img src=x>", "_a & #b %41 ${c}"]


def make_result(latest, *, statuses=None, length=30, period=1, intervals=True, forecast=0, model="calibrated"):
    """R runs straight from 1 to each region's value in ``latest``, with an interval of ±0.1, up to 2021-03-30."""
    statuses = statuses or {}
    dates = pd.date_range(end="2021-03-30", periods=length, freq=f"{period}D")
    band = 0.1 if intervals else np.nan
    estimates, trends, ahead = [], [], []
    for name, last in latest.items():
        r = np.linspace(1, last, length) + 0 * last
        slope = (last - 1) / (length - 1) / period
        smooth = 1000.0 + 10 * np.arange(length) + 0 * r
        count, flag = 1000.0 + 10 * np.arange(length), np.full(length, "", dtype=object)
        count[3:6], flag[3:6] = [np.nan, -20, 90_000], ["missing", "negative", "backlog;batched"]
        key = {"region": name, "date": dates}
        estimates.append(
            key
            | {"count": count, "r": r, "r_lower": r - band, "r_upper": r + band, "r_map": r}
            | {"prob_above_1": stats.norm.cdf((r - 1) / 0.1) + 0 * band, "trend": slope, "denoised": smooth}
            | {"denoised_lower": smooth * (1 - band), "denoised_upper": smooth * (1 + band), "flag": flag}
        )
        trends.append(
            key
            | {"r_fast": r, "trend_fast": slope, "r_slow": (r + 1) / 2, "trend_slow": slope / 2}
            | {"growth_rate": (r - 1) / 10, "growth_rate_lower": (r - 1 - band) / 10}
            | {"growth_rate_upper": (r - 1 + band) / 10, "doubling_time": 6.93 / (last - 1 or np.nan)}
        )
        horizon = period * np.arange(1, forecast + 1)
        ahead.append(
            {"region": name, "date": dates[-1] + pd.to_timedelta(horizon, unit="D"), "horizon": horizon}
            | {"r": last, "r_lower": last - 2 * band, "r_upper": last + 2 * band}
            | {"count": 1500.0, "count_lower": 1200.0, "count_upper": 1800.0}
        )
    regions = pd.DataFrame({"region": list(latest), "status": [statuses.get(name, "ok") for name in latest]})
    ok = regions["status"] == "ok"
    regions = regions.assign(
        message=np.where(ok, "", "The engine's reason."),
        rhat=np.where(ok, 1.004, 1.2) + 0 * band,
        ess_bulk=np.where(ok, 812.0, 35.0) + 0 * band,
        ess_tail=np.where(ok, 640.0, 20.0) + 0 * band,
        objective=1.0,
        lambda_r=3.5,
        lambda_o=0.05,
    )
    run = {
        "format_version": 1,
        "package_version": "0.1.0",
        "settings": {"model": model, "sampler": "gibbs" if intervals else "none", "min_ess": 400, "reporting": "auto"},
        "start": f"{dates[0]:%Y-%m-%d}",
        "end": f"{dates[-1]:%Y-%m-%d}",
        "period": period,
        "input": {"source": "/home/someone/cases.csv", "sha256": "ab" * 32},
        "serial_interval": {"mean": 6.6, "description": "Gamma with mean 6.6 days"},
        "notes": ["A note."],
        "warnings": [],
    }

    def table(parts):
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)

    return Result(
        table(estimates), regions, table(trends), regions[["region"]], run, table(ahead) if forecast else None
    )


def square(x, y=0, size=1):
    return [[x, y], [x + size, y], [x + size, y + size], [x, y + size], [x, y]]


def write_map(path, properties, polygons=None):
    """One feature for each name or dictionary of properties: by default, squares in a row."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": row} if isinstance(row, str) else row,
            "geometry": {"type": "Polygon", "coordinates": polygons[i] if polygons else [square(i)]},
        }
        for i, row in enumerate(properties)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
