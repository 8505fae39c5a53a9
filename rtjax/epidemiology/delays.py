"""Delays, from infection to the counted event or from that to its report: weights of 0, 1, 2, ... days."""

from pathlib import Path

import numpy as np

from rtjax.epidemiology import serial_interval
from rtjax.epidemiology.lags import read_lags
from rtjax.errors import InputError

LONGEST_DELAY = 180  # days


def delay_weights(mean: float | None, sd: float | None, file: str | Path | None = None) -> np.ndarray | None:
    """From a table, or a Gamma variable with each value shared between its two nearest days. None without either."""
    if file is not None:
        weights = _from_table(read_lags(Path(file)))
    elif mean is not None and sd is not None:
        weights = serial_interval.shared_gamma(mean, sd, LONGEST_DELAY)
    else:
        return None
    if len(weights) > LONGEST_DELAY and file is None:
        raise InputError(f"The delay runs past {LONGEST_DELAY} days. Check its mean and sd, in days.")
    return weights


def _from_table(table: dict[float, float]) -> np.ndarray:
    for lag, weight in table.items():
        if not (0 <= weight < np.inf and 0 <= lag <= LONGEST_DELAY and lag.is_integer()):
            raise InputError(
                f"A delay needs whole days from 0 to {LONGEST_DELAY} and weights of 0 or more, not {lag:g}: {weight:g}."
            )
    if not any(table.values()):
        raise InputError("The delay has no positive weight. Give a weight for each number of days from 0 on.")
    weights = np.bincount(np.array(list(table), int), list(table.values()))
    return np.asarray(np.trim_zeros(weights, "b") / weights.sum())


def mean_of(weights: np.ndarray) -> float:
    """The mean delay in days, from the weights of 0, 1, ... days."""
    return float(weights @ np.arange(len(weights)))
