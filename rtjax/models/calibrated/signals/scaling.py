"""From shares or concentrations as they were read to values in a law's unit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtjax.numerics.filters import filled

TYPICAL_LEVEL = 1000.0  # a series is put in the unit that makes this its median
LONGEST_ODDS = 1e7

Beside = Mapping[str, np.ndarray]  # by role, on the time steps of the values


class Scaled(NamedTuple):
    """A signal's values as its law takes them. The arrays are by time step.

    Attributes:
        values: NaN where there is no report.
        bounds: What else the law must know of each, such as a detection limit or a denominator.
        unit: The value, or for a share the odds, that the law calls 1.
        offset: The log of a known factor on each report's mean.
        levels: Rough, positive infections that would give each value, for the chains to start from.
        is_under: Whether a value only says that there was no more than its bound.
    """

    values: np.ndarray
    bounds: np.ndarray
    unit: float
    offset: np.ndarray
    levels: np.ndarray
    is_under: np.ndarray


def _odds(shares: np.ndarray) -> np.ndarray:
    """A share of 1 is taken to lack half of the least step that any other shows."""
    least_step = np.min(np.minimum(shares, 1 - shares), where=(shares > 0) & (shares < 1), initial=1 / 2)
    return np.asarray(shares / np.maximum(1 - shares, max(least_step / 2, 1 / LONGEST_ODDS)))


def _limits(values: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Where none is stated, a 0 is anything under half the least value that was detected."""
    stated = filled(stated, stated >= 0) if (stated > 0).any() else np.zeros(len(values))
    detected = values[values > stated]
    return np.where(stated > 0, stated, detected.min() / 2 if len(detected) and (values == 0).any() else 0)


def _dilution(flow: np.ndarray) -> np.ndarray:
    """The log of the flow over its median, and 0 where it is unknown."""
    known = flow > 0
    return np.asarray(np.log(np.where(known, flow / np.median(flow[known] if known.any() else 1), 1)))


def as_levels(values: np.ndarray, beside: Beside, is_share: bool) -> Scaled:
    """A concentration, or the odds of a share, with its detection limits as the bounds."""
    stated, flow = (beside.get(role, np.zeros(len(values))) for role in ("limit", "flow"))
    values = _odds(values) if is_share else values
    limits = _limits(values, stated)
    detected = values[values > limits]
    unit = (np.median(detected) if len(detected) else limits.max() or 1) / TYPICAL_LEVEL
    values, limits, offset = values / unit, limits / unit, -_dilution(flow)
    is_under = values <= limits
    levels = np.where(is_under, np.maximum(limits / np.sqrt(2), 1e-3), values) / np.exp(offset)
    return Scaled(values, limits, unit, offset, levels, is_under)
