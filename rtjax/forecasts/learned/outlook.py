"""The learned forecast of each region."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from rtjax.forecasts.learned.features import HORIZONS, YEARS_BACK, Weeks, mean
from rtjax.forecasts.learned.network import MIDDLE, SCORES, changes, shipped_weights

WIDENING = 1.1  # a new season surprises more than those that were learned from
NEARBY, NEARNESS = np.arange(-3, 4), 1.5  # weeks around the same time of an earlier year, and the sd of their weights
# The errors of so many weeks are needed for half of their mean to be expected again: in all regions, and in one alone.
COMMON_DOUBT, OWN_DOUBT = 7.0, 12.0
LARGEST_ERROR = 2.0  # sds


def _between(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(point, knot) weights that draw straight lines between the knots, and carry the outer ones on."""
    left = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
    share, each = ((points - knots[left]) / np.diff(knots)[left])[:, None], np.eye(len(knots))
    return np.asarray((1 - share) * each[left] + share * each[left + 1])


def _quantiles(weeks: Weeks, others: Sequence[Weeks]) -> np.ndarray:
    """(region, horizon, score). The networks see one further signal at a time, and their quantiles are averaged."""
    beside = [weeks.features(other) for other in others] or [weeks.features()]
    found = np.mean([changes(shipped_weights(), features).mean(0) for features in beside], 0, dtype=float)
    return np.asarray(weeks.anchor[:, None, None] + found)


def _sd(quantiles: np.ndarray) -> np.ndarray:
    return np.asarray((quantiles[..., MIDDLE + 1] - quantiles[..., MIDDLE - 1]) / (2 * SCORES[MIDDLE + 1]) + 0.03)


def _usual_errors(weeks: Weeks, others: Sequence[Weeks]) -> np.ndarray:
    """(region, horizon), in sds: what the networks missed at this time of earlier years, such as a holiday."""
    later, errors, weights = np.pad(weeks.logs, [(0, 0), (0, HORIZONS[-1])], constant_values=np.nan), [], []
    for years, near in product(YEARS_BACK[:-1], NEARBY):
        if np.isfinite(weeks.logs[:, -1 - (back := years + near)]).any():
            then = _quantiles(weeks.earlier(back), [other.earlier(back) for other in others])
            errors.append((later[:, HORIZONS - HORIZONS[-1] - 1 - back] - then[..., MIDDLE]) / _sd(then))
            weights.append(np.exp(-((near / NEARNESS) ** 2) / 2))
    if not errors:
        return np.zeros(1)

    def shrunk(errors: np.ndarray, doubt: float) -> np.ndarray:
        return np.asarray(
            np.tensordot(weights, np.nan_to_num(errors), 1) / (np.tensordot(weights, np.isfinite(errors), 1) + doubt)
        )

    own = np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR)
    common = mean(own, 1, np.asarray(weeks.teaches)[..., None])[:, None]
    return np.asarray(shrunk(common, COMMON_DOUBT) + shrunk(own - common, OWN_DOUBT))


def outlooks(weeks: Weeks, others: Sequence[Weeks], horizons: int) -> np.ndarray:
    """(region, week ahead, score): quantiles of the log of 1 plus the value. NaN for a region without any value."""
    found = _quantiles(weeks, others)
    median = found[..., MIDDLE : MIDDLE + 1]
    found = median + (_sd(found) * _usual_errors(weeks, others))[..., None] + WIDENING * (found - median)
    return np.asarray(_between(np.arange(1, horizons + 1), HORIZONS) @ found)


def logs_at(outlook: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """(week, score): a region's quantiles at other standard normal ``scores``."""
    return np.maximum(outlook @ _between(scores, SCORES).T, 0)
