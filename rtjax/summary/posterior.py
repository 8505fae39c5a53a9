"""One region's R as quantiles, whatever model produced it, widened by doubt about the serial interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtjax.batch.fit import QUANTILES, Fit, sort_by_day, sorted_quantiles
from rtjax.data.series import Series
from rtjax.models.serial_interval import PROBE
from rtjax.summary import closed_form

_GRID = (np.arange(1000) + 0.5) / 1000


class Summary(NamedTuple):
    """Arrays span the window."""

    quantiles: np.ndarray  # (3, day); a point estimate sits in the middle row
    prob_above_1: np.ndarray
    mode: np.ndarray


def _ordered(series: Series, fit: Fit, model: str) -> tuple[np.ndarray, np.ndarray]:
    """The days with an estimate, and sorted values of R that represent each."""
    if model != "epiestim":
        return ~np.isnan(fit.r_map), sort_by_day(fit.draws["r"])
    from scipy.special import gammaincinv

    shape, rate = closed_form.epiestim(series)
    shown = ~np.isnan(shape)
    return shown, gammaincinv(shape[shown, None], _GRID) / rate[shown, None]


def _from_ordered(shown: np.ndarray, ordered: np.ndarray, mode: np.ndarray) -> Summary:
    quantiles, above = np.full((3, len(shown)), np.nan), np.full(len(shown), np.nan)
    quantiles[:, shown], above[shown] = sorted_quantiles(ordered), (ordered > 1).mean(1)
    return Summary(quantiles, above, mode)


def summarise(series: Series, fit: Fit, model: str) -> Summary:
    blank = np.full(len(fit.r_map), np.nan)
    if model == "epiestim":
        from scipy.special import gammaincc, gammaincinv

        shape, rate = closed_form.epiestim(series)
        return Summary(
            gammaincinv(shape, np.array(QUANTILES)[:, None]) / rate, gammaincc(shape, rate), (shape - 1) / rate
        )
    if not fit.draws:
        point = closed_form.mle(series) if model == "mle" else fit.r_map
        return Summary(np.stack([blank, point, blank]), blank, point)
    return _from_ordered(*_ordered(series, fit, model), fit.r_map)


def widen(versions: Sequence[tuple[Series, Fit]], model: str, rng: np.random.Generator) -> tuple[Summary, np.ndarray]:
    """Mix over Gaussian serial-interval parameters; also return the mixture's factors on the last R.

    ``versions`` is the central fit, then a low and a high one for each parameter. Each quantile of R is
    taken to move log-linearly between them, so five fits stand in for one fit a draw.
    """
    shown, centre = _ordered(*versions[0], model)
    levels = (rng.permutation(8000) + 0.5) / 8000
    factors = np.ones((len(centre), len(levels)))
    base = sorted_quantiles(centre, levels).T
    for pair in zip(versions[1::2], versions[2::2], strict=True):
        deviate = rng.standard_normal(len(levels) // 2) / PROBE
        deviate = np.concatenate([deviate, -deviate])
        for side, version in zip((-1, 1), pair, strict=True):
            days, ordered = _ordered(*version, model)
            other = base.copy()  # where that interval leaves nobody infectious, R does not move
            other[days[shown]] = sorted_quantiles(ordered[shown[days]], levels).T
            factors *= (other / base) ** np.maximum(side * deviate, 0)
    mode = summarise(*versions[0], model).mode
    return _from_ordered(shown, np.sort(base * factors, axis=1), mode), factors[-1]
