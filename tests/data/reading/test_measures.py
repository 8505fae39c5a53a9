"""Shares, positives and concentrations, with the columns beside them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtjax import InputError, read_counts
from rtjax.data.preparing.replay import as_known_on

SEWER = {"measure": "concentration"}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "file.csv").write_text(text.replace(" | ", "\n").replace("D", "2024-03-0"), encoding="utf-8")
        return read_counts(tmp_path / "file.csv", **options)

    return read


def values(table):
    return table.iloc[:, 0].dropna().tolist()


@given(st.sets(st.integers(0, 90), min_size=2), st.floats(-4, 16), st.booleans())
def test_samples_stay_on_their_days_with_their_values(days, size, rises):
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(sorted(days), "D")
    numbers = np.random.default_rng(0).lognormal(size * np.log(10), 1, len(dates))
    table = pd.DataFrame({"date": dates, "plant": "North", "level": np.sort(numbers) if rises else numbers})
    found = read_counts(table[::-1], **SEWER).table.iloc[:, 0].dropna()
    assert found.to_dict() == table.set_index("date")["level"].to_dict()


def test_values_under_a_limit_in_each_way_of_writing_them(read):
    counts = read("date,copies | D1,<50 | D2,nd | D4,120 | D5,< 80 | D6,NA | D7,not detected", **SEWER)
    assert (values(counts.table), values(counts.beside_table("limit"))) == ([0, 0, 120, 0, 0], [50, 0, 80, 0])
    text = "date,copies,lod,under | D1,20,40,yes | D3,90,60,no"
    for limit, expected in (("lod", [40, 60]), ("under", [40, 0]), (30, [30] * 3), ("30", [30] * 3)):
        counts = read(text, count_column="copies", detection_limit=limit, **SEWER)
        assert values(counts.beside_table("limit")) == expected


def test_flow_and_laboratories(read):
    text = "date,site,value,m3,lab | D1,a,5,100,p | D1,b,6,7,p | D3,a,7,,p | D4,a,8,300,q | D4,b,2,9,p | D6,a,9,90,q"
    counts = read(text, flow_column="m3", lab_column="lab", **SEWER)
    assert (values(counts.table), values(counts.beside_table("flow"))) == ([5, 7, 8, 9], [100, 300, 90])
    assert counts.beside_table("lab").sum().tolist() == [1, 0]
    assert counts.beside_table("lab")["a"].idxmax().day == 4
    with pytest.raises(InputError, match=r"For --flow-column: Row 2 has 'high' in 'm3'.* another --flow-column"):
        read(text.replace("100", "high"), flow_column="m3", **SEWER)


def test_replicates_are_averaged_and_parts_are_never_added(read):
    assert values(read("date,value | D1,4 | D1,6 | D3,1", **SEWER).table) == [5, 1]
    text = "date,region,sex,share | D1,a,f,0.2 | D1,a,m,0.4 | D2,a,f,0.1 | D2,a,m,0.3"
    with pytest.raises(InputError, match="--where sex=f"):
        read(text, measure="share")
    with pytest.raises(InputError, match="mean for sum"):
        read(text, measure="share", duplicates="sum")


def test_tests_add_up_and_are_differenced_as_their_positives_are(read):
    rows = [f"D{day},{sex},{3 * day},{20 * day}" for day in range(1, 8) for sex in "fm"]
    text = " | ".join(["date,sex,cumulative positives,cumulative tests", *rows])
    counts = read(text, measure="positives", total_column="cumulative tests")
    assert (set(values(counts.table)), set(values(counts.beside_table("totals")))) == ({6}, {40})


def test_a_few_dates_with_more_positives_than_tests_are_named(read):
    text = " | ".join(["date,cases,tests", *(f"D{day},{5 + day % 2},{2 if day == 4 else 50}" for day in range(1, 9))])
    (warning,) = read(text, measure="positives", total_column="tests").warnings
    assert "1 date, such as 5 on 2024-03-04" in warning
    with pytest.raises(InputError, match="swapped"):
        read(text, measure="positives", count_column="tests", total_column="cases")


def test_percentages(read):
    text = "date,visits | D1,12.5 | D2,0 | D3,40"
    with pytest.raises(InputError, match=r"12.5 on 2024-03-01. Is it a percentage\? Then use --percent"):
        read(text, measure="share")
    assert values(read(text, measure="share", percent=True).table) == [0.125, 0, 0.4]
    for percent in (False, True):
        signed = read("date,visits | D1,12.5% | D2,0 % | D3,40%", measure="share", percent=percent)
        assert values(signed.table) == [0.125, 0, 0.4]


def test_snapshots_of_shares_replace_each_other(read):
    text = "date,as_of,share | D1,D2,0.3 | D1,D3,0.1 | D2,D3,0.2 | D1,D4,0 | D3,D4,0.5"
    counts = read(text, measure="share")
    assert values(as_known_on(counts, "2024-03-03").table) == pytest.approx([0.1, 0.2])
    assert values(as_known_on(counts, "2024-03-04").table) == [0, 0.2, 0.5]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("date,value | D1,0.02 | D2,0.03", "--measure share"),
        ("date,value | D1,12.53 | D2,30.25", "--measure share --percent .* --measure concentration"),
        ("date,gene copies | D1,1200 | D4,900", "--measure concentration"),
        ("date,n,viruslast | D1,8,120.5 | D2,9,90.25 | D3,7,5.5", "--count-column NAME.*--measure concentration"),
    ],
)
def test_without_a_measure_the_refusal_names_one(read, text, cure):
    with pytest.raises(InputError, match=cure):
        read(text)


def test_the_excerpt_of_a_german_plant(shared):
    options = {"count_column": "viruslast", "detection_limit": "unter_bg", "lab_column": "laborwechsel"}
    counts = read_counts(shared / "data/signals/amelag_einzelstandorte.excerpt.tsv", **options, **SEWER)
    assert values(counts.table) == [250] * 4 + [2580, 3200, 2346.5, 7523]
    assert values(counts.beside_table("limit")) == [500] * 4 + [0] * 4
    assert values(counts.beside_table("lab").where(counts.table.notna())) == [0] * 6 + [1, 0]


def test_a_name_that_states_a_scale_is_never_passed_over():
    def table(name, values=(0.12, 0.2, 0.87)):
        return pd.DataFrame({"date": pd.date_range("2025-01-04", periods=3, freq="7D"), name: values})

    for name in ("percent_visits", "Visits (%)", "pctPositive"):
        with pytest.raises(InputError, match=r"(?s)in percent.*--percent.*--no-percent"):
            read_counts(table(name), measure="share")
        found = [read_counts(table(name), measure="share", percent=x).table.iloc[-1, 0] for x in (True, False)]
        assert found == pytest.approx([0.0087, 0.87])
    assert read_counts(table("percent", ["0.1%", "0.2%", "0.5%"]), measure="share").table.iloc[-1, 0] == 0.005
    for name in ("log10_concentration", "ln(copies)", "logCopies"):
        with pytest.raises(InputError, match="holds logarithms"):
            read_counts(table(name), measure="concentration")
    assert read_counts(table("virology_copies"), measure="concentration").table.iloc[-1, 0] == 0.87
