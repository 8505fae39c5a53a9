"""Workbooks: xlsx through openpyxl, which can tell formulas, and xls and ods through calamine."""

import io
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rtjax.data.reading import limits
from rtjax.data.reading.cells.header import CELLS_SEARCHED, ROWS_SEARCHED, tabulate
from rtjax.data.reading.date_spelling import looks_like_date
from rtjax.data.reading.grid import UNCALCULATED, Grid, as_text, quoted
from rtjax.data.reading.number_spelling import is_number
from rtjax.data.reading.questions import AmbiguityError
from rtjax.errors import InputError, suggest
from rtjax.options.reading import Options

Sheets = Mapping[str, Callable[[], Iterable[Sequence[Any]]]]  # by title, what gives the rows
_BLANKS = re.compile(rb"(?:<table:table-cell(?:(?!office:|table:formula)[^<>])*/>)++(</table:table-row>)?")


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


def _as_texts(rows: Iterable[Sequence[Any]]) -> Iterator[list[str]]:
    """Without the blanks that end a row, or the sheet. Cells beyond the width of the top rows are left out."""
    last, width = 0, 1
    for number, row in enumerate(rows, 1):
        limits.check_sheet(number, 1)
        texts = list(map(as_text, row[: width if number > ROWS_SEARCHED else None]))
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            limits.check_sheet(number, width := max(width, len(texts)))
            yield from [[]] * (number - 1 - last) + [texts]
            last = number


def _within_limit(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """openpyxl fills each row up to its last cell, however far out that is."""
    cells = 0
    for row in rows:
        if (cells := cells + len(row)) > limits.MAX_CELLS:
            raise InputError(f"The sheet's rows reach so far out that it has too many cells. {limits.TRIM_SHEET}")
        yield row


def _xlsx_rows(values: Any, formulas: Any, awaits_calculation: bool) -> Iterable[Sequence[Any]]:
    """From one sheet, opened both ways. Programs that write formulas store no value, or 0 for all."""
    values.reset_dimensions()  # the declared ones are often wrong
    if formulas is None:
        return _within_limit(values.values)
    formulas.reset_dimensions()
    width = max(map(len, islice(values.values, ROWS_SEARCHED)), default=0)

    def marked(is_stand_in: Callable[[Any], bool]) -> Iterator[list[Any]]:
        for row, written in zip(_within_limit(values.rows), formulas.rows, strict=True):
            cells = zip(row[:width], written, strict=False)
            yield [UNCALCULATED if y.data_type == "f" and is_stand_in(x) else x.value for x, y in cells]

    if awaits_calculation and not any(UNCALCULATED in row for row in marked(lambda cell: bool(cell.value))):
        return marked(lambda _: True)
    return marked(lambda cell: cell.value is None and cell.data_type == "n")


def read_xlsx(data: bytes, options: Options, notes: list[str]) -> Grid:
    """The cells of one sheet of an Excel workbook."""
    import openpyxl

    with _opening(), zipfile.ZipFile(io.BytesIO(data)) as archive:

        def holds(part: str, pattern: bytes) -> bool:
            return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)

        load = partial(openpyxl.load_workbook, read_only=True)
        book, awaits = load(io.BytesIO(data), data_only=True), holds("workbook.xml", rb'fullCalcOnLoad="(1|true)"')
        written = load(io.BytesIO(data)) if holds("worksheets/", rb"<(\w+:)?f[ >]") else None
        sheets = {x.title: partial(_xlsx_rows, x, written and written[x.title], awaits) for x in book.worksheets}
        visible = [x.title for x in book.worksheets if x.sheet_state == "visible"]
        return _table(sheets, visible, options, notes)


def read_ods(data: bytes, options: Options, notes: list[str]) -> Grid:
    """The cells of one sheet of an OpenDocument workbook. calamine would unfold the formatted blanks that end a row."""
    with _opening(), zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(file := io.BytesIO(), "w") as cut:
        for name in dict.fromkeys(archive.namelist()):
            cut.writestr(name, _BLANKS.sub(lambda blanks: blanks[1] or blanks[0], archive.read(name)))
    return read_with_calamine(file.getvalue(), ".ods", options, notes, len(data))


def read_with_calamine(data: bytes, suffix: str, options: Options, notes: list[str], size: int) -> Grid:
    """The cells of one sheet of an ods or xls workbook, whose file has ``size`` bytes."""
    with _opening(), TemporaryDirectory() as folder:
        (copy := Path(folder, f"book{suffix}")).write_bytes(data)
        script = Path(__file__).with_name("calamine.py")
        command = list(map(str, [sys.executable, "-P", script, limits.MAX_UNFOLDED, copy]))
        try:
            done = subprocess.run(command, capture_output=True, timeout=limits.seconds_to_unfold(size))
        except subprocess.TimeoutExpired:
            raise InputError(limits.UNFOLDS) from None
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2].partition("Error: ")[2]
            raise ValueError(cause) if cause and "limit" not in cause else InputError(limits.UNFOLDS)
    cells, visible = pickle.loads(done.stdout)
    sheets = {title: rows.__iter__ for title, rows in cells.items()}
    return _table(sheets, visible, options, notes)


def _table(sheets: Sheets, visible: list[str], options: Options, notes: list[str]) -> Grid:
    rows = sheets[_choose_sheet(sheets, visible, options.sheet, notes)]()
    return tabulate(_as_texts(rows), notes, header_rows=options.header_rows)


def _choose_sheet(sheets: Sheets, visible: list[str], name: str | None, notes: list[str]) -> str:
    if name is not None:
        if name not in sheets:
            raise InputError(f"--sheet: there is no sheet {name!r}. {suggest(str(name), sheets)}")
        return name
    if len(sheets) == 1:
        return next(iter(sheets))

    def holds_table(title: str) -> bool:
        top = [map(as_text, row[:CELLS_SEARCHED]) for row in islice(sheets[title](), ROWS_SEARCHED)]
        return sum(looks_like_date(cell) or is_number(cell) for row in top for cell in row) > 3

    tables = list(filter(holds_table, visible))
    if len(tables) > 1:
        raise AmbiguityError(f"The sheets {quoted(tables)} all hold data.", "Choose one with --sheet NAME.")
    title = (tables or list(sheets))[0]
    notes.append(f"Read the sheet {title!r}.")
    return title
