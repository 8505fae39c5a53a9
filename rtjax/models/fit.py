"""What the engine finds for one region, as plain arrays that can be stored or sent."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rtjax.engine.driver import Sampled
from rtjax.engine.sampler import STATS
from rtjax.numerics.arrays import Rows
from rtjax.numerics.constants import QUANTILES

BROKEN = "failed", "The arithmetic broke down. Check this region's counts for absurd values."


@dataclass
class Fit:
    """Daily arrays span the window, with NaN on days that are not reported."""

    r_map: np.ndarray
    r_fast: np.ndarray
    r_slow: np.ndarray
    denoised: np.ndarray  # (3, day) at QUANTILES
    daily_lambda_o: np.ndarray | float = np.nan
    objective: float = np.nan
    gap: float = np.nan
    solved: bool = True
    lambda_r: float = np.nan
    lambda_o: float = np.nan
    scale: float = np.nan
    pace: float = np.nan  # the sd of a day's gradual change of log R
    noise: float = np.nan  # of a report, as a share of its mean
    pooling: float = np.nan  # the share of the variance of log R that other regions account for
    infections_form: str = ""  # in a model that has several
    rhat: float = np.nan
    ess_bulk: float = np.nan
    ess_tail: float = np.nan
    steps: float = np.nan
    draws: dict[str, np.ndarray] = field(default_factory=dict)  # (chain, draw, ...); R where r_map is not NaN
    stats: dict[str, np.ndarray] = field(default_factory=dict)  # (chain, draw): the sampler's own statistics
    carried: dict[str, np.ndarray] = field(default_factory=dict)  # for the model's own flags and forecasts
    # Along a last axis, each report's timestep, its signal's number and its value as observed. Beside those stand
    # its log_likelihood and its predicted values by (chain, draw), or else what `papers.predictive` needs to make them.
    reports: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def blank(cls, days: int) -> "Fit":
        nothing = np.full(days, np.nan)
        return cls(nothing, nothing, nothing, np.full((3, days), np.nan))

    def with_diagnostics(self, sampled: Sampled) -> "Fit":
        rhat, bulk, tail = sampled.diagnostics.worst()
        stats = {name: sampled.draws[name] for name in STATS if name in sampled.draws}
        return replace(self, rhat=rhat, ess_bulk=bulk, ess_tail=tail, steps=sampled.steps, stats=stats)

    def to_arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {}
        for name, value in vars(self).items():
            arrays |= {f"{name}.{key}": x for key, x in value.items()} if isinstance(value, dict) else {name: value}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Fit":
        values: dict[str, Any] = {}
        for name, x in arrays.items():
            group, _, key = name.partition(".")
            if key:
                values.setdefault(group, {})[key] = x
            else:
                values[name] = x if np.ndim(x) else np.asarray(x).item()
        return cls(**values)


def sorted_quantiles(ordered: np.ndarray, levels: Any = QUANTILES) -> np.ndarray:
    """Quantiles of rows that are sorted already; shaped (level, row)."""
    position = np.asarray(levels) * (ordered.shape[-1] - 1)
    below = np.minimum(position.astype(int), ordered.shape[-1] - 2)
    low, high = ordered[:, below].astype(float), ordered[:, below + 1].astype(float)
    return np.asarray(low + (position - below) * (high - low)).T


def sort_by_day(draws: np.ndarray) -> np.ndarray:
    """(chain, draw, day) to (day, sorted draws)."""
    ordered = np.moveaxis(draws, -1, 0).reshape(draws.shape[-1], -1).copy()
    ordered.sort()
    return ordered


def on_window(values: Rows, shown: np.ndarray) -> np.ndarray:
    """Values of a problem's days placed in the window, whose last days they are."""
    placed = np.full((*values.shape[:-1], len(shown)), np.nan)
    placed[..., len(shown) - values.shape[-1] :] = values
    return np.where(shown, placed, np.nan)


def region_seed(seed: int, name: str) -> tuple[int, ...]:
    """From the name and not the position, so that a region's draws ignore which others are run."""
    return seed, int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8], "little")


class Summary(NamedTuple):
    """R as the tables show it. Arrays span the window."""

    quantiles: np.ndarray  # (3, day); a point estimate sits in the middle row
    prob_above_1: np.ndarray
    mode: np.ndarray

    @classmethod
    def of_sorted(cls, shown: np.ndarray, ordered: np.ndarray, mode: np.ndarray) -> "Summary":
        """``ordered`` has a row of sorted values of R for each day that is ``shown``."""
        quantiles, above = np.full((3, len(shown)), np.nan), np.full(len(shown), np.nan)
        quantiles[:, shown], above[shown] = sorted_quantiles(ordered), (ordered > 1).mean(1)
        return cls(quantiles, above, mode)


class SignalFit(NamedTuple):
    """One signal, over the window and the rows of the forecast. Bands are (lower, median, upper; row)."""

    name: str | None  # of a further one
    observed: np.ndarray
    reports: np.ndarray  # the band of what it would report
    ratio: np.ndarray | None  # of a further count, the band of its events for each one of the main signal
    limit: np.ndarray  # where a report only says that it was under that
    futures: np.ndarray | None = None  # (row ahead, future) of a further one


class PriorDraws(NamedTuple):
    """Epidemics that a model's priors give, as (draw, day) arrays."""

    r: np.ndarray
    cases: np.ndarray  # expected, from a steady start
    steady_reports: np.ndarray  # of cases that stay as they were at that start
