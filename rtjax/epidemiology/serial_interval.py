"""The serial interval: how a case's infectiousness is spread over the following days."""

import math
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtjax.epidemiology.lags import read_lags
from rtjax.errors import InputError
from rtjax.numerics.constants import NORMAL_95

MAX_LAG = 730
COVID_SHAPE, COVID_SCALE = 1 / 0.28, 1.87
COVID_MEAN, COVID_SD = COVID_SHAPE * COVID_SCALE, math.sqrt(COVID_SHAPE) * COVID_SCALE


class SerialInterval(NamedTuple):
    """How long after a case those that it infects are counted."""

    weights: np.ndarray  # of lags 1, 2, ... periods; they sum to 1
    description: str
    period: int = 1  # days a lag

    @property
    def lags(self) -> np.ndarray:
        """In days."""
        return self.period * np.arange(1, len(self.weights) + 1)

    @property
    def mean(self) -> float:
        return float(self.weights @ self.lags)

    def timesteps_to(self, share: float) -> int:
        """How many rows after a case it takes until this share of its offspring has appeared."""
        return int(self.weights.cumsum().searchsorted(share)) + 1

    def weekly(self) -> "SerialInterval":
        weights = np.pad(self.weights, (0, -len(self.weights) % 7)).reshape(-1, 7).sum(1)
        return SerialInterval(weights, f"{self.description}, summed over lags 1-7, 8-14, ... for weekly counts", 7)

    def infectiousness(self, counts: np.ndarray) -> np.ndarray:
        """Φ of one series. A history shorter than the interval is scaled up, and the first day has 0."""
        kernel = np.concatenate([[0], self.weights])
        in_use = np.cumsum(kernel)[np.minimum(np.arange(len(counts)), len(self.weights))]
        return np.convolve(counts, kernel)[: len(counts)] / np.where(in_use > 0, in_use, 1)

    def growth_rate(self, r: np.ndarray) -> np.ndarray:
        """The daily rate g with ``R Σ φ_s exp(-g s) = 1`` (Wallinga and Lipsitch, 2007); NaN for R near 0."""
        log_r, rates = _growth_curve(tuple(self.lags.tolist()), tuple(self.weights.tolist()))
        return np.interp(np.log(np.where(r > 1e-4, r, np.nan)), log_r, rates, left=np.nan, right=np.nan)


@lru_cache(maxsize=8)
def _growth_curve(lags: tuple[int, ...], weights: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Log R at each of a grid of daily growth rates, and that grid."""
    days, shares = np.array(lags), np.array(weights)
    rates = np.sinh(np.linspace(-3, 3, 801)) / (shares @ days)
    exponents = -rates[:, None] * days[shares > 0] + np.log(shares[shares > 0])
    largest = exponents.max(1)
    return -largest - np.log(np.exp(exponents - largest[:, None]).sum(1)), rates


def covid() -> SerialInterval:
    """The papers' interval."""
    lags = np.arange(1, 26)
    density = lags ** (COVID_SHAPE - 1) * np.exp(-lags / COVID_SCALE)
    return SerialInterval(density / density.sum(), "Covid-19, the Gamma density (sd 3.53 days) at lags 1 to 25")


def shared_gamma(mean: float, sd: float, most_days: int) -> np.ndarray:
    """Weights of 0, 1, ... days: each value of a Gamma variable is shared between its two nearest days.

    Sharing keeps the mean however short it is. It adds about 1/6 to the variance, which is taken off first.
    There is one weight more than ``most_days`` if it runs past them.
    """
    from scipy.special import gammaincc, gammainccinv

    variance = max(sd**2 - 1 / 6, sd**2 / 4)
    shape, scale = mean**2 / variance, variance / mean
    days = min(math.ceil(gammainccinv(shape + 1, 1e-3) * scale), most_days) + 1  # leaves out 0.1% of the mean
    knots = np.arange(-1, days + 1)
    above = np.maximum(knots, 0) / scale
    excess = mean * gammaincc(shape + 1, above) - knots * gammaincc(shape, above)  # E (X - knot)⁺
    weights = np.maximum(np.diff(excess, 2), 0)
    return np.asarray(weights / max(weights.sum(), 1e-300))


def from_moments(mean: float, sd: float) -> SerialInterval:
    """One day plus a Gamma variable (Cori et al., 2013)."""
    weights = shared_gamma(mean - 1, sd, MAX_LAG)
    if len(weights) > MAX_LAG:
        raise InputError(f"A serial interval of {mean:g} ± {sd:g} days runs past {MAX_LAG} days. Check --si-sd.")
    description = f"1 day plus a Gamma (sd {sd:g} days), shared between the two nearest days, at lags 1 to "
    return SerialInterval(weights, f"{description}{len(weights)}")


def from_table(table: Mapping[float, float]) -> SerialInterval:
    """Weights by lag in days; they are scaled to sum to 1."""
    for lag, weight in table.items():
        if not (math.isfinite(weight) and weight >= 0 and float(lag).is_integer()):
            raise InputError(f"The serial interval needs whole lags and weights of 0 or more, not {lag:g}: {weight:g}.")
        if weight > 0 and lag <= 0:
            raise InputError(
                f"The serial interval has weight at lag {lag:g}. The renewal model explains each day's cases by "
                "earlier days alone, so lags start at 1. Move that weight to lag 1, or leave it out."
            )
        if weight > 0 and lag > MAX_LAG:
            raise InputError(f"The serial interval has weight at lag {lag:g}. Give lags in days, up to {MAX_LAG}.")
    used = {int(lag): weight for lag, weight in table.items() if weight > 0}
    if not used:
        raise InputError("The serial interval has no positive weight. Give a weight for each lag from 1 on.")
    weights = np.array([used.get(lag, 0.0) for lag in range(1, max(used) + 1)], float)
    return SerialInterval(weights / weights.sum(), f"a table of lags 1 to {len(weights)}, scaled to sum to 1")


def choose(
    mean: float | None = None,
    sd: float | None = None,
    file: str | Path | None = None,
    mean_error: float = 0.0,
    sd_error: float = 0.0,
) -> list[SerialInterval]:
    """The central daily interval, then a low and a high one for each parameter that has a standard error."""
    if file is not None:
        return [from_table(read_lags(Path(file)))]
    intervals = [from_moments(mean, sd) if mean and sd else covid()]
    mean, sd = mean or COVID_MEAN, sd or COVID_SD
    mean_step, sd_step = NORMAL_95 * mean_error, NORMAL_95 * sd_error
    if mean - mean_step < 1.05 or sd - sd_step < 0.1:
        raise InputError(
            "So much uncertainty makes a serial interval with a mean under 1 day or no spread plausible. "
            "Lower --si-mean-sd or --si-sd-sd."
        )
    intervals += [from_moments(mean + side * mean_step, sd) for side in (-1, 1) if mean_step]
    intervals += [from_moments(mean, sd + side * sd_step) for side in (-1, 1) if sd_step]
    return intervals
