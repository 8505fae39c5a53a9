"""Case counts as they were reported, on a regular grid of dates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rtjax.options.reading import ADDING_UP

USED = "used"  # in the ledger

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

    Attributes:
        table: Shaped (date, region), with a row for every day or week from the first to the last. NaN means not
            reported, and a negative count is a correction. The optional tables share its rows and columns.
        period: The days of a row: 1 or 7.
        imported: Cases infected elsewhere, which ``table`` leaves out.
        accumulated: True where a count also covers the NaN rows just before it.
        notes: How the source was read, in plain sentences.
        source: The file's name.
        sha256: Of the file's bytes, or of the values when they came from memory.
        revisions: When each count became known, for a source with two dates.
        warnings: The notes that rest on a guess, or tell of a loss.
        week_starts: Whether the dates are the first days of their weeks, rather than the last.
        known_on: For a source with one date, the day on which it stood so, if that is known.
        withheld: True where a count was set aside, so that no later one covers its row.
        measure: What the values are: count, share, positives or concentration.
        beside: By role: the ``totals``, the ``flow``, the ``limit``, 1 where the ``lab`` changes, a number for each of
            the ``labs``, or the people ``served``. A region made of sites has the ``coverage``, which is the share of
            its counts that those reporting stand for, and its noise over that of one site: the ``scatter`` of a date,
            and the ``exposure`` to weather.
        signals: Further ones of the same infections, by name.
        delay: Of a further signal, the weights of 0, 1, ... days from infection.
        population: By region, where it is known.
        ledger: The cases of the file's column: how many were used, and why the others were not.
        monthly: Whether each count covers the month that it ends.
        disease: The one that the source is known to count, whose serial interval then needs no naming.
        bounds: Where a count is suppressed, as in ``<5``, the number that it is under. ``table`` is NaN there.
        line_list: Whether each row was a case, so that the days after the last have none.
        cases: Of a line list with infectors: each case's ``date``, the day it was ``known_on``, whether it
            ``is_dated`` by its own cell, and the label of the row of its ``infector``, or -1.
        law: The one that a `rtjax.Signal` names.
        sites: Where the regions are made of sites, those as they were read, with a column each.
        site_regions: Of those, the region of each.
        columns: For each of the file's columns of numbers, how it was used, or why it was not.
        stated: The keywords of `read_counts` that state the roles as they were read.
    """

    table: pd.DataFrame
    period: int = 1
    imported: pd.DataFrame | None = None
    accumulated: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    source: str = "memory"
    sha256: str = ""
    revisions: Revisions | None = None
    warnings: tuple[str, ...] = ()
    week_starts: bool = False
    known_on: pd.Timestamp | None = None
    withheld: pd.DataFrame | None = None
    measure: str = "count"
    beside: Mapping[str, "Counts"] = field(default_factory=dict)
    signals: Mapping[str, "Counts"] = field(default_factory=dict)
    delay: np.ndarray | None = None
    population: Mapping[str, float] = field(default_factory=dict)
    ledger: Mapping[str, float] = field(default_factory=dict)
    monthly: bool = False
    disease: str | None = None
    bounds: pd.DataFrame | None = None
    line_list: bool = False
    cases: pd.DataFrame | None = None
    law: Any = None
    sites: "Counts | None" = None
    site_regions: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    stated: Mapping[str, Any] = field(default_factory=dict)

    @property
    def adds_up(self) -> bool:
        """Whether a week's value is the sum of its days', rather than their mean."""
        return self.measure in ADDING_UP

    @property
    def regions(self) -> list[str]:
        return list(self.table.columns)

    def last_day_of(self, dates: Dates) -> Dates:
        """Of the rows with these dates."""
        return dates + pd.Timedelta(days=(self.period - 1) * self.week_starts)

    @property
    def roles(self) -> list[str]:
        """Those that `beside_table` has. Unless they are named, each change brings a new one of the ``labs``."""
        return list(dict.fromkeys([*self.beside, *["labs"] * ("lab" in self.beside)]))

    def beside_table(self, role: str) -> pd.DataFrame:
        """What stands beside the values in this role, on their rows and columns."""
        if role == "labs" and role not in self.beside:
            return self.beside_table("lab").fillna(0).cumsum()
        table = self.beside[role].table
        if role == "lab":  # a change between two rows holds from the later one on
            so_far = table.fillna(0).cumsum().reindex(self.table.index, method="ffill").fillna(0)
            table = so_far.diff().fillna(so_far).clip(upper=1)
        table = table.reindex_like(self.table)
        return table.ffill().bfill().fillna(0) if role == "labs" else table

    def on(self, dates: pd.DatetimeIndex, regions: list[str]) -> "Counts":
        """With these rows and columns. New ones are not reported."""
        fills = {"table": np.nan, "imported": 0.0, "accumulated": False, "withheld": False, "bounds": np.nan}
        tables = {
            name: table.reindex(index=dates.rename("date").as_unit("ns"), columns=regions, fill_value=fill)
            for name, fill in fills.items()
            if (table := getattr(self, name)) is not None
        }
        return replace(self, **tables)

    def renamed(self, region: str) -> "Counts":
        """With this name for its only region."""
        names = ("table", "imported", "accumulated", "withheld", "bounds")
        tables = {name: x.set_axis([region], axis=1) for name in names if (x := getattr(self, name)) is not None}
        revisions = self.revisions and self.revisions._replace(changes=self.revisions.changes.assign(region=region))
        beside = {role: other.renamed(region) for role, other in self.beside.items()}
        population = dict(zip([region], self.population.values(), strict=False))
        sites = self.sites and replace(self.sites, site_regions=dict.fromkeys(self.sites.regions, region))
        return replace(self, **tables, revisions=revisions, beside=beside, population=population, sites=sites)

    def _counts_imports_as_used(self) -> bool:
        """They are in the ledger if the file's column holds them."""
        return not np.isclose(self.ledger.get(USED, 0), np.nansum(self.table))

    def accounted(self, before: "Counts", reason: str) -> "Counts":
        """With the cases that it has lost since ``before`` entered in the ledger, for that reason."""
        lost = float(np.nansum(before.table) - np.nansum(self.table))
        if before.imported is not None and self.imported is not None and before._counts_imports_as_used():
            lost += float(np.nansum(before.imported) - np.nansum(self.imported))
        if not self.ledger or not lost:
            return self
        moved = {USED: self.ledger[USED] - lost, reason: self.ledger.get(reason, 0) + lost}
        return replace(self, ledger={**self.ledger, **moved})

    def told(self, sentence: str, warn: bool = False) -> "Counts":
        """With one more note, which may be a warning too."""
        return replace(self, notes=(*self.notes, sentence), warnings=(*self.warnings, *[sentence] * warn))
