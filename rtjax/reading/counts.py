"""Case counts as they were reported, on a regular grid of dates."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Counts:
    """What `rtjax.read_counts` returns. Nothing in it has been repaired.

    ``table`` has one row for every day or week from the first to the last (a ``DatetimeIndex``
    named ``date``) and one float column a region, named by text. NaN means not reported, and a
    negative count is a correction. The optional tables share its rows and columns.
    """

    table: pd.DataFrame
    period: int = 1  # days a row: 1 or 7
    imported: pd.DataFrame | None = None  # cases infected elsewhere, which ``table`` leaves out
    accumulated: pd.DataFrame | None = None  # True where a count also covers the NaN rows just before it
    notes: tuple[str, ...] = ()  # how the source was read, in plain sentences
    source: str = "memory"
    sha256: str = ""  # of the file's bytes, or of the values when they came from memory

    @property
    def regions(self) -> list[str]:
        return list(self.table.columns)
