"""Workbooks: xlsx through openpyxl, which can tell formulas, and xls and ods through calamine."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from rtjax.data.reading.advice import Doubt
from rtjax.data.reading.cells.header import CELLS_SEARCHED, ROWS_SEARCHED, tabulate
from rtjax.data.reading.cells.ods import checked_ods
from rtjax.data.reading.cells.xls import check_xls
from rtjax.data.reading.date_spelling import looks_like_date
from rtjax.data.reading.grid import Grid, as_text, quoted
from rtjax.data.reading.number_spelling import is_number
from rtjax.errors import InputError, suggest

Sheets = Mapping[str, Callable[[], Iterator[list[str]]]]  # by title, what gives the rows


@contextmanager
def _opening() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no counts
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries pass on whatever their zip and XML parsers raise
        raise InputError(f"The workbook is damaged or locked ({error}). Save it again as xlsx or CSV.") from error


def _calamine_rows(book: Any, title: str) -> Iterator[list[str]]:
    """One at a time, and without the blanks that end them."""
    sheet = book.get_sheet_by_name(title)
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]
    for row in sheet.iter_rows():
        cells = [] if row.count("") == len(row) else margin + [as_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _has_formulas(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)


def read_xlsx(data: bytes, sheet: str | None, notes: list[str]) -> Grid:
    """The cells of one sheet of an Excel workbook."""
    import openpyxl

    from rtjax.data.reading.cells.xlsx import xlsx_rows

    with _opening():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        has_formulas = _has_formulas(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        awaits = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        sheets = {x.title: partial(xlsx_rows, x, has_formulas, awaits) for x in book.worksheets}
        visible = [x.title for x in book.worksheets if x.sheet_state == "visible"]
        return tabulate(sheets[_choose_sheet(sheets, visible, sheet, notes)](), notes)


def read_ods(data: bytes, sheet: str | None, notes: list[str]) -> Grid:
    """The cells of one sheet of an OpenDocument workbook."""
    with _opening():
        data = checked_ods(data)
    return _read_with_calamine(data, sheet, notes)


def read_xls(data: bytes, sheet: str | None, notes: list[str]) -> Grid:
    """The cells of one sheet of a workbook from before Excel 2007."""
    with _opening():
        check_xls(data)
    return _read_with_calamine(data, sheet, notes)


def _read_with_calamine(data: bytes, sheet: str | None, notes: list[str]) -> Grid:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _opening():
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {title: partial(_calamine_rows, book, title) for title in book.sheet_names}
        visible = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
        return tabulate(sheets[_choose_sheet(sheets, visible, sheet, notes)](), notes)


def _choose_sheet(sheets: Sheets, visible: list[str], name: str | None, notes: list[str]) -> str:
    if name is not None:
        if name not in sheets:
            raise InputError(f"--sheet: there is no sheet {name!r}. {suggest(str(name), sheets)}")
        return name
    if len(sheets) == 1:
        return next(iter(sheets))

    def holds_table(title: str) -> bool:
        top = [row[:CELLS_SEARCHED] for row in islice(sheets[title](), ROWS_SEARCHED)]
        return sum(looks_like_date(cell) or is_number(cell) for row in top for cell in row) > 3

    tables = list(filter(holds_table, visible))
    if len(tables) > 1:
        raise Doubt(f"The sheets {quoted(tables)} all hold data.", [{"sheet": name} for name in tables])
    title = (tables or list(sheets))[0]
    notes.append(f"Read the sheet {title!r}.")
    return title
