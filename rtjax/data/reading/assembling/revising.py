"""From the rows of a source with two dates to the changes of each region's counts."""

import numpy as np
import pandas as pd

from rtjax.data.reading.assembling.snapshots import Grouping, Layers
from rtjax.data.reading.counts import Revisions
from rtjax.data.reading.typed.dates import NO_DATE, as_dates
from rtjax.data.reading.typed.report_dates import Changes


def _table(regions: np.ndarray, days: np.ndarray, reports: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    report_dates = as_dates(np.where(reports == NO_DATE, days, reports)).where(reports != NO_DATE)
    columns = {"region": regions, "date": as_dates(days), "report_date": report_dates}
    return pd.DataFrame(columns | {"count": values[:, 0], "imported": values[:, 1]})


def _revisions(table: pd.DataFrame, changes: Changes) -> Revisions:
    return Revisions(table, changes.snapshots, as_dates(changes.reports.max(keepdims=True))[0])


def of_increments(changes: Changes, regions: np.ndarray, days: np.ndarray, includes_imported: bool) -> Revisions:
    """``regions`` and ``days`` are each row's, on the calendar."""
    values = np.nan_to_num(np.pad(changes.values, [(0, 0), (0, 2 - changes.values.shape[1])]))
    values[:, 0] -= includes_imported * values[:, 1]
    return _revisions(_table(regions, days, changes.reports, values), changes)


def of_snapshots(
    changes: Changes,
    positions: np.ndarray,
    regions: np.ndarray,
    calendar: np.ndarray,
    rules: Grouping,
    includes_imported: bool,
) -> Revisions:
    """Each snapshot is laid over the earlier ones. ``positions`` are each row's, on the calendar."""
    layered = [Layers(rules) for _ in changes.values.T]
    before, found = np.full((len(regions) * len(calendar), 2), np.nan), []
    for report, rows in sorted(pd.Series(changes.reports).groupby(changes.reports).indices.items()):
        rows = rows[~np.isnan(changes.values[rows, 0])]
        entered = changes.series[rows] * len(calendar) + positions[rows]
        touched = [
            layers.enter(entered, column) for layers, column in zip(layered, changes.values[rows].T, strict=True)
        ]
        cells = np.unique(np.concatenate(touched))
        now = _local_and_imported(layered, cells, includes_imported)
        changed = ~np.isnan(now[:, 0]) & (now != before[cells]).any(1)
        cells, now = cells[changed], now[changed]
        found.append((cells, np.full(len(cells), report), now - np.nan_to_num(before[cells])))
        before[cells] = now
    cells, reports, values = map(np.concatenate, zip(*found, strict=True))
    del found, layered, before  # to make room for the table
    region, position = np.divmod(cells, len(calendar))
    return _revisions(_table(regions[region], calendar[position], reports, values), changes)


def _local_and_imported(layered: list[Layers], cells: np.ndarray, includes_imported: bool) -> np.ndarray:
    imported = np.nan_to_num(layered[1].new_cases(cells)) if len(layered) > 1 else np.zeros(len(cells))
    return np.stack([layered[0].new_cases(cells) - includes_imported * imported, imported], 1)
