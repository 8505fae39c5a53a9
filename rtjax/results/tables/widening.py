"""Intervals of R that allow for doubt about the serial interval."""

from collections.abc import Sequence

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.models.base import Model
from rtjax.models.fit import Fit, Summary, sorted_quantiles
from rtjax.numerics.constants import NORMAL_95

LEVELS = 8000


def widen(versions: Sequence[tuple[Series, Fit]], model: Model, rng: np.random.Generator) -> tuple[Summary, np.ndarray]:
    """Mix over Gaussian serial-interval parameters; also return the mixture's factors on the last R.

    ``versions`` is the central fit, then a low and a high one for each parameter. Each quantile of R is
    taken to move log-linearly between them, so five fits stand in for one fit a draw.
    """
    shown, centre = model.sorted_r(*versions[0])
    levels = (rng.permutation(LEVELS) + 0.5) / LEVELS
    factors = np.ones((len(centre), len(levels)))
    base = sorted_quantiles(centre, levels).T
    for pair in zip(versions[1::2], versions[2::2], strict=True):
        deviate = rng.standard_normal(len(levels) // 2) / NORMAL_95
        deviate = np.concatenate([deviate, -deviate])
        for side, version in zip((-1, 1), pair, strict=True):
            days, ordered = model.sorted_r(*version)
            other = base.copy()  # where that interval leaves nobody infectious, R does not move
            other[days[shown]] = sorted_quantiles(ordered[shown[days]], levels).T
            factors *= (other / base) ** np.maximum(side * deviate, 0)
    return Summary.of_sorted(shown, np.sort(base * factors, axis=1), versions[0][1].r_map), factors[-1]
