"""Every case is accounted for, and advice works. Each file in tests/cases/misread stands for a kind of fault."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from toolkit import CASES, estimate, python, run

from benchmarks import reading
from rtjax import InputError, read_counts
from rtjax.data.reading.grid import Grid

FILES = CASES / "misread"
ALDERS = "Alder, Eastmark", "Alder, Westmark", "Birch, Westmark", "Cedar, Eastmark"
ROWS = {"count_column": "rows"}
LISTED = {"Ashmere": 48, "Brindle": 42}


@pytest.mark.parametrize(
    ("name", "options", "cases", "warning"),
    [
        ("larger_sex_taken_for_total", {}, {"Ashmere": 91_096, "Brindle": 55_714}, None),
        ("running_totals_with_falls", {}, {"Ashmere": 70, "Brindle": 61, "Corvale": 76, "Dunlow": 82}, "too steady"),
        ("nested_age_subtotals", {}, {"all": 1361}, None),
        ("nested_ages_with_total", {}, {"all": 1133}, None),
        ("same_county_two_states", {}, dict(zip(ALDERS, (86, 112, 217, 212), strict=True)), None),
        ("same_county_two_states_line_list", {}, dict(zip(ALDERS, (29, 11, 17, 13), strict=True)), None),
        ("imported_exceeds_one_day", {}, {"all": 158}, "2024-06-02"),
        ("imported_counted_twice", {"count_column": "local+imported", "imported_column": "imported"},
         {"all": 158}, None),
        ("years_months_weeks_mixed", {}, {"Veloria": 1372}, "'resolution'"),
        ("dash_flag_means_zero", {"count_column": "Current week"},
         {"ASHMERE": 44, "BRINDLE": 21, "CORVALE": 71}, "24 blank"),
        ("line_list_circular_advice", ROWS, LISTED, None),
        ("line_list_weight_as_count", ROWS, {"Ashmere": 45, "Brindle": 45}, None),
        ("line_list_keeps_the_dead", {"duplicates": "sum"}, LISTED, None),
        ("line_list_discarded", {}, {"Ashmere": 29, "Brindle": 15}, "'final_classification'"),
        ("line_list_placeholder_dates", {}, {"Ashmere": 45, "Brindle": 40}, "15 rows"),
        ("region_respelt", {}, {"Ashmere": 435, "Brindle": 464, "Port-Corvale": 437, "San Telmo del Río": 414}, None),
        ("region_renamed_same_code", {}, {"Al-Qamra": 1104, "Dar Sabil": 1112, "Wadi Teem": 1064}, None),
        ("padding_week_53", {}, {"all": 1673}, None),
        ("padding_week_53_shifts_calendar", {"weeks": "iso"}, {"all": 1673}, None),
        ("wide_cases_and_deaths", {}, {"Ashmere": 467, "Brindle": 674, "Corvale": 292}, "for regions"),
        ("week_ranges", {}, {"all": 800}, None),
        ("portuguese_headers", {}, {"Porto Claro": 556, "Vila Serena": 644}, None),
        ("run_together_headers", {}, {"all": 556}, None),
        ("reporting_triangle", {}, {"Veloria": 1702}, None),
    ],
)  # fmt: skip
def test_a_file_gives_its_cases(name, options, cases, warning):
    counts = read_counts(FILES / f"{name}.csv", **options)
    assert counts.table.sum().to_dict() == cases
    assert [warning in text for text in counts.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "date", "count"),
    [
        ("larger_sex_taken_for_total", "2024-01-07", 811),
        ("running_totals_with_falls", "2024-04-09", 3),
        ("nested_age_subtotals", "2024-01-07", 15),
        ("nested_ages_with_total", "2024-01-07", 13),
        ("padding_week_53_shifts_calendar", "2025-12-28", 153),
        ("padding_week_53_shifts_calendar", "2026-01-04", 174),
        ("week_ranges", "2024-01-07", 8),
        ("reporting_triangle", "2024-01-07", 27),
        ("reporting_triangle", "2024-04-21", 16),
        ("monthly_first_of_month", "2022-02-28", 43),
    ],
)
def test_a_count_stands_on_its_date(name, date, count):
    assert read_counts(FILES / f"{name}.csv").table.loc[date].iloc[0] == count


@pytest.mark.parametrize(
    ("name", "column", "cases"),
    [
        ("advice_names_total_patients", "ILITOTAL", 3509),
        ("advice_names_tests", "flu_a_positive+flu_b_positive", 1415),
        ("measures_become_regions", "suspected", 992),
        ("line_list_coded_answers", "rows", 100),
        ("line_list_circular_advice", "rows", 90),
        ("line_list_weight_as_count", "rows", 90),
        ("diseases_as_columns", "Dengue", 2879),
    ],
)
def test_a_question_on_the_counts_advises_no_column_and_its_answer_works(name, column, cases):
    with pytest.raises(InputError, match="which column holds the counts") as refusal:
        read_counts(FILES / f"{name}.csv")
    assert set(re.findall(r"--count-column (\w+)", str(refusal.value))) == {"NAME", "rows"}
    assert read_counts(FILES / f"{name}.csv", count_column=column).table.sum().sum() == cases


def test_periods_and_bytes_in_parquet():
    table = f"rtjax.read_counts({str(FILES / 'period_weeks.parquet')!r}).table"
    code = f"import rtjax; table = {table}; print(table.index[[0, -1]].date, table.sum().item())"
    assert python(code).strip() == "[datetime.date(2024, 1, 7) datetime.date(2024, 5, 19)] 1284.0"  # a fresh process
    assert read_counts(FILES / "binary_region_names.parquet").table.sum().to_dict() == {"North": 394, "South": 345}


def test_a_triangle_keeps_its_delays():
    changes = read_counts(FILES / "reporting_triangle.csv").revisions.changes
    by_delay = changes.groupby((changes["report_date"] - changes["date"]).dt.days)["count"].sum()
    assert by_delay.tolist() == pd.read_csv(FILES / "reporting_triangle.csv").iloc[:, 2:].sum().tolist()


@pytest.mark.parametrize(
    "text",
    ["2024-01-01/2024-01-07", "1 Jan 2024 to 7 Jan 2024", "1-7 Jan 2024", "Jan 1-7, 2024", "01.01.2024–07.01.2024"],
)
def test_a_range_is_dated_by_its_last_day(read, text):
    table = read(f'week,cases\n"{text}",5\n2024-01-14,3\n2024-01-21,4', date_order="dmy").table
    assert table["all"].to_dict() == dict(
        zip(pd.date_range("2024-01-07", periods=3, freq="7D"), (5, 3, 4), strict=True)
    )


@pytest.mark.parametrize("form", ["%Y-%m-01", "%Y-%m-%d", "%Y-%m", "%b %Y", "%YM%m", "%Y,%m", "%Y,%B"])
def test_months_in_any_spelling(read, form):
    ends, cases = pd.date_range("2023-11-30", periods=5, freq="ME"), [9, 4, "", 7, 3]
    rows = [f"{end:{form}},{count}" for end, count in zip(ends, cases, strict=True)]
    counts = read("\n".join(["year,month,cases" if "," in form else "period,cases", *rows]))
    assert counts.table["all"].dropna().to_dict() == {end: n for end, n in zip(ends, cases, strict=True) if n}
    assert (counts.monthly, counts.table.index[0]) == (True, pd.Timestamp("2023-11-01"))
    assert counts.withheld["all"].idxmax() == ends[2]  # so February's count does not cover January


@pytest.mark.long
def test_monthly_counts_show_the_growth_and_say_what_they_cannot():
    days = pd.date_range("2022-01-01", "2022-12-31")
    months = pd.Series(20 * np.exp(0.01 * np.arange(len(days))), days).resample("MS").sum().round()
    result = estimate(months, si_mean=14, si_sd=5)
    assert (result.run["settings"]["model"], result.regions["status"][0]) == ("calibrated", "ok")
    assert result.trends["growth_rate"][60:300].mean() == pytest.approx(0.01, abs=0.002)
    assert "cannot show a change within a month" in result.run["warnings"][-1]


def test_two_ways_to_divide_the_ages_are_not_added(read):
    parts = np.random.default_rng(0).poisson(30, (15, 3))
    ways = {"young": parts[:, 0], "not young": parts[:, 1:].sum(1), "not old": parts[:, :2].sum(1), "old": parts[:, 2]}
    table = pd.DataFrame(ways, pd.date_range("2024-01-01", periods=15, name="date"))
    counts = read(table.reset_index().melt("date", var_name="age", value_name="cases").to_csv(index=False))
    assert counts.table["all"].tolist() == parts.sum(1).tolist()


LEDGERS = [
    ("date,sex,cases\n2024-03-01,m,4\n2024-03-01,f,3\n2024-03-02,m,1\n2024-03-02,f,0\nTotal,,8",
     {"where": {"sex": "m"}}, {"used": 5, "another 'sex' than 'm'": 11}),
    ("date,cases\n2024-03-01,4\n2024-03-02,2\n2024-03-02,2\n,7\n2024-03-03,1\nTotal,16", {},
     {"used": 7, "rows of totals, units or remarks": 16, "no date": 7, "a second row for one region and date": 2}),
    ("date,as_of,cases\n2024-03-01,2024-03-02,4\n2024-03-01,2024-03-03,6\n2024-03-02,2024-03-03,3", {},
     {"used": 9, "replaced by a later snapshot": 4}),
    ("date,sex,cumulative\n" + "".join(f"2024-03-0{k},{sex},{n * (50 + k)}\n" for k in (1, 2, 3)
                                       for sex, n in (("m", 1), ("f", 2), ("all", 3))), {},
     {"used": 6, "before the first running total": 153, "parts of a total in 'sex'": 159}),
    ("case_id,onset\na,2024-03-01\nb,\nc,2024-03-02\nSource: us", {}, {"used": 2, "no date": 1}),
]  # fmt: skip


@pytest.mark.parametrize(("text", "options", "ledger"), LEDGERS)
def test_the_ledger_names_where_each_case_went(read, text, options, ledger):
    assert read(text, **options).ledger == ledger


def test_a_ledger_that_does_not_balance_stops_the_reading(read, monkeypatch):
    take = Grid.take
    monkeypatch.setattr(Grid, "take", lambda grid, rows, *_, **__: take(grid, rows))
    with pytest.raises(InputError, match="holds 16 cases, and reading accounts for 5"):
        read(LEDGERS[0][0], **LEDGERS[0][1])


def test_inspect_prints_the_ledger_and_a_run_keeps_it():
    path = FILES / "nested_age_subtotals.csv"
    assert "Cases used: 1,361\nCases left out (subtotals in 'age_group'): 597" in run("inspect", path).stdout
    ledger = estimate(path, model="mle", exclude="2024-01-07").run["ledger"]
    assert ledger == {"used": 1346, "subtotals in 'age_group'": 597, "excluded dates": 15}


def test_a_published_table_is_returned_or_its_roles_return_it(tmp_path):
    verdicts = {seed: reading.verdict(seed, tmp_path) for seed in range(200)}
    assert [seed for seed, found in verdicts.items() if found in (reading.STUCK, reading.MISREAD, reading.WARNED)] == []
    assert Counter(verdicts.values())[reading.RIGHT] >= 100
