"""What the tables' columns share."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Columns: TypeAlias = dict[str, Any]  # some rows of a table; a single value serves for all of them


def trend_of(r: np.ndarray, period: int) -> np.ndarray:
    """Of (..., date) values, the change a day since the date before; until the date after, where there is none."""
    backward, forward = np.diff(r, prepend=np.nan) / period, np.diff(r, append=np.nan) / period
    return np.where(np.isnan(backward), forward, backward)


def banded(name: str, band: np.ndarray) -> Columns:
    """From (lower, median, upper; ...)."""
    return {name: band[1], f"{name}_lower": band[0], f"{name}_upper": band[2]}


def frame_of(parts: Sequence[Columns]) -> pd.DataFrame | None:
    """The parts one under the other, or None if there are none. A part's arrays broadcast against each other."""

    def flat(part: Columns) -> list[np.ndarray]:
        arrays = (np.asarray(x, object if isinstance(x, str) else None) for x in part.values())
        return [x.ravel() for x in np.broadcast_arrays(*arrays)]

    columns = map(np.concatenate, zip(*map(flat, parts), strict=True))
    return pd.DataFrame(dict(zip(parts[0], columns, strict=True))) if parts else None
