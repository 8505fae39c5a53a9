"""Switch off each rule of `calibrated` in turn, and show what gets worse. It uses the tuning half alone."""

import argparse
import importlib
import os
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from loky import cpu_count

import rtjax
from benchmarks.boards import hubs, latest, seasons, shapes
from benchmarks.boards.trial import Figures, Trial
from benchmarks.common import write_table
from rtjax.atomic import cache_folder
from rtjax.models.calibrated.priors import Prior
from rtjax.workflows.simulation import generation_interval

STEPS = 384  # a chain; short, since only the differences matter
REALTIME_DATES = latest.DATES[3::4]  # the first is at Christmas
HARD_DATES = {"at the takeoff": "2020-03-20", "in small counts": "2020-06-17", "amid batches": "2022-08-07"}
OUTBREAKS = Path(__file__).parents[1] / "tests" / "cases" / "outbreaks"


class Rule(NamedTuple):
    """The constant that holds a rule, by its full name or under `rtjax.models.calibrated`, and its value when off."""

    constant: str
    off: Any

    def place(self) -> tuple[Any, str]:
        """The module, and the constant's name in it."""
        module, _, name = (
            self.constant if "rtjax" in self.constant else f"rtjax.models.calibrated.{self.constant}"
        ).rpartition(".")
        return importlib.import_module(module), name


RULES = {
    "nothing": None,
    "steps": Rule("log_r.STEP_SIZE", 1e-3),
    "a step lasts": Rule("log_r.STEP_LASTS", 3),
    "no step on the last days": Rule("log_r.STEP_SEEN", 0),
    "volatility": Rule("log_r.VOLATILITY", 0.0),
    "a fastest pace": Rule("log_r.FASTEST_PACE", 1e3),
    "a faster one in young outbreaks": Rule("log_r.FLARING", 0.0),
    "the pace grows with the noise": Rule("log_r.NOISY_PACE", 0.0),
    "a least noise": Rule("signals.signal.LEAST_NOISE", 0.0),
    "weekdays need some weeks": Rule("signals.weekdays.FEWEST_WEEKS", 0.0),
    "rough reports": Rule("signals.count.ROUGHNESS", 1.0),
    "an outlier infects little": Rule("infections.branching.CLUSTER", Prior(1e4, 0.1)),
    "followed peaks": Rule("infections.branching.FOLLOWED_SHIFT", 0.0),
    "a steep start": Rule("first_guess.STEEP_START", 1e9),
}
FORECAST_RULES = {
    "nothing": None,
    "the learned forecast": Rule("outlooks.MOST_WEIGHT", 0.0),
    "the renewal forecast": Rule("outlooks.FIRST_WEIGHT", {1: 1.0, 7: 1.0}),
    "the errors of earlier years": Rule("rtjax.forecasts.learned.outlook.LARGEST_ERROR", 0.0),
    "doubt about the pace ahead": Rule("futures.PACE_SD", 0.0),
}


def _small_outbreaks(trial: Trial) -> Figures:
    """R where the made-up outbreaks have a right answer."""

    def days_of(name: str, **options: Any) -> pd.DataFrame:
        return trial.estimate(pd.read_csv(OUTBREAKS / f"{name}.csv"), **options).estimates.dropna(subset="count")

    school = days_of("school_peak", si_mean=2.6, si_sd=1.5)
    return {
        "R after a cluster, 1": days_of("cluster")["r"].iloc[35],
        "R from index cases, 2.5": days_of("index_start")["r"].iloc[3],
        "R of a dying outbreak, day 3": days_of("dying")["r"].iloc[2],
        "R amid sporadic cases, 1": days_of("sporadic")["r"].iloc[-1],
        "a school's rise, lowest bound": school["r_lower"].iloc[3:6].min(),
        "a school's backlogs, 0": school["flag"].str.contains("backlog").sum(),
    }


def _hard_series(trial: Trial) -> Figures:
    """A sharp turn in clean counts, a backlog, and cases that come in groups from outside."""
    mean, sd = generation_interval("seir")
    clean = rtjax.simulate("intervention", cases=100_000, dynamics="seir", regions=4)[["region", "date", "count"]]
    steady = pd.Series(np.random.default_rng(0).poisson(500, 100), pd.date_range("2024-01-01", periods=100))
    day = np.arange(len(steady))
    table = pd.DataFrame({"backlog": steady * np.where(day == 70, 30, 1), "groups": 6 * (day % 30 == 9)}, steady.index)
    r = trial.estimate(table).estimates.pivot(index="date", columns="region", values="r")
    return {
        "ESS at a sharp turn": trial.estimate(clean, si_mean=mean, si_sd=sd).regions["ess_bulk"].median(),
        "error beside a backlog": (r["backlog"] - 1).abs().max(),
        "largest R amid groups": r["groups"].max(),
    }


def _hard_dates(trial: Trial) -> Figures:
    """Forty real countries, at dates when there is no truth to score against."""
    counts, figures = latest.daily_counts(trial), {}
    for name, date in HARD_DATES.items():
        sizes = counts[:date].tail(70).sum().sort_values()
        countries = sizes.index[sizes >= 20]
        result = trial.estimate(
            counts[trial.our_half(countries[-80:] if "small" not in name else countries[:80])], end=date
        )
        figures[f"lower quartile of the ESS {name}"] = result.regions["ess_bulk"].quantile(0.25)
        figures[f"days with R above 5 {name}"] = (result.estimates["r"] > latest.INCREDIBLE_R).sum()
    return figures


def _estimates(trial: Trial) -> Figures:
    real, made_up = latest.realtime(trial, REALTIME_DATES), shapes.shapes(trial)
    figures = {name: real[name] for name in ("absolute error", "interval score", "windows that ripple")}
    figures |= {name: value for name, value in made_up.items() if "coverage" not in name}
    return figures | _small_outbreaks(trial) | _hard_series(trial) | _hard_dates(trial)


def _forecasts(trial: Trial) -> Figures:
    europe = {f"Europe{name.removeprefix('rtjax')}": x for name, x in hubs.europe(trial).items() if "rtjax" in name}
    figures = (
        seasons.seasons(trial) | {f"RespiCast, {name}": x for name, x in seasons.respicast(trial).items()} | europe
    )
    return {name: value for name, value in figures.items() if "peer" not in name}


def _scored(score: Any, rule: Rule | None, trial: Trial) -> Figures:
    """In a process and a cache of its own, since compiled programs are kept by the source alone."""
    if rule is None:
        return dict(score(trial))
    with tempfile.TemporaryDirectory() as folder:
        for probed in cache_folder().glob("*.json"):
            shutil.copy(probed, folder)
        os.environ |= {"RTJAX_CACHE_DIR": folder, "RTJAX_PROCESSES": "1"}  # another would not see the change
        setattr(*rule.place(), rule.off)
        return dict(score(trial))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("rules", nargs="*", help="their names; all by default")
    parser.add_argument("--forecasts", action="store_true", help="the rules of the forecasts, instead of the others")
    parser.add_argument("--data", type=Path, default=os.environ.get("RTJAX_SHARED", "../shared"))
    parser.add_argument("--quick", action="store_true", help="a small run that only shows that everything works")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/ablation"))
    args = parser.parse_args()
    rules, score = (FORECAST_RULES, _forecasts) if args.forecasts else (RULES, _estimates)
    if unknown := set(args.rules) - set(rules):
        parser.error(f"There is no rule {unknown.pop()!r}. Choose from {', '.join(map(repr, rules))}.")
    names, trial = (
        args.rules or list(rules),
        Trial(args.data, "tuning", {"model": "calibrated", "steps": STEPS}, args.quick),
    )
    with ProcessPoolExecutor(cpu_count(), get_context("spawn"), max_tasks_per_child=1) as pool:
        scored = {name: pool.submit(_scored, score, rules[name], trial) for name in names}
        rows = [{"switched off": name, **future.result()} for name, future in scored.items()]
    write_table(pd.DataFrame(rows), args.out, "forecasts" if args.forecasts else "estimates")


if __name__ == "__main__":
    main()
