"""Parquet, zip, JSON, older workbooks, and other libraries' tables in memory."""

import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
import xarray
import xlwt

from rtjax import InputError, read_counts
from rtjax.data.reading import limits

WEEKS = pd.date_range("2024-01-06", periods=4, freq="7D", name="date")
EXPECTED = {"01": [5, 3, None, 8], "NB": [40, 20, 30, 10]}
WIDE = pd.DataFrame(EXPECTED, WEEKS, dtype=float)
LONG = WIDE.reset_index().melt("date", var_name="region", value_name="cases")
TEXT = LONG.assign(date=LONG["date"].dt.strftime("%F"))


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return file.getvalue()


def xls():
    book = xlwt.Workbook()
    sheet, style = book.add_sheet("counts"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for i, row in enumerate([LONG.columns, *LONG.dropna().to_numpy()]):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *[style] * isinstance(value, pd.Timestamp))
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods():
    LONG.to_excel(file := io.BytesIO(), engine="odf", index=False)
    return file.getvalue()


FORMATS = {
    "parquet": LONG.to_parquet,
    "parquet with an index": LONG.set_index("date").to_parquet,
    "xls": xls,
    "ods": ods,
    "zip": lambda: zipped(cases_csv=TEXT.to_csv(index=False), about_pdf="%PDF", readme_txt="Counts"),
    "zipped parquet": lambda: zipped(cases_parquet=LONG.to_parquet()),
    **{orient: lambda orient=orient: TEXT.to_json(orient=orient) for orient in ("records", "split", "columns")},
    "lines": lambda: TEXT.to_json(orient="records", lines=True),
    "lists": lambda: json.dumps(TEXT.to_dict("list")),
    "nested": lambda: json.dumps({"n": 8, "features": [{"attributes": row} for row in TEXT.to_dict("records")]}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_reads_the_same_and_its_damage_is_explained(read, listed, name):
    content = FORMATS[name]()
    counts = read(content)
    assert (listed(counts), counts.period, counts.table.index[0]) == (EXPECTED, 7, WEEKS[0])
    with pytest.raises(InputError):
        read(content[: len(content) // 2 - 3])


def test_one_of_several_files_in_an_archive_is_chosen(read, listed):
    archive = zipped(a_csv=TEXT.to_csv(index=False), b_csv="date,cases\n2024-01-01,1\n")
    with pytest.raises(InputError, match=r"'a\.csv', 'b\.csv'.*--sheet"):
        read(archive)
    assert listed(read(archive, sheet="a.csv")) == EXPECTED


def test_the_limits_hold_inside_zip_and_parquet(read, monkeypatch):
    big = pd.DataFrame({"date": "2024-01-01", "cases": np.zeros(50_000, int)})
    monkeypatch.setattr("rtjax.files.MAX_BYTES", 100_000)
    long_texts = pd.DataFrame({"date": [f"{k}{'x' * 5000}" for k in range(50)]})
    for content in (zipped(big_csv=big.to_csv(index=False)), long_texts.to_parquet(compression="zstd")):
        assert len(content) < 10_000
        with pytest.raises(InputError, match=r"0\.1 MB"):
            read(content)
    monkeypatch.setattr(limits, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="1,000 cells"):
        read(big.to_parquet())


def test_a_formula_without_a_value_matters_only_among_the_counts(read, listed):
    def workbook(count):
        book = openpyxl.Workbook()
        for row in (["date", "cases", "double"], ["2024-01-01", 5, "=2*B2"], ["2024-01-02", count, "=2*B3"]):
            book.active.append(row)
        book.save(file := io.BytesIO())
        return file.getvalue()

    assert listed(read(workbook(3))) == {"all": [5, 3]}
    with pytest.raises(InputError, match=r"Row 3.*never calculated"):
        read(workbook("=1+2"))


class Week:
    """As the epiweeks package has them."""

    def __init__(self, end):
        self.enddate = end.date


IN_MEMORY = {
    "a wide frame": lambda: WIDE,
    "a DataArray": lambda: xarray.DataArray(WIDE.rename_axis(index="time", columns="place")),
    "one with time last": lambda: xarray.DataArray(WIDE.rename_axis(columns="place")).T,
    "a Dataset": lambda: LONG.set_index(["date", "region"]).to_xarray(),
    "polars": lambda: polars.from_pandas(LONG).with_columns(polars.col("date").cast(polars.Date)),
    "wide lazy polars": lambda: polars.from_pandas(WIDE.reset_index()).lazy(),
    "arrow": lambda: pyarrow.Table.from_pandas(LONG),
    "epiweeks as numbers": lambda: WIDE.set_axis(pd.Index(range(202401, 202405), name="epiweek")),
    "epiweeks as objects": lambda: WIDE.set_axis([Week(end) for end in WEEKS]),
}


@pytest.mark.parametrize("name", IN_MEMORY)
def test_labels_survive_in_python(listed, name):
    counts = read_counts(IN_MEMORY[name]())
    assert (listed(counts), counts.period, counts.table.index[0]) == (EXPECTED, 7, WEEKS[0])


def test_day_numbers_keep_their_gaps_and_mere_positions_do_not(listed):
    values = [9, 7, 8, 6, 5]
    assert listed(read_counts(pd.Series(values, [1, 2, 3, 5, 6])))["all"] == [9, 7, 8, None, 6, 5]
    assert listed(read_counts(pd.Series(values, pd.Index([5, 4, 3, 2, 1], name="day"))))["all"] == values[::-1]
    assert read_counts(pd.Series(values, pd.Index(range(5), name="week"))).period == 7
    assert listed(read_counts(pd.Series(values, range(0, 15, 3))))["all"] == values
