"""Forecasts: R wanders as much as it lately has, and the renewal equation turns it into counts.

The posterior's own prior is not used to look ahead. Under the published weights it would continue
R as a straight line with almost no doubt.
"""

from typing import Any, NamedTuple

import numpy as np

from rtjax.data.preparing.series import Series

PATHS = 4000
HUB_LEVELS = (0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99)
RECENT_DAYS = 56
TREND_DAMPING = 0.4  # a day
REVERSION = 0.94  # of log R toward 0, a day
HEAD_START = 2  # days of wandering already hidden in the latest R
VOLATILITY_RANGE = (0.015, 0.25)  # of log R, a day
USUAL_VOLATILITY = 0.08  # for a series too short to show its own
MEAN_TO_SD = 1.25  # from the mean size of a normal variable
TAIL_DEGREES = 5  # of freedom, of the Student's t that log R wanders by
OVERDISPERSION_RANGE = (1e-4, 2)
FEW_CASES = 5  # added to a mean, so that nearly empty days do not outweigh the rest
RECENT_IMPORTS = 14  # days whose mean goes on
R_RANGE = (0.02, 1e3)  # the lowest start, and the highest future
SLOPE_FLOOR = 0.1  # added to R, whose logarithm has no useful slope near 0
LARGEST_MEAN = 1e12  # within the reach of NumPy's Poisson sampler
WANDERING_DAYS = 28  # after which R strays no further than it has by then
HEADROOM = 2.0  # the factor by which a wave may exceed the earlier ones without restraint
RESTRAINT_DAYS = 20.0  # in which the restraint takes back an excess


class Paths(NamedTuple):
    """Simulated futures."""

    r: np.ndarray  # (row ahead, path)
    counts: np.ndarray  # the same, of the main signal in its own unit
    further: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # of each other signal, the same and the band of its ratio
    learned_weight: float = np.nan  # of a learned forecast in them, on average
    scenarios: tuple[tuple[str, Any], ...] = ()  # each with its own `Paths`, on the same random draws
    means: np.ndarray | None = None  # of the counts


class Bounds(NamedTuple):
    """Of the infections, beyond which R is drawn back: waves bring immunity and caution, and lulls the reverse."""

    lowest: np.ndarray | float
    highest: np.ndarray | float
    interval: float  # the mean serial interval, in days

    @classmethod
    def of(cls, past: np.ndarray, r: float, interval: float, scale: np.ndarray | float = 1.0) -> "Bounds":
        """Around all that the ``past`` has seen, and what the latest ``r`` would still bring, times a ``scale``."""
        highest = max(past.max(), past[-1] * max(r, 1) ** (WANDERING_DAYS / interval))
        return cls(scale * past.min() / HEADROOM**2, HEADROOM * (scale * highest + FEW_CASES), interval)

    def restraint(self, load: np.ndarray) -> np.ndarray:
        """The factor on R at this infectiousness."""
        load = load + FEW_CASES
        return np.asarray((load.clip(self.lowest, self.highest) / load) ** (self.interval / RESTRAINT_DAYS))


def _volatility(counts: np.ndarray, infectiousness: np.ndarray, period: int) -> float:
    """From the week-to-week changes of the weekly ratio of counts to infectiousness."""
    week = 7 // period
    if len(counts) < 2 * week + 1:
        return USUAL_VOLATILITY
    ratio = np.log(
        (np.convolve(counts, np.ones(week), "valid") + 1) / (np.convolve(infectiousness, np.ones(week), "valid") + 1)
    )
    change = MEAN_TO_SD * np.abs(ratio[week:] - ratio[:-week]).mean()
    return float(np.clip(change / np.sqrt(7), *VOLATILITY_RANGE))


def _reporting(counts: np.ndarray, expected: np.ndarray, used: np.ndarray, cycle: int) -> tuple[np.ndarray, float]:
    """A factor for each place in the week, and the variance of a count beyond Poisson's over its mean squared."""
    place = np.arange(len(counts))[used] % cycle
    weight = 1 / (expected[used] + FEW_CASES)
    seen, due = (np.bincount(place, x[used] * weight, cycle) for x in (counts, expected))
    factors = (seen + 0.5) / (due + 0.5)
    mean = expected[used] * factors[place]
    beyond_poisson = ((counts[used] - mean) ** 2 - mean) / (mean + FEW_CASES) ** 2
    excess = beyond_poisson.sum() / max(((mean / (mean + FEW_CASES)) ** 2).sum(), 1)
    return factors, float(np.clip(excess, *OVERDISPERSION_RANGE))


def simulate_paths(series: Series, r: np.ndarray, latest: np.ndarray, days: int, rng: np.random.Generator) -> Paths:
    """``r`` is the estimate by day, and ``latest`` draws of it on the last day that was informed."""
    period, weights = series.serial_interval.period, series.serial_interval.weights
    origin = int(np.flatnonzero(series.informed & ~np.isnan(r))[-1])
    skipped = len(r) - 1 - origin  # days at the end that are simulated too, having no report
    recent = slice(max(origin + 1 - RECENT_DAYS // period, series.first), origin + 1)
    counts, infectiousness = series.counts[recent], series.infectiousness[recent]
    used = series.informed[recent] & ~np.isnan(r[recent])
    factors, overdispersion = _reporting(counts, r[recent] * infectiousness, used, 7 // period)

    steps = skipped - (-days // period)
    ahead = period * np.arange(1, steps + 1)[:, None]
    start = np.log(np.maximum(rng.choice(latest, PATHS), R_RANGE[0]))
    week_ago = r[max(origin - 7 // period, 0)]
    slope = np.nan_to_num(np.log((r[origin] + SLOPE_FLOOR) / (week_ago + SLOPE_FLOOR))) / 7
    drift = slope * TREND_DAMPING * (1 - TREND_DAMPING**ahead) / (1 - TREND_DAMPING)
    centre = np.median(start)
    shocks = rng.standard_normal((steps, PATHS)) * np.sqrt(period + HEAD_START * (ahead == period))
    # Each path has its own volatility, which gives the heavy tails that real turns of an epidemic have.
    own_share = np.sqrt((TAIL_DEGREES - 2) / rng.chisquare(TAIL_DEGREES, PATHS))
    wander = np.cumsum(shocks, axis=0) * _volatility(counts, infectiousness, period) * own_share
    wander *= np.sqrt(np.minimum(WANDERING_DAYS / ahead, 1))
    r_paths = np.exp(np.minimum((centre + drift) * REVERSION**ahead + start - centre + wander, np.log(R_RANGE[1])))

    past = (series.history + series.imported)[: len(series.history) - skipped]
    lags = len(weights)
    cases = np.empty((lags + steps, PATHS))
    cases[:lags] = np.pad(past[-lags:], (max(lags - len(past), 0), 0), mode="mean")[:, None]
    imported = series.imported[-RECENT_IMPORTS // period :].mean()
    bounds = Bounds.of(past, np.exp(centre), series.serial_interval.mean)
    for step in range(steps):
        load = weights[::-1] @ cases[step : step + lags]
        r_paths[step] *= bounds.restraint(load)
        mean = r_paths[step] * load * factors[(len(counts) + step) % len(factors)]
        noisy = mean * rng.gamma(1 / overdispersion, overdispersion, PATHS)
        cases[lags + step] = rng.poisson(np.minimum(noisy, LARGEST_MEAN)) + imported
    # Reports to come will have the weekday pattern that the repair took out.
    pattern = np.resize(series.weekday_factors[max(len(past) - 7, 0) : len(past)], (steps, 1))
    return Paths(r_paths[skipped:], np.round(pattern * (cases[lags:] - imported))[skipped:])


def extrapolate(r: np.ndarray, trend: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """The papers' ``R(t + n) = R(t) + n β(t)``, kept at 0 or above."""
    return np.maximum(r[-1] + ahead * trend[-1], 0)
