"""A second date on each row: when its cases became known, or the snapshot that it belongs to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading import vocabulary
from rtjax.data.reading.date_spelling import is_placeholder
from rtjax.data.reading.grid import Caution, Grid, counted, is_keyword, rows_named
from rtjax.data.reading.number_spelling import is_missing
from rtjax.data.reading.questions import AmbiguityError
from rtjax.data.reading.typed.dates import NO_DATE, read_dates
from rtjax.data.reading.vocabulary import DATE, fold, words
from rtjax.errors import InputError
from rtjax.options.reading import Options

_SNAPSHOT_NAMES = ({"as", "of"}, {"asof"}, {"datenstand"}, {"vintage"}, {"snapshot"}, {"issue"})
RESTATED = "and was taken so"  # in the note on reports that are read as snapshots
FEWEST_STEPS = 5  # from one report to the next, to judge by


class ReportDates(NamedTuple):
    """When each row became known, or which snapshot it belongs to."""

    column: int
    days: np.ndarray  # NO_DATE where blank
    snapshots: bool
    detected: bool


class Changes(NamedTuple):
    """The rows of a source with two dates. Their values add up, or for snapshots replace the earlier ones."""

    series: np.ndarray
    days: np.ndarray
    reports: np.ndarray
    values: np.ndarray  # the count, then any imported cases
    snapshots: bool


def names_report(name: str) -> bool:
    found = words(name) - DATE - {"of", "de", "on"}
    return fold(name) == "meldedatum" or (bool(found) and found <= vocabulary.REPORT)


def find_report_column(
    grid: Grid, sources: list[int], others: list[int], options: Options
) -> tuple[int, bool, bool] | None:
    """The column, whether it dates snapshots, and whether it was detected. ``others`` are columns of dates."""
    given = {"--as-of-column": options.as_of_column, "--report-date-column": options.report_date_column}
    for flag, name in given.items():
        if name is not None and not is_keyword(grid, name, "none"):
            if (column := grid.find(name, flag)) in sources:
                raise InputError(f"{flag} names the column of the counts' own dates. Name those with --date-column.")
            return column, flag == "--as-of-column", False
    snapshots = [j for j in others if words(grid.names[j]) - DATE in _SNAPSHOT_NAMES and options.as_of_column is None]
    reports = [j for j in others if names_report(grid.names[j]) and options.report_date_column is None]
    if names_report(grid.names[sources[0]]):
        reports = []
    found = [j for j in snapshots + reports if len(grid.sample(j)) > 1]
    return (found[0], found[0] in snapshots, True) if found else None


def read_report_dates(grid: Grid, found: tuple[int, bool, bool] | None, options: Options) -> ReportDates | None:
    """The second dates of a table, if a column of them was ``found``."""
    if found is None:
        return None
    column, snapshots, detected = found
    texts, faults = grid.column(column), dict[int, str]()

    def place(i: int) -> str:
        return grid.cell(int(np.argmax(texts.codes == i)), column)

    days = read_dates(texts.levels, grid.names[column], options, place, faults).days
    is_blank = [is_missing(text) or is_placeholder(text) for text in texts.levels]
    unread = [i for i in np.flatnonzero(days == NO_DATE).tolist() if snapshots or not is_blank[i]]
    if (days == NO_DATE).all() or (unread and (snapshots or np.isin(texts.codes, unread).mean() > 0.05)):
        cure = f"Correct it, or give {'--as-of-column' if snapshots else '--report-date-column'} none."
        raise AmbiguityError(f"{place(unread[0] if unread else 0)}, which is not a date.", cure)
    return ReportDates(column, days[texts.codes], snapshots, detected)


def checked_reports(
    reports: np.ndarray, days: np.ndarray, row_numbers: np.ndarray, slack: int, notes: list[str]
) -> np.ndarray:
    """With no report before its event. A week may be reported up to ``slack`` days before its date."""
    blank = reports == NO_DATE
    early = ~blank & (reports < days - slack)
    if early.any():
        rows = f"{counted(int(early.sum()), 'row')} ({rows_named(row_numbers[early])})"
        notes.append(
            Caution(f"The report comes before the event in {rows}. Took them as reported on the event's date.")
        )
    if blank.any():
        rows = f"{counted(int(blank.sum()), 'row')} ({rows_named(row_numbers[blank])})"
        notes.append(Caution(f"There is no report date in {rows}. They are counted, but say nothing of the delay."))
    return np.where(early, days, reports)


def successive(slots: np.ndarray, order_by: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value and the one before it in its slot, in the given order."""
    order = np.lexsort((order_by, slots))
    pairs = (np.diff(slots[order]) == 0) & np.isfinite(values[order][1:] + values[order][:-1])
    return values[order][1:][pairs], values[order][:-1][pairs]


def look_like_versions(later: np.ndarray, earlier: np.ndarray) -> bool:
    """Whether each row restates the count before it, rather than adding a few cases to it."""
    if not len(later) or np.median(np.maximum(later, earlier)) <= 2:
        return False
    return bool((later >= 0.8 * earlier).mean() >= 0.9 and (np.abs(later - earlier) <= 0.25 * later).mean() >= 0.4)


def settle_kind(reports: ReportDates, changes: Changes, name: str, notes: list[str]) -> Changes:
    """Some tables give each date's count so far under a report date. Adding those up would multiply it."""
    slots = pd.factorize(changes.series * (changes.days.max() + 1) + changes.days)[0]
    later, earlier = successive(slots, changes.reports, changes.values[:, 0])
    if not changes.snapshots and len(later) >= FEWEST_STEPS and look_like_versions(later, earlier):
        doubt = f"Each count looks like its date's total up to that {name!r}"
        if reports.detected:
            notes.append(Caution(f"{doubt}, {RESTATED}. If they are new cases, use --report-date-column."))
            changes = changes._replace(snapshots=True)
        else:
            notes.append(Caution(f"{doubt}. If so, use --as-of-column in place of --report-date-column."))
    if changes.snapshots:
        notes.append(f"Took {name!r} for the dates of snapshots. The latest one stands, unless --as-of is given.")
    else:
        notes.append(f"Took report dates from {name!r}, and added up the reports of each date.")
    # With one row a date, nothing shows that a date without one had no cases.
    return changes._replace(snapshots=changes.snapshots or (not len(later) and len(slots) >= FEWEST_STEPS))
