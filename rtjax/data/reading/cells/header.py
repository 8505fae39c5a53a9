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
ROWS_UNDER = 8  # a header, within which the data begin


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


def _names(top: list[Sequence[str]], header: int, given: int | None, width: int) -> tuple[list[str], list[int]]:
    """The columns' names, and the rows that give them: more than one if they are ``given``, or plainly go together."""
    rows = {
        i: [*map(clean, row), *[""] * width][:width]
        for i, row in enumerate(top[: header + ROWS_UNDER])
        if any(map(clean, row))
    }
    numbers = {i: sum(is_number(x) or looks_like_date(x) for x in row[:CELLS_SEARCHED]) for i, row in rows.items()}
    first_data = next((i for i in rows if i > header and numbers[i] > 1), header + 1)
    above = [i for i in rows if i < first_data][-(given or 2) :]
    lowest = list(filter(None, rows[above[-1]]))
    if repeats := len(set(lowest)) <= len(lowest) / 2 + 1 < len(lowest):  # as under merged cells
        given = given or 2 * (header in above and 1 < sum(map(bool, rows[above[0]])) < len(lowest))
    if given:
        upper = [list(accumulate(rows[i], _own_or_left)) if repeats else rows[i] for i in above[:-1]]
        return [" ".join(filter(None, x)) for x in zip(*upper, rows[above[-1]], strict=True)], above
    names, used = rows[header], [header]
    for i in (i for i in rows if header < i < first_data and not any(map(is_number, rows[i]))):
        # A known word tells a row of names from one of data that has only its labels.
        if any(own and words(own) <= KNOWN for name, own in zip(names, rows[i], strict=True) if not name):
            names, used = list(map(_own_or_left, rows[i], names)), [*used, i]
    return names, used


def tabulate(
    rows: Iterable[Sequence[str]], notes: list[str], separator: str = "", header_rows: int | None = None
) -> Grid:
    """Split rows into the titles above the table, its header and its body."""
    rest: Iterator[Sequence[str]] = iter(rows)
    top = list(islice(rest, ROWS_SEARCHED))
    header, body = _find_header([[clean(cell) for cell in row[:CELLS_SEARCHED]] for row in top])
    if header is None:
        names = [f"column {j + 1}" for j in range(max(map(len, top[body:])))]
        notes.append("There is no header, so the columns are called 'column 1', 'column 2' and so on.")
    else:
        width = len(top[header]) if separator and not header_rows else max(map(len, top))
        names, used = _names(top, header, header_rows, width)
        header, body = used[0], used[-1] + 1
        notes += [f"Took the names of the columns from {len(used)} rows."] * (len(used) > 1)
    if titles := sum(any(map(str.strip, row)) for row in top[: body if header is None else header]):
        notes.append(f"Skipped {counted(titles, 'row')} above the table.")
    grid = collect(chain(top[body:], rest), names, body + 1, separator)
    if not len(grid):
        raise InputError("The file has a header but no rows of data. Export or download it again.")
    return grid
