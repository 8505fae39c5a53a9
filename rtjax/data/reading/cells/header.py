"""Which of a file's first rows names the columns."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice, pairwise

from rtjax.data.reading.date_spelling import SERIALS, looks_like_date, spell
from rtjax.data.reading.grid import Grid, clean, collect, counted
from rtjax.data.reading.number_spelling import is_number
from rtjax.data.reading.vocabulary import DATE, KNOWN, WEEK, words
from rtjax.errors import InputError

ROWS_SEARCHED = 60
CELLS_SEARCHED = 30


def date_headers(names: Sequence[str]) -> list[int]:
    """The columns that are named by a date, if dates run across the table."""
    spellings = {j: found for j, name in enumerate(names) if (found := spell(name))}
    serials = [found.numbers[0] for found in spellings.values() if found.kind == "serial"]
    steps = [abs(later - earlier) for earlier, later in pairwise(serials)]
    # Counts and county codes have five digits too, but neither advance like days nor come without a date column.
    regular = len(serials) >= 3 and max(serials) in SERIALS and max(map(steps.count, (1, 7))) >= 0.7 * len(steps)
    if len(serials) > len(spellings) / 2 and not (regular and not any(words(name) & DATE for name in names)):
        spellings = {j: found for j, found in spellings.items() if found.kind != "serial"}
    return list(spellings) if len(spellings) >= 2 else []


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The header's position, if there is a header, and that of the first row under it."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError("The file is empty. Export or download it again.")
    dated = {i: any(map(looks_like_date, rows[i])) for i in filled}
    for k, i in enumerate(filled):
        below, across = [rows[other] for other in filled[k + 1 : k + 4]], date_headers(rows[i])
        under = [row[j] for row in below for j in across if j < len(row)]
        if not any(map(looks_like_date, under)) and (sum(map(is_number, under)) > 1 or len(across) > 5):
            return i, i + 1
        if dated[i] and below and dated[filled[k + 1]] and len(rows[i]) == len(below[0]) > 2:
            break

    def holds_data(i: int) -> bool:
        if 3 * sum(dated.values()) >= len(filled):
            return dated[i]
        return dated[i] or (any(map(is_number, rows[i])) and not any(words(cell) & DATE for cell in rows[i]))

    # Export details hold dates too, so the table starts with the first run of data rows that lasts.
    is_data = [holds_data(i) for i in filled]
    runs = (k for length in (4, 2, 1) for k in range(len(filled)) if sum(is_data[k : k + length]) == length)
    start = next(runs, len(filled))
    least = 2 if start < len(filled) and sum(map(bool, rows[filled[start]])) > 2 else 1
    candidates = [filled[k] for k in range(start) if not is_data[k] and sum(map(bool, rows[filled[k]])) >= least]
    if not candidates:
        return None, filled[min(start, len(filled) - 1)]

    def likeness(i: int) -> tuple[bool, int]:
        cells = [words(cell) for cell in rows[i] if cell]
        known = sum(bool(cell & KNOWN) for cell in cells) + any(cell & (DATE | WEEK) for cell in cells)
        return len(cells) > 1, len(cells) + known

    header = max(candidates if len(rows[candidates[-1]]) > 1 else candidates[::-1], key=likeness)
    return header, header + 1


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _joined(rows: Sequence[Sequence[str]], width: int) -> list[str]:
    """One name from each row. In all but the last, a blank over a name goes on from the left, as a merged cell does."""
    *upper, lowest = ([*map(clean, row), *[""] * (width - len(row))][:width] for row in rows)
    if len(set(filter(None, lowest))) < sum(map(bool, lowest)):
        upper = [list(accumulate(row, _own_or_left)) for row in upper]
    return [" ".join(filter(None, names)) for names in zip(*upper, lowest, strict=True)]


def _header_span(top: list[list[str]], header: int, given: int | None) -> range:
    """The rows that name the columns. There are two if one fills the other's blanks, or divides its merged cells."""
    is_data = [any(map(is_number, row)) and any(map(looks_like_date, row)) for row in top]
    first_data = next(
        (i for i in range(header + 1, len(top)) if is_data[i] or sum(map(is_number, top[i])) > 1), header + 1
    )
    if given is not None:
        return range(max(first_data - given, 0), first_data)
    for upper in (i for i in (header, header - 1) if i >= 0 and i + 2 == first_data):
        names, pairs = list(filter(None, top[upper + 1])), list(zip(top[upper], top[upper + 1], strict=False))
        fills = upper == header and names and not any(map(all, pairs))
        divides = 1 < sum(map(bool, top[upper])) < len(names) and len(set(names)) <= len(names) / 2 + 1
        if fills or divides:
            return range(upper, upper + 2)
    return range(header, header + 1)


def tabulate(
    rows: Iterable[Sequence[str]], notes: list[str], separator: str = "", header_rows: int | None = None
) -> Grid:
    """Split rows into the titles above the table, its header and its body."""
    rest: Iterator[Sequence[str]] = iter(rows)
    top = list(islice(rest, ROWS_SEARCHED))
    header, body = _find_header(cells := [[clean(cell) for cell in row[:CELLS_SEARCHED]] for row in top])
    if header is None:
        names = [f"column {j + 1}" for j in range(max(map(len, top[body:])))]
        notes.append("There is no header, so the columns are called 'column 1', 'column 2' and so on.")
    else:
        span = _header_span(cells, header, header_rows)
        header, body = span.start, span.stop
        names = _joined(top[header:body], max(map(len, top[header:body] if separator else top)))
        notes += [f"Joined the names in the {len(span)} rows of the header."] * (len(span) > 1)
    if titles := sum(any(map(str.strip, row)) for row in top[: body if header is None else header]):
        notes.append(f"Skipped {counted(titles, 'row')} above the table.")
    grid = collect(chain(top[body:], rest), names, body + 1, separator)
    if not len(grid):
        raise InputError("The file has a header but no rows of data. Export or download it again.")
    return grid
