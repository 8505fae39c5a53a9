"""Reading the date of every row, and dropping the rows that are not data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.date_spelling import is_placeholder
from rtjax.data.reading.grid import NO_DATA, Caution, Column, Grid, counted, quoted, rows_named
from rtjax.data.reading.number_spelling import is_missing, is_number, rough_value
from rtjax.data.reading.typed.date_columns import dates_of, holds_dates
from rtjax.data.reading.typed.dates import NO_DATE, read_dates
from rtjax.data.reading.typed.placing import placed
from rtjax.data.reading.typed.report_dates import ReportDates, checked_reports, find_report_column, read_report_dates
from rtjax.data.reading.typed.weeks import names_year
from rtjax.errors import InputError
from rtjax.options.reading import Options

UNDATED, PADDING = "no date", "a week 53 that does not exist"


class Timeline(NamedTuple):
    """A table with the date of each row."""

    grid: Grid  # the rows that have a date
    days: np.ndarray
    weekly: bool
    columns: list[int]  # every column that holds dates or parts of dates
    description: str
    undated: np.ndarray  # the numbers of the rows of data that were left out for want of a date
    faults: dict[int, str]  # by the number of each such row that has something else for a date, what is wrong
    reports: ReportDates | None
    monthly: bool
    placeholders: set[int]  # the rows among the faults whose text stands for an unknown date
    sources: list[int]  # the columns that give the dates, the finest first
    stated: Mapping[str, str]  # the options that would read those so

    def take(self, rows: np.ndarray, reason: str) -> "Timeline":
        """With the rows that are True."""
        reports = self.reports and self.reports._replace(days=self.reports.days[rows])
        return self._replace(grid=self.grid.take(rows, reason), days=self.days[rows], reports=reports)


def _without_cases(grid: Grid, texts: Column, sources: list[int]) -> np.ndarray:
    """For each text of a date, whether the numbers of its rows are all 0, apart from those that never change."""
    has_cases = np.zeros(len(grid), bool)
    for column in set(range(len(grid.names))) - set(sources):
        labels = grid.column(column)
        values = np.array([rough_value(text) for text in labels.levels])[labels.codes]
        by_date = np.bincount(texts.codes, np.nan_to_num(values))
        if 2 * len(np.unique(by_date)) > min(len(by_date), 12) and not names_year(grid.names[column]):
            has_cases |= values > 0
    return np.asarray(np.bincount(texts.codes, has_cases) == 0) & has_cases.any()


def _is_unknown(text: str) -> bool:
    """Whether it stands for a date that is not known, as 9999-99-99 and "Asymptomatic" do."""
    return is_placeholder(text) or not any(map(str.isdigit, text))


def read_timeline(grid: Grid, options: Options, notes: list[str]) -> Timeline:
    """Find where a table has its dates, and read them."""
    dated = [column for column in range(len(grid.names)) if holds_dates(grid, column)]
    texts, sources = dates_of(grid, dated, options, notes)
    name = " ".join(grid.names[column] for column in sources)
    bad_texts: dict[int, str] = {}
    dates = read_dates(
        texts.levels,
        name,
        options,
        lambda i: grid.cell(int(np.argmax(texts.codes == i)), sources[0]),
        bad_texts,
        lambda: _without_cases(grid, texts, sources),
    )
    if dates.padding:
        kept = ~np.isin(texts.codes, dates.padding)
        notes.append(f"Left out the empty week 53 of a year that has none ({rows_named(grid.row_numbers[~kept])}).")
        grid, texts = grid.take(kept, PADDING), texts._replace(codes=texts.codes[kept])
    unknown = [i for i in range(len(texts.levels)) if dates.days[i] == NO_DATE and _is_unknown(texts.levels[i])]
    days = dates.days[texts.codes]
    has_date = days != NO_DATE
    undated, faults, placeholders = np.zeros(0, int), dict[int, str](), set[int]()
    if not has_date.all():
        if not has_date.any():
            advice = "Check --date-column, or write 2021-03-15."
            raise InputError(
                next(iter(bad_texts.values()), f"{grid.cell(0, sources[0])}, which is not a date. {advice}")
            )
        impossible = {
            int(row): bad_texts[texts.codes[row]] for row in np.flatnonzero(np.isin(texts.codes, list(bad_texts)))
        }
        undated, faults = _sort_undated(grid, has_date, sources[0], impossible, notes)
        placeholders = set(grid.row_numbers[np.isin(texts.codes, unknown)].tolist())
        is_data = has_date | np.isin(grid.row_numbers, undated)
        grid, days = grid.take(is_data, NO_DATA).take(has_date[is_data], UNDATED), days[has_date]
    others = [j for j in dated if j not in sources]
    reports = read_report_dates(grid, find_report_column(grid, sources, others, options), options)
    remarks = [dates.note] if dates.note else []
    if options.date_column is None and (names := [grid.names[j] for j in others if not reports or j != reports.column]):
        remarks.append(f"--date-column chooses {quoted(names, 3)} instead")
    description = f"dates from {quoted(grid.names[j] for j in sources)}" + f" ({'; '.join(remarks)})" * bool(remarks)
    taken = [*sources, *dated, *([reports.column] if reports else [])]
    return Timeline(
        grid,
        days,
        dates.weekly,
        taken,
        description,
        undated,
        faults,
        reports,
        dates.monthly,
        placeholders,
        sources,
        dates.stated,
    )


def _sort_undated(
    grid: Grid, has_date: np.ndarray, column: int, impossible: dict[int, str], notes: list[str]
) -> tuple[np.ndarray, dict[int, str]]:
    """Skip the rows that are no data. Return the numbers of the others, and the faults of those not merely blank."""
    first, last = np.flatnonzero(has_date)[[0, -1]]
    texts = grid.column(column)
    blank = texts.rows_where([is_missing(text) for text in texts.levels])
    blank[:first] = blank[last:] = False
    undated, skipped, faults = np.flatnonzero(blank).tolist(), [], {}
    for row in np.flatnonzero(~has_date & ~blank).tolist():
        cells = grid.row(row)
        is_total = any(map(vocabulary.means_total, cells)) and not any(map(str.isdigit, cells[column]))
        is_prose = not any(map(is_number, cells)) and not cells[column][:1].isdigit() and row not in impossible
        is_a_case = is_missing(cells[column]) and sum(map(bool, cells)) > 1
        if (
            is_total
            or cells == grid.names
            or (is_prose and not is_a_case and (not first < row < last or sum(map(bool, cells)) == 1))
        ):
            skipped.append(grid.row_numbers[row])
            continue
        undated.append(row)
        if not is_missing(cells[column]):
            mistyped = f"{grid.cell(row, column)}, which is not a date. Write it like 2021-03-15, or remove it."
            faults[int(grid.row_numbers[row])] = impossible.get(row, mistyped)
    if skipped:
        notes.append(f"Skipped {counted(len(skipped), 'row')} of totals, units or remarks ({rows_named(skipped, 5)}).")
    return grid.row_numbers[sorted(undated)], faults


def with_pending_cases(whole: Grid, timeline: Timeline, options: Options, notes: list[str]) -> Timeline:
    """A list of cases, with those of the ``whole`` grid that have only a report date placed by that."""
    reports, blank = timeline.reports, np.setdiff1d(timeline.undated, list(timeline.faults))
    if reports is None or reports.snapshots or not len(blank):
        return timeline
    is_dated = np.isin(whole.row_numbers, timeline.grid.row_numbers)
    wanted = is_dated | np.isin(whole.row_numbers, blank)
    is_data = is_dated | np.isin(whole.row_numbers, timeline.undated)
    grid, days = whole.take(is_data, NO_DATA).take(wanted[is_data], UNDATED), np.full(wanted.sum(), NO_DATE)
    days[is_dated[wanted]] = timeline.days
    reports = read_report_dates(grid, (reports.column, False, reports.detected), options)
    assert reports is not None
    days = placed(days, reports.days)
    if in_weeks(timeline):
        days = np.where(days == NO_DATE, days, days - (days - timeline.days[0] + 3) % 7 + 3)
    kept = days != NO_DATE
    if len(added := grid.row_numbers[kept & ~is_dated[wanted]]):
        rows = f"{counted(len(added), 'row')} without a date ({rows_named(added)})"
        notes.append(Caution(f"Placed {rows} by their report dates, and the delays of the cases reported before."))
    undated, reports = np.setdiff1d(timeline.undated, added), reports._replace(days=reports.days[kept])
    return timeline._replace(grid=grid.take(kept, UNDATED), days=days[kept], undated=undated, reports=reports)


def in_weeks(timeline: Timeline) -> bool:
    """Whether all its dates are whole weeks apart."""
    return timeline.weekly or not (np.diff(np.unique(timeline.days)) % 7).any()


def report_days(timeline: Timeline, reports: np.ndarray, notes: list[str]) -> np.ndarray:
    """The ``reports`` of its rows, with none before its event."""
    slack = 6 * in_weeks(timeline)
    return checked_reports(reports, timeline.days, timeline.grid.row_numbers, slack, notes)
