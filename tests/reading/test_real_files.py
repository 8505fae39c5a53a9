"""Every public file is read without options, against totals worked out with csv and openpyxl."""

import csv
import hashlib
from collections import Counter, defaultdict
from datetime import date, datetime

import openpyxl
import pytest

from rtjax.reading import read_counts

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
