"""The small tables that come beside the counts: pairs of cases, and covariates."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtjax import files
from rtjax.data.reading import vocabulary
from rtjax.data.reading.cells.formats import read_grid
from rtjax.data.reading.grid import Grid, quoted
from rtjax.data.reading.number_spelling import is_missing
from rtjax.data.reading.questions import AmbiguityError
from rtjax.data.reading.roles.columns import choose_region, holds_numbers
from rtjax.data.reading.sources.frames import as_pandas
from rtjax.data.reading.sources.memory import grid_of
from rtjax.data.reading.typed.dates import NO_DATE, UNDATED_START, as_dates, read_dates
from rtjax.data.reading.typed.numbers import read_numbers
from rtjax.data.reading.typed.timeline import read_timeline
from rtjax.data.reading.typed.weeks import names_week_starts
from rtjax.data.reading.vocabulary import fold, words
from rtjax.epidemiology.places import list_names, match_names
from rtjax.errors import InputError
from rtjax.numerics.constants import WEEK
from rtjax.options.reading import Options

ONSETS, UNTIL = ("infector_onset", "infectee_onset"), "observed_until"


def _grid(source: Any) -> Grid:
    if isinstance(source, str | os.PathLike):
        return read_grid(files.load(Path(source).expanduser()), Options(), [])
    table = as_pandas(pd.DataFrame(source) if isinstance(source, dict) else source)
    table = table.to_frame(table.name or "covariate") if isinstance(table, pd.Series) else table
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("There is no table. Give a file's name, or a DataFrame with at least one row.")
    return grid_of(table)


def _explained(flag: str, error: InputError) -> InputError:
    """The reader's options are for the counts, so they cannot settle anything here."""
    cure = "Write dates like 2021-03-15, and numbers like 1234.5."
    return InputError(f"In {flag}: {f'{error.problem} {cure}' if isinstance(error, AmbiguityError) else error}")


def _pairs(grid: Grid) -> pd.DataFrame:
    headings = [words(name) - {"date", "id"} for name in grid.names]
    wanted = (*ONSETS, UNTIL, "infector", "infectee")
    found = {name: [j for j, heading in enumerate(headings) if heading == words(name)] for name in wanted}
    if lacking := [name for name in ONSETS if len(found[name]) != 1]:
        raise InputError(f"It needs one column {lacking[0]!r}, and has {quoted(grid.names)}. Rename one.")
    dated = {name: found[name][0] for name in (*ONSETS, UNTIL) if found[name]}
    # Read together, so that one column can settle the order of day and month for the others.
    cells = [(row, j) for j in dated.values() for row in range(len(grid))]
    texts = [grid.column(j).levels[grid.column(j).codes[row]] for row, j in cells]
    days = read_dates(texts, "date", Options(), lambda k: grid.cell(*cells[k])).days
    for k in [k for k in np.flatnonzero(days == NO_DATE) if not is_missing(texts[k])]:
        raise InputError(f"{grid.cell(*cells[k])}, which is not a date. Write it like 2021-03-15, or leave it blank.")
    dates = as_dates(np.where(days == NO_DATE, UNDATED_START, days)).where(days != NO_DATE)
    table = dict(zip(dated, dates.to_numpy().reshape(len(dated), -1), strict=True))
    labels = {name: grid.column(found[name][0]) for name in ("infector", "infectee") if found[name]}
    return pd.DataFrame(table | {name: np.array(x.levels, object)[x.codes] for name, x in labels.items()})


def read_pairs(source: Any) -> pd.DataFrame:
    """The two `ONSETS`, NaT where blank; and `UNTIL`, ``infector`` and ``infectee`` where it has them."""
    try:
        return _pairs(_grid(source))
    except InputError as error:
        raise _explained("the table of pairs", error) from None


def _values(grid: Grid, column: int) -> np.ndarray:
    labels = grid.column(column)
    if not holds_numbers(grid, column):
        if all(fold(x) in vocabulary.YES | vocabulary.NO or is_missing(x) for x in labels.levels):
            return np.array([np.nan if is_missing(x) else fold(x) in vocabulary.YES for x in labels.levels])[
                labels.codes
            ]
        raise InputError(f"{grid.names[column]!r} holds neither numbers nor yes and no. Remove that column.")
    options = Options(measure="concentration", decimal="point" if grid.separator == "," else None)
    return np.asarray(read_numbers(grid, [column], options, [])[grid.codes[:, column]])


def _by_day(table: pd.DataFrame, week_starts: bool) -> pd.DataFrame:
    """A week's value or a month's stands for each of its days. A week is named as the counts' are."""
    dates, week = pd.DatetimeIndex(table.index), pd.Timedelta(days=WEEK - 1)
    gaps = np.diff(dates).astype("timedelta64[D]").astype(int)
    if len(gaps) and not (gaps % WEEK).any() and gaps.min() == WEEK:
        firsts = dates if week_starts else dates - week
        return table.set_axis(firsts).reindex(
            pd.date_range(firsts[0], firsts[-1] + week), method="ffill", tolerance=week
        )
    if len(gaps) and 4 * WEEK <= gaps.min() <= 31 and dates.to_period("M").is_unique:
        days = pd.date_range(dates[0].replace(day=1), dates[-1] + pd.offsets.MonthEnd(0))
        return table.set_axis(dates.to_period("M")).reindex(days.to_period("M")).set_axis(days)
    return table


def _covariates(grid: Grid, regions: Sequence[str], week_starts: bool) -> dict[str, pd.DataFrame]:
    timeline = read_timeline(grid, Options(report_date_column="none", as_of_column="none"), [])
    grid = timeline.grid
    for row in timeline.undated:
        raise InputError(timeline.faults.get(row, f"Row {row} has no date. Give every row its date."))
    free = [j for j, name in enumerate(grid.names) if j not in timeline.columns and name and words(name) != {"unnamed"}]
    naming = [
        j for j in free if not holds_numbers(grid, j) and match_names(regions, dict(enumerate(grid.column(j).levels)))
    ]
    place = naming[0] if naming else choose_region(grid, free, Options())
    if not (free := [j for j in free if j != place]):
        raise InputError("It has only dates and regions. Add a column for each covariate.")
    values = pd.DataFrame(np.transpose([_values(grid, j) for j in free]), as_dates(timeline.days))
    labels = None if place is None else grid.column(place)
    matched = dict.fromkeys(range(len(regions)), 0)
    if labels is not None and len(labels.levels) + len(regions) > 2:
        matched = match_names(regions, dict(enumerate(labels.levels)))
    if lacking := [name for k, name in enumerate(regions) if k not in matched]:
        raise InputError(f"It has no rows for {list_names(lacking, 6)}. Add them, or choose the others with --region.")
    week_starts |= names_week_starts(grid.names[timeline.columns[0]])
    daily = {}
    for code in set(matched.values()):
        rows = (values if labels is None else values[labels.codes == code]).sort_index()
        for date in rows.index[rows.index.duplicated()]:
            raise InputError(f"It has several rows for {date:%Y-%m-%d}. Give one for each date, or date and region.")
        daily[code] = _by_day(rows, week_starts)
    return {
        grid.names[j]: pd.DataFrame({regions[k]: daily[code][number] for k, code in matched.items()})
        for number, j in enumerate(free)
    }


def read_covariates(
    source: Any, regions: Sequence[str], days: pd.DatetimeIndex, week_starts: bool
) -> dict[str, pd.DataFrame]:
    """By name, a (day, region) table that has a value on each of these ``days``."""
    try:
        found = _covariates(_grid(source), regions, week_starts)
    except InputError as error:
        raise _explained("--covariates", error) from None
    for name, table in found.items():
        for region, is_blank in table.reindex(days).isna().items():
            if len(gaps := days[is_blank]):
                raise InputError(
                    f"The covariate {name!r} has a gap: no value for {region!r} on {len(gaps)} days of the window, "
                    f"from {gaps[0]:%Y-%m-%d} to {gaps[-1]:%Y-%m-%d}. Fill them in, or avoid them by --days or --end."
                )
    return found
