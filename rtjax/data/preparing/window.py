"""Which regions and dates a run covers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading.counts import Counts
from rtjax.errors import InputError, parse_date, suggest

DEFAULT_DAYS = 70


class Region(NamedTuple):
    """One region's counts as read. The arrays end with the window, so nothing later can leak in."""

    name: str
    reported: np.ndarray
    accumulated: np.ndarray  # True where a count also covers the blank time steps just before it
    imported: np.ndarray
    withheld: np.ndarray  # True where a blank stands for a count that was set aside
    bounds: np.ndarray  # where a blank stands for a suppressed count, what that is under; else 0
    period: int  # days a time step
    window: int  # time steps
    first_weekday: int  # of the window, 0 for Monday

    def last_timesteps(self, timesteps: int) -> tuple[np.ndarray, ...]:
        return (
            self.reported[-timesteps:].copy(),
            self.accumulated[-timesteps:],
            self.imported[-timesteps:],
            self.withheld[-timesteps:],
        )


def choose_window(counts: Counts, end: Any = None, days: int | str | None = None) -> slice:
    """The time steps to estimate: so many ``days`` up to ``end``."""
    dates = counts.table.index
    stop = len(dates)
    if end is not None:
        end = parse_date("--end", end)
        if not dates[0] <= end < dates[-1] + pd.Timedelta(days=counts.period):
            raise InputError(
                f"--end {end:%Y-%m-%d} is outside the data, which run from {dates[0]:%Y-%m-%d} to "
                f"{dates[-1]:%Y-%m-%d}. Choose a date in between, or use --forecast to look ahead."
            )
        stop = int(dates.searchsorted(end, side="right"))
    if days == "all" or (days is None and (counts.period > 1 or counts.monthly)):
        return slice(0, stop)
    return slice(max(stop + int(days or DEFAULT_DAYS) // -counts.period, 0), stop)


def choose_regions(counts: Counts, wanted: Sequence[str] | None = None) -> list[str]:
    """The names to estimate, checked against the data."""
    known = counts.regions
    for name in wanted or ():
        if name not in known:
            raise InputError(f"The data have no region {name!r}. {suggest(name, known)}")
    return list(wanted or known)


def cut_regions(counts: Counts, names: Sequence[str], window: slice) -> list[Region]:
    """Each named region's own arrays, up to the window's end."""

    def columns(table: pd.DataFrame | None, kind: type) -> np.ndarray:
        if table is None:
            return np.broadcast_to(np.zeros(window.stop, kind), (len(names), window.stop))
        return np.ascontiguousarray(table.iloc[: window.stop][list(names)].to_numpy(kind).T)

    tables = (
        columns(counts.table, float),
        columns(counts.accumulated, bool),
        columns(counts.imported, float),
        columns(counts.withheld, bool),
        np.nan_to_num(columns(counts.bounds, float)),
    )
    calendar = counts.period, window.stop - window.start, counts.table.index[window.start].day_of_week
    return [
        Region(name, reported, accumulated, imported, withheld, bounds * ~withheld, *calendar)
        for name, reported, accumulated, imported, withheld, bounds in zip(names, *tables, strict=True)
    ]


def notes_on_default_window(counts: Counts, names: Sequence[str], window: slice) -> list[str]:
    """Points to --days all if most of the cases came before the window."""
    cases = np.nansum(np.maximum(counts.table[list(names)].to_numpy(float)[: window.stop], 0), axis=1)
    earlier = cases[: window.start].sum()
    if earlier <= cases.sum() / 2:
        return []
    return [
        f"The window is the last {DEFAULT_DAYS} days, and {earlier / cases.sum():.0%} of the cases came before it. "
        "Use --days all to see the whole epidemic."
    ]
