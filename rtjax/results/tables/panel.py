"""A result's long tables as arrays of regions by dates."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rtjax.results.storage.outputs import Outputs


class Panel:
    """The columns of a long table as (region, date) arrays."""

    def __init__(self, result: Outputs, table: pd.DataFrame) -> None:
        self.dates = pd.DatetimeIndex(table["date"].unique()).sort_values()
        self.shape = (len(result.regions), len(self.dates))
        self._table = table
        self._cells = (
            pd.Index(result.regions["region"]).get_indexer(table["region"]),
            self.dates.get_indexer(table["date"]),
        )

    def spread(self, values: Iterable[float]) -> np.ndarray:
        """One value for each row of the table, laid out with NaN where the table has no row."""
        grid = np.full(self.shape, np.nan)
        grid[self._cells] = np.asarray(values, dtype=float)
        return grid

    def __getitem__(self, column: str) -> np.ndarray:
        """All NaN if the table lacks it."""
        return self.spread(self._table[column]) if column in self._table else np.full(self.shape, np.nan)

    def flagged(self, *words: str) -> np.ndarray:
        """Where the column ``flag`` has any of these."""
        codes, combinations = self._flags
        return self.spread(np.array([not x.isdisjoint(words) for x in combinations], bool)[codes]) > 0

    @cached_property
    def _flags(self) -> tuple[np.ndarray, list[set[str]]]:
        codes, combinations = pd.factorize(self._table["flag"].fillna(""))
        return codes, [set(x.split(";")) - {""} for x in combinations]

    @property
    def flags(self) -> list[str]:
        """The words that are in use."""
        return sorted(set().union(*self._flags[1]))


def shares_r(run: dict[str, Any]) -> bool:
    """Whether other regions speak for one whose own counts say nothing."""
    return run["settings"].get("graph") is not None or bool(run["settings"].get("pool"))
