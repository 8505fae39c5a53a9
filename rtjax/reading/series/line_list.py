"""Counting a table with one row a case."""

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import limits
from rtjax.reading.roles import columns
from rtjax.reading.series.assembly import Series
from rtjax.reading.series.regions import read_regions, region_clause
from rtjax.reading.typed.report_dates import Changes
from rtjax.reading.typed.timeline import Timeline, report_days


def read_line_list(timeline: Timeline, region: int | None, imported: int | None, notes: list[str]) -> Series:
    grid = timeline.grid
    regions, kept = read_regions(grid, region, notes)
    regions = regions.take(kept)
    days, positions = np.unique(timeline.days[kept], return_inverse=True)
    shape = len(regions.levels), len(days)
    limits.check_shape(*shape)

    def tally(weights: np.ndarray) -> np.ndarray:
        return np.bincount(regions.codes * len(days) + positions, weights, shape[0] * shape[1]).reshape(shape)

    notes.insert(0, f"Counted each row as one case, with {timeline.description}{region_clause(grid, region)}.")
    series = Series(regions.levels, days, tally(np.ones(len(positions))), weekly=timeline.weekly, line_list=True)
    values = np.ones((len(positions), 1))
    if imported is not None:
        values = np.c_[values, columns.imported_flags(grid, imported)[kept]]
        series.imported, series.imported_name = tally(values[:, 1]), grid.names[imported]
    if timeline.reports is not None and timeline.reports.snapshots:
        raise InputError(
            "This list of cases comes in several snapshots. Keep one with --where, or use --as-of-column none."
        )
    if timeline.reports is not None:
        reports = report_days(timeline, timeline.reports.days, notes)
        notes.append(f"Took report dates from {grid.names[timeline.reports.column]!r}.")
        series.changes = Changes(regions.codes, timeline.days[kept], reports[kept], values, snapshots=False)
    return series
