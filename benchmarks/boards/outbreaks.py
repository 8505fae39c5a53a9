"""R in real outbreaks of measles and mpox, whose few cases come in households and in weekly batches."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.boards.trial import Figures, Trial

MEASLES, MPOX = (11.9, 2.6), (8.5, 5.0)  # the mean and sd of the serial interval
FEWEST_IN_A_COUNTY, FEWEST_SCORED, LEAST_LOAD = 50, 20, 5
HINDSIGHT = {"on the day": 0, "four weeks later": 28}
DAYS, SMALLEST_R = 200, 0.05


def by_day(counts: pd.Series) -> pd.Series:
    """Of counts by date. A day without a row has no cases, and nor has the fortnight after the last."""
    counts = counts.groupby(pd.to_datetime(counts.index)).sum()
    return counts.reindex(pd.date_range(counts.index[0], counts.index[-1] + pd.Timedelta(days=14)), fill_value=0)


def _outbreaks(trial: Trial) -> Iterator[tuple[list[pd.Series], tuple[float, float]]]:
    def reported(name: str) -> pd.Series:
        return by_day(trial.table(f"triangle-{name}.csv.gz", index_col="report_date")["count"])

    by_county = pd.read_csv(trial.folder / "data" / "measles-county-updates.csv", index_col="date").groupby(
        "location_name"
    )["value"]
    sizes = by_county.sum().sort_values(ascending=False)
    measles = [by_day(by_county.get_group(name)) for name in trial.our_half(sizes.index[sizes >= FEWEST_IN_A_COUNTY])]
    yield measles + [reported("measles")] * (trial.half != "tuning"), MEASLES
    if trial.half != "test":
        yield [reported("mpox")], MPOX


def _truths(counts: pd.Series, mean: float, sd: float) -> pd.Series:
    """On every second Friday, the cases over their infectiousness within a serial interval either side."""
    weights = np.diff(stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).cdf(np.arange(61) + 0.5), prepend=np.nan)
    table = counts.to_frame("cases").assign(load=np.convolve(counts, np.nan_to_num(weights))[: len(counts)])
    near = table.rolling(7 * round(2 * mean / 7), center=True).sum()
    near = near.loc[pd.date_range(counts.index[14], counts.index[-1], freq="2W-FRI")]
    near = near[(near["load"] >= LEAST_LOAD) & (near.max(axis=1) >= FEWEST_SCORED)]
    return near["cases"].clip(lower=0.5) / near["load"]


def _replayed(trial: Trial, series: list[pd.Series], mean: float, sd: float) -> pd.DataFrame:
    """Each cut of an outbreak is a region of one run, on a calendar that ends on a Friday."""
    scored = trial.few([(x, day, truth) for x in series for day, truth in _truths(x, mean, sd).items()], 2)
    table, calendar = pd.DataFrame({"truth": [x for *_, x in scored]}), pd.date_range(end="2030-01-04", periods=DAYS)
    for when, days in HINDSIGHT.items():
        cuts = {
            f"cut {k}": x.reindex(pd.date_range(end=day + pd.Timedelta(days=days), periods=DAYS), fill_value=0).array
            for k, (x, day, _) in enumerate(scored)
        }
        found = trial.estimate(pd.DataFrame(cuts, calendar), si_mean=mean, si_sd=sd).estimates
        table[when] = found.set_index(["date", "region"])["r"][calendar[-1 - days]].reindex(cuts).fillna(1).array
    return table


def outbreaks(trial: Trial) -> Figures:
    """The error of log R, over that of saying that R is 1."""
    table = pd.concat(_replayed(trial, series, *interval) for series, interval in _outbreaks(trial))
    logs, figures = np.log(table.clip(lower=SMALLEST_R)), {"scored": float(len(table))}
    for when in HINDSIGHT:
        figures[f"error {when}"] = (logs[when] - logs["truth"]).abs().mean() / logs["truth"].abs().mean()
        figures[f"collapsed {when}"] = ((table[when] < 0.25) & (table["truth"] > 0.75)).sum()
    return figures
