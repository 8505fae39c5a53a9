"""How good a forecast was."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

BASELINE_WEEKS = 26


def weighted_interval_score(quantiles: np.ndarray, levels: ArrayLike, truth: ArrayLike) -> Any:
    """Twice the mean pinball loss (Bracher et al., 2021), over the last axis of ``quantiles``. Lower is better."""
    error, level = np.asarray(truth)[..., None] - quantiles, np.asarray(levels, float)
    return 2 * np.maximum(error * level, error * (level - 1)).mean(-1)


def flat_baseline(weeks: np.ndarray, horizon: int, levels: Sequence[float]) -> np.ndarray:
    """Quantiles around the last of these weekly totals, from how much they have lately changed either way."""
    weeks = weeks[-BASELINE_WEEKS - horizon :]
    changes = weeks[horizon:] - weeks[:-horizon]
    changes = np.append(changes[~np.isnan(changes)], 0)
    last = weeks[~np.isnan(weeks)][-1:].sum()
    return np.asarray(np.maximum(last + np.quantile(np.r_[changes, -changes], levels), 0))
