"""A result's tables as the page and the figures draw them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rtjax.results.naming import signals_of
from rtjax.results.storage.outputs import Outputs
from rtjax.results.tables.course import spread_out
from rtjax.results.tables.verdicts import with_verdicts

BOUNDS = "", "_lower", "_upper"
# What counts as recent, at least: a slow disease and a long forecast each need more.
FEWEST_DAYS, FEWEST_WEEKS, YEAR, GENERATIONS, PAST_TO_FUTURE = 56, 20, 365, 10, 2
ABOVE_THE_FIT, FEW_CASES = 2.5, 20  # a report over so many times the fit's highest is off the scale, unless it is few
INFECTIONS = "Infections (highest = 100)"


def _scaled(table: pd.DataFrame | None, factor: float | pd.Series, *names: str) -> pd.DataFrame | None:
    if table is None:
        return None
    columns = table.columns.intersection([name + bound for name in names for bound in BOUNDS])
    return table.assign(**{name: table[name] * factor for name in columns})


def as_drawn(result: Outputs) -> Outputs:
    """With shares in percent, the verdicts, and a column ``bar`` of the counts.

    Infections are put on a scale of their own, up to 100, unless they are in the unit of the counts.
    """
    main, *_ = signals = signals_of(result)
    estimates = _scaled(result.estimates, main.scale, "count", "denoised")
    assert estimates is not None
    if "infections" in estimates and not main.adds_up:
        highest = estimates.groupby("region")["infections"].transform("max")
        estimates = _scaled(estimates, 100 / highest.replace(0, np.nan), "infections")
        assert estimates is not None
    scales = 1 if result.signals is None else result.signals["signal"].map({x.name: x.scale for x in signals})
    return replace(
        result,
        regions=with_verdicts(result),
        estimates=estimates.assign(bar=spread_out(estimates) if main.adds_up else estimates["count"]),
        forecast=_scaled(result.forecast, main.scale, "count"),
        scenarios=_scaled(result.scenarios, main.scale, "count"),
        signals=_scaled(result.signals, scales, "observed", "value", "limit"),
    )


def recent_days(result: Outputs) -> int:
    """Whole weeks that show the course up to the last date."""
    fewest = FEWEST_DAYS if result.run["period"] == 1 else 7 * FEWEST_WEEKS
    fewest = 2 * YEAR if result.run["settings"].get("monthly") else fewest
    ahead = 0 if result.forecast is None else np.max(result.forecast["horizon"].to_numpy(), initial=0)
    return 7 * int(max(fewest, GENERATIONS * result.run["serial_interval"]["mean"], PAST_TO_FUTURE * ahead) // 7)


def shown_at_first(result: Outputs) -> int | None:
    """The recent days, if a forecast would be lost at the end of the whole window."""
    return None if result.forecast is None else recent_days(result)


def forecast_by_week(result: Outputs) -> pd.DataFrame | None:
    """Its ``region``, ``date`` and ``count`` with bounds, and the ``days`` of each: 7, or 1 if it has no whole week."""
    if result.forecast is None or result.forecast["count"].isna().all():
        return None
    hub, columns = result.forecast_hub, ["region", "date", *(f"count{bound}" for bound in BOUNDS)]
    if hub is None or result.run["period"] == 7 or not (is_week := hub["target"].str.startswith("wk")).any():
        return result.forecast[columns].assign(days=result.run["period"])
    weeks = hub[is_week].pivot(index=["location", "target_end_date"], columns="output_type_id", values="value")
    return weeks[[0.5, 0.025, 0.975]].reset_index().set_axis(columns, axis=1).assign(days=7)
