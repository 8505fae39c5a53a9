"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl

from rtjax.errors import InputError, suggest
from rtjax.reading import limits
from rtjax.reading.dates import looks_like_date
from rtjax.reading.grid import Grid, as_text, quoted
from rtjax.reading.header import CELLS_SEARCHED, ROWS_SEARCHED, tabulate
from rtjax.reading.numbers import is_number


def read_workbook(data: bytes, sheet: str | None, notes: list[str]) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_bytes(sum(member.file_size for member in archive.infolist()))
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError("The file is a zip archive, not an xlsx workbook. Unzip it, or save it as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no counts
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return tabulate(_rows(_choose_sheet(book, sheet, notes)), notes)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"The workbook is damaged ({error}). Save it again as xlsx or CSV.") from error


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    for row in sheet.iter_rows(values_only=True):
        cells = [as_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _choose_sheet(book: Any, name: str | None, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise InputError(f"--sheet: there is no sheet {name!r}. {suggest(str(name), sheets)}")
        return sheets[name]
    if len(sheets) == 1:
        return book.worksheets[0]

    def holds_table(sheet: Any) -> bool:
        top = [row[:CELLS_SEARCHED] for row in islice(_rows(sheet), ROWS_SEARCHED)]
        return sum(looks_like_date(cell) or is_number(cell) for row in top for cell in row) > 3

    tables = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible" and holds_table(sheet)]
    if len(tables) > 1:
        raise InputError(f"The sheets {quoted(tables)} all hold data. Choose one with --sheet.")
    title = (tables or list(sheets))[0]
    notes.append(f"Read the sheet {title!r}.")
    return sheets[title]
