"""The US forecast hubs, 1 to 4 weeks ahead. The tuning and the test half are different seasons."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import rtjax
from benchmarks.boards.hubs import FLU_INTERVAL, SCORES, as_it_stood, scored
from benchmarks.boards.trial import Figures, Trial

COVID_INTERVAL = {"si_mean": 3.5, "si_sd": 2.4}
ROUNDS, EVERY = 12, 4  # of a season's rounds, and of the states by population, that are scored
VISITS_SINCE = "2025-06"  # the first past version of the emergency visits


class Season(NamedTuple):
    files: str
    interval: dict[str, float]
    first: str
    last: str
    half: str


SEASONS = {
    "influenza 2023/24": Season("flusight24", FLU_INTERVAL, "2023-10", "2024-06", "tuning"),
    "influenza 2024/25": Season("flusight25", FLU_INTERVAL, "2024-10", "2025-06", "tuning"),
    "Covid-19 2025": Season("covidhub", COVID_INTERVAL, "2025-06-14", "2026", "tuning"),
    "influenza 2025/26": Season("flusight26", FLU_INTERVAL, "2025-10", "2026-06", "test"),
    "Covid-19 2026": Season("covidhub", COVID_INTERVAL, "2026", "2027", "test"),
}


def _season(trial: Trial, season: Season, with_visits: bool) -> Figures:
    def table(name: str) -> pd.DataFrame:
        return trial.table(name, dtype={"location": str})

    states = table("us-locations.csv").query("location not in ['US', '72']").sort_values("population")["location"]
    peers, admissions = (table(f"{season.files}-{part}.csv.gz") for part in ("peers", "vintages"))
    is_scored = peers["location"].isin(trial.few(states.tolist()[::EVERY], 2))
    peers = peers[is_scored & peers["last_date"].between(season.first, season.last)]
    rounds, ours = list(peers[peers["model"] == "baseline"].groupby(["as_of", "last_date"])), []
    for number in trial.few(range(ROUNDS)):
        dates, baseline = rounds[(2 * number + 1) * len(rounds) // (2 * ROUNDS)]
        options = {"regions": baseline["location"].unique(), "forecast": 28, **season.interval}
        options |= {"days": 168} if trial.quick else {}
        if with_visits:
            percent = as_it_stood(table(f"{season.files}-ed-vintages.csv.gz"), *dates)
            options["signals"] = {"visits": rtjax.Signal(percent / 100, "share")}
        result = rtjax.estimate(as_it_stood(admissions, *dates), **options, **trial.options | {"pool": True})
        ours.append(scored(result.forecast_hub, baseline))
    found = pd.concat(ours)
    means = pd.concat([found, peers[peers["last_date"].isin(found["last_date"])]]).groupby("model")[list(SCORES)].mean()
    ratios = (means / means.loc["ensemble"]).drop(["ensemble", "baseline"])
    figures = {f"on {scale}": ratios.loc["rtjax", score] for score, scale in SCORES.items()}
    return figures | {
        "best peer, on log counts": np.min(ratios["wis_log"].drop("rtjax")),
        "95% coverage": found["covered"].mean(),
    }


def _board(trial: Trial, with_visits: bool) -> Figures:
    names = [x for x, season in SEASONS.items() if trial.half in (season.half, "all")]
    names = trial.few([name for name in names if not with_visits or SEASONS[name].first >= VISITS_SINCE])
    return {f"{x}, {name}": value for x in names for name, value in _season(trial, SEASONS[x], with_visits).items()}


def seasons(trial: Trial) -> Figures:
    """Admissions alone. Scores are over the ensemble's."""
    return _board(trial, with_visits=False)


def visits(trial: Trial) -> Figures:
    """With the share of emergency visits."""
    return _board(trial, with_visits=True)
