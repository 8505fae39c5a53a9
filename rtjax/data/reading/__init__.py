"""From a file or a table in memory to `Counts`.

Data passes these folders in order, and none imports a later one. The files here serve all.

cells/: from bytes to a grid of text under a header.
typed/: from cells to dates and numbers.
roles/: which columns hold the counts and the regions, or whether each row is a case.
assembling/: from rows to each region's new cases, with the ledger.
sources/: what leads a table, or data in memory, through those.

A step drops rows with `Grid.take` and a reason, which is how they reach the ledger. Where it lacks evidence, it raises
`AmbiguityError` with the options that settle it. It appends to one list of notes, where a `Caution` is a warning.
"""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from rtjax import files
from rtjax.data.reading.cells.formats import read_grid
from rtjax.data.reading.counts import Counts
from rtjax.data.reading.sources.measures import read_table
from rtjax.data.reading.sources.memory import read_memory
from rtjax.errors import InputError
from rtjax.options.declaring import taking
from rtjax.options.reading import Options

__all__ = ["as_counts", "read_counts"]


@taking(Options)
def read_counts(source: str | os.PathLike[str] | pd.DataFrame | pd.Series | ArrayLike, **given: Any) -> Counts:
    """Read case counts from a file in any usual format, from a table in memory, or from ``"jhu"``, a download.

    Whatever is left as None is taken on evidence, and ``Counts.notes`` says how. What is ambiguous raises `InputError`,
    which names the option that settles it: ``--date-order`` there is ``date_order`` here.

    Args:
        source: A path, ``"jhu"``, a Series, a DataFrame, or an array with one row a day and one column a region.

    Returns:
        The counts as reported, on a regular grid of dates, with notes on how they were read.
    """
    options = replace(Options(**given), where=given.get("where") or None)

    if not isinstance(source, str | os.PathLike):
        return read_memory(source, options)
    notes: list[str] = []
    if source == "jhu":
        from rtjax.data.reading.cells.download import DISEASE, FILE_NAME, fetch_jhu

        name, data, disease = FILE_NAME, fetch_jhu(notes), DISEASE
    else:
        path = Path(os.path.expanduser(source))
        name, data, disease = path.name, files.load(path), None
    try:
        counts = read_table(read_grid(data, options, notes), options, notes)
    except MemoryError:
        raise InputError(f"{name} does not fit in memory. Keep only the columns and regions that you need.") from None
    return replace(counts, source=name, sha256=hashlib.sha256(data).hexdigest(), disease=disease)


def as_counts(data: Any, **options: Any) -> Counts:
    """`Counts` from a path, a Series, a DataFrame, or an array or list with one row a day and one column a region."""
    if not isinstance(data, Counts):
        return read_counts(data, **options)
    if given := [
        name for name, value in options.items() if value is not None and (name, value) != ("measure", data.measure)
    ]:
        raise InputError(f"These counts are read already, so {given[0]} comes too late. Give it to read_counts.")
    return data
