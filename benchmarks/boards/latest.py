"""The latest R of the Johns Hopkins countries: against what later counts showed, and against common sense."""

import numpy as np
import pandas as pd

from benchmarks.boards.trial import Figures, Trial
from benchmarks.common import interval_score
from rtjax.epidemiology import serial_interval

JHU = "time_series_covid19_confirmed_global.csv"
DATES = pd.date_range("2020-07-05", periods=14, freq="58D")  # on every weekday in turn
LARGEST_COUNTRIES, RANKED_ON = 120, "2022-08-31"
FEWEST_A_WEEK, FEWEST_REPORTS_A_WEEK, LARGEST_DAY = 700, 5, 4  # the last is in weekly means
REGULAR_BEFORE, REGULAR_AFTER = 14, 7  # days
FAR_OFF = 0.3
RIPPLE, RIPPLING_DAYS = 0.1, 0.1  # in log R, and as a share of the window
ALARM_DATES, INCREDIBLE_R, SILENT_DAYS, LIKELY = ("2020-06-17", "2021-11-15", "2022-08-07"), 5, 14, 0.9


def daily_counts(trial: Trial) -> pd.DataFrame:
    """Without rtjax's reader, so that the truth owes nothing to what it judges."""
    totals = pd.read_csv(trial.folder / "data" / JHU, index_col="Country/Region").filter(like="/2")
    totals = totals.groupby(level=0).sum().T
    totals.index = pd.to_datetime(totals.index, format="%m/%d/%y")
    return totals.diff().fillna(0)


def _settled_r(counts: pd.DataFrame) -> pd.DataFrame:
    """The centred week's cases over its infectiousness; NaN unless the reports around it are regular."""
    weekly = counts.clip(lower=0).rolling(7, center=True).sum()
    weights = serial_interval.covid().weights
    infectiousness = sum(weekly.shift(lag + 1) * weights[lag] for lag in range(len(weights)))
    often = counts.gt(0).rolling(7).sum() >= FEWEST_REPORTS_A_WEEK
    usual = counts.ge(0) & counts.lt(LARGEST_DAY * weekly / 7)
    faults = ~(often & usual & weekly.ge(FEWEST_A_WEEK))
    nearby_faults = faults.rolling(REGULAR_BEFORE + 1 + REGULAR_AFTER).sum().shift(-REGULAR_AFTER)
    return (weekly / infectiousness).where(nearby_faults == 0)


def _ripples(r: pd.Series) -> bool:
    log_r = np.log(r.clip(lower=0.01))
    wobble = log_r - log_r.rolling(7, center=True).mean()
    return bool(wobble.abs().quantile(1 - RIPPLING_DAYS) > RIPPLE)


def realtime(trial: Trial, dates: pd.DatetimeIndex = DATES) -> Figures:
    counts = daily_counts(trial)
    largest = counts[:RANKED_ON].sum().nlargest(LARGEST_COUNTRIES).index
    settled, windows = _settled_r(counts), []
    for date in trial.few(dates, 4):
        days = (result := trial.estimate(counts[trial.our_half(largest)], end=date)).estimates
        last = days[days["date"] == date].set_index("region").join(result.regions.set_index("region")["verdict"])
        windows.append(last.assign(truth=settled.loc[date], ripples=days.groupby("region")["r"].apply(_ripples)))
    every = pd.concat(windows)
    scored = every[every["truth"].notna()]
    error = (scored["r"] - scored["truth"]).abs()
    is_right = scored["verdict"].str.endswith("growing") == (scored["truth"] > 1)
    grades = {"sure": scored["verdict"].isin(["growing", "shrinking"]), "likely": scored["verdict"].str.match("likely")}
    return {
        "dates scored": len(scored),
        "of those, without an estimate": error.isna().sum(),
        "absolute error": error.mean(),
        "95% coverage": scored["truth"].between(scored["r_lower"], scored["r_upper"]).mean(),
        "interval score": interval_score(scored["truth"], scored["r_lower"], scored["r_upper"], 0.05).mean(),
        f"off by more than {FAR_OFF}": (error > FAR_OFF).mean(),
        "windows that ripple": every["ripples"].mean(),
        **{f"verdicts that are {grade}": has_it.mean() for grade, has_it in grades.items()},
        **{f"of the {grade} ones, right": is_right[has_it].mean() for grade, has_it in grades.items() if has_it.any()},
    }


def alarms(trial: Trial) -> Figures:
    counts, too_high, from_nothing = daily_counts(trial), 0, 0
    for date in trial.few(ALARM_DATES):
        days = trial.estimate(counts[trial.few(counts.columns, 3)], end=date).estimates
        last = days[days["date"] == date].set_index("region")
        had_cases = counts[:date].tail(SILENT_DAYS).gt(0).any()[last.index]
        too_high += (last["r"] > INCREDIBLE_R).sum()
        from_nothing += (last["prob_above_1"][~had_cases] > LIKELY).sum()
    return {f"R above {INCREDIBLE_R}": too_high, "likely growing without cases": from_nothing}
