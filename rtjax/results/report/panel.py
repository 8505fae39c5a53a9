"""A result's long tables as arrays of regions by dates."""

from collections.abc import Iterable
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
        return self.spread(self._table[column])


def shares_r(run: dict[str, Any]) -> bool:
    """Whether other regions speak for one whose own counts say nothing."""
    return run["settings"].get("graph") is not None or bool(run["settings"].get("pool"))
