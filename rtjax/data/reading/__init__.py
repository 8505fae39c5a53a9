"""From a file or a table in memory to `Counts`.

Data passes the folders `cells`, `typed`, `roles` and `series` in that order, and none imports a later one. `sources`
leads it through them, and the files here serve all. Every step appends to one list of notes, and those that are a
`Caution` become warnings too.
"""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from rtjax.data.reading.advice import with_tried_advice
from rtjax.data.reading.cells import decoding
from rtjax.data.reading.cells.formats import read_grid
from rtjax.data.reading.counts import Counts
from rtjax.data.reading.grid import Grid
from rtjax.data.reading.options import Options
from rtjax.data.reading.sources.checking import checked, with_fixed_limit
from rtjax.data.reading.sources.measures import read_table
from rtjax.data.reading.sources.memory import read_memory
from rtjax.errors import InputError

__all__ = ["as_counts", "read_counts"]

BYTES_A_CELL = 8


def read_counts(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series | ArrayLike,
    *,
    date_column: str | None = None,
    count_column: str | None = None,
    region_column: str | None = None,
    imported_column: str | None = None,
    cumulative: bool | None = None,
    where: Mapping[str, str] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    duplicates: Literal["sum", "first", "last", "mean"] | None = None,
    covers_gaps: bool = False,
    report_date_column: str | None = None,
    as_of_column: str | None = None,
    absent: Literal["zero", "missing"] | None = None,
    weeks: Literal["iso", "mmwr", "none"] | None = None,
    measure: Literal["count", "share", "positives", "concentration"] | None = None,
    total_column: str | None = None,
    flow_column: str | None = None,
    detection_limit: str | float | None = None,
    lab_column: str | None = None,
    percent: bool = False,
    population_column: str | None = None,
) -> Counts:
    """Read case counts from a file in any usual format, from a table in memory, or from ``"jhu"``, a download.

    Whatever is left as None is detected, and ``Counts.notes`` says how. What is ambiguous raises `InputError`,
    which names the option that settles it: ``--date-order`` there is ``date_order`` here.

    Args:
        source: A path, ``"jhu"``, a Series, a DataFrame, or an array with one row a day and one column a region.
        date_column: The column of dates.
        count_column: The column of counts. ``"a+b"`` adds columns, and ``"rows"`` counts each row as one case.
        region_column: The column of regions. ``"a+b"`` joins two, ``"none"`` gives a single series, and ``"columns"``
            takes each column of numbers for a region.
        imported_column: The column of cases infected elsewhere, or ``"none"``.
        cumulative: Whether the counts are running totals.
        where: Keeps only the rows with these values, as in ``{"sex": "all"}``.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        decimal: The decimal mark, ``"point"`` or ``"comma"``.
        encoding: The text encoding, such as ``"cp1250"``.
        sheet: The sheet of a workbook, or the file in a zip archive.
        duplicates: ``"sum"``, ``"first"``, ``"last"`` or ``"mean"``, for several rows with one region and date.
        covers_gaps: Whether each count also covers the blank or absent dates before it.
        report_date_column: The day on which a row's cases became known, or ``"none"``.
        as_of_column: The date of the snapshot that a row belongs to, or ``"none"``.
        absent: What a date without a row means, ``"zero"`` or ``"missing"``.
        weeks: The calendar of week numbers, ``"iso"`` or ``"mmwr"``. With ``"none"``, 2024-01 is a month.
        measure: What the values are, if they are no plain counts. docs/signals.md describes each.
        total_column: The tests of ``"positives"``, the denominator of a ``"share"``, or the sites behind a count.
        flow_column: The flow of water through the plant, for a ``"concentration"``.
        detection_limit: A number, a column of numbers, or a column that flags the values under it.
        lab_column: The laboratory of each sample, or a column that flags a change of laboratory.
        percent: Whether a ``"share"`` is given in percent.
        population_column: The people in each region. Its last value counts.

    Returns:
        The counts as reported, on a regular grid of dates, with notes on how they were read.
    """
    given = {name: value for name, value in locals().items() if name in Options.__dataclass_fields__}
    options = replace(Options(**given), where=where or None)

    def finished(counts: Counts, options: Options) -> Counts:
        return checked(with_fixed_limit(counts, options.fixed_limit), is_whole=False)

    if not isinstance(source, str | os.PathLike):
        size = BYTES_A_CELL * int(source.size) if isinstance(source, pd.DataFrame) else 0
        return with_tried_advice(lambda options: finished(read_memory(source, options), options), options, size)
    first_notes: list[str] = []
    if source == "jhu":
        from rtjax.data.reading.cells.download import DISEASE, FILE_NAME, fetch_jhu

        name, data, disease = FILE_NAME, fetch_jhu(first_notes), DISEASE
    else:
        path = Path(os.path.expanduser(source))
        name, data, disease = path.name, decoding.load(path), None

    @lru_cache(maxsize=1)
    def cells(sheet: str | None) -> tuple[Grid, list[str]]:
        notes = [*first_notes]
        return read_grid(data, replace(options, sheet=sheet), notes), notes

    def read(options: Options) -> Counts:
        grid, notes = cells(options.sheet)
        return finished(read_table(grid, options, [*notes]), options)

    try:
        counts = with_tried_advice(read, options, len(data))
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
