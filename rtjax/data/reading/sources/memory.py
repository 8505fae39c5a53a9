"""Counts that are already in Python: arrays, lists, Series and frames."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.reading import limits, vocabulary
from rtjax.data.reading.assembling.assembly import ALL, SourceSeries, assemble
from rtjax.data.reading.cells.header import date_headers
from rtjax.data.reading.counts import Counts
from rtjax.data.reading.date_spelling import looks_like_date
from rtjax.data.reading.grid import Grid, as_text, clean, from_columns
from rtjax.data.reading.roles import columns
from rtjax.data.reading.roles.columns import EACH_COLUMN
from rtjax.data.reading.roles.places import is_place_code
from rtjax.data.reading.sources.checking import as_read
from rtjax.data.reading.sources.frames import as_pandas, with_dated_index
from rtjax.data.reading.sources.measures import read_table
from rtjax.data.reading.sources.sites import all_as_sites
from rtjax.data.reading.typed.dates import NO_DATE, UNDATED_NOTE, UNDATED_START, read_dates
from rtjax.data.reading.typed.weeks import are_joined_weeks, names_week_starts, names_weeks
from rtjax.data.reading.vocabulary import Hint
from rtjax.errors import InputError
from rtjax.options.reading import Options

_EXPECTED = "Give a path, a Series, a DataFrame, or an array of numbers with one row a day and one column a region."


def read_memory(data: Any, options: Options) -> Counts:
    """Counts from a Series, a data frame, a mapping or an array."""
    notes: list[str] = []
    data = _frame_from(data) if isinstance(data, dict) else as_pandas(data)
    if isinstance(data, pd.Series | pd.DataFrame):
        data = with_dated_index(data, options, notes)
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame("count")
    on_columns = options.plain(cumulative=None, covers_gaps=False, absent=None, weeks=None) != Options(
        measure=options.measure
    )
    if isinstance(data, pd.DataFrame) and (
        on_columns
        or options.site_column not in (None, EACH_COLUMN)
        or options.names_cases
        or options.beside()
        or _needs_detection(data)
    ):
        counts = read_table(grid_of(data), options, notes, in_memory=True)
    elif named := [*options.beside().values(), *{options.site_column} - {None, EACH_COLUMN}]:
        raise InputError(f"There is no column {named[0]!r}. Give a DataFrame or a path.")
    else:
        series = _plain_series(data, options, notes)
        series.week_starts = isinstance(data, pd.Series | pd.DataFrame) and names_week_starts(str(data.index.name))
        counts = as_read(assemble(series, options, notes, in_memory=True), options.fixed_limit)
        counts = all_as_sites(counts) if options.site_column else counts
    digest = hashlib.sha256(repr((counts.regions, str(counts.table.index[0]), counts.period)).encode())
    for table in ((counts.sites or counts).table, counts.imported):
        digest.update(b"" if table is None else table.fillna(np.inf).to_numpy().tobytes())
    if counts.revisions is not None:
        digest.update(pd.util.hash_pandas_object(counts.revisions.changes, index=False).to_numpy().tobytes())
    return replace(counts, sha256=digest.hexdigest())


def _frame_from(data: dict[Any, Any]) -> pd.DataFrame:
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"The dictionary is not a table ({error}). {_EXPECTED}") from None


def _names(labels: pd.Index) -> list[str]:
    return [clean(", ".join(map(as_text, label)) if isinstance(label, tuple) else as_text(label)) for label in labels]


def _is_dated(index: pd.Index) -> bool:
    return any(map(looks_like_date, _names(index[:5])))


def _needs_detection(frame: pd.DataFrame) -> bool:
    """Whether the frame is more than one column of numbers for each region."""
    names = _names(frame.columns)
    if frame.empty:
        return False
    if frame.index.nlevels > 1 or date_headers(names) or not all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        return True
    meaningful = [name for name in names if vocabulary.names_measure(name) or columns.names_label(name)]
    if _is_dated(frame.index):  # then NB is a province, and "Case County" a county
        meaningful = [name for name in meaningful if not is_place_code(name)]
        if not any(vocabulary.words(name) <= vocabulary.KNOWN for name in meaningful):
            return len(meaningful) > 0.5 * len(names)
    return len(meaningful) > 0.2 * len(names)


def grid_of(frame: pd.DataFrame) -> Grid:
    """With any index that says something as a column."""
    if frame.empty:
        raise InputError(f"There are no counts. {_EXPECTED}")
    limits.check_cells(frame.size)
    names, arrays = _names(frame.columns), [values for _, values in frame.items()]
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        name = clean(as_text(index.name)) or ("date" if _is_dated(index) else "region")
        if name not in names and (index.name is not None or not pd.api.types.is_numeric_dtype(index)):
            names, arrays = [name, *names], [index, *arrays]
    dated = date_headers(names) or any(_is_dated(pd.Index(values.dropna()[:5])) for values in arrays)
    dated = dated or any(are_joined_weeks(_names(pd.Index(values.dropna().unique()[:60]))) for values in arrays)
    if not dated and not any(vocabulary.words(name) & vocabulary.DATE or names_weeks(name) for name in names):
        names, arrays = ["day", *names], [pd.RangeIndex(len(frame)), *arrays]
    return replace(from_columns(names, arrays), is_frame=True)


def _numbers(data: Any, largest: float) -> np.ndarray:
    """The values as days by regions."""
    try:
        raw = np.asarray(np.ma.filled(data.astype(float), np.nan) if isinstance(data, np.ma.MaskedArray) else data)
        if raw.dtype.kind not in "biufO":
            raise ValueError("they are text, dates or complex numbers")
        values = (np.where(pd.isna(raw), np.nan, raw) if raw.dtype == object else raw).astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The counts are not all numbers ({error}). {_EXPECTED}") from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"The counts have the shape {values.shape}. {_EXPECTED}")
    if len(huge := np.argwhere(np.abs(values) > largest)):
        raise InputError(
            f"Row {huge[0][0]} has {values[tuple(huge[0])]}, which is too large for a count. "
            "Use NaN for a day that was not reported."
        )
    return values.reshape(len(values), -1)


def _plain_series(data: Any, options: Options, notes: list[str]) -> SourceSeries:
    values = _numbers(data, limits.largest_value(options.adds_up))
    if isinstance(data, pd.DataFrame):
        regions = _names(data.columns)
    elif isinstance(data, pd.Series):
        regions = [_names(pd.Index([data.name]))[0] or ALL]
    else:
        regions = [ALL] if values.shape[1] == 1 else [str(column) for column in range(values.shape[1])]
    if len(set(regions)) < len(regions):
        raise InputError(f"Several columns are named {max(regions, key=regions.count)!r}. Rename all but one.")
    hint = Hint.LEANS_NEW if isinstance(data, pd.DataFrame) else Hint.NEW
    if not isinstance(data, pd.Series | pd.DataFrame) or pd.api.types.is_numeric_dtype(data.index):
        notes.append(UNDATED_NOTE)
        return SourceSeries(regions, UNDATED_START + np.arange(len(values)), values.T, keep_order=True, hint=hint)

    labels = _names(data.index)
    dates = read_dates(labels, as_text(data.index.name), options, lambda i: f"The index has {labels[i]!r}")
    if (dates.days == NO_DATE).any():
        label = labels[int(np.argmax(dates.days == NO_DATE))]
        raise InputError(f"The index has {label!r}, which is not a date. Index the counts by date, or by position.")
    days, first_rows, repeats = np.unique(dates.days, return_index=True, return_counts=True)
    if repeats.max() > 1:
        label = labels[first_rows[repeats.argmax()]]
        raise InputError(f"The index has {label} more than once. Keep one row a date, as with groupby(level=0).sum().")
    return SourceSeries(
        regions, days, values[first_rows].T, weekly=dates.weekly, monthly=dates.monthly, keep_order=True, hint=hint
    )
