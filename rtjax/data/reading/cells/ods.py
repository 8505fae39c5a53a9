"""Measuring an ods file, in which one cell may stand for millions, before calamine unfolds it."""

import io
import re
import zipfile

from rtjax.data.reading.cells.unfolding import FORMULA_BYTES, VALUE_BYTES, SheetSize, check_unfolded

CONTENT = "content.xml"
GROWTH = 2  # calamine's lists double as they fill
MOST_SPACES = 32_767  # where calamine cuts a run of them
LONG_RUN = 64  # of empty cells at the end of a row; shorter ones are not worth cutting

# Patterns, because an XML parser would refuse sloppy files that calamine reads.
_TAG = re.compile(
    rb"<(/?)(?:table:(table|table-row|table-cell|covered-table-cell)|text:(s))(?=[\s/>])"
    rb"""((?:[^<>"']++|"[^"]*+"|'[^']*+')*+)>"""
)
_REPEATS = re.compile(rb"""(?:table:number-(?:rows|columns)-repeated|text:c)\s*=\s*["']\+?(\d+)""")
_VALUE = re.compile(rb"""office:(?:(?:\w+-)?value\s*=|value-type\s*=\s*["']string)""")
_NUMBER = re.compile(rb"office:value\s*=")


def _repeats(attributes: bytes) -> int:
    return int(found[1]) if (found := _REPEATS.search(attributes)) else 1


class _Survey:
    """The size of each sheet, and the long runs of empty cells that end its rows."""

    def __init__(self, content: bytes) -> None:
        self.sheets: list[SheetSize] = []
        self.padding: list[tuple[int, int]] = []  # as spans of the content
        self._start_sheet()
        for tag in _TAG.finditer(content):
            closes, name = tag[1], tag[2] or tag[3]
            if name.endswith(b"cell"):
                self._end_cell(tag) if closes else self._start_cell(tag)
            elif name == b"table-row":
                self._end_row(tag) if closes else self._start_row(_repeats(tag[4]))
            elif name == b"s" and not closes:  # a run of spaces
                self._sheet.text_bytes += min(_repeats(tag[4]), MOST_SPACES) * max(self._text_copies, 1)
            elif name == b"table" and not closes:
                self._start_sheet()

    def _start_sheet(self) -> None:
        self._sheet = SheetSize()
        self.sheets.append(self._sheet)
        self._row = 0
        self._start_row(0)

    def _start_row(self, height: int) -> None:
        self._row, self._height = self._row + height, height
        self._column = self._filled_to = self._text_copies = 0
        self._padding_from: int | None = None

    def _start_cell(self, tag: re.Match[bytes]) -> None:
        attributes, width = tag[4], _repeats(tag[4])
        self._column += width
        has_formula = b"table:formula" in attributes
        if not has_formula and not _VALUE.search(attributes):
            self._padding_from = self._padding_from or tag.start()
            return
        self._filled_to, self._padding_from = self._column, None
        self._sheet.repeats += width * self._height - 1
        if has_formula:
            self._sheet.formulas.reach(self._row, self._column)
        if has_formula or not _NUMBER.search(attributes):
            self._text_from, self._text_copies = tag.start(), width * self._height
        if attributes.endswith(b"/"):
            self._end_cell(tag)

    def _end_cell(self, tag: re.Match[bytes]) -> None:
        if self._text_copies:  # the markup stands for what each text costs beyond its letters
            self._sheet.text_bytes += self._text_copies * (tag.end() - self._text_from)
        self._text_copies = 0

    def _end_row(self, tag: re.Match[bytes]) -> None:
        width = self._column
        if self._filled_to:
            self._sheet.values.reach(self._row, self._filled_to)
        if self._padding_from and width - self._filled_to > LONG_RUN:
            self.padding.append((self._padding_from, tag.start()))
            width = self._filled_to
        self._sheet.scratch_bytes += GROWTH * (VALUE_BYTES + FORMULA_BYTES) * width
        self._start_row(0)


def checked_ods(data: bytes) -> bytes:
    """The file without the formatted blanks that end its rows, which calamine would unfold too."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        content = archive.read(CONTENT)
        survey = _Survey(content)
        check_unfolded(survey.sheets, GROWTH)
        if not survey.padding:
            return data
        cuts = [0, *(place for span in survey.padding for place in span), len(content)]
        content = b"".join(content[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True))
        with zipfile.ZipFile(file := io.BytesIO(), "w") as trimmed:
            for name in dict.fromkeys(archive.namelist()):
                trimmed.writestr(name, content if name == CONTENT else archive.read(name))
    return file.getvalue()
