"""The rows of data, between the grid and the series."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rtjax.data.reading import limits
from rtjax.data.reading.assembling.regions import NO_REGION, read_regions
from rtjax.data.reading.grid import Column, Grid, combine
from rtjax.data.reading.vocabulary import Hint, count_rank, hint_from_name


@dataclass
class Records:
    """The rows of data, on their way to one row for each part of a region and each date."""

    grid: Grid
    regions: Column
    days: np.ndarray  # all 0 when dates run across
    values: np.ndarray  # rows by count columns
    region_column: int | None
    reports: np.ndarray | None = None  # each row's second date
    count_name: str = ""  # of the column, unless the user chose it
    count_label: str = ""  # of the rows kept from a column that mixes measures
    imported_label: str = ""
    parts: np.ndarray = field(init=False)  # numbered from 0; the parts of a region get added up

    def __post_init__(self) -> None:
        self.parts = self.regions.codes

    def keep(self, rows: np.ndarray, reason: str | None, are_series: bool = True) -> None:
        """As `Grid.take`."""
        self.grid, self.regions = self.grid.take(rows, reason, are_series), self.regions.take(rows)
        self.days, self.values, self.parts = self.days[rows], self.values[rows], pd.factorize(self.parts[rows])[0]
        self.reports = None if self.reports is None else self.reports[rows]

    def moments(self) -> np.ndarray:
        """A number for each date, or for each pair of dates."""
        return self.days if self.reports is None else combine(self.days, self.reports)

    def slots(self) -> np.ndarray:
        """A number for each part at each moment."""
        return combine(self.parts, self.moments())


def read_records(
    grid: Grid,
    region: int | None,
    days: np.ndarray,
    values: np.ndarray,
    notes: list[str],
    reports: np.ndarray | None = None,
) -> Records:
    """The rows of a long table as a region, a date and numbers each."""
    regions, kept = read_regions(grid, region, days, notes)
    records = Records(grid, regions, days, values, region, reports)
    if not kept.all():
        records.keep(kept, NO_REGION)
    return records


def stacked(records: Records, adding: bool = False) -> tuple[np.ndarray, ...]:
    """The values as parts by dates by count columns, those dates, and the region of each part.

    Of several reports for one date the last stands, unless they are for ``adding``.
    """
    days = np.flatnonzero(np.bincount(records.days))
    parts = int(records.parts.max()) + 1
    limits.check_shape(parts, len(days) * records.values.shape[1] if len(days) == 1 else len(days))
    limits.check_cells(parts * len(days) * records.values.shape[1])
    stack = np.full((parts, len(days), records.values.shape[1]), np.nan)
    cells, values = records.parts * len(days) + np.searchsorted(days, records.days), records.values
    if records.reports is not None:
        order = np.argsort(records.reports, kind="stable")
        by_cell = pd.DataFrame(values[order]).groupby(cells[order])
        merged = by_cell.sum(min_count=1) if adding else by_cell.last()
        cells, values = merged.index.to_numpy(), merged.to_numpy()
    stack.reshape(-1, values.shape[1])[cells] = values
    region_of = np.zeros(parts, dtype=np.int64)
    region_of[records.parts] = records.regions.codes
    return stack, days, np.array(records.regions.levels, dtype=object)[region_of]


def label_hint(records: Records, free: list[int]) -> Hint:
    """What a label such as "cumulative cases" on every row says of a column called "value"."""
    labels = [records.grid.sample(j) for j in free]
    return hint_from_name(" ".join(texts[0] for texts in labels if len(texts) == 1 and count_rank(texts[0])))
