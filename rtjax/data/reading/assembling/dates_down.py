"""A table of counts with a column of dates."""

from collections import Counter

import numpy as np
import pandas as pd

from rtjax.data.reading.assembling.absence import has_only_blank_gaps
from rtjax.data.reading.assembling.assembly import SourceSeries
from rtjax.data.reading.assembling.ledger import Source
from rtjax.data.reading.assembling.records import Records, label_hint, read_records, stacked
from rtjax.data.reading.assembling.regions import region_clause
from rtjax.data.reading.assembling.strata import resolve_repeats
from rtjax.data.reading.grid import Caution, Grid, counted, quoted
from rtjax.data.reading.questions import AmbiguityError
from rtjax.data.reading.roles.behaviour import values_of
from rtjax.data.reading.roles.columns import holds_numbers, names_label
from rtjax.data.reading.roles.count_columns import CountColumns
from rtjax.data.reading.typed.numbers import read_numbers
from rtjax.data.reading.typed.report_dates import RESTATED, Changes, settle_kind
from rtjax.data.reading.typed.timeline import Timeline, report_days
from rtjax.data.reading.vocabulary import Hint, count_rank, hint_from_name, words
from rtjax.errors import InputError
from rtjax.options.reading import Options


def _added(values: np.ndarray, is_running: bool, notes: list[str]) -> np.ndarray:
    """The sum of some columns. A blank adds nothing, unless that would make a running total dip."""
    is_blank = np.isnan(values)
    if values.shape[1] == 1 or is_running:
        return np.asarray(values.sum(axis=1, keepdims=True))
    if partly := int((is_blank.any(1) & ~is_blank.all(1)).sum()):
        notes.append(Caution(f"In {counted(partly, 'row')}, some of the columns are blank, and add no cases."))
    return np.where(is_blank.all(1), np.nan, np.nansum(values, 1))[:, None]


def _with_flagged_zeros(grid: Grid, values: np.ndarray, free: list[int], notes: list[str]) -> np.ndarray:
    """Some agencies leave a 0 blank, and put a dash in a column of flags. No count is then written as 0."""
    for column in [j for j in free if words(grid.names[j]) & {"flag", "flags"}]:
        flags = grid.column(column)
        is_dash = flags.rows_where([flag in ("-", "–", "—") for flag in flags.levels])
        if is_dash.any() and np.isnan(values[is_dash]).all() and not (values == 0).any():
            cells = counted(int(is_dash.sum()), "blank count")
            notes.append(Caution(f"Took {cells} as 0, by the dash in {grid.names[column]!r}."))
            return np.where(is_dash[:, None], 0, values)
    return values


def read_dates_down(
    whole: Grid,
    timeline: Timeline,
    counts: CountColumns,
    region: int | None,
    imported: int | None,
    free: list[int],
    options: Options,
    notes: list[str],
) -> SourceSeries:
    """``whole`` is the table before any row was left out."""
    grid = timeline.grid
    names = list(counts.regions) or [grid.names[j] for j in counts.columns]
    numbers = read_numbers(grid, counts.columns, options, notes)
    values = numbers[grid.codes[:, counts.columns]]
    if not counts.one_per_region:
        is_running = options.cumulative or (options.cumulative is None and counts.hint is Hint.CUMULATIVE)
        values = _added(values, is_running or not options.adds_up, [] if counts.by_delay else notes)
        values = _with_flagged_zeros(grid, values, free, notes)
    elif len(set(names)) < len(names):
        raise InputError(f"Several columns are named {Counter(names).most_common(1)[0][0]!r}. Rename all but one.")
    elif imported is not None:
        raise AmbiguityError("Imported cases need a table with one count column.", "Give --imported-column none.")
    if imported is not None:
        values = np.hstack([values, read_numbers(grid, [imported], options, notes)[grid.codes[:, [imported]]]])
    if timeline.reports is not None and not options.adds_up:  # a later measurement replaces an earlier one
        timeline = timeline._replace(reports=timeline.reports._replace(snapshots=True))
    reports = None if timeline.reports is None else timeline.reports.days
    records = read_records(grid, region, timeline.days, values, notes, reports)
    records.count_name = "" if options.count_column or (count_rank(names[0]) and (values != 1).any()) else names[0]
    resolve_repeats(records, free, options, notes)
    labels = [
        j for j in (*free, region) if j is not None and (names_label(grid.names[j]) or not holds_numbers(grid, j))
    ]
    source = Source(whole, records.grid.left_out, counts.columns, numbers, labels)
    changes = None
    if timeline.reports is not None and records.reports is not None:
        # Only now, since a report that is moved to its event's date is no duplicate of the one made then.
        kept = timeline._replace(grid=records.grid, days=records.days)
        reports = report_days(kept, records.reports, notes)
        changes = Changes(records.parts, records.days, reports, records.values, timeline.reports.snapshots)
        changes = settle_kind(timeline.reports, changes, grid.names[timeline.reports.column], notes)
        if changes.snapshots and (reports != records.reports).any():  # of those moved to one day, the latest stands
            latest = pd.Series(records.reports).groupby([records.parts, records.days, reports]).idxmax().to_numpy()
            changes = Changes(
                records.parts[latest], records.days[latest], reports[latest], changes.values[latest], True
            )
    region = records.region_column
    stack, days, regions = stacked(records, adding=changes is not None and not changes.snapshots)
    hint = label_hint(records, free) if counts.hint is Hint.NONE else counts.hint
    if counts.one_per_region:
        if region is not None:
            raise AmbiguityError("Both the columns and the rows seem to be regions.", "Name the --count-column.")
        notes.insert(0, f"Took {timeline.description}, and one region from each of the columns {quoted(names, 3)}.")
        values = stack.transpose(0, 2, 1).reshape(-1, len(days))
        series = SourceSeries(names * len(stack), days, values, weekly=timeline.weekly, keep_order=True, hint=hint)
        series.absent, series.changes = has_only_blank_gaps(grid, counts.columns), changes and _by_column(changes)
        series.source = source
        return series
    summed = " + ".join(map(repr, names))
    taken = f"{'counts' if options.adds_up else 'values'} from {summed}"
    notes.insert(0, f"Took {taken}, {timeline.description}{region_clause(grid, region)}.")
    series = SourceSeries(
        list(regions), days, stack[:, :, 0], weekly=timeline.weekly, hint=hint, name=" + ".join(names)
    )
    series.absent, series.changes = np.ones(stack.shape[:2], bool), changes
    series.absent[records.parts, np.searchsorted(days, records.days)] = False
    series.label, series.proved_zeros = records.count_label, changes is None and _total_proves_zeros(records, free)
    series.source, series.holds_imported = source, imported in counts.columns
    series.roles = {"region_column": None if region is None else grid.title(region)}
    if changes is not None and timeline.reports is not None and not counts.by_delay:
        is_restated = timeline.reports.snapshots or any(RESTATED in note for note in notes)
        series.roles["as_of_column" if is_restated else "report_date_column"] = grid.names[timeline.reports.column]
    if stack.shape[2] > 1:
        series.imported = stack[:, :, 1]
        series.imported_name = records.imported_label if imported is None else grid.names[imported]
    return series


def _by_column(changes: Changes) -> Changes:
    """With one series for each column of each part."""
    width = changes.values.shape[1]
    series = (changes.series[:, None] * width + np.arange(width)).ravel()
    days, reports = np.repeat(changes.days, width), np.repeat(changes.reports, width)
    return Changes(series, days, reports, changes.values.reshape(-1, 1), changes.snapshots)


def _total_proves_zeros(records: Records, free: list[int]) -> bool:
    """Whether a running total beside the counts gains nothing over the dates without a row."""
    grid, order = records.grid, np.lexsort((records.days, records.parts))
    after_gap = (np.diff(records.parts[order]) == 0) & (np.diff(records.days[order]) > 1)
    for column in free:
        if after_gap.any() and hint_from_name(grid.names[column]) in (Hint.CUMULATIVE, Hint.LEANS_CUMULATIVE):
            gains = np.diff(values_of(grid, column)[order])
            if (gains == records.values[order, 0][1:])[after_gap].all() and gains[after_gap].any():
                return True
    return False
