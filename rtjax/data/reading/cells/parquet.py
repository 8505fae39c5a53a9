"""Parquet files."""

import io

import pandas as pd
import pyarrow
import pyarrow.parquet

from rtjax import files
from rtjax.data.reading import limits
from rtjax.data.reading.grid import Grid, clean, from_columns
from rtjax.errors import InputError


def read_parquet(data: bytes) -> Grid:
    """Its flat columns."""
    try:
        metadata = pyarrow.parquet.read_metadata(io.BytesIO(data))
        groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
        parts = [group.column(k) for group in groups for k in range(group.num_columns)]
        limits.check_cells(sum(part.num_values for part in parts))
        files.check_bytes(sum(part.total_uncompressed_size for part in parts))
        # Texts stay codes into a dictionary, or one long text on many rows would fill the memory.
        paths = [metadata.schema.column(k).path for k in range(metadata.num_columns)]
        flat = [x.name for x in metadata.schema.to_arrow_schema() if not pyarrow.types.is_nested(x.type)]
        table = pd.read_parquet(io.BytesIO(data), columns=flat, read_dictionary=paths)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Download it again.") from None
    table = table.reset_index(drop=isinstance(table.index, pd.RangeIndex))
    if table.empty:
        raise InputError("The Parquet file has no rows of data. Export or download it again.")
    return from_columns([clean(str(name)) for name in table], [values for _, values in table.items()], 1)
