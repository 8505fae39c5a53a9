"""Parquet files."""

import io

import pyarrow
import pyarrow.parquet

from rtjax.errors import InputError
from rtjax.reading import limits
from rtjax.reading.grid import Grid, clean, from_columns


def read_parquet(data: bytes) -> Grid:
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
        columns = [table.column(k).to_pandas(date_as_object=False) for k in flat]
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Download it again.") from None
    if not columns or not table.num_rows:
        raise InputError("The Parquet file has no rows of data. Export or download it again.")
    return from_columns([clean(table.column_names[k]) for k in flat], columns, 1)
