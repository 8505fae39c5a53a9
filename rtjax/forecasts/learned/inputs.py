"""What the learned forecast sees of each region in each week. Nothing here looks at a later week."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

YEAR = 52  # weeks
LARGE_COUNT = 30.0  # a week; from there on a region's own growth says more than chance does
STEEPEST = 1.5  # a week's change in the log count; a larger one is a fault of reporting
WAVE = 12  # weeks after which a peak belongs to an earlier wave
SEASONS = 0.3  # the size of the day of the year among the inputs, once there are 18 months to go by
GAP_HALF_LIFE = 3  # weeks, of the usual ratio between two signals
SIGNAL_NOISE, CHANCE_NOISE = (
    0.2,
    1.5,
)  # a week's error has the first squared as its variance, and the second over a count


def earlier(values: np.ndarray, weeks: int) -> np.ndarray:
    """Each row's value so many rows before; a negative number looks ahead. NaN where there is none."""
    found = np.roll(values, weeks, axis=0)
    found[slice(weeks) if weeks >= 0 else slice(weeks, None)] = np.nan
    return found


def _running_mean(values: np.ndarray, weeks: int) -> np.ndarray:
    return pd.DataFrame(values).rolling(weeks, min_periods=1).mean().to_numpy()


class Weeks(NamedTuple):
    """One signal. Arrays are (week, region), end with the latest week, and are NaN where nothing is known."""

    logs: np.ndarray  # of 1 plus the count
    size: np.ndarray  # the mean count of the last three weeks
    common: np.ndarray  # the growth of the whole file
    last_day: pd.Timestamp
    teaches: np.ndarray  # by region, whether it is one of those that are learned from

    @classmethod
    def of(cls, counts: np.ndarray, last_day: pd.Timestamp, teaches: np.ndarray | bool = True) -> "Weeks":
        """From (week, region) counts, or from values on a scale at which they are about as noisy."""
        counts = np.where(counts >= 0, counts, np.nan)
        found = cls(
            np.log1p(counts), _running_mean(counts, 3), counts, last_day, np.broadcast_to(teaches, counts.shape[1:])
        )
        return found._replace(common=found.over_regions(found.growth(1)))

    @property
    def trust(self) -> np.ndarray:
        """From 0 for a region whose changes are all chance, to 1."""
        return np.asarray(self.size / (self.size + LARGE_COUNT))

    def over_regions(self, values: np.ndarray) -> np.ndarray:
        """Each week's mean of them, in which small regions count for less."""
        weights = np.nan_to_num(self.trust) * self.teaches * np.isfinite(values)
        mean = (np.nan_to_num(values) * weights).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-9)
        return np.broadcast_to(mean, values.shape).copy()

    def growth(self, weeks: int) -> np.ndarray:
        """Over so many last weeks together."""
        return np.asarray(np.clip(self.logs - earlier(self.logs, weeks), -STEEPEST * weeks**0.5, STEEPEST * weeks**0.5))

    def usual_error(self, horizon: int) -> np.ndarray:
        """A rough sd of the growth over so many weeks ahead, by which errors are compared."""
        return np.asarray(np.sqrt(horizon * SIGNAL_NOISE**2 + CHANCE_NOISE / (self.size + 1)))

    def level(self) -> np.ndarray:
        """The log of the size over its mean in the last year."""
        return np.asarray(np.log1p(self.size) - np.log1p(_running_mean(np.expm1(self.logs), YEAR)))


def _of_growth(weeks: Weeks) -> list[np.ndarray]:
    """A large region goes on as it grew. A small one falls back to where the others' growth would have taken it."""
    common = [earlier(weeks.common, back) for back in range(4)]
    own = [weeks.trust * weeks.growth(span) / np.sqrt(span) for span in (1, 2, 4)]
    chance = [(1 - weeks.trust) * (weeks.growth(span) - sum(common[:span])) for span in (1, 2, 4)]
    return [*own, *chance, *(2 * x for x in common[:3]), np.maximum(common[0] + common[1], 0)]


def _of_level(weeks: Weeks) -> list[np.ndarray]:
    """Growth runs out at a high level, and most of all near the earlier waves' peak."""
    level, highest = weeks.level(), pd.DataFrame(weeks.logs).rolling(3 * YEAR, min_periods=YEAR // 2).max().to_numpy()
    near_the_peak = np.maximum(np.log1p(weeks.size) - earlier(highest, WAVE) + 1, 0)
    growing_high = (weeks.common + earlier(weeks.common, 1)) * np.maximum(level, 0)
    return [np.clip(x, -STEEPEST, STEEPEST) for x in (level / 3, near_the_peak / 2, growing_high)]


def _of_season(weeks: Weeks) -> list[np.ndarray]:
    """One year cannot tell a season from a wave, so these count for less in a short file."""
    days = weeks.last_day.day_of_year - 7 * np.arange(len(weeks.logs))[::-1, None]
    angle, size = 2 * np.pi * days / 365.25, SEASONS * np.sqrt(np.clip(len(days) / YEAR - 1 / 2, 0, 1))
    waves = [wave(harmonic * angle) / harmonic**2 for harmonic in (1, 2) for wave in (np.sin, np.cos)]
    return [np.broadcast_to(size * x, weeks.logs.shape) for x in waves]


def _of_another(weeks: Weeks, other: Weeks) -> list[np.ndarray]:
    """Its growth, and how far it has run ahead of its usual ratio."""
    ratio = other.logs - weeks.logs
    usual = pd.DataFrame(earlier(ratio, 1)).ewm(halflife=GAP_HALF_LIFE).mean().to_numpy()
    gap = np.clip(ratio - usual, -STEEPEST, STEEPEST)
    growth = [weeks.trust * other.growth(span) for span in (1, 2)]
    return [*growth, 2 * other.common, 2 * earlier(other.common, 1), gap, 2 * weeks.over_regions(gap)]


def for_growth(weeks: Weeks, others: Sequence[Weeks]) -> np.ndarray:
    """(week, region, input). Each is 0 where it is unknown, and is scaled to how much it may be expected to say."""
    further = [x for other in others for x in _of_another(weeks, other)]
    return np.nan_to_num(np.stack([*_of_growth(weeks), *_of_level(weeks), *_of_season(weeks), *further], -1))


def for_spread(weeks: Weeks) -> np.ndarray:
    """(week, region, input), for the log of the factor on the usual error."""
    usual = weeks.usual_error(1)
    bends = np.abs(weeks.growth(1) - earlier(weeks.growth(1), 1)) / usual
    roughness = [np.log(_running_mean(bends, span) + 1 / 3) for span in (4, YEAR // 2)]
    pace = np.abs(weeks.common) + np.abs(earlier(weeks.common, 1))
    return np.nan_to_num(np.stack([1 + 0 * usual, weeks.trust - 1 / 2, *roughness, np.minimum(pace, 1)], -1))
