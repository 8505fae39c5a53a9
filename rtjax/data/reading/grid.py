"""A table of text cells. Each distinct text is stored, and later parsed, only once."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading import limits
from rtjax.data.reading.vocabulary import fold
from rtjax.errors import InputError, suggest

SAMPLE_SIZE = 24
NO_DATA = "rows of totals, units or remarks"
UNCALCULATED = "(a formula)"  # stands for one that a workbook holds no value of
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\u200b\u200e\u200f\ufeff]")


def clean(text: str) -> str:
    """The text as a person sees it, so that names which look the same are the same."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("’", "'")
    if text.startswith('="') and text.endswith('"'):  # how exports keep leading zeros from Excel
        text = text[2:-1]
    return " ".join(text.split())


def _are_clean(texts: list[str]) -> bool:
    """A quick look at all of them together, since a column of identifiers may have millions. They must also differ."""
    joined = "|" + "|".join(texts) + "|"
    is_plain = joined.isascii() and joined.isprintable() and not any(x in joined for x in ("  ", " |", "| ", '="'))
    return is_plain and len(set(texts)) == len(texts)


def as_text(value: Any) -> str:
    """A typed cell as text that parses back without ambiguity."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        # An exponent keeps 1.234 from passing for 1234.
        return str(int(value)) if float(value).is_integer() else np.format_float_scientific(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, Decimal):
        return as_text(float(value))
    if hasattr(value, "enddate"):  # an epidemiological week
        value = value.enddate()
    if isinstance(value, pd.Period):
        value = value.end_time
    return value.isoformat()[:10] if isinstance(value, date) else str(value)


def quoted(names: Iterable[str], most: int = 6) -> str:
    """Names for a message."""
    shown = [repr(name if len(name) <= 70 else name[:67] + "...") for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def counted(number: int, noun: str) -> str:
    """A number with its noun, for messages: "1 row", "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rows_named(numbers: Sequence[int] | np.ndarray, most: int = 8) -> str:
    """The first of these row numbers, for messages."""
    return f"row{'s' * (len(numbers) > 1)} " + ", ".join(map(str, numbers[:most])) + ", ..." * (len(numbers) > most)


class Caution(str):
    """A note that rests on a guess or tells of a loss, and so is repeated among the warnings."""


class Column(NamedTuple):
    """Row i holds ``levels[codes[i]]``."""

    codes: np.ndarray
    levels: list[str]

    @classmethod
    def merged(cls, codes: np.ndarray, texts: Sequence[str]) -> "Column":
        """From texts that may repeat."""
        position = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        return cls(np.array([position[text] for text in texts], dtype=np.int64)[codes], list(position))

    def take(self, rows: np.ndarray) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return Column(codes, [self.levels[code] for code in used])

    def is_filled(self) -> np.ndarray:
        """For each row, whether it has a text."""
        return self.rows_where(list(map(bool, self.levels)))

    def filled_down(self) -> "Column":
        """With each blank under the text above it, as merged cells mean it."""
        return self.take(np.maximum.accumulate(np.arange(len(self.codes)) * self.is_filled()))

    def is_merged(self) -> bool:
        """Whether each text stands once, at the head of a run of blanks."""
        is_filled = self.is_filled()
        return bool(is_filled[0] and is_filled.mean() <= 1 / 2 and is_filled.sum() == len(self.levels) - 1)

    def rows_where(self, flags: Sequence[bool]) -> np.ndarray:
        """Spread one flag a level over the rows."""
        return np.array(flags, dtype=bool)[self.codes]


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number from 0 on for each pair of two such numbers."""
    return pd.factorize(first * (second.max() + 1) + second)[0]


class LeftOut(NamedTuple):
    """Rows that were dropped, for the ledger."""

    reason: str
    codes: np.ndarray
    are_series: bool  # whole ones, rather than some dates of those that stay


@dataclass(frozen=True)
class Grid:
    """A table of cells. It keeps the rows that were dropped on the way to it."""

    names: list[str]
    codes: np.ndarray  # rows by columns, pointing into texts
    texts: np.ndarray
    row_numbers: np.ndarray  # as an editor or a spreadsheet shows them
    separator: str = ""
    left_out: tuple[LeftOut, ...] = ()
    is_frame: bool = False  # whether a caller passed it from Python
    _columns: dict[int, Column] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: np.ndarray, reason: str | None = None, are_series: bool = False) -> "Grid":
        """With the rows that are True. The others need a ``reason``, unless their cases live on in those."""
        if rows.all():
            return self
        dropped = () if reason is None else (LeftOut(reason, self.codes[~rows], are_series),)
        left_out = self.left_out + dropped
        return replace(self, codes=self.codes[rows], row_numbers=self.row_numbers[rows], left_out=left_out)

    def row(self, row: int) -> list[str]:
        return [clean(text) for text in self.texts[self.codes[row]]]

    def column(self, column: int, every: int = 1) -> Column:
        """On all rows, or on one in so many."""
        if every == 1 and column in self._columns:
            return self._columns[column]
        codes, used = pd.factorize(self.codes[::every, column])
        texts = self.texts[used].tolist()
        found = Column(codes, texts) if _are_clean(texts) else Column.merged(codes, list(map(clean, texts)))
        return self._columns.setdefault(column, found) if every == 1 else found

    def with_column(self, name: str, labels: Column) -> "Grid":
        """With one more at the end."""
        codes = np.c_[self.codes, len(self.texts) + labels.codes].astype(self.codes.dtype)
        return replace(
            self, names=[*self.names, name], codes=codes, texts=np.r_[self.texts, np.array(labels.levels, object)]
        )

    def without_columns(self, columns: Collection[object]) -> "Grid":
        kept = [j for j in range(len(self.names)) if j not in columns]
        return replace(self, names=[self.names[j] for j in kept], codes=self.codes[:, kept]) if columns else self

    def with_texts(self, column: int, labels: Column) -> "Grid":
        """With these in place of a column's own."""
        codes = self.codes.copy()
        codes[:, column] = len(self.texts) + labels.codes
        return replace(self, codes=codes, texts=np.r_[self.texts, np.array(labels.levels, object)])

    def sample(self, column: int) -> list[str]:
        """A few distinct texts from all along a column, without the blanks."""
        used = pd.unique(self.codes[:: 1 + len(self) // 2000, column])
        if len(used) < 3:
            used = pd.unique(self.codes[:, column])
        return [text for text in map(clean, self.texts[used[:: 1 + len(used) // SAMPLE_SIZE]]) if text]

    def cell(self, row: int, column: int) -> str:
        """A cell's place and text, for a message."""
        return f"Row {self.row_numbers[row]} has {quoted([self.row(row)[column]])} in {quoted([self.names[column]])}"

    def title(self, column: int) -> str:
        """What an option calls it. One without a name goes by its place."""
        return self.names[column] or f"column {column + 1}"

    def find(self, name: str, option: str) -> int:
        wanted = clean(str(name))
        found = [j for j in range(len(self.names)) if wanted in (self.names[j], self.title(j))]
        found = found or [j for j, other in enumerate(self.names) if fold(other) == fold(wanted)]
        if len(found) > 1:
            raise InputError(f"{option}: {len(found)} columns are named {name!r}. Rename all but one.")
        if not found:
            raise InputError(f"{option}: there is no column {name!r}. {suggest(wanted, self.names)}")
        return found[0]

    def find_all(self, name: str, option: str) -> list[int]:
        """The column of that name, or else each of a+b."""
        is_one = fold(clean(str(name))) in map(fold, self.names)
        return [self.find(part, option) for part in ([name] if is_one else str(name).split("+"))]


def collect(rows: Iterable[Sequence[str]], names: list[str], first_number: int, separator: str = "") -> Grid:
    """Store the rows under a header, padding short ones and dropping blank ones."""
    width = len(names)
    code_of = defaultdict(count(1).__next__, {"": 0})  # numbers each text when it is first looked up
    flat = array("i")
    extend, look_up = flat.extend, code_of.__getitem__
    last_number = first_number + limits.MAX_CELLS // width
    for number, row in enumerate(rows, first_number):
        if len(row) != width:
            # In a text file, extra cells mean that the others may have slid out of their columns.
            if separator and "".join(row[width:]).strip() and any(cell.strip()[:1].isdigit() for cell in row):
                raise InputError(
                    f"Row {number} has {len(row)} cells, but the header has {width}. "
                    f"Put quotes around values that contain {separator!r}, or name every column."
                )
            row = [*row[:width], *[""] * (width - len(row))]
        extend(map(look_up, row))
        if number > last_number:
            limits.check_cells(len(flat))
    codes = np.frombuffer(flat, dtype=np.intc).reshape(-1, width)
    texts = np.array(list(code_of), dtype=object)
    is_blank = np.fromiter(map(str.isspace, code_of), bool, len(texts))
    is_blank[0] = True
    grid = Grid(names, codes, texts, np.arange(len(codes)) + first_number, separator)
    return grid.take(np.asarray(~is_blank[codes].all(axis=1)))


def from_columns(names: list[str], columns: Sequence[Any], first_number: int = 0) -> Grid:
    """From typed pandas columns."""
    rows = len(columns[0])
    limits.check_cells(rows * len(names))
    codes = np.empty((rows, len(names)), dtype=np.intc)
    code_of: dict[str, int] = {}
    for column, values in enumerate(columns):
        try:
            # Factorising takes True for 1, so mixed columns are turned into text first.
            is_mixed = values.dtype == object and pd.api.types.infer_dtype(values) not in ("string", "date")
            positions, distinct = pd.factorize(values.map(as_text) if is_mixed else values)
        except TypeError:  # lists, which hold no counts
            positions, distinct = pd.factorize(values.map(str))
        texts = [*map(as_text, distinct), ""]  # factorize marks a missing value with -1
        codes[:, column] = np.array([code_of.setdefault(text, len(code_of)) for text in texts])[positions]
    return Grid(names, codes, np.array(list(code_of), dtype=object), np.arange(rows) + first_number)


def is_keyword(grid: Grid, value: str | None, keyword: str) -> bool:
    """Whether an option's value is a word such as "none" rather than the name of a column."""
    return value == keyword and keyword not in grid.names
