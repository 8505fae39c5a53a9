"""Draws and intervals of R that allow for doubt about the serial interval."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.models.base import Model
from rtjax.models.fit import Fit, Summary, sorted_quantiles
from rtjax.numerics.constants import NORMAL_95

LEVELS = 8000  # that stand in for the draws of a closed form


def widen(
    versions: Sequence[tuple[Series, Fit]], model: Model, rng: np.random.Generator
) -> tuple[Fit, Summary, np.ndarray]:
    """Give each draw a serial interval of its own; also return the draws' factors on the last R.

    ``versions`` is the central fit, then a low and a high one for each Gaussian parameter. Each quantile of R is
    taken to move log-linearly between them, so five fits stand in for one fit a draw. So is each effect on R.
    """
    from scipy.special import ndtri  # slow to load, and most runs do not come here

    fit, (shown, centre) = versions[0][1], model.sorted_r(*versions[0])
    size = centre.shape[1] if fit.draws else LEVELS
    levels = np.linspace(0, 1, size) if fit.draws else (np.arange(size) + 1 / 2) / size
    ranks = rng.permutation(size)[None]
    if fit.draws:  # (day, draw)
        ranks = fit.draws["r"].reshape(size, -1).T.argsort(kind="stable").argsort()
    base = sorted_quantiles(centre, levels).T
    factors, effects = np.ones_like(base), {name: x for name, x in fit.draws.items() if name == "ratio"}
    for pair in zip(versions[1::2], versions[2::2], strict=True):
        deviate = ndtri((rng.permutation(size) + 1 / 2) / size) / NORMAL_95
        for side, version in zip((-1, 1), pair, strict=True):
            days, ordered = model.sorted_r(*version)
            other = base.copy()  # where that interval leaves nobody infectious, R does not move
            other[days[shown]] = sorted_quantiles(ordered[shown[days]], levels).T
            factors *= np.take_along_axis(other / base, ranks, 1) ** np.maximum(side * deviate, 0)
            for name, x in effects.items():
                moved = np.median(version[1].draws[name], (0, 1)) / np.median(fit.draws[name], (0, 1))
                effects[name] = x * moved ** np.maximum(side * deviate, 0).reshape(*x.shape[:2], 1)
    r = np.take_along_axis(base, ranks, 1) * factors
    if fit.draws:
        central, r = fit.draws["r"], r.astype(fit.draws["r"].dtype)
        fit = replace(fit, draws=fit.draws | effects | {"r": r.T.reshape(central.shape), "r_central": central})
    return fit, Summary.of_sorted(shown, np.sort(r), fit.r_map), factors[-1]
