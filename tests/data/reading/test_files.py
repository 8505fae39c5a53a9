"""Encodings, compression, workbooks and limits."""

import gzip
import io
from datetime import datetime

import openpyxl
import pytest

from rtjax import files
from rtjax.data.reading import limits, read_counts
from rtjax.errors import InputError

ROWS = [["date", "cases"], [datetime(2021, 3, 15), 1.234], ["16/03/2021", "1"], [44272, None]]


def named(region):
    return f"date,region,cases\n2021-03-15,{region},4\n2021-03-16,{region},2\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("region", "encoding"),
    [
        ("Île-de-France", "cp1252"),
        ("Île-de-France", "utf-16-le"),
        ("Île-de-France", "utf-16-be"),
        ("Île-de-France", "utf-32"),
        ("Île-de-France", "utf-16"),
        ("São Paulo", "cp1252"),
        ("Köln", "cp1252"),
        ("é", "utf-8"),
        ("Московская область", "cp1251"),
        ("東京都と大阪府", "cp932"),
    ],
)
def test_encoding_is_detected(read, region, encoding):
    assert read(named(region).encode(encoding)).regions == [region]


def test_encoding_can_be_named(read):
    assert read(named("Łódź").encode("cp1250"), encoding="cp1250").regions == ["Łódź"]
    for wrong in ("utf-8", "klingon"):
        with pytest.raises(InputError, match="--encoding"):
            read(named("Łódź").encode("cp1250"), encoding=wrong)


def test_workbook_cells_keep_their_types(read, listed):
    assert listed(read(workbook(About=[["Made by us"]], Data=[["Title"], [], *ROWS]))) == {"all": [1.234, 1, None]}


def test_several_sheets_of_data_need_a_choice(read, listed):
    data = workbook(Cases=ROWS, Deaths=[*ROWS[:3], [44272, 7]])
    with pytest.raises(InputError, match="--sheet"):
        read(data)
    assert listed(read(data, sheet="Deaths")) == {"all": [1.234, 1, 7]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(named("A").encode())[:-12], "cut short"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
        (b"<!DOCTYPE html><html>", "web page"),
        (bytes(range(256)), "not text"),
    ],
    ids=["gzip", "zip", "xls", "html", "binary"],
)
def test_other_files_are_named_for_what_they_are(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_missing_file_and_folder(tmp_path):
    (tmp_path / "cases.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'cases\.csv'"):
        read_counts(tmp_path / "case.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_counts(tmp_path)


def test_size_limit_applies_after_inflation(read, monkeypatch):
    large = named("A").encode() + b"\n" * 50_000
    book = workbook(Data=[ROWS[0], *[["x" * 30_000, n] for n in range(2)]])
    monkeypatch.setattr(files, "MAX_BYTES", 20_000)
    for data in (large, gzip.compress(large), book):
        with pytest.raises(InputError, match="limit"):
            read(data)


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_REGIONS", "MAX_DAYS", "MAX_COUNTS"])
def test_shape_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="limit"):
        read(named("A") + "2021-03-15,B,1")
