"""Tables that must be put straight before their rows are read: triangles in columns, and rows of mixed lengths."""

from dataclasses import replace

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import Caution, Grid, counted
from rtjax.data.reading.number_spelling import is_missing
from rtjax.data.reading.typed.dates import NO_DATE, read_dates
from rtjax.data.reading.typed.report_dates import ReportDates
from rtjax.data.reading.typed.timeline import Timeline, in_weeks
from rtjax.data.reading.vocabulary import words
from rtjax.options.reading import Options

# The least and the most days of each length of a row, and the words for it.
LENGTHS = {
    "day": (1, 1, vocabulary.DAY | {"daily"}),
    "week": (7, 7, vocabulary.WEEK | vocabulary.WEEKLY),
    "month": (28, 31, vocabulary.MONTH | {"monthly"}),
    "quarter": (89, 92, frozenset({"quarter", "quarterly", "trimestre", "quartal"})),
    "year": (364, 371, vocabulary.YEAR | {"annual", "yearly"}),
}


def by_report(timeline: Timeline, columns: list[int], notes: list[str]) -> Timeline:
    """A triangle with one row for each of its cells. That cell keeps its column, and the others are blank."""
    grid, period = timeline.grid, 7 if in_weeks(timeline) else 1
    cells = [grid.column(j) for j in columns]
    rows, delays = np.nonzero(np.transpose([x.rows_where([not is_missing(text) for text in x.levels]) for x in cells]))
    is_due = timeline.days[rows] + period * delays <= timeline.days.max()
    codes, own = grid.codes[rows], np.array(columns)[delays]
    codes[:, columns] = len(grid.texts)
    codes[np.arange(len(rows)), own] = grid.codes[rows, own]
    # Some triangles fill the cells that are still to come with 0.
    kept = is_due | np.array([text.strip() != "0" for text in grid.texts])[grid.codes[rows, own]]
    cells_grid = replace(
        grid, codes=codes[kept], texts=np.append(grid.texts, ""), row_numbers=grid.row_numbers[rows[kept]]
    )
    days = timeline.days[rows[kept]]
    span = f"0 to {len(columns) - 1} {'days' if period == 1 else 'weeks'}"
    notes.append(f"Took {grid.names[columns[0]]!r} to {grid.names[columns[-1]]!r} for the cases reported after {span}.")
    due = np.minimum((timeline.days.max() - timeline.days) // period + 1, len(columns)).sum()
    if blank := int(due - is_due.sum()):
        notes.append(Caution(f"Took {counted(blank, 'blank cell')} for no cases, though their reports were due."))
    reports = ReportDates(columns[0], days + period * delays[kept], snapshots=False, detected=True)
    return timeline._replace(grid=cells_grid, days=days, reports=reports)


def _lengths_by_label(grid: Grid, column: int) -> np.ndarray | None:
    def length(label: str) -> int:
        return next((k for k, (*_, said) in enumerate(LENGTHS.values()) if words(label) and words(label) <= said), -1)

    if len(grid.sample(column)) < 2 or min(map(length, grid.sample(column))) < 0:
        return None
    labels = grid.column(column)
    return np.array(list(map(length, labels.levels)))[labels.codes]


def _lengths_by_dates(timeline: Timeline, options: Options) -> np.ndarray | None:
    grid, ends = timeline.grid, []
    for meaning in (vocabulary.START, vocabulary.END):
        if not (named := [j for j in timeline.columns if words(grid.names[j]) & meaning]):
            return None
        texts = grid.column(named[0])
        ends.append(read_dates(texts.levels, grid.names[named[0]], options, str, {}).days[texts.codes])
    days = np.where(np.minimum(*ends) == NO_DATE, 0, ends[1] - ends[0] + 1)
    found = np.select(
        [(least <= days) & (days <= most) for least, most, _ in LENGTHS.values()], range(len(LENGTHS)), -1
    )
    return found if (found >= 0).mean() > 0.9 else None


def of_one_length(timeline: Timeline, free: list[int], options: Options, notes: list[str]) -> Timeline:
    """Where years, months and weeks stand in one table, the rows of the length that most have."""
    grid = timeline.grid
    labelled = ((j, _lengths_by_label(grid, j)) for j in free)
    column, lengths = next(((j, x) for j, x in labelled if x is not None), (None, None))
    lengths = _lengths_by_dates(timeline, options) if lengths is None else lengths
    if lengths is None or len(np.unique(lengths[lengths >= 0])) < 2:
        return timeline
    usual = int(np.bincount(lengths[lengths >= 0], minlength=3)[:3].argmax())
    kept, unit = (lengths == usual) | (lengths < 0), list(LENGTHS)[usual]
    if not kept.any():
        return timeline
    shown = "their dates show" if column is None else f"{grid.names[column]!r} shows"
    notes.append(Caution(f"Left out {counted(int((~kept).sum()), 'row')} that cover no single {unit}, as {shown}."))
    return timeline.take(kept, f"rows that cover no single {unit}")
