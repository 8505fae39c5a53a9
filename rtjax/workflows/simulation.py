"""Synthetic epidemics with a known R."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rtjax.epidemiology import serial_interval
from rtjax.epidemiology.delays import delay_weights
from rtjax.errors import InputError, parse_date, suggest
from rtjax.options.declaring import checked_values, taking_some
from rtjax.options.estimating import Choices
from rtjax.options.settings import Settings
from rtjax.options.simulating import SHARED, Simulating

SCENARIOS: dict[str, Callable[[np.ndarray], np.ndarray]] = {  # R by the share of the days gone
    "plos": lambda x: np.interp(x, [0, 0.45, 0.9, 1], [2.2, 2.2, 0.7, 1.5]),
    "steps": lambda x: np.select([x < 0.45, x < 0.65, x < 0.85], [1.1, 1.4, 0.7], 1.1),
    "ramps": lambda x: np.interp(x, [0, 0.3, 0.5, 0.8, 1], [1, 1, 1.5, 0.65, 1.2]),
    "sinusoid": lambda x: 1 + 0.35 * np.sin(4 * np.pi * x),
    "intervention": lambda x: np.interp(x, [0, 0.4, 0.47, 0.7, 0.77, 1], [2, 2, 0.8, 0.8, 1.15, 1.15]),
    "constant": lambda x: np.ones_like(x),
}
WEEKDAY_FACTORS = np.array([0.7, 1.25, 1.25, 1.15, 1.1, 0.9, 0.65])  # from Monday
# Mean days in each stage: an exponential interval for SIR, and that of Gostic et al. (2020) for SEIR.
STAGES = {"sir": (6.68,), "seir": (4.0, 4.0)}
_SUBSTEPS = 20


def _renewal(r: np.ndarray, weights: np.ndarray, start: float, draw: Callable[[float], float]) -> np.ndarray:
    cases = np.full(len(weights) + len(r), start)
    for day, value in enumerate(r):
        cases[len(weights) + day] = draw(value * (weights[::-1] @ cases[day : day + len(weights)]))
    return cases[len(weights) :]


def _compartments(r: np.ndarray, stages: tuple[float, ...]) -> np.ndarray:
    """Infections a day from one a day before, by the midpoint rule.

    The contact rate is whatever gives the scenario's R with the susceptibles left, so they drop out.
    """
    rates = 1 / np.array(stages)

    def flow(filled: np.ndarray, value: float) -> tuple[np.ndarray, float]:
        leaving = rates * filled
        return np.r_[value * leaving[-1], leaving[:-1]] - leaving, value * leaving[-1]

    filled, infections = np.array(stages), np.zeros(len(r))
    for day in np.repeat(np.arange(len(r)), _SUBSTEPS):
        change, new = flow(filled + flow(filled, r[day])[0] / (2 * _SUBSTEPS), r[day])
        filled, infections[day] = filled + change / _SUBSTEPS, infections[day] + new / _SUBSTEPS
    return infections


def generation_interval(dynamics: str) -> tuple[float, float]:
    """Mean and sd, for the ``si_mean`` and ``si_sd`` that match a compartment model."""
    return sum(STAGES[dynamics]), float(np.hypot.reduce(STAGES[dynamics]))


def _misreport(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """About one day in 14 holds back most of its cases until the next; one day also clears a backlog."""
    counts = counts.copy()
    for day in np.flatnonzero(rng.random(len(counts) - 1) < 1 / 14):
        held = np.round(counts[day] * rng.uniform(0.5, 1))
        counts[day : day + 2] += [-held, held]
    counts[rng.integers(len(counts) // 2, len(counts))] *= rng.integers(5, 12)
    return counts


def _delayed(infections: np.ndarray, earlier: float, delay: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By the day on which they are counted. There were ``earlier`` infections a day before the first."""
    lags = len(delay)
    by_delay = rng.multinomial(np.r_[rng.poisson(earlier, lags), infections].astype(int), delay)
    days = np.arange(len(by_delay))[:, None] + np.arange(lags)
    return np.bincount(days.ravel(), by_delay.ravel())[lags : lags + len(infections)]


def _by_report_date(table: pd.DataFrame, delay: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Every date keeps its row of delay 0, and the reports run on past the last date."""
    by_delay = rng.multinomial(table["count"].to_numpy(), delay)
    rows, lags = np.nonzero((by_delay > 0) | (np.arange(len(delay)) == 0))
    reports = table.iloc[rows].assign(count=by_delay[rows, lags])
    return reports.assign(report_date=reports["date"] + pd.to_timedelta(lags, unit="D"))


@taking_some(Choices, *SHARED, own=Simulating)
def simulate(scenario: Any = "ramps", **options: Any) -> pd.DataFrame:
    """Make up an epidemic whose R is known, to try the estimators on.

    Args:
        scenario: The course of R: ``"plos"``, ``"steps"``, ``"ramps"``, ``"sinusoid"``, ``"intervention"`` or
            ``"constant"``, or else its value on each day.

    Returns:
        A table of ``region, date, count, true_r`` that `rtjax.estimate` takes. ``true_r`` is dated by infection,
        and a reporting delay adds a column ``report_date``.
    """
    settings = Settings.checked({name: options.pop(name) for name in SHARED if name in options})
    own = Simulating(**checked_values(Simulating, options))
    dynamics = own.dynamics
    if dynamics != "renewal" and settings.si_mean is not None:
        raise InputError(f"--dynamics {dynamics} has its own serial interval. Drop --si-mean and --si-sd.")
    if isinstance(scenario, str):
        if scenario not in SCENARIOS:
            raise InputError(f"--scenario cannot be {scenario!r}. {suggest(scenario, SCENARIOS)}")
        r = SCENARIOS[scenario](np.linspace(0, 1, own.days))
    else:
        r = np.asarray(scenario, float)
        if r.ndim != 1 or len(r) < 4 or not ((r >= 0) & (r < 100)).all():
            raise InputError("A scenario of your own is R for each of at least 4 days, between 0 and 100.")
    delay = delay_weights(settings.delay_mean, settings.delay_sd)
    report_delay = delay_weights(settings.report_delay_mean, settings.report_delay_sd)
    weights = serial_interval.choose(settings.si_mean, settings.si_sd)[0].weights
    rng = np.random.default_rng(settings.seed)
    with np.errstate(all="ignore"):
        shape = _renewal(r, weights, 1.0, float) if dynamics == "renewal" else _compartments(r, STAGES[dynamics])
        level = own.cases / np.median(shape)
    if not level * shape.max() < 1e10:
        raise InputError("This epidemic would pass 1e10 cases a day. Lower --days or --cases, or change --scenario.")
    dates = pd.date_range(parse_date("--start", own.start), periods=len(r))
    tables = []
    for region in range(own.regions):
        infections = _renewal(r, weights, level, rng.poisson) if dynamics == "renewal" else rng.poisson(level * shape)
        counts = (infections if delay is None else _delayed(infections, level, delay, rng)).astype(float)
        if own.weekday:
            counts *= WEEKDAY_FACTORS[dates.day_of_week]
        if size := own.dispersion:
            counts = rng.poisson(counts * rng.gamma(size, 1 / size, len(r))).astype(float)
        counts = np.floor(counts + rng.random(len(r)))
        counts = _misreport(counts, rng) if own.errors else counts
        name = "simulated" if own.regions == 1 else f"simulated {region + 1}"
        columns = {"count": counts.astype(int), "true_r": r}
        table = pd.DataFrame({"region": name, "date": dates, **columns})
        tables.append(table if report_delay is None else _by_report_date(table, report_delay, rng))
    return pd.concat(tables, ignore_index=True)
