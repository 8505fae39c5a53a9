"""Every public file is read without options, against totals worked out with csv and openpyxl."""

import csv
import hashlib
import json
import zipfile
from collections import Counter, defaultdict
from datetime import date, datetime

import openpyxl
import polars
import pytest

from rtjax.data.preparing.replay import as_known_on
from rtjax.data.reading import read_counts
from rtjax.errors import InputError

# file: region column, date column, date format, count column, days a row
NEW_CASES = {
    "COVID-19-geographic-disbtribution-worldwide-2020-08-18.csv": (
        "countriesAndTerritories", "dateRep", "%d/%m/%Y", "cases", 1,
    ),
    "donnees-hospitalieres-nouveaux-covid19-2020-09-12.csv": ("dep", "jour", None, "incid_hosp", 1),
    "covid-hospit-incid-2023-03-31-18h01.csv": ("dep", "jour", None, "incid_hosp", 1),
    "WHO-COVID-19-global-data.weekly-2025-06.subset.csv": ("Country", "Date_reported", None, "New_cases", 7),
    "owid-full_data-2020-09.csv": ("location", "date", None, "new_cases", 1),
    "Nowcast_R_aktuell.csv": (None, "Datum", None, "PS_COVID_Faelle", 1),
    "ukhsa-chart-download.csv": ("geography", "date", None, "metric_value", 1),
    "flusight-target-hospital-admissions.csv": ("location_name", "date", None, "value", 7),
}  # fmt: skip


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        separator = ";" if ";" in file.readline() else ","
        file.seek(0)
        return list(csv.DictReader(file, delimiter=separator))


def cells_of(counts):
    days = counts.table.index.date
    return {
        (region, day): value
        for region in counts.regions
        for day, value in zip(days, counts.table[region].tolist(), strict=True)
        if value == value
    }


@pytest.mark.parametrize("name", NEW_CASES)
def test_tables_of_new_cases_match_cell_for_cell(shared, name):
    region, day, form, count, period = NEW_CASES[name]
    expected = {
        (
            row[region] if region else "all",
            datetime.strptime(row[day], form).date() if form else date.fromisoformat(row[day]),
        ): float(row[count])
        for row in rows_of(shared / "data" / name)
        if row[count] not in ("", "NA")
    }
    counts = read_counts(shared / "data" / name)
    assert cells_of(counts) == expected
    assert (counts.period, counts.accumulated, counts.imported) == (period, None, None)
    assert repr(count) in counts.notes[0]


@pytest.mark.long
def test_ecdc_workbook(shared):
    path = shared / "data" / "COVID-19-geographic-disbtribution-worldwide-2020-06-11.xlsx"
    book = openpyxl.load_workbook(path, read_only=True)
    expected = {(row[6], row[0].date()): row[4] for row in book.active.iter_rows(min_row=2, values_only=True)}
    book.close()
    assert cells_of(read_counts(path)) == expected


@pytest.mark.parametrize("indicator", ["cases", "deaths"])
def test_ecdc_weeks_end_on_sunday_and_the_total_stays_apart(shared, indicator):
    path = shared / "data" / "COVID_19_weekly_cases_and_deaths_current.csv"
    expected = {
        (row["location_name"], date.fromisocalendar(*map(int, row["year_week"].split("-")), 7)): float(row["value"])
        for row in rows_of(path)
        if row["indicator"] == indicator and row["value"] != "NA"
    }
    counts = read_counts(path, where=None if indicator == "cases" else {"indicator": indicator})
    assert cells_of(counts) == expected
    assert counts.period == 7


def test_namibia_keeps_its_code(shared):
    path = shared / "data" / "COVID-19-geographic-disbtribution-worldwide-2020-08-18.csv"
    expected = sum(int(row["deaths"]) for row in rows_of(path) if row["countriesAndTerritories"] == "Namibia")
    assert read_counts(path, region_column="geoId", count_column="deaths").table["NA"].sum() == expected > 0


def test_jhu_countries_add_up_to_their_last_totals(jhu_file):
    last, before = Counter(), Counter()
    for row in rows_of(jhu_file):
        last[row["Country/Region"]] += int(row["3/9/23"])
        before[row["Country/Region"]] += int(row["3/8/23"])
    counts = read_counts(jhu_file)
    assert counts.table.sum().to_dict() == last
    assert counts.table.loc["2023-03-09"].to_dict() == {name: last[name] - before[name] for name in last}
    assert counts.table["China"].iloc[0] == 548
    assert (counts.table < 0).any(axis=None)
    assert (counts.source, counts.sha256) == (jhu_file.name, hashlib.sha256(jhu_file.read_bytes()).hexdigest())


def test_jhu_provinces_of_one_country(jhu_file):
    rows = [row for row in rows_of(jhu_file) if row["Country/Region"] == "Australia"]
    counts = read_counts(jhu_file, where={"Country/Region": "australia"})
    assert counts.table.sum().to_dict() == {row["Province/State"]: int(row["3/9/23"]) for row in rows}


def test_new_york_times_cases_are_found_to_be_cumulative(shared):
    path = shared / "data" / "us-states.csv"
    expected, total = {}, Counter()
    for row in rows_of(path):
        expected[row["state"], date.fromisoformat(row["date"])] = int(row["cases"]) - total[row["state"]]
        total[row["state"]] = int(row["cases"])
    assert cells_of(read_counts(path)) == expected


def test_admissions_are_the_change_of_those_ever_admitted(shared):
    path = shared / "data" / "donnees-hospitalieres-covid19-2020-06-09.csv"
    ever = defaultdict(list)
    for row in rows_of(path):
        if row["sexe"] == "0" and row["dep"]:
            ever[row["dep"]].append(int(row["hosp"]) + int(row["rad"]) + int(row["dc"]))
    counts = read_counts(path)
    assert counts.table.iloc[1:].sum().to_dict() == {dep: totals[-1] - totals[0] for dep, totals in ever.items()}
    assert {"01", "2A"} <= set(counts.regions)
    assert counts.table["68"].isna().tolist()[:2] == [True, False]  # its outbreak began well before the file


def totals_by(rows, key, count):
    totals = Counter()
    for row in rows:
        totals[key(row)] += count(row)
    return {cell: total for cell, total in totals.items() if total}


def nonzero_cells(counts):
    return {cell: value for cell, value in cells_of(counts).items() if value}


def test_the_latest_snapshot_of_a_hub_s_parquet_file(shared):
    path = shared / "data" / "rsv-hub-time-series.parquet"
    rows = polars.read_parquet(path).filter(target="wk inc rsv hosp").drop_nulls().sort("as_of")

    def expected(rows):
        return {(row["location"], row["target_end_date"]): row["observation"] for row in rows.iter_rows(named=True)}

    counts = read_counts(path)
    assert cells_of(counts) == expected(rows)
    assert cells_of(as_known_on(counts, "2026-01-20")) == expected(
        rows.filter(polars.col("as_of") <= date(2026, 1, 20))
    )


def test_survstat_s_zip_has_blanks_for_zeros(shared):
    path = shared / "data" / "survstat-weekly.zip"
    _, weeks, *rows = csv.reader(zipfile.ZipFile(path).read("Data.csv").decode("utf-16").splitlines(), delimiter="\t")
    sundays = [date.fromisocalendar(int(week[:4]), int(week[-2:]), 7) for week in weeks[1:]]
    cells = [(row[0], day, cell) for row in rows for day, cell in zip(sundays, row[1:], strict=True) if cell]
    with pytest.raises(InputError, match="--where 'column 1=LABEL'"):  # its rows are diseases
        read_counts(path)
    counts = read_counts(path, region_column="column 1")
    assert nonzero_cells(counts) == {(name, day): int(cell.replace(".", "")) for name, day, cell in cells}
    assert counts.table[:"2019-11-17"].notna().all(axis=None)


def test_dhis2_s_json(shared):
    path = shared / "data" / "dhis2-analytics.json"
    document = json.loads(path.read_text(encoding="utf-8"))
    names = document["metaData"]["items"]
    expected = {
        (names[unit]["name"], date.fromisoformat(names[week]["name"][-10:])): float(value)
        for _, week, unit, value in document["rows"]
    }
    assert cells_of(read_counts(path)) == expected


def test_a_line_list_with_numeric_columns_and_blank_onsets(shared):
    path = shared / "data" / "ebola-teaching-linelist.xlsx"
    book = openpyxl.load_workbook(path, read_only=True)
    rows = list(book.active.iter_rows(min_row=2, values_only=True))
    onsets = [row[3] for row in rows]
    book.close()
    # Some cases are listed twice on one date, and some again two years earlier.
    once = {(str(row[0] or "").strip() or number, row[3]): row[3] for number, row in enumerate(rows)}
    for counts, dates in (read_counts(path, id_column="none"), onsets), (read_counts(path), once.values()):
        assert nonzero_cells(counts) == Counter(("all", date.fromisoformat(str(x)[:10])) for x in dates if x)
    assert "is also listed over 90 days earlier" in counts.warnings[-1]
    assert any(f"Left out {onsets.count(None)} rows" in warning for warning in counts.warnings)


def test_measles_updates_leave_out_their_zeros(shared):
    path = shared / "data" / "measles-county-updates.csv"
    counts = read_counts(path)
    expected = totals_by(
        rows_of(path), lambda x: (x["location_name"], date.fromisoformat(x["date"])), lambda x: int(x["value"])
    )
    assert nonzero_cells(counts) == expected
    assert counts.table.notna().all(axis=None)


def test_infodengue_is_weekly_by_its_dates_or_its_weeks(shared):
    path = shared / "data" / "infodengue-fortaleza.csv"
    expected = [int(row["casos"]) for row in sorted(rows_of(path), key=lambda row: row["SE"])]
    for options in ({}, {"date_column": "SE"}):
        counts = read_counts(path, **options)
        assert (counts.period, counts.table["all"].tolist()) == (7, expected)


def test_the_rki_s_flag_is_not_its_count_and_proportions_are_refused(shared):
    with pytest.raises(InputError, match="--duplicates sum"):
        read_counts(shared / "data" / "RKI_COVID19-extract.csv")
    table = read_counts(shared / "data" / "RKI_COVID19-extract.csv", duplicates="sum").table
    assert (table.sum().sum(), table.notna().all(axis=None)) == (17_244, True)
    with pytest.raises(InputError, match="proportions, not counts"):
        read_counts(shared / "data" / "flusight-target-ed-visits-prop.csv")
