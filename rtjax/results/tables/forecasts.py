"""One region's simulated futures, as rows of the forecast's two tables."""

import numpy as np

from rtjax.forecasts.futures import HUB_LEVELS, Paths, extrapolate
from rtjax.models.fit import sorted_quantiles
from rtjax.numerics.constants import WEEK
from rtjax.options.reading import ADDING_UP
from rtjax.options.settings import Settings
from rtjax.results.tables.columns import Columns, banded, trend_of

FUTURES_THINNING = 2  # of those that are saved


def thinned(futures: np.ndarray) -> np.ndarray:
    """As they are saved: (future, row ahead)."""
    return np.ascontiguousarray(futures[:, ::FUTURES_THINNING].T, np.float32)


def forecast_rows(r: np.ndarray | None, paths: Paths | None, last: np.datetime64, period: int, days: int) -> Columns:
    """``r`` is the estimate up to the ``last`` date, if its straight line is wanted. Without futures that is all."""
    ahead = period * np.arange(1, -(-days // period) + 1)
    r_band, counts_band = np.full((2, 3, len(ahead)), np.nan)
    line = {}
    if r is not None:
        line["r_extrapolated"] = r_band[1] = extrapolate(r, trend_of(r, period), ahead)
    if paths is not None:
        r_band, counts_band = (sorted_quantiles(np.sort(x)) for x in (paths.r, paths.counts))
    dated = {"date": last + ahead.astype("timedelta64[D]"), "horizon": ahead}
    return dated | banded("r", r_band) | banded("count", counts_band) | line


def scenario_rows(
    name: str, paths: Paths, plain: Paths, last: np.datetime64, period: int, settings: Settings
) -> Columns:
    """Those of a forecast, with the cases averted up to each date, future by future."""
    averted = sorted_quantiles(np.sort((plain.counts - paths.counts).cumsum(0)))
    own = {"scenario": name} | banded("averted", averted if settings.measure in ADDING_UP else np.nan * averted)
    return forecast_rows(None, paths, last, period, settings.forecast) | own


def hub_rows(region: str, paths: Paths, last: np.datetime64, period: int, measure: str) -> list[Columns]:
    """The quantiles of R and of the signal for each row ahead, and of daily rows for each whole week too."""
    quantity, over_days = ("inc case", np.sum) if measure in ADDING_UP else (measure, np.mean)

    def rows(quantity: str, values: np.ndarray, unit: int) -> Columns:
        horizon = np.repeat(np.arange(1, len(values) + 1), len(HUB_LEVELS))
        return {
            "reference_date": last,
            "target": f"{'day' if unit == 1 else 'wk'} {quantity}",
            "horizon": horizon,
            "target_end_date": last + (unit * horizon).astype("timedelta64[D]"),
            "location": region,
            "output_type": "quantile",
            "output_type_id": np.tile(HUB_LEVELS, len(values)),
            "value": sorted_quantiles(np.sort(values), HUB_LEVELS).T.ravel(),
        }

    found = [rows("r", paths.r, period), rows(quantity, paths.counts, period)]
    if period == 1 and (weeks := len(paths.counts) // WEEK):
        found.append(rows(quantity, over_days(paths.counts[: WEEK * weeks].reshape(weeks, WEEK, -1), 1), WEEK))
    return found
