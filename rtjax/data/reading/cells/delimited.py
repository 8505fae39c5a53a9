"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from rtjax.data.reading.cells.header import ROWS_SEARCHED, tabulate
from rtjax.data.reading.grid import Grid
from rtjax.errors import InputError

SEPARATORS = "\t;|,"  # on a tie the comma loses, because it also sits inside names and numbers
_WRAPPED = re.compile(r'"(?=.*[,;])(?:[^"]|"")*"')  # a whole row as one cell


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _reader(lines: Iterator[str], separator: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_separator(data: bytes) -> str:
    lines = [line[:2000].strip(" \r\n") for line in islice(_lines(data), ROWS_SEARCHED) if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[0], re.IGNORECASE)):
        return declared[1]
    unquoted = [re.sub(r'"[^"]*("|$)', "q", line) for line in lines if not line.startswith("#")]

    def coverage(separator: str) -> int:
        return sum(separator in line for line in unquoted)

    best = max(SEPARATORS, key=coverage)
    if unquoted and 2 * coverage(best) < len(unquoted):
        widths = Counter(len(line.split()) for line in unquoted)
        if len(widths) == 1 and 1 not in widths and not re.search(r"\d:\d\d", unquoted[-1]):
            return " "
    # One column of dates such as "March 3, 2021", under a header without a comma.
    if best == "," and all(re.fullmatch(r"[^,\d]+( \d\d?, \d{4})?", line) for line in unquoted):
        return "\t"
    return best


def _unwrapped(data: bytes, notes: list[str]) -> bytes:
    """Without the quotes that a spreadsheet puts around each row when it has taken that for one cell."""
    if not all(map(_WRAPPED.fullmatch, islice(filter(None, map(str.strip, _lines(data))), ROWS_SEARCHED))):
        return data
    notes.append("Took away the quotes that wrap each whole row.")
    rows = (x[1:-1].replace('""', '"') if _WRAPPED.fullmatch(x) else x for x in map(str.strip, _lines(data)))
    # Some programs drop the first cell's opening quote and the last one's closing quote as they do so.
    rows = (re.sub(r'^[^",;]*"[,;]', r'"\g<0>', row) for row in rows)
    return "\n".join(row + '"' * (row.count('"') % 2) for row in rows).encode()


def read_delimited(data: bytes, notes: list[str], header_rows: int | None = None) -> Grid:
    """The cells of CSV and its relatives, with the separator found from the text."""
    data = _unwrapped(data, notes)
    separator = _find_separator(data)
    reader = _reader(map(str.strip, _lines(data)) if separator == " " else _lines(data), separator)
    try:
        grid = tabulate(reader, notes, separator, header_rows)
        if reader.line_num > grid.row_numbers[-1] and any("\n" in text or "\r" in text for text in grid.texts):
            # A cell spans lines. That is fine unless a stray quote swallowed the rows after it.
            reader = _reader(_lines(data), separator, strict=True)
            for _ in reader:
                pass
    except csv.Error:
        raise InputError(
            f'A quote (") at or above line {reader.line_num} is not closed, or a cell is far too long. Correct it.'
        ) from None
    return grid
