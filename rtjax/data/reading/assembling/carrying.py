"""Running totals that change a few cells at a time. A cell is its position in the flattened table."""

import numpy as np


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The runs of consecutive numbers from each start, end to end."""
    return np.repeat(starts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())


class Totals:
    """A table with gaps, and the same with each value carried over the gap after it, up to the columns in use."""

    def __init__(self, rows: int, width: int) -> None:
        self.width, self.columns_used = width, 0
        self.values = np.full(rows * width, np.nan)
        self.carried = np.full(rows * width, np.nan)

    def extend(self, columns: int) -> None:
        if columns > self.columns_used > 0:
            table = self.carried.reshape(-1, self.width)
            table[:, self.columns_used : columns] = table[:, self.columns_used - 1, None]
        self.columns_used = max(self.columns_used, columns)

    def row_ends(self, cells: np.ndarray) -> np.ndarray:
        """The cell after the last one in use."""
        return cells - cells % self.width + self.columns_used

    def nearest_known(self, starts: np.ndarray, stops: np.ndarray, step: int = 1) -> np.ndarray:
        """The first cell with a value on the way from each start to its stop, or else the stop."""
        found, pending, reach = starts.copy(), np.arange(len(starts)), 1
        while len(pending):
            ahead = found[pending, None] + step * np.arange(reach)
            ends = (ahead == stops[pending, None]) | ~np.isnan(self.values.take(ahead, mode="clip"))
            ended = ends.any(1)
            found[pending] += step * np.where(ended, ends.argmax(1), reach)
            pending, reach = pending[~ended], 2 * reach
        return found

    def put(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Change these cells, and return where the gap after each ends."""
        self.values[cells] = values
        before_rows = cells - cells % self.width - 1
        sources = self.nearest_known(cells, before_rows, -1)
        ends = self.nearest_known(cells + 1, self.row_ends(cells))
        carried = np.where(sources == before_rows, np.nan, self.values[sources])
        self.carried[ranges(cells, ends - cells)] = np.repeat(carried, ends - cells)
        return ends
