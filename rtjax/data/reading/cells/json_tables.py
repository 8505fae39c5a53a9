"""Tables in JSON: records, columns, or a header with rows, at the top or under some key."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

from rtjax.data.reading import limits
from rtjax.data.reading.date_spelling import looks_like_date
from rtjax.data.reading.grid import Grid, as_text, clean, collect, quoted
from rtjax.errors import InputError

_HEADER_KEYS, _ROW_KEYS = ("headers", "header", "columns", "fields"), ("rows", "data", "values")
# Of ArcGIS and OData; and of CKAN, Opendatasoft and Django's APIs, whose totals count the rows under a page's key.
_MORE_KEYS = ("exceededTransferLimit", "@odata.nextLink", "odata.nextLink")
_PAGE_KEYS, _TOTAL_KEYS = ("records", "results"), ("total", "total_count", "nhits", "count")
LONGEST_PREFIX = 200  # letters of the outer keys, which each inner one repeats
DEEPEST = 3  # levels at which a table is looked for


class Table(NamedTuple):
    """Only the one that is chosen gets laid out."""

    rows: int
    names: list[str]
    lay_out: Callable[[list[str]], Grid]  # under these names


def _parse(text: bytes) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON ({error}). Download it again, or save it as CSV.") from None


def _all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(value, kind) for value in values)


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    if len(prefix) > LONGEST_PREFIX:
        raise InputError("The keys of the JSON records are too long to name columns. Save the table as CSV.")
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key} ")
        elif not isinstance(value, list):
            yield prefix + key, value


def _from_records(records: list[dict[str, Any]]) -> Table:
    keys = list(dict.fromkeys(key for record in records for key, _ in _flat(record)))
    names = [key.rpartition(" ")[2] if key.startswith(("attributes ", "properties ")) else key for key in keys]
    texts = ({key: as_text(value) for key, value in _flat(record)} for record in records)
    rows = (list(map(record.get, keys, repeat(""))) for record in texts)
    return Table(len(records), names, partial(collect, rows, first_number=1))


def _from_rows(names: list[str], rows: list[Any]) -> Table:
    return Table(len(rows), names, lambda cleaned: collect((list(map(as_text, row)) for row in rows), cleaned, 1))


def _with_header(document: dict[str, Any], header: list[Any], rows: list[list[Any]]) -> Table:
    names = [str(x.get("column") or x.get("name") or x.get("id")) if isinstance(x, dict) else str(x) for x in header]
    if len(index := document.get("index") or []) == len(rows) and not _all(index, int):
        names, rows = ["", *names], [[label, *row] for label, row in zip(index, rows, strict=True)]
    # DHIS2 gives codes in the rows, and their names apart. Its periods are plainer than their names.
    items = (document.get("metaData") or {}).get("items") or {}
    titles = {code: item.get("name", code) for code, item in items.items() if not code[:4].isdigit()}
    return _from_rows(names, [[titles.get(x, x) if isinstance(x, str) else x for x in row] for row in rows])


def _tables(document: Any, depth: int = 0) -> Iterator[tuple[str, Table]]:
    """Each with the key that it stands under."""
    if _all(document, dict):
        yield "", _from_records(document)
    elif _all(document, list):
        yield "", _from_rows(list(map(as_text, document[0])), document[1:])
    elif isinstance(document, dict):
        header = next((document[key] for key in _HEADER_KEYS if isinstance(document.get(key), list)), None)
        rows = next((document[key] for key in _ROW_KEYS if _all(document.get(key), list)), None)
        columns = list(document.values())
        columns = [list(x.values()) for x in columns] if _same_keys(columns) else columns
        if columns and all(map(looks_like_date, document)):  # a record or a count for each date
            records = (x if isinstance(x, dict) else {"value": x} for x in document.values())
            yield "", _from_records([{"date": key} | x for key, x in zip(document, records, strict=True)])
        elif _all(list(document.values()), dict) and all(
            x and all(map(looks_like_date, x)) and not _all(list(x.values()), dict) for x in document.values()
        ):
            dates = dict.fromkeys(key for x in document.values() for key in x)
            yield (
                "",
                _from_rows(["date", *document], [[key, *(x.get(key) for x in document.values())] for key in dates]),
            )
        elif header and rows:
            yield "", _with_header(document, header, rows)
        elif _all(columns, list) and len(set(map(len, columns))) == 1 and not any(_all(x, dict) for x in columns):
            yield "", _from_rows(list(document), list(zip(*columns, strict=True)))
        elif depth < DEEPEST:
            for key, value in document.items():
                yield from ((inner or key, table) for inner, table in _tables(value, depth + 1))


def _same_keys(columns: list[Any]) -> bool:
    """Whether these are columns by row number, as pandas writes them."""
    return _all(columns, dict) and all(list(x) == list(columns[0]) and "".join(x).isdigit() for x in columns)


def _sign_of_more(document: Any, depth: int = 0) -> str | None:
    """What a portal's reply says if it holds only one page of its table."""
    if not isinstance(document, dict) or depth > DEEPEST:
        return None
    rows = next((document[key] for key in _PAGE_KEYS if isinstance(document.get(key), list)), None)
    for key, value in document.items():
        if key in _MORE_KEYS and value and not isinstance(value, list | dict):
            return f"its {key!r} says that there are more rows"
        if key in _TOTAL_KEYS and rows is not None and isinstance(value, int) and value > len(rows):
            return f"it holds {len(rows):,} rows, and its {key!r} is {value:,}"
    return next(filter(None, (_sign_of_more(value, depth + 1) for value in document.values())), None)


def read_json(text: bytes, notes: list[str]) -> Grid:
    """The cells of the largest table in a JSON document."""
    document = _parse(text)
    if sign := _sign_of_more(document):
        raise InputError(
            f"The portal cut this reply short: {sign}. Download the whole table, as with its export to CSV, "
            "or ask for a higher limit."
        )
    try:
        tables = sorted(_tables(document), key=lambda found: -found[1].rows)
    except (AttributeError, TypeError, RecursionError):
        tables = []
    tables = [(key, table) for key, table in tables if table.rows and table.names]
    if not tables:
        raise InputError("The JSON holds no table of records, of columns, or of a header and rows. Save it as CSV.")
    key, table = tables[0]
    if len(tables) > 1 and 2 * tables[1][1].rows > table.rows:
        raise InputError(f"The JSON holds tables under both {key!r} and {tables[1][0]!r}. Save one of them as CSV.")
    if key:
        notes.append(f"Read the table under {key!r}.")
    if table.rows * len(table.names) > limits.MAX_CELLS:
        raise InputError(
            f"The JSON has {table.rows:,} records and {len(table.names):,} keys ({quoted(table.names, 4)}), which "
            f"make more than the limit of {limits.MAX_CELLS:,} cells. "
            "Give every record the same few keys, such as date, region and cases."
        )
    return table.lay_out([clean(name) for name in table.names])
