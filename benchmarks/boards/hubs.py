"""Forecasts and nowcasts of three hubs' targets, from the data as they stood on each date."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.boards.trial import Figures, Trial
from benchmarks.common import score_quantiles

SCORES = {"wis": "counts", "wis_log": "log counts"}
FLU_INTERVAL = {"si_mean": 3.2, "si_sd": 1.6}
NOWCAST_LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
NOWCAST_TUNING = slice(0, 48, 4)  # of the hub's dates
NATION = "DE"


def as_it_stood(vintages: pd.DataFrame, as_of: str, last_date: str) -> pd.DataFrame:
    """A column a location. Each row of ``vintages`` is a value that was new or changed on its ``as_of``."""
    known = vintages.query("as_of <= @as_of and date <= @last_date").sort_values("as_of", kind="stable")
    table = known.groupby(["date", "location"])["value"].last().unstack()
    dates = pd.to_datetime(table.index)
    return table.set_axis(dates).reindex(pd.date_range(dates[0], last_date, freq=dates[1] - dates[0]))


def scored(forecasts: pd.DataFrame, baseline: pd.DataFrame, target: str = "wk inc case") -> pd.DataFrame:
    """A target without a forecast gets the score of the hub's baseline."""
    targets = baseline.set_index(["location", "horizon"])
    weekly = forecasts[forecasts["target"] == target]
    quantiles = weekly.set_index(["location", "horizon", "output_type_id"])["value"].unstack().reindex(targets.index)
    return targets.assign(
        model="rtjax",
        wis=score_quantiles(quantiles, targets["truth"]).fillna(targets["wis"]),
        wis_log=score_quantiles(np.log1p(quantiles), np.log1p(targets["truth"])).fillna(targets["wis_log"]),
        covered=targets["truth"].between(quantiles[0.025], quantiles[0.975]),
        absent=quantiles[0.5].isna(),
    ).reset_index()


def _beside_peers(trial: Trial, peer_file: str, vintage_file: str, **options: Any) -> Figures:
    peers, vintages = (trial.table(name, dtype={"location": str}) for name in (peer_file, vintage_file))
    peers = peers[peers["location"].isin(trial.our_half(np.unique(peers["location"])))]
    peers = peers[peers["as_of"].isin(trial.few(np.unique(peers["as_of"])))]
    rounds = []
    for dates, baseline in peers[peers["model"] == "baseline"].groupby(["as_of", "last_date"]):
        counts = as_it_stood(vintages, *dates)[baseline["location"].unique()]
        rounds.append(scored(trial.estimate(counts, forecast=14, **options).forecast_hub, baseline))
    ours = pd.concat(rounds)
    means = pd.concat([ours, peers]).groupby(["model", "horizon"], sort=False)[list(SCORES)].mean()
    figures = {
        f"{model}, week {week}, on {scale}": scores[score] / means.loc[("ensemble", week), score]
        for (model, week), scores in means.drop(["ensemble", "baseline"], level="model").iterrows()
        for score, scale in SCORES.items()
    }
    coverage = {f"95% coverage, week {week}": part["covered"].mean() for week, part in ours.groupby("horizon")}
    return figures | coverage | {"targets without a forecast": ours["absent"].sum()}


def europe(trial: Trial) -> Figures:
    return _beside_peers(trial, "europe-peers.csv.gz", "europe-vintages.csv.gz")


def flusight(trial: Trial) -> Figures:
    return _beside_peers(trial, "flusight-peers.csv.gz", "flusight-vintages.csv", **FLU_INTERVAL)


def _weekly_quantiles(draws: np.ndarray, horizons: pd.Series) -> pd.DataFrame:
    """Of the 7-day totals that end so many days from the last; ``draws`` is (chain, draw, date)."""
    dates = draws.shape[-1]
    totals = [draws[..., dates + horizon - 7 : dates + horizon].sum(-1).ravel() for horizon in horizons]
    return pd.DataFrame(np.quantile(totals, NOWCAST_LEVELS, axis=1).T, horizons.index, NOWCAST_LEVELS)


def nowcast(trial: Trial) -> Figures:
    """The test is all of the hub's dates, as published (Wolffram et al., 2023)."""
    cells = trial.table("germany-triangle.csv", parse_dates=["date"])
    reported_on = cells["date"] + pd.to_timedelta(cells["delay"], unit="D")
    reports = cells[["date", "count"]].assign(region=cells["location"], report_date=reported_on)
    targets = trial.table("germany-targets.csv.gz", parse_dates=["forecast_date"])
    dates, parts = targets["forecast_date"].unique(), []
    for date in trial.few(dates[NOWCAST_TUNING] if trial.half == "tuning" else dates):
        draws = trial.estimate(reports[reported_on <= date], as_of=date).draws
        by_region = targets[targets["forecast_date"] == date].groupby("location")["horizon"]
        parts += [_weekly_quantiles(draws[region]["nowcast"], horizons) for region, horizons in by_region]
    quantiles = pd.concat(parts)
    targets = targets.loc[quantiles.index]
    scores = pd.DataFrame({
        "score": score_quantiles(quantiles, targets["truth"]),
        "95% coverage": targets["truth"].between(quantiles[0.025], quantiles[0.975]),
    })  # fmt: skip
    means = scores.groupby(np.where(targets["location"] == NATION, "national", "states")).mean()
    return {f"{place}, {name}": value for (place, name), value in means.stack().items()}
