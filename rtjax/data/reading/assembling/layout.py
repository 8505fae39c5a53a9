"""From a grid of cells to dated series: long tables, wide ones either way round, and line lists."""

import shlex
from typing import Any

import numpy as np

from rtjax.data.reading.assembling.assembly import SourceSeries
from rtjax.data.reading.assembling.dates_across import read_dates_across
from rtjax.data.reading.assembling.dates_down import read_dates_down
from rtjax.data.reading.assembling.line_list import CaseColumns, read_line_list, without_discarded
from rtjax.data.reading.assembling.regions import unmerged
from rtjax.data.reading.assembling.reshaping import by_report, of_one_length
from rtjax.data.reading.cells.header import date_headers
from rtjax.data.reading.grid import Caution, Grid, counted, rows_named
from rtjax.data.reading.roles import columns
from rtjax.data.reading.roles.case_lists import choose_identifier
from rtjax.data.reading.roles.count_columns import CountColumns, choose_counts, choose_measurements, named_counts
from rtjax.data.reading.typed.timeline import Timeline, read_timeline, with_pending_cases
from rtjax.data.reading.typed.weeks import names_week_starts
from rtjax.data.reading.vocabulary import CASES, DERIVED, SITES, TESTS, count_rank, words
from rtjax.errors import InputError
from rtjax.options.reading import Options

FEW_ROWS, FAULTS_SHOWN = 0.05, 3
PAGE_SIZES = (100, 500, 1000, 2000, 5000, 10_000, 32_000, 50_000)  # the rows that portals send at once
CUT_SHORT = (
    "The table has exactly {:,} rows, and ends amid a date. A portal has probably cut it off at its page size, "
    "so that the other counts are missing. Download the whole table, or ask for a higher limit."
)


def read_series(grid: Grid, options: Options, notes: list[str]) -> SourceSeries:
    """The counts as the source gives them, whatever its layout."""
    whole = columns.with_joined_regions(unmerged(grid, options, notes), options)
    grid = columns.keep_matching(whole, options, notes)
    if options.date_column is None and (dated := date_headers(grid.names)):
        return read_dates_across(whole, grid, dated, options, notes)
    timeline = read_timeline(grid, options, notes)
    matching, grid = grid, timeline.grid
    counts = CountColumns([]) if options.names_cases else named_counts(grid, options.count_column)
    infector = None if options.infector_column is None else grid.find(options.infector_column, "--infector-column")
    taken = {*timeline.columns, *(counts.columns if counts else []), infector}
    free = [j for j in range(len(grid.names)) if j not in taken]
    region = columns.choose_region(grid, free, options)
    imported = columns.choose_imported(grid, free, options) if options.adds_up else None
    free = [j for j in free if j not in (region, imported)]
    if not options.adds_up:
        counts = counts if counts and counts.columns else choose_measurements(timeline, free, region, options, notes)
    counts = counts or choose_counts(timeline, free, region, options, notes)
    if not counts.columns:
        faults = {row: fault for row, fault in timeline.faults.items() if row not in timeline.placeholders}
        timeline = with_pending_cases(matching, timeline._replace(faults=faults), options, notes)
    _account_for_undated(timeline, not counts.columns, notes)
    if counts.columns:
        if len(whole) in PAGE_SIZES and _ends_amid_a_date(timeline.days):
            notes.append(Caution(CUT_SHORT.format(len(whole))))
        free = [j for j in free if j not in counts.columns]
        timeline = of_one_length(timeline, free, options, notes)
        timeline = by_report(timeline, counts.columns, notes) if counts.by_delay else timeline
        series = read_dates_down(whole, timeline, counts, region, imported, free, options, notes)
    else:
        if imported is None and options.imported_column is None:
            imported = columns.marking_imports(grid, free, notes)
        roles = CaseColumns(region, imported, choose_identifier(grid, free, options), infector)
        series = read_line_list(whole, without_discarded(timeline, free, notes), roles, notes)
    if options.total_column is None and options.adds_up and counts.columns:
        notes += _notes_on_totals([grid.names[j] for j in free if columns.holds_numbers(grid, j)])
    series.roles = _roles(timeline, counts, region, imported) | series.roles
    series.columns = _uses(timeline, counts, {region: "the regions", imported: "the imported cases"})
    series.monthly = timeline.monthly
    series.week_starts = names_week_starts(grid.names[timeline.columns[0]])
    return series


def _roles(timeline: Timeline, counts: CountColumns, region: int | None, imported: int | None) -> dict[str, Any]:
    """The options that state them. A triangle and columns such as Cases_North need none, since they show theirs."""
    names, reports = list(map(timeline.grid.title, range(len(timeline.grid.names)))), timeline.reports
    roles: dict[str, Any] = {"date_column": "+".join(names[j] for j in timeline.sources[::-1]), **timeline.stated}
    roles |= {"imported_column": None if imported is None else names[imported]}
    if not counts.columns:
        roles |= {"count_column": "rows", "region_column": None if region is None else names[region]}
        return roles | {"report_date_column": reports and names[reports.column]}
    if counts.by_delay or counts.regions:
        return roles
    if not counts.one_per_region:
        return roles | {"count_column": "+".join(names[j] for j in counts.columns)}
    others = [j for j in _numeric(timeline.grid) if j not in (*counts.columns, *timeline.columns)]
    return roles | {
        "region_column": columns.EACH_COLUMN,
        "ignore_column": [names[j] for j in others] or None,
    }


def _numeric(grid: Grid) -> list[int]:
    return [j for j in range(len(grid.names)) if columns.has_numbers(grid, j)]


def _uses(timeline: Timeline, counts: CountColumns, taken: dict[int | None, str]) -> dict[str, str]:
    """`Counts.columns`."""
    grid, own = timeline.grid, "regions" if counts.one_per_region else "the values"
    taken = taken | dict.fromkeys(timeline.sources, "the dates") | dict.fromkeys(counts.columns, own)

    def reason(column: int) -> str:
        name = grid.names[column]
        if not counts.columns:
            return "each row is one case"
        if column in timeline.columns or columns.names_label(name) or not name:
            return "it labels the rows"
        if counts.one_per_region:
            return "it is no place's count"
        return (
            "it is another count, which --count-column can choose"
            if count_rank(name)
            else "it is not named as the counts"
        )

    return {grid.title(j): f"used as {taken[j]}" if j in taken else f"not used, as {reason(j)}" for j in _numeric(grid)}


def _ends_amid_a_date(days: np.ndarray) -> bool:
    """Whether the last row's date has another number of rows than a date next to it, in whatever order they stand."""
    dates, rows = np.unique(days, return_counts=True)
    place = int(np.searchsorted(dates, days[-1]))
    return bool(np.ptp(rows[max(place - 1, 0) : place + 2]))


def _notes_on_totals(names: list[str]) -> list[str]:
    """On the first column that could say how much was looked for."""
    cures = {"--measure positives --total-column": TESTS, "--total-column": SITES}
    return [
        f"The counts may move with {name!r}. To allow for that, use {cure} {shlex.quote(name)}."
        for name in names
        for cure, meaning in cures.items()
        if words(name) & meaning and not words(name) & (DERIVED | CASES)
    ][:1]


def _account_for_undated(timeline: Timeline, lists_cases: bool, notes: list[str]) -> None:
    """A few cases may lack a date. A mistyped date in a table of counts would lose a whole day, so it is refused."""
    undated, faults, few = timeline.undated, timeline.faults, FEW_ROWS * len(timeline.grid)
    if len(faults) > (max(2, few) if lists_cases else 0):
        raise InputError(next(iter(faults.values())))
    if not lists_cases and len(undated) > max(1, few):
        raise InputError(f"The counts of {rows_named(undated)} have no date. Give every row its date.")
    if len(undated):
        rows = f"{counted(len(undated), 'row')} without a date ({rows_named(undated)})"
        notes.append(Caution(" ".join([f"Left out {rows}.", *list(faults.values())[:FAULTS_SHOWN]])))
