"""Whether the answers to an investigator's questions hold: effects on R, the serial interval, and an outbreak's end."""

from pathlib import Path

import numpy as np
import pandas as pd

import rtjax
from benchmarks.common import parser, write_table
from rtjax import parts
from rtjax.epidemiology.delays import delay_weights
from rtjax.models.calibrated.effects import together

FIRST, DAYS, CLOSURE = pd.Timestamp("2024-01-01"), 140, 90
DELAY = {"delay_mean": 8, "delay_sd": 4}
SETTINGS = {"daily": {}, "with a delay": DELAY, "weekly, with a delay": DELAY}
EBOLA = {"si_mean": 15.3, "si_sd": 9.3}
CHANCES = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.0001]


def epidemics(log_factor: np.ndarray, regions: int, delayed: bool, rng: np.random.Generator) -> pd.DataFrame:
    """Log R drifts by 0.1 a week, and the reports have a weekday pattern and a noise of 15%."""
    weights, drift = parts.serial_interval("covid-19"), np.zeros(regions)
    infections = [10 ** rng.uniform(1.5, 3.5, regions)] * len(weights)
    for today in log_factor - log_factor.mean():
        drift = 0.96 * drift + 0.04 * rng.standard_normal(regions)
        infections.append(rng.poisson(np.exp(drift + today) * (weights @ infections[: -len(weights) - 1 : -1]) + 0.03))
    events = np.asarray(parts.delayed(np.array(infections), delay_weights(8, 4) if delayed else [1.0]))[-DAYS:]
    means = events * (1 + 0.2 * np.sin(2 * np.pi * np.arange(DAYS) / 7))[:, None]
    counts = rng.negative_binomial(44, 44 / (44 + means))
    return pd.DataFrame(counts, pd.date_range(FIRST, periods=DAYS)).add_prefix("region ")


def effects(regions: int, settings: dict[str, dict[str, int]], rng: np.random.Generator) -> pd.DataFrame:
    """How often a region's 95% interval holds the true factor, and what the regions show together."""
    dates, rows = pd.date_range(FIRST, periods=DAYS), []
    humidity = pd.DataFrame({"humidity": 60 + 15 * np.sin(np.arange(DAYS) / 6)}, dates)
    closure = {"interventions": {"closure": dates[CLOSURE]}}
    truths = [(closure, np.arange(DAYS) >= CLOSURE, x) for x in (1, 0.6)]
    for name, options in settings.items():
        for given, values, ratio in [*truths, ({"covariates": humidity}, humidity["humidity"].to_numpy(), 0.99)]:
            counts = epidemics(values * np.log(ratio), regions, bool(options), rng)
            counts = counts.resample("W").sum() if "weekly" in name else counts
            result = rtjax.estimate(counts, disease="covid-19", **options, **given)
            own, (both,) = result.effects[:-1], result.effects[-1:].itertuples()
            rows.append({
                "counts": name, "effect": both.effect, "truth": ratio,
                "converged": (result.regions["status"] == "ok").mean(),
                "held": ((own["ratio_lower"] < ratio) & (ratio < own["ratio_upper"])).mean(),
                "median": own["ratio"].median(), "width": np.log(own["ratio_upper"] / own["ratio_lower"]).median(),
                "together": both.ratio, "lower": both.ratio_lower, "upper": both.ratio_upper,
            })  # fmt: skip
    return pd.DataFrame(rows)


def pairs_while_growing(rng: np.random.Generator) -> pd.DataFrame:
    """Cases double in under 5 days. The interval has a mean of 6 and an sd of 3.5, and can be below 0."""
    infectors = 60 + np.log(rng.random(400)) / 0.15
    onsets = np.c_[infectors, infectors + rng.gamma(4, 1.75, 400) - 1]
    days = np.floor(onsets[onsets[:, 1] < 60]).astype("timedelta64[D]")
    return pd.DataFrame(FIRST.to_datetime64() + days, columns=["infector_onset", "infectee_onset"])


def intervals(runs: int, rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for pairs in (pairs_while_growing(rng) for _ in range(runs)):
        fit = rtjax.fit_interval(pairs, FIRST + pd.Timedelta(days=59))
        rows.append({
            "pairs": fit.pairs, "plain mean": pairs.diff(axis=1).iloc[:, 1].dt.days.mean(), "mean": fit.mean,
            "held": fit.mean_range[0] < 6 < fit.mean_range[1], "sd": fit.sd,
            "sd held": fit.sd_range[0] < 3.5 < fit.sd_range[1],
        })  # fmt: skip
    return pd.DataFrame(rows).mean().to_frame().T


def outbreaks(number: int, k: float, rng: np.random.Generator) -> np.ndarray:
    """(day, outbreak), case by case. Each has at least 5 cases, and an R that falls from 0.8-2 to 0.2-0.9."""
    weights, found = parts.serial_interval(mean=EBOLA["si_mean"], sd=EBOLA["si_sd"]), []
    while len(found) < number:
        r = np.where(np.arange(900) < rng.integers(20, 60), rng.uniform(0.8, 2), rng.uniform(0.2, 0.9))
        cases, load = np.zeros(900), np.zeros(900 + len(weights) + 1)
        for day in range(900):
            cases[day] = rng.poisson(r[day] * load[day]) + (day == 0)
            load[day + 1 : day + 1 + len(weights)] += cases[day] and rng.gamma(k * cases[day], 1 / k) * weights
            if not load[day + 1 :].any():
                break
        found += [cases] * bool(cases.sum() >= 5)
    return np.transpose(found)


def endings(number: int, rng: np.random.Generator) -> pd.DataFrame:
    """The chance on the last day of a run, against how often no case followed. Each outbreak is seen on one day."""
    rows = []
    for name, k, options in (("k 0.3, given", 0.3, {"offspring_k": 0.3}), ("k 0.3", 0.3, {}), ("k 10", 10, {})):
        cases = outbreaks(number, k, rng)
        table = pd.DataFrame(cases, pd.date_range(FIRST, periods=len(cases))).add_prefix("outbreak ")
        for day, part in zip((70, 100, 130), np.array_split(table.columns, 3), strict=True):
            said = rtjax.estimate(table[part][: day + 1], **EBOLA, **options).regions["prob_over"]
            over = table[part][day + 1 :].sum().to_numpy() == 0
            rows.append(pd.DataFrame({"outbreaks": name, "said": said, "over": over}))
    found = pd.concat(rows, ignore_index=True)
    by_chance = found.groupby(
        ["outbreaks", pd.cut(found["said"], CHANCES, right=False).rename("chance")], observed=True
    )
    return by_chance.agg(number=("over", "size"), said=("said", "mean"), over=("over", "mean")).reset_index()


def countries(path: Path) -> pd.DataFrame:
    """The measures of Brauner et al. (2021), with their mean interval and delay, and the dates that they use."""
    table = pd.read_csv(path, parse_dates=["date"]).set_index(["date", "location"])
    measures = table.loc[:, "gatherings_under_1000":"stay_home_order"]
    totals, by_country = table["cumulative_cases"].unstack(), measures.groupby("location")
    has_reopened = (by_country.diff() < 0).any(axis=1).unstack().cummax().shift(3, fill_value=False)
    cases = totals.diff().where((totals >= 100) & ~has_reopened)
    options = {"si_mean": 5.06, "si_sd": 2.11, "delay_mean": 10.9, "delay_sd": 5.4, "prior_r": (0.5, 4)}
    result = rtjax.estimate(cases, covariates=measures.reset_index(), days="all", **options)
    sound = result.regions.query("status == 'ok'")["region"]
    draws = together(
        [np.log(result.draws[x]["ratio"]).reshape(-1, measures.shape[1]) for x in sound], np.random.default_rng(0)
    )
    lowered = 1 - np.exp(np.quantile(np.c_[draws, draws.sum(1)], [0.5, 0.975, 0.025], axis=0))
    found = dict(zip(["lowers R by", "lower", "upper"], lowered, strict=True))
    return pd.DataFrame({"measure": [*measures, "all together"], **found, "countries": len(sound)})


def main() -> None:
    arguments = parser(__doc__, "investigating")
    arguments.add_argument("--measures", type=Path, help="the table of Brauner et al. (2021)")
    arguments.add_argument("--seed", type=int, default=1)
    options = arguments.parse_args()
    quick, rng = options.quick, np.random.default_rng(options.seed)
    write_table(effects(24 if quick else 100, {"daily": {}} if quick else SETTINGS, rng), options.out, "effects")
    write_table(intervals(6 if quick else 100, rng), options.out, "intervals")
    write_table(endings(45 if quick else 600, rng), options.out, "endings")
    if options.measures:
        write_table(countries(options.measures), options.out, "countries")


if __name__ == "__main__":
    main()
