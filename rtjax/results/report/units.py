"""What each signal of a result is called on an axis, and which signals get a picture of their own."""

from typing import NamedTuple

import pandas as pd

from rtjax.data.signals import MAIN
from rtjax.options.reading import ADDING_UP
from rtjax.results.storage.outputs import Outputs

_TITLES = {"count": "Cases", "positives": "Positives", "share": "Share", "concentration": "Concentration"}


class Shown(NamedTuple):
    """One signal."""

    name: str
    title: str  # with its unit
    adds_up: bool


def signals_of(result: Outputs) -> list[Shown]:
    """The main one first. Results of format 1 have only that."""
    signals = result.run.get("signals") or {MAIN: {"measure": "count", "period": result.run["period"]}}
    shown = []
    for name, signal in signals.items():
        title, adds_up = _TITLES.get(signal["measure"], "Value"), signal["measure"] in ADDING_UP
        if name != MAIN or len(signals) > 1:  # then nothing says that a count is of cases
            title = title.replace("Cases", "Count")
        title += (" a week" if signal["period"] == 7 else " a day") * adds_up
        shown.append(Shown(name, title if name == MAIN else f"{name}: {title.lower()}", adds_up))
    return shown


def estimates_as_drawn(result: Outputs) -> pd.DataFrame:
    """A month's count is shared evenly between its days, which is the unit of all else in the picture."""
    table = result.estimates
    if not result.run["settings"].get("monthly"):
        return table
    totals = table.groupby(["region", table["date"].dt.to_period("M")])["count"].transform("last")
    return table.assign(count=totals / table["date"].dt.days_in_month)
