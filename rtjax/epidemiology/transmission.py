"""What pairs of infector and infectee show: the serial interval, and how unevenly cases infect."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaln, logsumexp

from rtjax.epidemiology.ending import K_SD, USUAL_K
from rtjax.errors import InputError
from rtjax.numerics.constants import QUANTILES

FEWEST_PAIRS = 10
SHAPES = np.geomspace(1, 100, 9)  # of the Gamma law, from as skewed as an exponential one to nearly normal
MEAN_SD, SPREAD, SPREAD_SD = 0.7, 0.5, 0.6  # the priors: of log mean about the plain one's, and of log sd / mean
MISTYPED = 1e-6  # the chance of any one interval, so that a wrong year cannot decide the fit
NODES, ZOOMS = 25, 3


class Estimate(NamedTuple):
    """A posterior's median, with its 95% interval and its standard deviation."""

    value: float
    lower: float
    upper: float
    error: float

    @classmethod
    def of(cls, logs: np.ndarray, chances: np.ndarray) -> "Estimate":
        """From the ``chances`` of evenly spaced ``logs``."""
        edges = np.r_[logs, 2 * logs[-1] - logs[-2]] - (logs[1] - logs[0]) / 2
        lower, value, upper = np.exp(np.interp(QUANTILES, np.r_[0, chances.cumsum()], edges)).tolist()
        return cls(value, lower, upper, float(np.sqrt(np.cov(np.exp(logs), aweights=chances, ddof=0))))


def _marginals(
    log_posterior: Callable[[np.ndarray, np.ndarray], np.ndarray], centre: np.ndarray, reach: float
) -> tuple[Estimate, Estimate]:
    """Of two positive numbers, on a grid of their logs that closes in on where the posterior lies."""
    ends = np.log(centre)[:, None] + [-reach, reach]
    for _ in range(ZOOMS):
        axes = np.linspace(ends[:, 0], ends[:, 1], NODES).T
        logs = log_posterior(*np.exp(np.meshgrid(*axes, indexing="ij")))
        chances = np.exp(logs - logsumexp(logs))
        margins = chances.sum(1), chances.sum(0)
        kept = [np.flatnonzero(x > 1e-5 * x.max())[[0, -1]] for x in margins]
        ends = np.array([x[k] + (x[1] - x[0]) * np.array([-1, 1]) for x, k in zip(axes, kept, strict=True)])
    return Estimate.of(axes[0], margins[0]), Estimate.of(axes[1], margins[1])


def by_lag(lags: np.ndarray, mean: np.ndarray, sd: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
    """The chance that two dates are at most so many days apart, where each hides a uniform time of day.

    The interval itself is Gamma, shifted to have this mean and sd, so it may be 0 or below. The lags run last.
    """
    scale = sd / np.sqrt(shape)
    beyond = np.maximum(np.stack([lags, lags + 1])[..., None, None] - mean + shape * scale, 0)
    integral = beyond * gammainc(shape, beyond / scale) - shape * scale * gammainc(shape + 1, beyond / scale)
    return np.asarray(np.moveaxis(np.diff(integral, axis=0)[0], 0, -1).clip(0, 1))


def fit_lags(lags: np.ndarray, longest: np.ndarray) -> tuple[Estimate, Estimate, np.ndarray]:
    """The mean and the sd of the serial interval, and which pairs fit no such interval.

    A pair could only be seen if its lag was at most its ``longest``, so each is weighed among those.
    """
    if len(lags) < FEWEST_PAIRS:
        raise InputError(
            f"There are too few pairs to learn the serial interval: {len(lags)} with both dates, and it takes "
            f"{FEWEST_PAIRS}. Give a published one, with --disease or with --si-mean and --si-sd."
        )
    if (plain := float(np.clip(lags, *np.quantile(lags, [0.05, 0.95])).mean())) <= 1:
        raise InputError(
            f"The infectees fell ill {plain:.1f} days after their infectors on average, and R needs more than 1. "
            "Check whether the two are swapped."
        )
    longest = np.minimum(longest, max(lags.max(), 20 * plain))  # beyond that, nothing is cut off
    (seen, limits), numbers = np.unique([lags, longest], axis=1, return_counts=True)
    days, places = np.unique([seen - 1, seen, limits], return_inverse=True)

    def chances(mean: np.ndarray, sd: np.ndarray, shape: float) -> np.ndarray:
        under, within, possible = np.moveaxis(by_lag(days, mean, sd, shape)[..., places.reshape(3, -1)], -2, 0)
        return np.asarray(np.clip((within - under) / (possible + 1e-12), 0, 1) + MISTYPED)

    def log_posterior(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        log_prior = -((np.log(mean / plain) / MEAN_SD) ** 2 + (np.log(sd / mean / SPREAD) / SPREAD_SD) ** 2) / 2
        return np.asarray(log_prior + logsumexp([np.log(chances(mean, sd, x)) @ numbers for x in SHAPES], 0))

    mean, sd = _marginals(log_posterior, np.array([plain, plain * SPREAD]), reach=3)
    at_best = np.max([chances(np.array([[mean.value]]), np.array([[sd.value]]), x)[0, 0] for x in SHAPES], 0)
    return mean, sd, np.isin(lags, seen[at_best < 2 * MISTYPED])


def fit_offspring(offspring: np.ndarray, elapsed: np.ndarray) -> tuple[Estimate, Estimate]:
    """The mean R and the dispersion k of a negative binomial. Each case has had this share of its time to infect."""
    (counts, shares), numbers = np.unique([offspring, np.maximum(elapsed, 0.01).round(2)], axis=1, return_counts=True)

    def log_posterior(r: np.ndarray, k: np.ndarray) -> np.ndarray:
        mean, size = r[..., None] * shares, k[..., None]
        logs = gammaln(counts + size) - gammaln(size) - size * np.log1p(mean / size) - counts * np.log1p(size / mean)
        return np.asarray(logs @ numbers - (np.log(k / USUAL_K) / K_SD) ** 2 / 2 - np.log(r) ** 2 / 8)

    return _marginals(log_posterior, np.ones(2), reach=6)
