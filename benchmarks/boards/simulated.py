"""Two boards whose truth is simulated, by code that shares nothing with rtjax's own simulator."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.boards.trial import Figures, Trial
from rtjax.epidemiology import serial_interval

# Liu, Cai, Gustafson and McDonald (2024)
DAYS, RUNS, UNSCORED_DAYS, LAGS = 300, 8, 7, 40
GAMMA_INTERVALS = {"SARS": (4.8864, 1.7190), "measles": (14.5963, 1.0208)}  # shape and scale
FIRST_CASES, NOISE_SIZE = 2, 5

DELAYED_DAYS, DELAYED_RUNS, LEVELS, WINDOW = 150, 12, (30, 3000), 70
DELAY_MEAN, DELAY_SD, LONGEST_DELAY = 8, 4, 35
WEEKDAYS, REPORT_NOISE_SIZE = (1.25, 1.2, 1.15, 1.1, 1.05, 0.7, 0.55), 40


def _published_curves() -> dict[int, np.ndarray]:
    day, phase = np.arange(DAYS) + 1, np.linspace(0, 10 * np.pi / 1.2, DAYS)
    ramps = np.linspace([2.5, 0.8, 1.7, 0.9], [2, 0.6, 2, 0.5], DAYS // 4, axis=1)
    waves = 6 + np.sin(phase / 10) + 2 * np.sin(phase / 2) + 3 * np.sin(phase)
    return {
        1: np.where(day > 120, 0.8, 2.0),
        2: np.exp(np.where(day > 100, 1 - day / 200, day / 100)),
        3: ramps.ravel(),
        4: waves / 5,
    }


def _branch(r: np.ndarray, weights: np.ndarray, noisy: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The counts, which never die out, and their infectiousness. The extra noise goes on to infect."""
    counts, infectiousness = [FIRST_CASES], [0.0]
    for value in r[1:]:
        recent = counts[::-1][:LAGS]
        infectiousness.append(np.average(recent, weights=weights[: len(recent)]))
        luck = rng.gamma(NOISE_SIZE, 1 / NOISE_SIZE) if noisy else 1
        counts.append(max(rng.poisson(value * infectiousness[-1] * luck), 1))
    return np.array(counts, float), np.array(infectiousness)


def _fit_with_interval(trial: Trial, counts: list[np.ndarray], weights: np.ndarray) -> list[pd.DataFrame]:
    names = [f"run {number}" for number in range(len(counts))]
    table = pd.DataFrame(np.transpose(counts), pd.date_range("2020-01-01", periods=len(counts[0])), names)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "interval.csv"
        pd.Series(weights / weights.sum(), pd.RangeIndex(1, LAGS + 1, name="lag"), name="weight").to_csv(file)
        by_run = trial.estimate(table, si_file=file, days="all").estimates.groupby("region")
    return [by_run.get_group(name) for name in names]


def curves(trial: Trial) -> Figures:
    """The loss is their Kullback-Leibler divergence. Each setting's median is divided by the best published one."""
    peers = trial.table("curves-peers.csv", index_col=["si_type", "scenario", "dist"])
    truths, rng, rows = _published_curves(), trial.generator(), []
    scored = slice(UNSCORED_DAYS, None)
    if trial.quick:
        truths = {scenario: r[:WINDOW] for scenario, r in truths.items()}
    for disease, (shape, scale) in trial.few(list(GAMMA_INTERVALS.items())):
        weights = np.diff(stats.gamma(shape, scale=scale).cdf(np.arange(LAGS + 1)))
        runs = trial.few([setting for setting in peers.loc[disease].index for _ in range(RUNS)], 2)
        epidemics = [_branch(truths[scenario], weights, noise == "NB", rng) for scenario, noise in runs]
        fits = _fit_with_interval(trial, [counts for counts, _ in epidemics], weights)
        for setting, (_, infectiousness), fit in zip(runs, epidemics, fits, strict=True):
            truth = truths[setting[0]]
            loss = infectiousness * special.kl_div(truth, fit["r"].fillna(1).clip(lower=1e-3).to_numpy())
            covered = ((fit["r_lower"] <= truth) & (fit["r_upper"] >= truth)).to_numpy()
            rows.append((disease, *setting, loss[scored].mean(), covered[scored].mean()))
    by_setting = pd.DataFrame(rows, columns=[*peers.index.names, "loss", "covered"]).groupby(peers.index.names)
    losses, coverage = (
        peers.join(by_setting["loss"].median().rename("rtjax"), how="inner"),
        by_setting["covered"].mean(),
    )
    best = losses.pop("best_of_all")
    ratios = {f"{name}, loss over the best": stats.gmean(loss / best) for name, loss in losses.items()}
    return ratios | {"95% coverage": coverage.mean(), "the lowest in a setting": coverage.min()}


def _turning_r(wave: bool, rng: np.random.Generator) -> np.ndarray:
    day, turn = np.arange(DELAYED_DAYS), rng.integers(95, 135)
    slowness, phase = rng.uniform(8, 16), rng.uniform(0, 6)
    if wave:
        return 1 + np.sin(day / slowness + phase) / 4
    return np.interp(day - turn, [-30, -20, 0, 7], [1, 1.4, 1.4, 0.75])


def _late_reports(r: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    weights = serial_interval.covid().weights[::-1]
    infections = rng.poisson(level, LONGEST_DELAY)
    for value in r:
        infections = np.append(infections, rng.poisson(value * weights @ infections[-len(weights) :]))
    law = stats.gamma((DELAY_MEAN / DELAY_SD) ** 2, scale=DELAY_SD**2 / DELAY_MEAN)
    delay = np.diff(law.cdf(np.arange(LONGEST_DELAY + 2) - 0.5))
    expected = np.convolve(infections, delay, "valid") * np.resize(WEEKDAYS, len(r))
    return rng.poisson(expected * rng.gamma(REPORT_NOISE_SIZE, 1 / REPORT_NOISE_SIZE, len(r)))


def delays(trial: Trial) -> Figures:
    """R by day of infection, after an intervention or in a wave."""
    rng, truths, counts = trial.generator(), {}, {}
    for level, run in trial.few([(level, run) for level in LEVELS for run in range(DELAYED_RUNS)], 2):
        name = f"place{level}x{run}"
        truths[name] = _turning_r(run % 2 == 1, rng)
        counts[name] = _late_reports(truths[name], level, rng)
    dates = pd.date_range("2022-01-03", periods=DELAYED_DAYS)
    found = trial.estimate(pd.DataFrame(counts, dates), delay_mean=DELAY_MEAN, delay_sd=DELAY_SD).estimates
    truth = pd.DataFrame(truths, dates)[-WINDOW:]
    r, lower, upper = (
        found.pivot(index="date", columns="region", values=name)[truth.columns] for name in ("r", "r_lower", "r_upper")
    )
    covered = (truth.ge(lower) & truth.le(upper)).to_numpy()
    return {
        "absolute error": (r - truth)[:-DELAY_MEAN].abs().mean(axis=None),
        "95% coverage": covered[:-DELAY_MEAN].mean(),
        f"the same on the last {DELAY_MEAN} days": covered[-DELAY_MEAN:].mean(),
    }
