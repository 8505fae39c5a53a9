"""The rows of an xlsx sheet, at a cost that follows the cells in the file, however far apart they lie."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

from openpyxl.worksheet._reader import WorkSheetParser

from rtjax.data.reading import limits
from rtjax.data.reading.cells.header import ROWS_SEARCHED
from rtjax.data.reading.grid import UNCALCULATED, as_text

Row = tuple[int, list[dict[str, Any]]]  # its number, and its cells as openpyxl parses them


def _parsed(sheet: Any, data_only: bool) -> Iterator[Row]:
    """From the parser behind ``iter_rows``, which would itself fill in every gap. The declared size is often wrong."""
    book, last = sheet.parent, 0
    formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with sheet._get_source() as source:
        for number, cells in WorkSheetParser(source, sheet._shared_strings, data_only, book.epoch, **formats).parse():
            if number > last:
                last = number
                yield number, cells


def _with_formulas(sheet: Any) -> Iterator[tuple[Row, list[dict[str, Any]]]]:
    """Each row, and those of its cells that hold a formula's value."""
    for (number, cells), (_, written) in zip(_parsed(sheet, True), _parsed(sheet, False), strict=True):
        yield (number, cells), [cell for cell, other in zip(cells, written, strict=True) if other["data_type"] == "f"]


def _marked(sheet: Any, awaits_calculation: bool) -> Iterator[Row]:
    """Programs that write formulas store no value, or 0 for all."""
    stored = (cell["value"] for _, results in _with_formulas(sheet) for cell in results)
    all_stand_ins = awaits_calculation and not any(stored)
    for row, results in _with_formulas(sheet):
        for cell in results:
            if all_stand_ins or (cell["value"] is None and cell["data_type"] == "n"):
                cell["value"] = UNCALCULATED
        yield row


def xlsx_rows(sheet: Any, has_formulas: bool, awaits_calculation: bool) -> Iterator[list[str]]:
    """Without the blanks that end a row, or the sheet."""
    last, table_width = 0, 1
    for number, cells in _marked(sheet, awaits_calculation) if has_formulas else _parsed(sheet, True):
        texts = {cell["column"]: text for cell in cells if (text := as_text(cell["value"]))}
        if not texts:
            continue
        row = [""] * max(texts)
        for column, text in texts.items():
            row[column - 1] = text
        if number <= ROWS_SEARCHED:  # these set the width, and cells beyond it are left out
            table_width = max(table_width, len(row))
        yield from repeat([], min(number - 1, ROWS_SEARCHED) - last)
        # Only now, since the top of a sheet is looked at even when another one is read.
        limits.check_sheet(number, table_width)
        yield from repeat([], number - 1 - max(last, ROWS_SEARCHED))
        yield row
        last = number
