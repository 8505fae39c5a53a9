"""Is a smooth R drawn smooth, and a true step sharp? The simulation shares nothing with rtjax's own."""

import numpy as np
import pandas as pd

from benchmarks.boards.trial import Figures, Trial
from rtjax.epidemiology import serial_interval

DAYS, WINDOW, FIRST_CASES = 110, 70, 600
NOISE_SIZES, CURVES = (100, 30, 10), ("wave", "ramp", "wave", "step") * 4
WEEKDAYS = (1.3, 1.2, 1.15, 1.1, 1.05, 0.7, 0.5)
STEP_DAYS, INVENTED = 3, 0.08  # a move within so many days that exceeds the truth's largest by so much


def _curves(rng: np.random.Generator) -> dict[str, np.ndarray]:
    day = np.arange(DAYS)
    slowness, phase, first_corner, second_corner = rng.uniform([10, 0, 45, 80], [18, 6, 60, 95])
    return {
        "wave": 1.02 + 0.22 * np.sin(day / slowness + phase),
        "ramp": np.interp(day, [0, first_corner, second_corner, DAYS], rng.uniform(0.8, 1.3, 4)),
        "step": 0.7 + 0.6 * (day < rng.integers(60, 90)),
    }


def _reports(r: np.ndarray, noise_size: float, rng: np.random.Generator) -> np.ndarray:
    weights = serial_interval.covid().weights[::-1]
    infections = rng.poisson(FIRST_CASES, len(weights))
    for value in r:
        infections = np.append(infections, rng.poisson(value * weights @ infections[-len(weights) :]))
    factors = np.resize(WEEKDAYS, len(infections)) * rng.gamma(noise_size, 1 / noise_size, len(infections))
    return rng.poisson(infections * factors)


def shapes(trial: Trial) -> Figures:
    """Waves, ramps and single steps, under three levels of noise and a weekday pattern."""
    rng, truths, counts = trial.generator(), {}, {}
    for number, (size, curve) in enumerate(trial.few([(size, x) for size in NOISE_SIZES for x in CURVES], 4)):
        name = f"{curve} {number}"
        truths[name] = _curves(rng)[curve]
        counts[name] = _reports(truths[name], size, rng)
    table = pd.DataFrame(counts)
    found = trial.estimate(table.set_axis(pd.date_range("2023-01-02", periods=len(table)))).estimates
    r, lower, upper = (found.pivot(index="date", columns="region", values=x) for x in ("r", "r_lower", "r_upper"))
    truth = pd.DataFrame(truths)[-WINDOW:].set_axis(r.index)[r.columns]
    scores = pd.DataFrame({
        "invented": r.diff(STEP_DAYS).abs().max() > truth.diff(STEP_DAYS).abs().max() + INVENTED,
        "error": (r - truth).abs().mean(),
        "coverage": (truth.ge(lower) & truth.le(upper)).mean(),
    })  # fmt: skip
    is_step = scores.index.str.startswith("step")
    smooth, steps = scores[~is_step].mean(), scores[is_step].mean()
    return {
        "smooth curves with an invented step": smooth["invented"],
        "error on smooth curves": smooth["error"],
        "coverage on smooth curves": smooth["coverage"],
        "error on steps": steps["error"],
        "coverage on steps": steps["coverage"],
    }
