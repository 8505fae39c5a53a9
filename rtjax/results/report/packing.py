"""Tables as a page's scripts take them. assets/packed.js is the reading side."""

import base64
import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.reading.assembling.assembly import ALL
from rtjax.epidemiology.places import country_of
from rtjax.results.naming import age_of, subject_of
from rtjax.results.storage.outputs import Outputs

# Decimals kept: at least one more than a page prints, so that it rounds as the full value would.
OF_R, OF_COUNTS = 3, 2
DIGITS = 9  # of the largest of other values, which come in any unit


def pack_values(values: np.ndarray, are_counts: bool) -> dict[str, Any] | None:
    """Of a signal, in its own unit."""
    largest = np.max(values, where=np.isfinite(values), initial=0) or 1
    return pack(values, OF_COUNTS if are_counts else DIGITS - math.ceil(math.log10(largest)))


def pack(values: np.ndarray, decimals: int) -> dict[str, Any] | None:
    """Integer steps from day to day, byte plane by byte plane, which deflate to a fraction of their JSON."""
    known = np.isfinite(values)
    if not known.any():
        return None
    values = np.where(known, values, 0)
    scale = 1 if decimals > 0 and (values == np.rint(values)).all() else 10**decimals
    # The nudge keeps 0.29 * 100 from truncating to 28; the bound keeps JavaScript's sums exact.
    integers = np.clip(values * (scale * (1 + 1e-14)), -(2.0**50), 2.0**50).astype(np.int64)
    missing = int(integers.min()) - 1
    steps = np.diff(np.where(known, integers, missing), axis=1, prepend=0)
    unsigned = ((steps << 1) ^ (steps >> 63)).astype("<u8")
    planes = max(1, math.ceil(int(unsigned.max()).bit_length() / 8))
    content = unsigned.reshape(-1, 1).view(np.uint8)[:, :planes].T.tobytes()
    return {
        "length": values.shape[1],
        "scale": scale,
        "missing": missing,
        "planes": planes,
        "bytes": base64.b64encode(zlib.compress(content, 1)).decode(),
    }


def json_values(column: Iterable[Any]) -> list[Any]:
    """With None for what is not finite."""
    return [None if isinstance(x, float) and not math.isfinite(x) else x for x in np.asarray(column).tolist()]


def day_numbers(dates: pd.DatetimeIndex | pd.Series) -> list[int]:
    """Since 1970."""
    return list(dates.to_numpy().astype("datetime64[D]").astype(int).tolist())


def region_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """With the other spellings of each name, for the search."""
    columns = {str(name): json_values(column) for name, column in table.select_dtypes(exclude="datetime").items()}
    return columns | {"aliases": [country_of(name) for name in table["region"]]}


def about_run(result: Outputs) -> dict[str, Any]:
    """What every page says of it."""
    weeks = {"period": result.run["period"], "week_starts": bool(result.run.get("week_starts"))}
    return weeks | {"subject": subject_of(result), "age": age_of(result), "unnamed": ALL}
