"""Small files that stand for huge tables get an answer or a quick refusal, within 4 GB."""

import io
import json
import multiprocessing
import sys
import tracemalloc
import zipfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from rtjax import InputError, read_counts

CAP = 4 << 30
TABLE = [["date", "cases"], ["2024-03-01", 5], ["2024-03-02", 3], ["2024-03-03", 8], ["2024-03-04", 4]]
EXPECTED = {"all": [5, 3, 8, 4]}
DATES = pd.date_range("1950-01-01", periods=26_000).strftime("%F").tolist()


@pytest.fixture
def read_capped(tmp_path):
    """Read in a process of its own, which may die."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    import resource

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["rtjax.data.reading"])

    def read(content):
        (tmp_path / "cases").write_bytes(content)
        with ProcessPoolExecutor(1, context, resource.setrlimit, (resource.RLIMIT_AS, (CAP, CAP))) as child:
            return child.submit(read_counts, tmp_path / "cases").result()

    return read


def peak_bytes(read, content):
    tracemalloc.start()
    try:
        with suppress(InputError):
            read(content)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def cell(value=None, repeats=1):
    start = f'<table:table-cell table:number-columns-repeated="{repeats}"'
    if isinstance(value, str):
        return f'{start} office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    return f"{start}/>" if value is None else f'{start} office:value-type="float" office:value="{value}"/>'


def row(*cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(cells)}</table:table-row>'


def ods(*sheets):
    tables = "".join(f'<table:table table:name="{k}">{rows}</table:table>' for k, rows in enumerate(sheets))
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{tables}</office:document-content>",
        }
    )


def xls(*sheets):
    book = xlwt.Workbook()
    for k, cells in enumerate(sheets):
        sheet = book.add_sheet(str(k))
        for place, value in cells.items():
            sheet.write(*place, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xlsx(cells):
    book = openpyxl.Workbook()
    for (i, j), value in cells.items():
        book.active.cell(i + 1, j + 1, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def placed():
    return {(i, j): value for i, values in enumerate(TABLE) for j, value in enumerate(values)}


def xls_of_one_long_text():
    """It comes after texts that run over several records, in narrow letters and in wide ones."""
    places = [divmod(k, 9) for k in range(9, 45_000)]
    return xls({(0, 0): "é" * 9000, (0, 1): "ж" * 9000} | dict.fromkeys(places, "病" * 32_000))


ODS_TABLE = "".join(row(*map(cell, values)) for values in TABLE)
ODS_CORNERS = row(cell(1)) + row(cell(), repeats=15_000) + row(cell(None, 999), cell(1))
UNFOLDS = "unfold to more than.*save the table as CSV"
TOO_LARGE = {
    "ods, one cell repeated": (lambda: ods(row(cell(1, 1000), repeats=90_000)), UNFOLDS),
    "ods, on another sheet": (lambda: ods(ODS_TABLE, row(cell(1, 1000), repeats=90_000)), UNFOLDS),
    "ods, two cells far apart": (
        lambda: ods(row(cell(1)) + row(cell(), repeats=999_998) + row(cell(None, 999), cell(1))),
        UNFOLDS,
    ),
    "ods, many such sheets": (lambda: ods(*[ODS_CORNERS] * 10), UNFOLDS),
    "ods, a long text repeated": (lambda: ods(row(cell("x" * 50_000, 100), repeats=1000)), UNFOLDS),
    "ods, a run of spaces": (lambda: ods(row(cell('<text:s text:c="30000"/>x', 100), repeats=2000)), UNFOLDS),
    "xls, cells far apart": (lambda: xls(*[{(0, 0): 1, (65_535, 255): 1}] * 9), UNFOLDS),
    "xls, a long text repeated": (xls_of_one_long_text, UNFOLDS),
    "xlsx, cells far apart": (
        lambda: xlsx(placed() | {(0, 16_383): "note", (1_048_575, 0): "end"}),
        "row 1,048,576 and column 16,384",
    ),
    "xlsx, many cells far out": (
        lambda: xlsx(placed() | {(100 + i, 16_383): "=1+1" for i in range(7000)}),
        "reach so far out",
    ),
    "xlsb": (lambda: zipped({"[Content_Types].xml": "<Types/>", "xl/workbook.bin": ""}), "xlsb.*Save it as xlsx"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_workbook_that_cannot_be_unfolded_is_refused(read_capped, name):
    make, message = TOO_LARGE[name]
    with pytest.raises(InputError, match=message):
        read_capped(make())


def test_formatted_blanks_to_the_edges_of_an_ods_sheet_do_not_count(read_capped, listed):
    blanks = cell(None, 16_000), cell(None, 382)
    table = "".join(row(*map(cell, values), *blanks) for values in TABLE)
    assert (
        listed(read_capped(ods(table + row(*blanks) * 6000 + row(cell(None, 16_384), repeats=1_042_571)))) == EXPECTED
    )


def test_a_table_away_from_the_corner_keeps_its_rows_and_columns(read, listed):
    def workbooks(table):
        yield ods(row(cell(None, 1024), repeats=3) + "".join(row(cell(None, 2), *map(cell, x)) for x in table))
        cells = {(3 + i, 2 + j): value for i, values in enumerate(table) for j, value in enumerate(values)}
        yield from (xls(cells), xlsx(cells))

    for content in workbooks(TABLE[1:]):
        assert listed(read(content, count_column="column 4")) == EXPECTED
    for content in workbooks([*TABLE, *[[None]] * 70, ["2024-03-05", "many"]]):
        with pytest.raises(InputError, match="Row 79 has 'many'"):
            read(content)


def test_xlsx_cells_in_the_last_column_cost_no_more_than_near_ones(read, listed):
    near, far = (xlsx(placed() | {(100 + i, column): "=1+1" for i in range(200)}) for column in (5, 16_383))
    assert listed(read(near)) == listed(read(far)) == EXPECTED
    assert peak_bytes(read, far) < peak_bytes(read, near) + 1e6


def own_keys(records):
    return [{"date": DATES[k], "cases": k * 7 % 23, f"key {k}": "x"} for k in range(records)]


TOO_WIDE = {
    "records": lambda: json.dumps(own_keys(26_000)),
    "lines": lambda: "\n".join(map(json.dumps, own_keys(26_000))),
    "nested keys": lambda: json.dumps({"data": [{"by": {f"place {k}": 1}} for k in range(26_000)]}),
    "short rows": lambda: json.dumps({"columns": DATES, "data": [[1]] * 26_000}),
}


@pytest.mark.parametrize("name", TOO_WIDE)
def test_json_with_a_key_for_each_record_is_refused(read_capped, name):
    with pytest.raises(InputError, match=r"26,000 records and 26,00\d keys.*same few keys"):
        read_capped(TOO_WIDE[name]().encode())


def test_a_long_json_key_over_many_others_is_refused(read_capped):
    with pytest.raises(InputError, match=r"keys.*too long"):
        read_capped(json.dumps([{"x" * 200_000: dict.fromkeys(DATES, 1)}]).encode())


def test_a_json_table_that_is_not_read_is_not_laid_out(read):
    records = [{"date": date, "cases": k * 7 % 23} for k, date in enumerate(DATES[:4000])]
    plain, beside = json.dumps({"data": records}), json.dumps({"data": records, "notes": own_keys(2000)})
    assert read(beside).table.equals(read(plain).table)
    assert peak_bytes(read, beside) < 2 * peak_bytes(read, plain)


def test_running_out_of_memory_is_explained(read, monkeypatch):
    monkeypatch.setattr(json, "loads", lambda text: np.empty(2**60, np.uint8))
    with pytest.raises(InputError, match="does not fit in memory"):
        read('[{"date": "2024-03-01", "cases": 5}]')
