"""A guess needs evidence. Each file in tests/cases/files stands for a kind that was once misread."""

import csv
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toolkit import CASES, estimate

import rtjax
from rtjax import InputError, read_counts
from rtjax.data.preparing.replay import as_known_on

FILES = CASES / "files"
TWELVE = [40, 55, 48, 70, 62, 90, 81, 77, 60, 52, 58, 41]


def column(name, title):
    with (FILES / f"{name}.csv").open() as file:
        return [float(row[title]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("name", "expected", "last", "warning"),
    [
        ("daily_vs_previous", TWELVE, "2024-03-12", None),
        ("empty_columns_as_regions", TWELVE, "2024-03-24", None),
        ("weekly_one_bad_date", TWELVE, "2024-03-24", "2024-02-14 for a mistyped 2024-02-18"),
        ("mmwr_week53", TWELVE, "2026-02-14", None),
        ("yyyyww", TWELVE, "2024-03-23", None),
        ("mmwr_year_and_week", column("mmwr_year_and_week", "cases"), "2025-03-22", None),
        ("as_of", [40, 55, 48, 70, 62, 80], "2024-04-06", None),
        ("sex_m_as_total", [0] * 10 + [4, 6], "2024-03-12", "for a total"),
        ("linelist_numeric", [3] * 8, "2024-03-08", None),
        ("double_onset", [1, 1, 2, 0, 1], "2024-03-05", "(row 4)"),
        ("na_date", [100] * 10 + [None] + [100] * 9, "2024-01-20", "(row 12)"),
        ("steady_running_total", [None, *np.diff(column("steady_running_total", "confirmed"))], "2022-02-17", "steady"),
    ],
)
def test_files_are_read_rightly_and_a_guess_is_a_warning(listed, name, expected, last, warning):
    counts = read_counts(FILES / f"{name}.csv")
    assert (list(listed(counts).values()), counts.table.index[-1]) == ([expected], pd.Timestamp(last))
    assert [warning in text for text in counts.warnings] == [True] * bool(warning)
    assert set(counts.warnings) <= set(estimate(counts, model="mle").run["warnings"])


@pytest.mark.parametrize(
    ("name", "message", "options", "day", "count"),
    [
        (
            "admissions_over_reported",
            "'Total_reported': ",
            {"count_column": "Total_reported"},
            6,
            180,
        ),
        ("total_of_one_pathogen", "--where pathogen=Influenza", {"where": {"pathogen": "Influenza"}}, 1, 55),
        ("freq_over_entries", "'entries': 40, 55, 48", {"count_column": "entries"}, 0, 40),
        ("cumulative_with_dips", "--cumulative", {"cumulative": True}, -1, 10),
    ],
)
def test_a_doubtful_file_is_refused_with_advice_that_works(name, message, options, day, count):
    with pytest.raises(InputError, match=message):
        read_counts(FILES / f"{name}.csv")
    assert read_counts(FILES / f"{name}.csv", **options).table.iloc[day, 0] == count


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wastewater_n.csv", {}, r"(?s)--measure concentration.*'n': 20, 21, 22.*'viruslast': 1268.0"),
        ("wastewater_n.csv", {"count_column": "viruslast"}, "measurements, not counts"),
        ("proportions.csv", {}, "proportions, not counts"),
        ("uncalculated_formulas.xlsx", {}, "never calculated"),
        ("as_of.csv", {"as_of_column": "none"}, "^(?!.*--duplicates sum).*--as-of-column as_of"),
    ],
)
def test_what_is_no_count_is_refused_with_the_reason(name, options, message):
    with pytest.raises(InputError, match=message):
        read_counts(FILES / name, **options)


def test_imports_come_from_rows_and_a_territory_keeps_its_state_s_name():
    counts = read_counts(FILES / "local_over_confirmed.csv")
    assert (counts.table.loc["2024-03-04", "all"], counts.imported.loc["2024-03-04", "all"]) == (7, 2)
    assert (
        read_counts(FILES / "territory_dropped.csv", region_column="Admin2", cumulative=True).table["Island"].sum()
        == 1132
    )


def test_absent_dates_are_zeros_on_evidence_or_by_the_option(read, listed):
    proved = read_counts(FILES / "absent_zero_days.csv")
    assert ((proved.table == 0).sum().item(), proved.table.sum().item(), proved.warnings) == (38, 22, ())
    assert read_counts(FILES / "absent_zero_days.csv", absent="missing").table.isna().sum().item() == 38
    large = "date,cases\n2024-03-01,50\n2024-03-02,NA\n2024-03-03,70\n2024-03-05,40\n"
    assert listed(read(large))["all"] == [50, None, 70, None, 40]
    assert listed(read(large, absent="zero"))["all"] == [50, None, 70, 0, 40]
    small = "date,cases\n" + "".join(f"2024-03-{day:02},{1 + day % 3}\n" for day in range(1, 29, 2))
    assert (listed(read(small))["all"][:3], "never 0" in read(small).warnings[0]) == ([2, 0, 1], True)
    assert listed(read(small + "2024-03-29,0\n2024-03-30,1\n"))["all"][1] is None


@pytest.mark.parametrize(
    ("header", "cells", "options", "last", "calendar"),
    [
        ("Year,Week", "{year},{week}", {}, "2025-01-26", "assumed"),
        ("Year,Week", "{year},{week}", {"weeks": "mmwr"}, "2025-01-25", "as --weeks says"),
        ("epiyear,epiweek", "{year},{week}", {}, "2025-01-25", "MMWR"),
        ("ISO_YEAR,ISO_WEEK", "{year},W{week:02}", {}, "2025-01-26", "ISO"),
        ("Meldejahr,Meldewoche", "{year},{week}", {}, "2025-01-26", "ISO"),
        ("ANO,SEMANA_EPI", "{year},{week}", {}, "2025-01-25", "MMWR"),
        ("season,wk_no", "2024-25,{week}", {}, "2025-01-26", "ISO"),
        ("rok,weeknum", "{year},{week}", {}, "2025-01-26", "ISO"),
        ("code", "{year}{week:02}", {}, "2025-01-26", "ISO"),
    ],
)
def test_year_and_week_in_any_spelling(read, header, cells, options, last, calendar):
    weeks = [(2024, week) for week in range(45, 53)] + [(2025, week) for week in range(1, 5)]
    rows = [f"{cells.format(year=year, week=week)},{count}" for (year, week), count in zip(weeks, TWELVE, strict=True)]
    counts = read("\n".join([f"{header},cases", *rows]), **options)
    assert (counts.period, counts.table["all"].tolist(), f"{counts.table.index[-1]:%F}") == (7, TWELVE, last)
    assert calendar in counts.notes[0]


def test_weeks_that_turn_the_year_need_their_year(read):
    with pytest.raises(InputError, match="column of years"):
        read("week,cases\n50,9\n51,4\n52,7\n1,8\n2,3\n")


LINE_LIST = """case_id,onset,report_date
a,2024-03-01,2024-03-02
b,2024-03-01,2024-03-05
c,2024-03-02,2024-03-01
d,2024-03-03,
e,,2024-03-04
f,2024-03-04,2024-03-06
"""


def test_each_odd_row_of_a_list_with_two_dates_is_accounted_for(read, listed):
    counts = read(LINE_LIST)
    assert listed(counts) == {"all": [2, 1, 1, 1]}
    reasons = ["without a date (row 6)", "before the event in 1 row (row 4)", "no report date in 1 row (row 5)"]
    assert all(reason in warning for reason, warning in zip(reasons, counts.warnings, strict=True))
    earlier = as_known_on(counts, "2024-03-04")
    assert (listed(earlier), "1 case with no report date" in earlier.notes[-1]) == ({"all": [1, 1, 0, 0]}, True)


@given(
    st.integers(0, 2**32), st.sampled_from(["report_date", "as_of", "cumulative", "totals"]), st.sampled_from([1, 7])
)
def test_increments_and_snapshots_replay_alike(seed, kind, period):
    rng = np.random.default_rng(seed)
    dates, added = pd.date_range("2024-01-06", periods=9, freq=f"{period}D"), np.zeros((2, 9, 9))
    for k in range(9):
        added[:, k, k], added[:, k, k + 1 :] = rng.integers(40, 60, 2), rng.integers(-1, 5, (2, 8 - k))
    added[:, 0] //= 10
    known = added.cumsum(2)
    values = {"report_date": added, "cumulative": known.cumsum(1)}.get(kind, known)
    rows = [
        (name, dates[k], dates[j], values[r, k, j])
        for r, name in enumerate("AB")
        for j in range(9)
        for k in range(j + 1)
    ]
    second = "report_date" if kind in ("report_date", "totals") else "as_of"
    table = pd.DataFrame(rows, columns=["region", "date", second, "cases"]).sample(frac=1, random_state=seed % 99)
    counts = read_counts(table, cumulative=kind == "cumulative")
    np.testing.assert_array_equal(counts.table.T, known[..., -1])
    np.testing.assert_array_equal(as_known_on(counts, dates[5]).table.T, known[:, :6, 5])


COUNT_NAMES = ["cases", "new_cases", "entries", "value", "n", "count", "Total_reported", "dengue_total", "admissions"]
DISTRACTORS = {
    "freq": lambda rng, counts: np.ones_like(counts),
    "number": lambda rng, counts: rng.integers(20, 23, len(counts)),
    "nb": lambda rng, counts: rng.integers(5, 500, len(counts)),
    "new_case": lambda rng, counts: rng.integers(-1, 2, len(counts)),
    "case_definition": lambda rng, counts: np.full(len(counts), 3),
    "sites_positive": lambda rng, counts: rng.integers(2, 30, len(counts)),
    "deaths": lambda rng, counts: rng.binomial(counts, 0.1),
    "hospitalised": lambda rng, counts: rng.binomial(counts, 0.3),
    "tests": lambda rng, counts: 9 * counts + rng.integers(0, 50, len(counts)),
    "case_rate": lambda rng, counts: counts / 7.3,
    "population": lambda rng, counts: np.full(len(counts), 80_000),
    "temperature": lambda rng, counts: rng.normal(15, 5, len(counts)).round(1),
    "revised": lambda rng, counts: rng.integers(0, 2, len(counts)),
}
STRATA = [None, ("sex", ["M", "W"], None), ("sex", ["M", "F"], "all"), ("age", ["0-19", "20-59", "60+"], "0")]


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    name=st.sampled_from(COUNT_NAMES),
    distractors=st.lists(st.sampled_from(list(DISTRACTORS)), max_size=4, unique=True),
    stratum=st.sampled_from(STRATA),
)
@pytest.mark.long
def test_distractions_never_give_another_series_without_an_error(read, seed, name, distractors, stratum):
    rng, (title, labels, total) = np.random.default_rng(seed), stratum or ("", [""], None)
    parts = rng.poisson(np.outer(TWELVE, rng.uniform(0.3, 2, len(labels))))
    counts = np.c_[parts, parts.sum(1)] if total else parts
    days = [date(2024, 3, 1) + timedelta(day) for day in range(12) for _ in counts.T]
    table = pd.DataFrame({"date": days, "region": "North", name: counts.ravel()})
    table = table.assign(**{other: DISTRACTORS[other](rng, counts.ravel()) for other in distractors})
    table = table.assign(**{title: [*labels, total][: counts.shape[1]] * 12}) if stratum else table
    text = table[rng.permutation(table.columns)].to_csv(index=False)
    try:
        found = read(text)
    except InputError as error:
        refusal = str(error)
    else:
        refusal = None
    if refusal:
        assert distractors
        assert f"{name!r}: " in refusal
        found = read(text, count_column=name)
    assert found.table["North"].tolist() == parts.sum(1).tolist()


@pytest.mark.parametrize("week", ["week_ending", "week_start", "week"])
def test_weeks_that_are_reported_several_times_date_the_counts(week):
    weeks = pd.date_range("2024-01-06", periods=8, freq="7D")
    rows = [(date, date + pd.Timedelta(days=4 + 7 * lag), n) for date in weeks for lag, n in enumerate([30, 9, 2])]
    counts = rtjax.read_counts(pd.DataFrame(rows, columns=[week, "report_date", "cases"]))
    assert (counts.period, counts.table.iloc[:8, 0].tolist()) == (7, [41] * 8)
    assert counts.revisions is not None


def test_weeks_that_only_group_the_report_dates_do_not():
    days = pd.date_range("2024-01-01", periods=28)
    table = pd.DataFrame(
        {"week_ending": days + pd.offsets.Week(0, weekday=6), "report_date": days, "cases": 5 + days.day % 4}
    )
    assert rtjax.read_counts(table).table.index.tolist() == days.tolist()
