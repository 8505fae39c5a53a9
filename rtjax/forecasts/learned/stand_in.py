"""What the renewal forecast would have said in each past week, roughly: its chains cannot be run that often."""

from typing import NamedTuple

import numpy as np

from rtjax.forecasts.learned.inputs import Weeks

REPORT_NOISE, CHANGE = 0.1, 0.17  # the sds of a week's log count beyond chance, and of a week's change in its growth
LASTING = 0.8  # the share of the growth that the filter carries to the next week
OWN_SHARE = 0.5  # of that change, for a region that is pooled with others


def _filtered(logs: np.ndarray, noise: np.ndarray, change: float) -> tuple[np.ndarray, np.ndarray]:
    """The level and the growth in each week, from the (week, region) ``logs`` up to it, by Kalman's filter."""
    level, growth, found = np.zeros(logs.shape[1]), np.zeros(logs.shape[1]), []
    of_level, of_both, of_growth = 1e4, 0.0, change**2
    for seen, variance in zip(logs, noise, strict=True):
        of_growth = of_growth + change**2
        level, of_level, of_both = level + growth, of_level + 2 * of_both + of_growth, of_both + of_growth
        heed, surprise = np.nan_to_num(1 / (of_level + variance) + 0 * seen), np.nan_to_num(seen - level)
        level, growth = level + of_level * heed * surprise, growth + of_both * heed * surprise
        of_growth = of_growth - of_both**2 * heed
        of_level, of_both = of_level * (1 - of_level * heed), of_both * (1 - of_level * heed)
        found.append((level, growth))
        growth, of_both, of_growth = growth * LASTING, of_both * LASTING, of_growth * LASTING**2
    levels, growths = np.swapaxes(found, 0, 1)
    return levels, growths


class RoughRenewal(NamedTuple):
    """Arrays are (week, region)."""

    level: np.ndarray
    growth: np.ndarray
    kept: float  # the share of the growth that outlasts a week ahead

    @classmethod
    def of(cls, weeks: Weeks, kept: float, is_pooled: bool) -> "RoughRenewal":
        """Of a run whose regions share a common part, or not."""
        common = is_pooled * weeks.common[:, :1].cumsum(0)
        shared = _filtered(common, np.full(common.shape, REPORT_NOISE**2), CHANGE)
        noise = REPORT_NOISE**2 + 1 / (weeks.size + 1)
        own = _filtered(weeks.logs - common, noise, CHANGE * (OWN_SHARE if is_pooled else 1))
        return cls(shared[0] + own[0], shared[1] + own[1], kept)

    def median(self, horizon: int) -> np.ndarray:
        """Of the log count so many weeks ahead."""
        return np.asarray(self.level + self.growth * (self.kept ** np.arange(1, horizon + 1)).sum())
