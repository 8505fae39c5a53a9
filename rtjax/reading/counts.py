"""Case counts as they were reported, on a regular grid of dates."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import pandas as pd

Dates = TypeVar("Dates", pd.Timestamp, pd.DatetimeIndex)


class Revisions(NamedTuple):
    """When each count became known."""

    changes: pd.DataFrame  # region, date, report_date (NaT where blank), count, imported; they add up to the tables
    snapshots: bool  # a date without a change is then not reported, rather than 0
    known_on: pd.Timestamp  # the last day on which a report could have come in
    is_cut: bool = False  # the reports before the first are not in the file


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
    revisions: Revisions | None = None  # for a source with two dates
    warnings: tuple[str, ...] = ()  # the notes that rest on a guess, or tell of a loss
    week_starts: bool = False  # whether the dates are the first days of their weeks, rather than the last
    known_on: pd.Timestamp | None = None  # for a source with one date, the day on which it stood so, if that is known
    withheld: pd.DataFrame | None = None  # True where a count was set aside, so that no later one covers its row

    @property
    def regions(self) -> list[str]:
        return list(self.table.columns)

    def last_day_of(self, dates: Dates) -> Dates:
        """Of the rows with these dates."""
        return dates + pd.Timedelta(days=(self.period - 1) * self.week_starts)
