"""Bounds far above real use, so that a mistake is refused before it fills the memory."""

from rtjax.errors import InputError

MAX_CELLS = 100_000_000  # of the file
MAX_SHEET_ROWS = 2**24  # the most that any spreadsheet program allows
MAX_UNFOLDED = 1_500_000_000  # bytes of memory for the sheets of an ods or xls file
MAX_REGIONS = 50_000
MAX_DAYS = 40_000
MAX_COUNTS = 50_000_000  # series times days
MAX_COUNT = 1e10  # of new cases; a region with more fails, and the others go on
MAX_CELL, MAX_MEASUREMENT = 1e12, 1e30  # a cell may hold a running total
YEARS = range(1700, 2201)
TRIM_SHEET = "Delete the cells and sheets outside the table, or save the table as CSV."
UNFOLDS = f"The workbook's sheets unfold to more than fits in {MAX_UNFOLDED / 1e9:g} GB of memory. {TRIM_SHEET}"


def seconds_to_unfold(size: int) -> float:
    """For a workbook of so many bytes. It bounds the memory too, where the system sets no limit."""
    return 10 + size / 1e5


def check_cells(cells: int) -> None:
    """Refuse a table with too many cells."""
    if cells > MAX_CELLS:
        raise InputError(
            f"The table has more than {MAX_CELLS:,} cells, which is the limit. Keep only the columns that you need."
        )


def check_sheet(rows: int, columns: int) -> None:
    """Refuse a sheet that reaches too far, even if most of it is empty."""
    if rows * columns > MAX_CELLS or rows > MAX_SHEET_ROWS:
        raise InputError(
            f"A sheet reaches row {rows:,} and column {columns:,}, and the limit is {MAX_CELLS:,} cells "
            f"in at most {MAX_SHEET_ROWS:,} rows. {TRIM_SHEET}"
        )


def check_shape(series: int, days: int) -> None:
    """Refuse more regions or dates than a table of counts may have."""
    if series > MAX_REGIONS:
        raise InputError(
            f"There are {series:,} regions or parts of regions, and the limit is {MAX_REGIONS:,}. "
            "Check --region-column, or keep some with --where."
        )
    if days > MAX_DAYS:
        raise InputError(f"The dates span {days:,} days, and the limit is {MAX_DAYS:,}. Keep a shorter period.")
    if series * days > MAX_COUNTS:
        raise InputError(
            f"{series:,} series of {days:,} days make more than {MAX_COUNTS:,} counts, which is the limit. "
            "Keep some regions with --where, or a shorter period."
        )


def largest_value(is_count: bool) -> float:
    """A day's load of gene copies is far larger than any count."""
    return MAX_CELL if is_count else MAX_MEASUREMENT
