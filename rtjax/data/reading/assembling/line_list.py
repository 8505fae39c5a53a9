"""Counting a table with one row a case."""

from typing import NamedTuple

import numpy as np

from rtjax.data.reading import limits
from rtjax.data.reading.assembling import tracing
from rtjax.data.reading.assembling.assembly import SourceSeries
from rtjax.data.reading.assembling.ledger import Source
from rtjax.data.reading.assembling.regions import NO_REGION, read_regions, region_clause, told_apart
from rtjax.data.reading.grid import Caution, Grid, counted, quoted
from rtjax.data.reading.roles import columns
from rtjax.data.reading.roles.columns import holds_numbers
from rtjax.data.reading.typed.report_dates import Changes
from rtjax.data.reading.typed.timeline import Timeline, report_days
from rtjax.data.reading.vocabulary import DISCARDED, fold, words
from rtjax.errors import InputError

REPEATED = "a case that is listed again"


def without_discarded(timeline: Timeline, free: list[int], notes: list[str]) -> Timeline:
    """Without the rows that a column of classifications says are no cases, unless all are such."""
    for column in free:
        grid = timeline.grid
        if len(grid.sample(column)) > columns.KINDS_OF_CASE or holds_numbers(grid, column):
            continue
        name, labels = grid.names[column], grid.column(column)
        found = [label for label in labels.levels if DISCARDED.fullmatch(fold(label).replace("_", " "))]
        if found and len(found) < len(labels.levels):
            kept = labels.rows_where([label not in found for label in labels.levels])
            notes.append(Caution(f"Left out {counted(int((~kept).sum()), 'row')} whose {name!r} is {quoted(found)}."))
            timeline = timeline.take(kept, f"no case by {name!r}")
        elif words(name) & {"result", "resultado", "resultat", "ergebnis"} and len(labels.levels) > 1:
            for label in [x for x in labels.levels if fold(x).startswith("negati")][:1]:
                notes.append(Caution(f"Counted the rows whose {name!r} is {label!r} too. --where keeps one result."))
    return timeline


class CaseColumns(NamedTuple):
    """The roles of a line list's columns, beside its dates."""

    region: int | None
    imported: int | None
    identifier: int | None
    infector: int | None


def read_line_list(whole: Grid, timeline: Timeline, roles: CaseColumns, notes: list[str]) -> SourceSeries:
    """``whole`` is the table before any row was left out."""
    grid, (region, imported, identifier, infector) = timeline.grid, roles
    regions, kept = read_regions(grid, region, None, notes)
    regions = told_apart(grid, region, regions, timeline.days, notes).take(kept)
    timeline = timeline.take(kept, NO_REGION)
    if identifier is not None:
        kept = tracing.first_listed(timeline, identifier, regions, notes)
        timeline, regions = timeline.take(kept, REPEATED), regions.take(kept)
    grid = timeline.grid
    days, positions = np.unique(timeline.days, return_inverse=True)
    shape = len(regions.levels), len(days)
    limits.check_shape(*shape)

    def tally(weights: np.ndarray) -> np.ndarray:
        return np.bincount(regions.codes * len(days) + positions, weights, shape[0] * shape[1]).reshape(shape)

    notes.insert(0, f"Counted each row as one case, with {timeline.description}{region_clause(grid, region)}.")
    series = SourceSeries(regions.levels, days, tally(np.ones(len(positions))), weekly=timeline.weekly, line_list=True)
    series.source = Source(whole, grid.left_out, [], np.zeros(0))
    values = np.ones((len(positions), 1))
    if imported is not None:
        values = np.c_[values, columns.imported_flags(grid, imported, notes)]
        series.imported, series.imported_name = tally(values[:, 1]), grid.names[imported]
    if timeline.reports is not None and timeline.reports.snapshots:
        raise InputError(
            "This list of cases comes in several snapshots. Keep one with --where, or use --as-of-column none."
        )
    if timeline.reports is not None:
        reports = report_days(timeline, timeline.reports.days, notes)
        notes.append(f"Took report dates from {grid.names[timeline.reports.column]!r}.")
        series.changes = Changes(regions.codes, timeline.days, reports, values, snapshots=False)
    if infector is not None:
        if identifier is None:
            raise InputError("--infector-column names cases by their identifiers. Give --id-column too.")
        series.cases = tracing.traced(whole, timeline, identifier, infector, regions, notes)
    return series
