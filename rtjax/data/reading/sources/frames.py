"""Other libraries' tables as pandas ones, and indexes of numbers as dates, so that no label is lost."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.reading import limits
from rtjax.data.reading.date_spelling import looks_like_date, spell
from rtjax.data.reading.grid import Caution, as_text
from rtjax.data.reading.typed.dates import NO_DATE, UNDATED_NOTE, UNDATED_START, as_dates, read_dates
from rtjax.data.reading.typed.weeks import names_weeks
from rtjax.data.reading.vocabulary import DATE, words
from rtjax.errors import InputError
from rtjax.options.reading import Options

MOSTLY_CONSECUTIVE = 0.6  # of the steps of an unnamed index of day numbers


def _is_time(array: Any, dimension: Any) -> bool:
    labels = array.indexes.get(dimension, [])
    return (
        bool(words(str(dimension)) & DATE)
        or names_weeks(str(dimension))
        or any(looks_like_date(as_text(x)) for x in labels[:3])
    )


def _from_xarray(data: Any) -> Any:
    if not hasattr(data, "ndim"):  # a Dataset
        return data.to_dataframe().reset_index()
    if data.ndim > 2:
        return data.to_dataframe(data.name or "count").reset_index()
    return data.transpose(*sorted(data.dims, key=lambda dimension: not _is_time(data, dimension))).to_pandas()


def as_pandas(data: Any) -> Any:
    """Anything else comes back as it is."""
    if isinstance(data, pd.Series | pd.DataFrame | np.ndarray | list | tuple):
        return data
    if type(data).__module__.startswith("xarray"):
        return _from_xarray(data)
    import narwhals.stable.v2 as narwhals

    frame = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        limits.check_cells(len(frame) * len(frame.columns))
    return frame.to_pandas() if isinstance(frame, narwhals.DataFrame | narwhals.Series) else data


def _has_dates(data: pd.Series | pd.DataFrame) -> bool:
    """Whether a frame has dates of its own, in a column or across its header."""
    if isinstance(data, pd.Series):
        return False
    names = [as_text(name) for name in data.columns]
    cells = data.head(5).to_numpy(object).ravel()
    return any(words(name) & DATE or names_weeks(name) for name in names) or any(
        looks_like_date(as_text(value)) for value in [*names, *cells]
    )


def with_dated_index(data: Any, options: Options, notes: list[str]) -> Any:
    """An index of weeks such as 202401, or of day numbers, becomes one of dates. Mere positions stay."""
    index, name = data.index, as_text(data.index.name)
    if index.nlevels > 1 or len(index) < 2 or not pd.api.types.is_numeric_dtype(index) or _has_dates(data):
        return data
    texts = [as_text(value) for value in index]
    if all(len(text) in (6, 8) and spell(text, weeks=True) for text in texts):
        dates = read_dates(texts, name or "week", options, lambda i: f"The index has {texts[i]}")
        if dates.note:
            notes.append(f"The index holds {dates.note}.")
        if (dates.days != NO_DATE).all():
            return data.set_axis(as_dates(dates.days).rename("date"))
    numbers = index.to_numpy(float)
    steps, period = np.diff(numbers), 7 if names_weeks(name) else 1
    is_named = period == 7 or bool(words(name) & DATE)
    if not is_named and ((steps == steps[0]).all() or name):
        return data
    if not is_named and not ((steps > 0).all() and (steps == 1).mean() >= MOSTLY_CONSECUTIVE):
        notes.append(Caution("Took the rows for successive days. If the index numbers the days, name it 'day'."))
        return data
    if (numbers % 1 != 0).any() or (period == 7 and (steps < -40).any()):
        raise InputError(f"The index {name!r} must count whole days, or weeks without starting again. Give dates.")
    days = UNDATED_START + period * (numbers - numbers.min())
    limits.check_shape(1, int(min(days.max(), date.max.toordinal())) - UNDATED_START)
    notes.append(UNDATED_NOTE)
    return data.set_axis(as_dates(days.astype(int)).rename("date"))
