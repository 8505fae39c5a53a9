"""A submission as a file, in the format that its suffix names and with the hub's column types."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import feather, parquet

from rtjax.atomic import atomic_write
from rtjax.errors import InputError
from rtjax.workflows.hub.rounds import Round

NOT_APPLICABLE = "NA"
FORMATS = ("csv", "parquet", "arrow")
LONGEST_NAME = 14  # of a team or a model: the US hubs ask for under 15 characters
_TEAM_AND_MODEL = r"-(\w+)-(\w+)(\.(snappy|gzip|gz|brotli|zstd|lz4|lzo|bz2))?"


def _format_of(path: Path, hub: Round) -> str:
    formats = [name for name in FORMATS if name in (hub.formats or FORMATS)]
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out the name of the file, such as 2025-01-04-team-model.csv.")
    if (name := path.suffix[1:].lower()) not in formats:
        suffixes = " or ".join(f".{other}" for other in formats)
        raise InputError(f"The suffix of {path.name} names no format that the hub takes. End --out in {suffixes}.")
    return name


def _text(value: Any) -> str | None:
    """As the hub spells it: a level of 1 is '1', and not '1.0'."""
    if pd.isna(value):
        return None
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _typed(table: pd.DataFrame, hub: Round) -> pa.Table:
    import hubdata  # slow to load

    def column(name: str, kind: pa.DataType) -> pa.Array:
        texts = [None if x == NOT_APPLICABLE and kind != pa.string() else x for x in map(_text, table[name])]
        return pa.array(texts, pa.string()).cast(kind)

    try:
        schema = hubdata.create_hub_schema(hub.config)
        return pa.table({name: column(name, schema.field(name).type) for name in table})
    except (KeyError, ValueError) as error:
        raise InputError(f"The hub's column types cannot hold this submission ({error!r}). Check --tasks.") from None


def write_submission(table: pd.DataFrame, hub: Round, path: Path) -> None:
    """Every text in it is one of the hub's own values, and so is written as it is."""
    if (file_format := _format_of(path, hub)) == "csv":
        write = partial(table.map(_text).to_csv, index=False, na_rep=NOT_APPLICABLE)
    elif file_format == "parquet":
        write = partial(parquet.write_table, _typed(table, hub))
    else:
        write = partial(feather.write_feather, _typed(table, hub), compression="uncompressed")
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as temporary:
        write(temporary)


def name_advice(path: Path, hub: Round) -> list[str]:
    """What to call the file, if the hub would reject its name."""
    suffix = path.suffix.lower()
    if found := re.fullmatch(re.escape(hub.date) + _TEAM_AND_MODEL + re.escape(suffix), path.name, re.ASCII):
        return [
            f"The hub may reject the name {path.name}. Shorten {name!r} to {LONGEST_NAME} characters or fewer."
            for name in found.group(1, 2)
            if len(name) > LONGEST_NAME
        ]
    return [f"The hub would reject the name {path.name}. Submit the file as {hub.date}-TEAM-MODEL{suffix}."]
