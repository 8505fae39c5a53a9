"""What the sheets of an ods or xls file would take in memory.

calamine lays out every sheet as a full rectangle when it opens the file, and ends the process if that does not fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from rtjax.data.reading import limits
from rtjax.data.reading.cells import room
from rtjax.errors import InputError

VALUE_BYTES, FORMULA_BYTES = 32, 24  # of a cell in calamine, even an empty one


@dataclass
class Extent:
    """From A1 to the last row and column in use."""

    rows: int = 0
    columns: int = 0

    def reach(self, rows: int, columns: int) -> None:
        self.rows, self.columns = max(self.rows, rows), max(self.columns, columns)

    @property
    def cells(self) -> int:
        return self.rows * self.columns


class SheetSize:
    """One sheet, as measured in the file."""

    def __init__(self) -> None:
        self.values, self.formulas = Extent(), Extent()
        self.text_bytes = 0
        self.repeats = 0  # filled cells that the file does not spell out
        self.scratch_bytes = 0  # needed only while the sheet is laid out


def check_unfolded(sheets: Sequence[SheetSize], growth: int = 1) -> None:
    """Refuse what cannot be opened. A rectangle may take ``growth`` times the room that its cells need."""
    if not sheets:
        return
    largest = max(sheets, key=lambda sheet: sheet.values.cells).values
    limits.check_sheet(largest.rows, largest.columns)
    limits.check_repeats(sum(sheet.repeats for sheet in sheets))
    rectangles = sum(VALUE_BYTES * sheet.values.cells + FORMULA_BYTES * sheet.formulas.cells for sheet in sheets)
    texts = sum(sheet.text_bytes for sheet in sheets)
    # The sheet that is read gets copied.
    passing = max(max(VALUE_BYTES * sheet.values.cells, sheet.scratch_bytes) + sheet.text_bytes for sheet in sheets)
    needed, free = growth * rectangles + texts + passing, room.free_bytes()
    if needed > free:
        raise InputError(
            f"Unfolded, the workbook needs {needed / 1e9:,.1f} GB of memory, and there are {free / 1e9:,.1f} GB. "
            f"Its largest sheet reaches row {largest.rows:,} and column {largest.columns:,}. {limits.TRIM_SHEET}"
        )
