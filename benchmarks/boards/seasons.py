"""The US forecast hubs and RespiCast, 1 to 4 weeks ahead. The tuning and the test half are different seasons."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import rtjax
from benchmarks.boards.hubs import FLU_INTERVAL, SCORES, as_it_stood, scored
from benchmarks.boards.trial import Figures, Trial

COVID_INTERVAL = {"si_mean": 3.5, "si_sd": 2.4}
ROUNDS, EVERY = 12, 4  # of a season's rounds, and of the states by population, that are scored
VISITS_SINCE = "2025-06"  # the first past version of the emergency visits
PEAK_WEEKS = 3  # on either side of a place's peak, in which a forecast counts as made at it
PHASES = "well before the peak", "just before it", "at it and just after", "well after it"
TARGET = ["as_of", "location", "horizon"]
RESPICAST = {"tuning": ("2024-10", "2025-06"), "test": ("2025-10", "2026-06"), "all": ("2024-10", "2026-06")}
RESPICAST_ROUNDS, RESPICAST_EVERY, RESPICAST_WEEKS, RESPICAST_WHOLE = 10, 3, 200, 1e6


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
    "influenza 2025/26": Season("flusight26", FLU_INTERVAL, "2025-10", "2026-06", "tuning"),
    "Covid-19 2026": Season("covidhub", COVID_INTERVAL, "2026", "2027", "tuning"),
    "RSV 2025/26": Season("rsvhub", {"si_mean": 7.5, "si_sd": 2.1}, "2025-09", "2026-06", "test"),
}


def _rounds(trial: Trial, peers: pd.DataFrame, count: int) -> list[tuple[tuple[str, str], pd.DataFrame]]:
    """So many, evenly spaced, each with its dates and the baseline's scores."""
    rounds = list(peers[peers["model"] == "baseline"].groupby(["as_of", "last_date"]))
    return [rounds[(2 * number + 1) * len(rounds) // (2 * count)] for number in trial.few(range(count))]


def _figures(ours: pd.DataFrame, peers: pd.DataFrame) -> Figures:
    scores = [score for score in SCORES if score in peers]
    means = pd.concat([ours, peers.merge(ours[TARGET])]).groupby("model")[scores].mean()
    ratios = (means / means.loc["ensemble"]).drop(["ensemble", "baseline"])
    figures = {f"on {SCORES[score]}": ratios.loc["rtjax", score] for score in scores}
    return figures | {
        "best peer, on log counts": np.min(ratios["wis_log"].drop("rtjax")),
        "95% coverage": ours["covered"].mean(),
    }


def _weeks_from_peak(ours: pd.DataFrame, peers: pd.DataFrame) -> pd.Series:
    """From each place's highest week to the last one that the forecast saw."""
    weeks = peers[peers["horizon"] == 1].sort_values("truth").groupby("location")["last_date"].last()
    return (pd.to_datetime(ours["last_date"]) - pd.to_datetime(ours["location"].map(weeks))).dt.days / 7 - 1


def _season(trial: Trial, season: Season, with_visits: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our scores, and the peers'."""

    def table(name: str) -> pd.DataFrame:
        return trial.table(name, dtype={"location": str})

    states = table("us-locations.csv").query("location not in ['US', '72']").sort_values("population")["location"]
    peers, admissions = (table(f"{season.files}-{part}.csv.gz") for part in ("peers", "vintages"))
    is_scored = peers["location"].isin(trial.few(states.tolist()[::EVERY], 2))
    peers, ours = peers[is_scored & peers["last_date"].between(season.first, season.last)], []
    for dates, baseline in _rounds(trial, peers, ROUNDS):
        options = {"regions": baseline["location"].unique(), "forecast": 28, **season.interval}
        options |= {"days": 168} if trial.quick else {}
        if with_visits:
            percent = as_it_stood(table(f"{season.files}-ed-vintages.csv.gz"), *dates)
            options["signals"] = {"visits": rtjax.Signal(percent / 100, "share")}
        result = rtjax.estimate(as_it_stood(admissions, *dates), **options, **trial.options | {"pool": True})
        ours.append(scored(result.forecast_hub, baseline))
    found = pd.concat(ours, ignore_index=True)
    return found.assign(weeks=_weeks_from_peak(found, peers)), peers


def _by_phase(seasons: list[tuple[pd.DataFrame, pd.DataFrame]]) -> Figures:
    """Of all the seasons together."""
    both = pd.concat(
        x.merge(peers.query("model == 'ensemble'"), on=TARGET, suffixes=("", " of it")) for x, peers in seasons
    )
    phases = pd.cut(both["weeks"], [-np.inf, -PEAK_WEEKS - 1, -1, PEAK_WEEKS, np.inf], labels=PHASES)
    sums = both.groupby(phases, observed=True).sum(numeric_only=True)
    return {
        f"{phase}: {scale}": row[score] / row[f"{score} of it"]
        for phase, row in sums.iterrows()
        for score, scale in SCORES.items()
    }


def _board(trial: Trial, with_visits: bool) -> Figures:
    names = [x for x, season in SEASONS.items() if trial.half in (season.half, "all")]
    names = trial.few([name for name in names if not with_visits or SEASONS[name].first >= VISITS_SINCE])
    seasons = {name: _season(trial, SEASONS[name], with_visits) for name in names}
    figures = {f"{x}, {name}": value for x in names for name, value in _figures(*seasons[x]).items()}
    return figures | _by_phase(list(seasons.values()))


def seasons(trial: Trial) -> Figures:
    """Admissions alone. Scores are over the ensemble's."""
    return _board(trial, with_visits=False)


def visits(trial: Trial) -> Figures:
    """With the share of emergency visits."""
    return _board(trial, with_visits=True)


def respicast(trial: Trial) -> Figures:
    """Europe's rates of influenza-like illness, given as shares. A country is scored where its last week was known."""
    peers, rates = (trial.table(f"respicast-{part}.csv.gz") for part in ("peers", "vintages"))
    peers = peers[peers["last_date"].between(*RESPICAST[trial.half]) & (peers["last_known"] == peers["last_date"])]
    peers, ours = peers[peers["location"].isin(np.unique(peers["location"])[::RESPICAST_EVERY])], []
    for dates, baseline in _rounds(trial, peers, RESPICAST_ROUNDS):
        shares = as_it_stood(rates, *dates)[-RESPICAST_WEEKS:].dropna(axis=1, how="all") / RESPICAST_WHOLE
        options = {"regions": baseline["location"].unique(), "forecast": 28, **FLU_INTERVAL, **trial.options}
        hub = rtjax.estimate(rtjax.Signal(shares, "share"), **options | {"pool": True}).forecast_hub
        hub = hub.assign(value=RESPICAST_WHOLE * hub["value"])
        ours.append(scored(hub, baseline.assign(wis=np.nan), "wk share"))
    return _figures(pd.concat(ours), peers.drop(columns="wis", errors="ignore"))
