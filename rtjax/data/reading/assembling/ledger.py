"""The ledger: every case in the file's column is used, or left out for a named reason."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading.assembling.cumulative import carried_forward
from rtjax.data.reading.counts import USED
from rtjax.data.reading.grid import NO_DATA, Grid, LeftOut, clean
from rtjax.data.reading.number_spelling import rough_value
from rtjax.errors import InputError

SUPERSEDED, BEFORE_THE_FILE = "replaced by a later snapshot", "before the first running total"
ROUNDING = 1e-9


def _last_totals(totals: np.ndarray) -> float:
    """The sum over the series, one a row."""
    return float(np.nansum(carried_forward(totals)[:, -1]))


class Source(NamedTuple):
    """Where a series' cases stood in the file."""

    whole: Grid
    left_out: tuple[LeftOut, ...]
    columns: list[int]  # none if each row is a case
    numbers: np.ndarray  # of each text, where it was read
    labels: list[int] | None = None  # the columns that tell the series apart; None if each row is one, in time's order

    def with_every_number(self) -> "Source":
        """The rows that were left out were never read, so theirs are taken as they seem."""
        numbers, is_unread = self.numbers.copy(), np.zeros(len(self.numbers), bool)
        is_unread[self.whole.codes[:, self.columns]] = True
        unread = np.flatnonzero(is_unread & np.isnan(numbers))
        numbers[unread] = [rough_value(clean(text)) for text in self.whole.texts[unread]]
        return self._replace(numbers=np.where(np.isfinite(numbers), numbers, np.nan))

    def cases(self, codes: np.ndarray) -> float:
        """In these rows, if each holds new ones."""
        return float(np.nansum(self.numbers[codes[:, self.columns]]) if self.columns else len(codes))

    def running_totals(self, part: LeftOut) -> float:
        """A single row that is left out of a running total loses nothing, since the next one holds its cases."""
        totals = self.numbers[part.codes[:, self.columns]]
        if not part.are_series or self.labels is None:
            return part.are_series * _last_totals(totals)
        keys = [x for x in part.codes[:, self.labels].T if 2 * len(np.unique(x)) <= len(x)]
        return float(pd.DataFrame(totals).groupby(keys or np.zeros(len(totals))).max().sum().sum())


def ledger_of(
    source: Source | None, values: np.ndarray, used: float, first_totals: float | None, are_snapshots: bool
) -> dict[str, float]:
    """``values`` are the (series, date) counts as read. They are running totals if any ``first_totals`` are given."""
    as_read = float(np.nansum(values)) if first_totals is None else _last_totals(values)
    entries: dict[str, float] = defaultdict(float, {USED: used, BEFORE_THE_FILE: first_totals or 0.0})
    total = as_read
    if source is not None:
        source = source.with_every_number()
        parts = [x for x in source.left_out if source.columns or x.reason != NO_DATA]
        lost = [source.cases(x.codes) if first_totals is None else source.running_totals(x) for x in parts]
        for part, cases in zip(parts, lost, strict=True):
            entries[part.reason] += cases
        total += sum(lost)
        if first_totals is None:
            remarks = sum(len(x.codes) for x in source.left_out if x.reason == NO_DATA and not source.columns)
            in_file = source.cases(source.whole.codes) - remarks
            entries[SUPERSEDED], total = are_snapshots * (in_file - total), in_file
    if abs(sum(entries.values()) - total) > ROUNDING * (sum(map(abs, entries.values())) + np.nansum(np.abs(values))):
        raise InputError(
            f"The column holds {total:,.0f} cases, and reading accounts for {sum(entries.values()):,.0f}. That is a "
            "fault of rtjax, so please report it. A plain table of date, region and count will be read."
        )
    shown = [reason for reason, cases in entries.items() if reason == USED or abs(cases) > ROUNDING * abs(total)]
    return {reason: float(f"{entries[reason]:.14g}") for reason in shown}
