"""Parquet files."""

import io
import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet

from rtjax.data.reading import limits
from rtjax.data.reading.grid import Grid, clean, from_columns
from rtjax.errors import InputError


def _as_pandas(column: pyarrow.ChunkedArray, field: pyarrow.Field) -> Any:
    """Periods are stored as numbers, which Arrow only turns back once pandas has told it how."""
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") != b"pandas.period":
        return column.to_pandas(date_as_object=False)
    ordinals = column.cast(pyarrow.int64()).fill_null(np.iinfo(np.int64).min).to_numpy()  # pandas' own blank
    frequency = json.loads(about[b"ARROW:extension:metadata"])["freq"]
    return pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency))


def read_parquet(data: bytes) -> Grid:
    """Its flat columns."""
    try:
        metadata = pyarrow.parquet.read_metadata(io.BytesIO(data))
        groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
        parts = [group.column(k) for group in groups for k in range(group.num_columns)]
        limits.check_cells(sum(part.num_values for part in parts))
        limits.check_bytes(sum(part.total_uncompressed_size for part in parts))
        # Texts stay codes into a dictionary, or one long text on many rows would fill the memory.
        paths = [metadata.schema.column(k).path for k in range(metadata.num_columns)]
        table = pyarrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=paths).read()
        flat = [k for k, field in enumerate(table.schema) if not pyarrow.types.is_nested(field.type)]
        columns = [_as_pandas(table.column(k), table.field(k)) for k in flat]
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Download it again.") from None
    if not columns or not table.num_rows:
        raise InputError("The Parquet file has no rows of data. Export or download it again.")
    return from_columns([clean(table.column_names[k]) for k in flat], columns, 1)
