"""Helpers shared by the tests."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import stats

import rtjax
from rtjax.sampling import diagnose

COMMAND = (sys.executable, "-m", "rtjax")
COVID = ("--disease", "covid-19")
ROBUST = ("--model", "robust", *COVID)
ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
OUTBREAKS, FIELD = CASES / "outbreaks", CASES / "field"
PHI = stats.gamma(1 / 0.28, scale=1.87).pdf(np.arange(1, 26))
PHI /= PHI.sum()


def run(*arguments, cwd=None, **environment):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        timeout=600,
    )


def estimate(counts, **options):
    """Most counts here are of Covid-19, or were made up with its serial interval."""
    has_interval = options.keys() & {"disease", "si_mean", "si_file"}
    return rtjax.estimate(counts, **options, **{} if has_interval else {"disease": "covid-19"})


def robust(counts, **options):
    return estimate(counts, **{"model": "robust"} | options)


def python(code, **environment):
    environment = os.environ | {"PYTHONPATH": os.path.dirname(__file__)} | environment
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=environment
    ).stdout


def quickly_jitted(function):
    """For a few evaluations, where optimising would take longer than it saves."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def dated(values, step=1):
    """From Monday 2024-01-01."""
    return pd.Series(np.asarray(values, float), pd.date_range("2024-01-01", periods=len(values), freq=f"{step}D"))


def outbreaks(regions=3, **options):
    return rtjax.simulate(regions=regions, **options).pivot(index="date", columns="region", values="count")


def save_long(table, path):
    """With a header that names the regions, since no list of places has theirs."""
    table.rename_axis(index="date", columns="region").stack().rename("new_cases").to_csv(path)


def read_outbreak(name):
    return rtjax.read_counts(OUTBREAKS / f"{name}.csv")


def infectiousness(counts):
    """Φ by its definition, for a series with at least 25 earlier days."""
    return np.array([PHI[::-1] @ counts[day - 25 : day] for day in range(25, len(counts))])


def assert_mean(draws, expected, errors=4.5, expected_error=0.0):
    """The mean of (chain, draw, ...) is within so many Monte Carlo standard errors of ``expected``."""
    draws = np.asarray(draws, float).reshape(*np.shape(draws)[:2], -1)
    ess = diagnose(draws).ess_bulk
    assert ess.min() > 100, "too few effective draws to judge"
    error = np.sqrt(draws.var((0, 1)) / ess + np.ravel(expected_error) ** 2)
    score = (draws.mean((0, 1)) - np.ravel(expected)) / error
    assert np.abs(score).max() < errors, f"off by {score.round(1)} standard errors"


def assert_same_law(first, second):
    """Means and variances of two sets of (chain, draw, variable) agree within Monte Carlo error."""
    centre = second.mean((0, 1))
    for moment in (lambda x: x, lambda x: (x - centre) ** 2):
        other = moment(second)
        assert_mean(moment(first), other.mean((0, 1)), 5, other.std((0, 1)) / np.sqrt(diagnose(other).ess_bulk))
