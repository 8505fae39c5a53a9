"""What the network sees of a region: its weeks up to the forecast's date, free of the unit and of the calendar.

Arrays are (..., region, week) and end with the latest week. They are NaN where nothing is known.
"""

from functools import cached_property

import numpy as np

YEAR = 52
YEARS_BACK = np.array([52, 104, 157, 209, 261])  # the same week of earlier years
WEEKS = 270  # that are seen
HORIZONS = np.array([1, 2, 3, 4, 6, 8, 11, 14, 18, 22, 26, 32, 39, 45, 52])  # weeks; the others are interpolated
LAGS = 8
TYPICAL_WEEK = 200.0  # the mean to which a share is scaled
LARGE_COUNT = 30.0  # a week; from there on a region's own growth says more than chance does
STEEPEST = 1.5  # a week's change in the log count; a larger one is a fault of reporting
FARTHEST = 5.0  # between the logs of two levels
LARGEST_COMPANY = 32  # regions of the files that were learned from
WAVE = 12  # weeks after which a peak belongs to an earlier wave


def mean(values: np.ndarray, axis: int = -1, weights: np.ndarray | bool = True) -> np.ndarray:
    """Of those that are known, and NaN if none is."""
    known = np.isfinite(values)
    weights = known * weights
    total = weights.sum(axis, dtype=values.dtype)
    return np.asarray((np.where(known, values, 0) * weights).sum(axis) / np.where(total > 0, total, np.nan))


def _running_mean(values: np.ndarray, weeks: int) -> np.ndarray:
    known = np.isfinite(values)
    sums, numbers = (x.cumsum(-1, dtype=float) for x in (np.where(known, values, 0), known))
    for x in (sums, numbers):
        x[..., weeks:] -= x[..., :-weeks].copy()
    return (np.maximum(sums, 0) / np.where(numbers > 0, numbers, np.nan)).astype(values.dtype)


def _highest(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.fmax.reduce(values, -1))


def _likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """About their correlation, drawn toward 0 where they are few or flat."""
    both = np.isfinite(first + second)
    first, second = (np.where(both, x, 0) for x in (first, second))
    return np.asarray(np.vecdot(first, second) / (np.sqrt(np.vecdot(first, first) * np.vecdot(second, second)) + 0.1))


def _columns(*parts: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*parts), -1)


class Weeks:
    """One signal's weekly values: counts, or shares that are scaled to the `TYPICAL_WEEK`."""

    def __init__(self, values: np.ndarray, is_count: np.ndarray | bool, teaches: np.ndarray | bool = True) -> None:
        """``teaches`` marks the regions that make up the file's common course."""
        self.values, self.is_count = np.where(values >= 0, values, np.nan).astype(np.float32), is_count
        self.teaches = teaches
        self.logs, self.sizes = np.log1p(self.values), _running_mean(self.values, 3)
        self.smooth, self.growth = np.log1p(self.sizes), np.diff(self.logs).clip(-STEEPEST, STEEPEST)
        self.trust = np.nan_to_num(self.sizes / (self.sizes + LARGE_COUNT))
        self._weights = self.trust * np.asarray(teaches)[..., None]
        self.common_growth = self.common(self.growth, self._weights[..., 1:])
        self.silence = np.isfinite(self.logs[..., ::-1]).argmax(-1)  # weeks since the last value

    def earlier(self, weeks: int) -> "Weeks":
        """As they stood so many weeks ago, but for revisions."""
        return Weeks(
            np.concatenate([np.nan * self.values[..., :weeks], self.values[..., :-weeks]], -1),
            self.is_count,
            self.teaches,
        )

    @cached_property
    def anchor(self) -> np.ndarray:
        """The log of 1 plus the last value, from which the network's changes count."""
        return np.take_along_axis(self.logs, -1 - self.silence[..., None], -1)[..., 0]

    def common(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Their mean over the regions, in which small ones count for less."""
        weights = self._weights[..., -1:] if weights is None else weights
        return mean(values, -2, weights)[..., None, :]

    def of_growth(self) -> list[np.ndarray]:
        """The last weeks' own and common growth, and how far the regions go together."""
        own, common = self.growth[..., -LAGS:], self.common_growth[..., -LAGS:]
        apart = np.sqrt(self.common((own - common)[..., -2:] ** 2))
        together = _likeness(self.growth[..., -YEAR:], self.common_growth[..., -YEAR:])
        company = np.log1p(self._weights[..., -1].sum(-1, keepdims=True).clip(max=LARGEST_COMPANY))
        return [2 * own, 2 * common, 3 * apart, _columns(together, company / 2)]

    def of_level(self) -> list[np.ndarray]:
        """Where the wave stands: above its start, below its top, and beside the earlier ones."""
        smooth, waves = self.smooth, np.log1p(_running_mean(self.values, WAVE))
        marks = _columns(
            *(smooth[..., -1 - back] for back in (4, 8, 13, 20)),
            *(np.log1p(mean(self.values[..., -span:])) for span in (YEAR, WEEKS)),
            *(-_highest(-smooth[..., -span:]) for span in (WAVE, YEAR // 2, 2 * YEAR)),
            *(_highest(smooth[..., -span:]) for span in (WAVE, YEAR // 2)),
            *(_highest(smooth[..., -span:-WAVE]) for span in (YEAR + WAVE, 3 * YEAR)),
        )
        spent = waves[..., -1] - _highest(waves[..., -3 * YEAR : -2 * WAVE])
        levels = np.concatenate([smooth[..., -1:] - marks, spent[..., None]], -1).clip(-FARTHEST, FARTHEST) / 2
        since_peak = np.nan_to_num(smooth[..., : -YEAR // 2 - 1 : -1], nan=-1).argmax(-1)
        return [levels, self.common(levels), _columns(np.log1p(since_peak) / 2)]

    def of_earlier_years(self) -> list[np.ndarray]:
        """What came next at this time of year, and whether years have been alike."""
        near = mean(self.common_growth[..., np.arange(-2, 6)[:, None] - 1 - YEARS_BACK])
        levels = mean(self.smooth[..., np.r_[0, HORIZONS[3:]][:, None] - 1 - YEARS_BACK])
        far = (levels - self.smooth[..., -1:]).clip(-FARTHEST, FARTHEST) / 2
        recent = np.arange(-2 * YEAR, 0)
        years = [self.common_growth[..., recent - back] for back in YEARS_BACK[:3]]
        alike = _likeness(self.common_growth[..., recent], mean(np.stack(years, -1)))
        known = np.isfinite(self.smooth[..., -1 - YEARS_BACK]).sum(-1)
        return [3 * near, (far + self.common(far)) / 2, _columns(2 * alike, known > 0, known / 3)]

    def of_noise(self) -> list[np.ndarray]:
        """How small, how rough and how short the series is."""
        bends = np.abs(np.diff(self.growth[..., -YEAR:]))
        roughness = [np.log(mean(bends[..., -span:]) + 0.02) / 2 + 1 for span in (5, YEAR // 2)]
        lasting = _likeness(self.growth[..., -YEAR:], self.growth[..., -YEAR - 1 : -1])
        known = [np.isfinite(self.logs[..., -span:]).sum(-1) / span for span in (3, LAGS, YEAR // 2, YEAR)]
        sizes = 2 / np.sqrt(self.sizes[..., -1] + 1), self.trust[..., -1], np.minimum(self.anchor, 10) / 4 - 1
        return [_columns(*roughness, lasting, *known, *sizes, np.minimum(self.silence, 4), np.asarray(self.is_count))]

    def of_another(self, other: "Weeks") -> list[np.ndarray]:
        """A further signal's growth, and how far it has run ahead. It has one week more, which is seldom known."""
        own, common = other.growth[..., -5:], other.common_growth[..., -5:]
        ratio = other.logs[..., -YEAR - 1 : -1] - self.logs[..., -YEAR:]
        gaps = _columns(*(ratio[..., -1] - mean(ratio[..., -span:-1]) for span in (4, 9))).clip(-STEEPEST, STEEPEST)
        later = [other.common_growth[..., -YEAR - 1 - lead :][..., :YEAR] for lead in (-1, 0, 1)]
        alike = [_likeness(self.common_growth[..., -YEAR:], x) for x in later]
        bends = np.abs(np.diff(other.growth[..., -YEAR // 2 :]))
        facts = _columns(*alike, 4 * (alike[2] - alike[0]), np.log(mean(bends) + 0.02) / 2 + 1)
        return [2 * own, 2 * common, 2 * gaps, 2 * self.common(gaps), facts, np.isfinite(own[..., -3:])]

    @cached_property
    def _own(self) -> list[np.ndarray]:
        return [*self.of_growth(), *self.of_level(), *self.of_earlier_years(), *self.of_noise()]

    def features(self, other: "Weeks | None" = None) -> np.ndarray:
        """(..., region, feature). Each is 0 where it is unknown, and of about the size 1."""
        other = other or Weeks(np.full((1, YEAR + 3), np.nan), False)
        parts = [np.broadcast_to(x, (*self.silence.shape, x.shape[-1])) for x in self._own + self.of_another(other)]
        return np.nan_to_num(np.concatenate(parts, -1, dtype=np.float32))
