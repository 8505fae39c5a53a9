"""Nowcasts of seven real series with two dates, each from the reports as they stood on a dozen days or more."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.boards.hubs import NOWCAST_LEVELS
from benchmarks.boards.trial import Figures, Trial
from benchmarks.common import score_quantiles

ROWS_SCORED = {1: 7, 7: 4}  # by the days of a row
WEEKLY_WINDOW = 364  # days


class Replay(NamedTuple):
    half: str
    period: int
    serial_interval: tuple[float, float]  # its mean and sd
    spells: tuple[tuple[str, int, int], ...]  # each with its first day, how many days are replayed, and how far apart


REPLAYS = {
    "hus": Replay("tuning", 1, (8, 4), (("2011-05-23", 12, 2),)),
    "sari": Replay("tuning", 7, (3.2, 2.1), (("2024-10-10", 6, 14), ("2025-01-09", 12, 7))),
    "measles": Replay("tuning", 1, (11.9, 2.6), (("2013-06-05", 16, 12),)),
    "mpox": Replay("tuning", 1, (8.5, 5), (("2022-07-15", 15, 5),)),
    "dengue": Replay("tuning", 7, (21, 8.4), (("1994-05-02", 6, 56), ("1998-06-01", 5, 56), ("2010-03-01", 4, 56))),
    "ebola": Replay("test", 1, (14.2, 9.6), (("2014-06-10", 16, 20),)),
    "mpox_onset": Replay("test", 1, (8.5, 5), (("2022-07-20", 12, 6),)),
}


def _quantiles(trial: Trial, reports: pd.DataFrame, replay: Replay, day: pd.Timestamp) -> pd.DataFrame:
    """By date, for the last rows. One without a nowcast is taken as 0."""
    (mean, sd), window = replay.serial_interval, WEEKLY_WINDOW if replay.period > 1 else None
    result = trial.estimate(reports[reports["report_date"] <= day], as_of=day, si_mean=mean, si_sd=sd, days=window)
    (draws,) = result.draws.values()
    quantiles = np.quantile(draws["nowcast"], NOWCAST_LEVELS, axis=(0, 1)).T.clip(0)
    dates = pd.to_datetime(draws["nowcast_date"], unit="D")
    wanted = pd.date_range(dates[0], day, freq=f"{replay.period}D")[-ROWS_SCORED[replay.period] :]
    return pd.DataFrame(quantiles, dates, NOWCAST_LEVELS).reindex(wanted, fill_value=0)


def triangles(trial: Trial) -> Figures:
    """Against the final counts."""
    figures = {}
    for name in trial.few([name for name, replay in REPLAYS.items() if trial.half in (replay.half, "all")]):
        replay, reports = REPLAYS[name], trial.table(f"triangle-{name}.csv.gz", parse_dates=["date", "report_date"])
        days = [day for first, n, apart in replay.spells for day in pd.date_range(first, periods=n, freq=f"{apart}D")]
        quantiles = pd.concat(_quantiles(trial, reports, replay, day) for day in trial.few(days))
        truth = reports.groupby("date")["count"].sum().reindex(quantiles.index, fill_value=0)
        figures[f"{name}, score"] = score_quantiles(quantiles, truth).mean()
        figures[f"{name}, score on log counts"] = score_quantiles(np.log1p(quantiles), np.log1p(truth)).mean()
        figures[f"{name}, 95% coverage"] = truth.between(quantiles[0.025], quantiles[0.975]).mean()
    return figures
