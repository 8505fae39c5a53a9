"""Examples to learn from: some regions up to a week, as a file might hold them, and what came next.

A few dozen real seasons are soon learned by heart, so every example changes its season at random.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from rtjax.forecasts.learned.features import HORIZONS, LARGEST_COMPANY, TYPICAL_WEEK, WEEKS, YEAR, Weeks, mean

COMPANY = {1: 0.2, 4: 0.15, 12: 0.3, LARGEST_COMPANY: 0.35}  # the share of the examples from files of so many regions
AT_ONCE = 4096  # regions
SPAN = WEEKS + HORIZONS[-1] + 1


class Examples(NamedTuple):
    features: np.ndarray  # (example, feature)
    changes: np.ndarray  # (example, horizon); NaN where unknown
    height: np.ndarray  # the latest weeks over the last year's mean

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class _Files:
    """Draws what differs from one file to the next. Arrays are (file, region, week)."""

    def __init__(self, rng: np.random.Generator, files: int, regions: int) -> None:
        self.rng, self.files, self.regions = rng, files, regions

    def between(self, low: float, high: float, own: bool = False) -> np.ndarray:
        return self.rng.uniform(low, high, (self.files, self.regions if own else 1, 1)).astype(np.float32)

    def sometimes(self, chance: float) -> np.ndarray:
        return self.between(0, 1) < chance

    def noise(self, own: bool = True) -> np.ndarray:
        """With heavy tails."""
        normal = self.rng.standard_normal((self.files, self.regions if own else 1, SPAN), np.float32)
        return normal * (0.75 + 0.1 * normal**2)

    def detour(self) -> np.ndarray:
        """A smooth factor on the epidemic itself: a slow one for all regions, and a quicker one for each."""
        shared = lfilter([1], np.poly([0.7, 0.95]), self.noise(own=False))
        own = lfilter([1], np.poly([0.4, 0.8]), self.noise())
        size = ~self.sometimes(0.08)
        return np.exp(size * (self.between(0, 0.05) * shared + self.between(0, 0.06) * own), dtype=np.float32)

    def holiday(self) -> np.ndarray:
        """A bump and then a dip, at the same time each year. Only the file's earlier years can give it away."""
        weeks = (np.arange(SPAN) - self.between(0, YEAR) + YEAR / 2) % (365.25 / 7) - YEAR / 2
        bump = self.between(-0.4, 0.8) * np.exp(-((weeks / self.between(0.6, 2)) ** 2) / 2)
        dip = self.between(0, 0.8) * np.exp(-((weeks - 3) ** 2) / 8)
        return np.exp(self.sometimes(0.5) * (bump - dip), dtype=np.float32)

    def reported(self, rates: np.ndarray, soonest: float, latest: float) -> np.ndarray:
        """Some weeks later, with faults of a region and of all, and a share reported that drifts."""
        delay, size = self.between(soonest, latest), self.between(0, 0.12) * ~self.sometimes(0.05)
        earlier = [np.concatenate([rates[..., :k], rates[..., : SPAN - k]], -1) for k in range(3)]
        rates = sum(np.maximum(1 - np.abs(delay - k), 0) * x for k, x in enumerate(earlier))
        logs = size * (self.between(0.5, 1.5, True) * self.noise() + self.between(0, 0.5) * self.noise(own=False))
        return rates * np.exp(logs.clip(-1.5, 1.5) + (size > 0) * self.between(0, 0.05) * self.noise().cumsum(-1))

    def counted(self, rates: np.ndarray, is_count: np.ndarray, fewest: float) -> np.ndarray:
        """As counts whose log mean is about ``fewest`` or more, or as shares, which may rest on such counts."""
        size = np.exp(self.between(0, 1) ** 1.5 * (10 - fewest) + fewest + self.between(-1.8, 1.8, True))
        means = size * rates / (mean(rates)[..., None] + 1e-9)
        counts = self.rng.poisson(np.nan_to_num(means)).astype(np.float32) + 0 * means
        return np.where(is_count | self.sometimes(0.5), counts, means)

    def as_it_stood(self, values: np.ndarray, weeks: int) -> np.ndarray:
        """The first so many weeks. The file may begin late and lack some, and its last ones may be revised upward."""
        back = np.arange(weeks)[::-1]
        past = np.where(self.sometimes(0.45), weeks, weeks ** (self.between(0, 1) ** 0.6) + 1)
        lacking = self.sometimes(0.1) & (self.rng.random((self.files, self.regions, weeks)) < 0.05)
        unreported = self.between(0, 0.17) * self.sometimes(0.65) * -np.log(self.between(1e-3, 1, True))
        return np.where((back < past) & ~lacking, values[..., :weeks] * np.exp(-unreported * 0.3**back), np.nan)


def _two_signals(draw: _Files, rates: np.ndarray, further: np.ndarray | None, is_real: bool) -> tuple[np.ndarray, ...]:
    """The main signal, a further one, and whether the file has that. If none is given, it is made from the first."""
    detour = draw.detour()
    if not is_real:
        rates = rates * detour * draw.holiday()
        further = draw.reported(rates ** draw.between(0.7, 1.2), 0, 1.3)
        return draw.reported(rates, 0.2, 1.5), further, draw.sometimes(0.35)
    power = np.where(
        draw.sometimes(0.3), 1, np.exp(draw.between(-0.2, 1.1))
    )  # admissions have sharper waves than visits
    rates, has_further = rates**power * detour, draw.sometimes(0.3 if further is None else 0.7)
    if further is None:
        return np.where(has_further, draw.reported(rates, 0, 1), rates), draw.reported(rates, 0, 0.5), has_further
    return rates, further**power * detour, has_further


def _scale(past: np.ndarray, is_count: np.ndarray) -> np.ndarray:
    return np.where(is_count, 1, TYPICAL_WEEK / (mean(past)[..., None] + 1e-9))


def _of_files(draw: _Files, rates: np.ndarray, further: np.ndarray | None, is_real: bool) -> Examples:
    """From (file, region, `SPAN`) rates."""
    rates, further, has_further = _two_signals(draw, rates, further, is_real)
    is_count, other_is_count = draw.sometimes(0.75), draw.sometimes(0.4)
    values, further = draw.counted(rates, is_count, 3 if is_real else 1.5), draw.counted(further, other_is_count, 4)
    past, beside = draw.as_it_stood(values, WEEKS), draw.as_it_stood(further, WEEKS + 1)
    reach = draw.rng.choice([WEEKS - 1, WEEKS, WEEKS + 1], has_further.shape, p=[0.15, 0.7, 0.15])
    beside = np.where(has_further & (np.arange(WEEKS + 1) < reach), beside, np.nan)
    scale = _scale(past, is_count)
    weeks = Weeks(past * scale, is_count[..., 0])
    features = weeks.features(Weeks(beside * _scale(beside, other_is_count), False))
    changes = np.log1p(scale * values[..., WEEKS - 1 + HORIZONS]) - weeks.anchor[..., None]
    height = np.nan_to_num(weeks.sizes[..., -1] / (mean(weeks.values[..., -YEAR:]) + 1))
    used = np.isfinite(changes[..., :4]).any(-1) & (weeks.silence < 3)
    return Examples(features[used], changes[used].astype(np.float32), height[used].astype(np.float32))


def examples(
    rng: np.random.Generator, number: int, rates: np.ndarray, further: np.ndarray | None, is_real: bool
) -> Examples:
    """About so many, from (world, region, week) ``rates``."""
    ends = [(0, 0), (0, 0), (WEEKS - 1, SPAN - WEEKS)]
    padded = [np.pad(x, ends, constant_values=np.nan) for x in (rates, further) if x is not None]
    windows = [np.lib.stride_tricks.sliding_window_view(x, SPAN, -1) for x in padded]
    known, parts = np.isfinite(rates), []
    chances = known.sum(1) / known.sum()
    for company, share in COMPANY.items():
        regions = min(company, rates.shape[1])
        for left in range(round(number * share), 0, -AT_ONCE):
            files = -(-min(left, AT_ONCE) // regions)
            world, week = np.unravel_index(rng.choice(chances.size, files, p=chances.ravel()), chances.shape)
            chosen = np.argsort(rng.random((files, rates.shape[1])) - known[world, :, week])[:, :regions]
            own, *other = (x[world[:, None], chosen, week[:, None]] for x in windows)
            parts.append(_of_files(_Files(rng, files, regions), own, other[0] if other else None, is_real))
    return Examples.joined(parts)
