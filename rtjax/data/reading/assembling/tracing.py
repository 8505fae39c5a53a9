"""The identifiers of a line list: a case that is listed again, and who infected whom."""

import numpy as np
import pandas as pd

from rtjax.data.reading.grid import Caution, Column, Grid, counted, quoted, rows_named
from rtjax.data.reading.number_spelling import is_missing
from rtjax.data.reading.typed.dates import NO_DATE, as_dates
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import NO, fold

NUMBERED_APART = 0.25  # of the identifiers of the smaller regions, from which sharing them with others is no slip
EPISODE = 90  # days, after which surveillance takes a person's new report for a new illness


def _identifiers(grid: Grid, column: int) -> np.ndarray:
    """Blank where there is none. A spreadsheet may have written 17 as 17.0."""
    labels = grid.column(column)
    return np.array(["" if is_missing(x) else x.removesuffix(".0").casefold() for x in labels.levels], object)[
        labels.codes
    ]


def _scopes(identifiers: np.ndarray, regions: Column) -> np.ndarray:
    """Each row's region, if each numbers its own cases. Otherwise a case that has moved is still one case."""
    known = pd.DataFrame({"id": identifiers, "region": regions.codes})[identifiers != ""].drop_duplicates()
    in_smaller = len(known) - known["region"].value_counts().max()
    return regions.codes * int(known["id"].duplicated().sum() > max(NUMBERED_APART * in_smaller, 1))


def first_listed(timeline: Timeline, column: int, regions: Column, notes: list[str]) -> np.ndarray:
    """The rows to keep: of several with one identifier in one episode, that with the earliest date."""
    grid, written = timeline.grid, "\n".join([*timeline.grid.column(column).levels, ""])
    distinct = set(written.casefold().replace(".0\n", "\n").splitlines())
    if len(distinct) == len(grid):  # as in most lists, and far quicker to see
        return np.ones(len(grid), bool)
    identifiers = _identifiers(grid, column)
    rows = pd.DataFrame({"id": identifiers, "scope": _scopes(identifiers, regions), "day": timeline.days})
    in_order = rows[identifiers != ""].sort_values("day", kind="stable")
    gaps, name = in_order.groupby(["id", "scope"])["day"].diff().reindex(rows.index).to_numpy(), grid.names[column]

    def named(chosen: np.ndarray) -> str:
        return f"{counted(int(chosen.sum()), 'row')} ({rows_named(grid.row_numbers[chosen])}) whose {name!r}"

    if (is_repeat := gaps <= EPISODE).any():
        cure = "If they are other cases, use --id-column none."
        notes.append(Caution(f"Left out {named(is_repeat)} was counted already. {cure}"))
    if (is_again := gaps > EPISODE).any():
        cure = "If they are no new illnesses, correct the dates or remove the copies."
        notes.append(Caution(f"Counted {named(is_again)} is also listed over {EPISODE} days earlier. {cure}"))
    return np.asarray(~is_repeat)


def traced(whole: Grid, timeline: Timeline, own: int, infector: int, regions: Column, notes: list[str]) -> pd.DataFrame:
    """`Counts.cases`. ``own`` and ``infector`` are the columns of identifiers."""
    grid = timeline.grid
    identifiers, named = _identifiers(grid, own), _identifiers(grid, infector)
    scopes = _scopes(identifiers, regions)
    row_of = {key: row for row, key in enumerate(zip(scopes, identifiers, strict=True)) if key[1]}
    rows = np.array([row_of.get(key, -1) for key in zip(scopes, named, strict=True)])
    rows[rows == np.arange(len(rows))] = -1
    is_lost = (rows < 0) & np.array([bool(x) and fold(x) not in NO for x in named])
    is_listed = np.isin(named, _identifiers(whole, own))
    for lost, fault in ((~is_listed, "is not in the list"), (is_listed, "was left out, or is the case itself")):
        if (lost := lost & is_lost).any():
            who = quoted(dict.fromkeys(grid.column(infector).levels[x] for x in grid.column(infector).codes[lost]))
            cases = f"{counted(int(lost.sum()), 'case')} ({rows_named(grid.row_numbers[lost])})"
            notes.append(Caution(f"The infector of {cases} {fault}: {who}. Those cases count, but make no pair."))
    written = grid.column(timeline.columns[0])
    is_placed = written.rows_where([is_missing(text) for text in written.levels])  # by its report date alone
    reports = timeline.days if timeline.reports is None else timeline.reports.days
    known_on = np.maximum(np.where(reports == NO_DATE, reports.max(), reports), timeline.days)
    dates = as_dates(timeline.days)
    return pd.DataFrame({"date": dates, "known_on": as_dates(known_on), "is_dated": ~is_placed, "infector": rows})
