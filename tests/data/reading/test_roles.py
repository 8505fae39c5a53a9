"""A role is taken on evidence, or asked about. Each file in tests/cases/roles stands for a kind of fault."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from toolkit import CASES, run

from benchmarks.publishing import publish
from rtjax import InputError, read_counts

FILES = CASES / "roles"
EXPECTED = json.loads((FILES / "expected.json").read_text(encoding="utf-8"))
CONCENTRATION = {"measure": "concentration"}
# What the question must say, if there is one, and the options that settle the file.
SETTLED = {
    "wastewater_lab_columns_as_regions.csv": (
        "--measure concentration",
        CONCENTRATION | {"count_column": "virusE_nPMMoV_meanNr"},
    ),
    "row_number_and_deaths_among_regions.csv": (
        "--region-column columns",
        {"region_column": "columns", "ignore_column": ["Antal_intensivvårdade", "Antal_avlidna"]},
    ),
    "disease_column_as_regions.json": ("--where 'disease=Dengue Fever'", {"where": {"disease": "Dengue Fever"}}),
    "many_diseases_as_columns.csv": ("Diseases are no regions", {"count_column": "Dengue"}),
    "snapshots_taken_for_line_list.csv": ("holds the counts", {"count_column": "flu_positive_tests"}),
    "advice_adds_snapshots.csv": (None, {"as_of_column": "issue", "region_column": "geo_value"}),
    "advice_ranks_last_years_total_first.csv": ("holds the counts", {"count_column": "Pertussis, Current week"}),
    "wastewater_advice_counts_rows.csv": (
        "--measure concentration",
        CONCENTRATION | {"count_column": "RNA_flow_per_100000"},
    ),
    "advice_ranks_tests_first.csv": ("holds the counts", {"count_column": "celkem_nakazenych", "cumulative": True}),
    "advice_offers_part_not_total.csv": (None, {"where": {"Categoria": "Casos nuevos totales"}}),
    "year_and_month_under_foreign_names.csv": ("YEAR.MONTH", {"date_column": "發病年份+發病月份"}),
    "year_and_week_under_foreign_names.csv": ("YEAR.WEEK", {"date_column": "år+veckonummer"}),
    "line_list_words_for_onset.csv": (None, {"count_column": "rows", "date_column": "Date of onset"}),
    "json_keyed_by_date.json": (None, {"count_column": "cases"}),
    "whole_rows_in_quotes.csv": (None, {"date_column": "year_week"}),
    "two_header_rows_merged_province.csv": (
        None,
        {"header_rows": 2, "region_column": "Location", "where": {"Case definition": "Confirmed"}},
    ),
    "respelt_region_pcode.csv": (None, {"region_column": "Governorate"}),
    "constant_region_dropped.csv": (None, {"cumulative": True}),
    "many_foreign_measures_as_regions.csv": ("holds the counts", {"count_column": "Zakażeni"}),
    "line_list_code_named_case.csv": ("--count-column rows", {"count_column": "rows"}),
    "new_cases_stop_total_goes_on.csv": ("gains 4,128 more", {"count_column": "confirmados", "cumulative": True}),
}
DAYS = pd.date_range("2024-03-04", periods=20, name="date")


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_is_read_or_brings_a_question_that_options_settle(name):
    (question, options), expected = SETTLED[name], EXPECTED[name]
    readings = [read_counts(FILES / name, **options)]
    if question is None:
        readings.append(read_counts(FILES / name))
    else:
        assert expected["may_ask"]
        with pytest.raises(InputError, match=question):
            read_counts(FILES / name)
    for counts in [*readings, read_counts(FILES / name, **readings[-1].stated)]:
        assert (len(counts.regions), counts.table.sum().sum()) == (
            expected["regions"],
            pytest.approx(expected["total"], rel=1e-4),
        )


def test_a_question_shows_each_column_and_ranks_none():
    with pytest.raises(InputError) as question:
        read_counts(FILES / "advice_ranks_tests_first.csv")
    first, *columns = str(question.value).splitlines()
    assert "celkem" not in first
    assert columns[1::3] == ["  'celkem_nakazenych': 1, 3, 7", "  'celkem_testu': 926, 1875, 2836"]


def wide(names, **more):
    values = np.random.default_rng(0).poisson(20, (len(DAYS), len(names)))
    return pd.DataFrame(values, DAYS, names).assign(**more)


def long(names, header="xq"):
    return wide(names).reset_index().melt("date", var_name=header, value_name="zq")


@pytest.mark.parametrize(
    "names",
    [
        ["Bayern", "Sachsen"],
        ["Stockholm", "Skåne", "Uppsala"],
        ["CA", "TX", "NY"],
        ["FRA", "DEU", "ITA"],
        ["Allemagne", "Espagne"],
        ["東京", "大阪"],
        ["Москва", "Санкт-Петербург"],
        ["Ashmere County", "District 9"],
        ["Upper West", "Isle of Man", "Upper Nile", "Ohio"],
    ],
)
def test_listed_places_are_regions_under_any_header(read, names):
    for text in (wide(names).to_csv(), long(names).to_csv(index=False), wide(names).T.rename_axis("xq").to_csv()):
        counts = read(text)
        assert (counts.table.sum().to_dict(), counts.warnings) == (wide(names).sum().to_dict(), ())


@pytest.mark.parametrize(
    "names",
    [
        ["Ashmere", "Brindle"],
        ["Zakażeni", "Zmarli"],
        ["Alpha", "Delta", "Omicron"],
        ["ILI", "ARI", "SARI"],
        ["Ct N1", "Ct N2"],
        ["A", "B"],
    ],
)
def test_other_names_are_regions_only_if_the_user_says_so(read, names):
    for text, column in ((wide(names).to_csv(), "columns"), (long(names).to_csv(index=False), "xq")):
        with pytest.raises(InputError, match=r"unclear|mixes measures"):
            read(text)
        assert sorted(read(text, region_column=column).regions) == sorted(names)


def test_a_place_with_a_measure_s_word_in_its_name_stays(read):
    names = ["Ashmere", "Brindle", "Corvale", "Fall River", "Lower Basin"]
    assert (
        read(wide(names).to_csv(), region_column="columns").regions
        == read_counts(wide(names).reset_index()).regions
        == names
    )


def test_a_header_a_total_or_a_frame_vouches_for_unknown_places(read):
    names = ["Ashmere", "Brindle"]
    assert read(long(names, "parish").to_csv(index=False)).regions == read_counts(long(names)).regions == names
    summed = read(wide(names, Razem=lambda x: x.sum(axis=1)).to_csv())
    assert (summed.regions, "add up to 'Razem'" in summed.warnings[0]) == ([*names, "Razem"], True)
    with pytest.raises(InputError, match="--where"):
        read_counts(long(["Measles", "Mumps"]))
    assert read_counts(long(["Measles", "Mumps"], "location")).regions == ["Measles", "Mumps"]  # and never their sum
    with pytest.raises(InputError, match="--count-column"):
        read(wide(["y0_17", "y18_64", "y65+"], Razem=lambda x: x.sum(axis=1)).to_csv())


def test_a_column_beside_the_places_is_left_out_or_asked_about(read):
    places = ["Bayern", "Berlin", "Bremen", "Hessen", "Sachsen"]
    counts = read(wide([*places, "deaths"]).to_csv())
    assert (counts.regions, counts.columns["deaths"].startswith("not used")) == (places, True)
    with pytest.raises(InputError, match=r"unclear what 'Zgony'.*--ignore-column"):
        read(wide([*places, "Zgony"]).to_csv())
    assert read(wide([*places, "Zgony"]).to_csv(), ignore_column="Zgony").regions == places
    assert "'Grand Princess'" in read(wide([*places[:3], "Grand Princess", *places[3:]]).to_csv()).warnings[0]


@pytest.mark.parametrize(
    ("columns", "forms", "step"),
    [
        ("a+b", ["%G", "%V"], "7D"),
        ("b+a", ["%G", "%V"], "7D"),
        ("a+b", ["%Y", "%m"], "ME"),
        ("a+b", ["%Y", "%b"], "ME"),
        ("a+b+c", ["%Y", "%m", "%d"], "D"),
        ("c+b+a", ["%Y", "%b", "%d"], "D"),
    ],
)
def test_dates_in_several_columns_of_any_name(read, columns, forms, step):
    dates = pd.date_range("2023-12-31", periods=15, freq=step)
    table = pd.DataFrame({name: dates.strftime(form) for name, form in zip("abc", forms, strict=False)})
    found = read(table.assign(cases=np.arange(15) % 4 + 5).to_csv(index=False), date_column=columns).table
    assert found["all"].dropna().index.tolist() == dates.tolist()


def test_numbers_up_to_twelve_beside_one_year_may_be_weeks_or_months(read):
    text = "a,b,cases\n2024,1,5\n2024,2,9\n2024,3,4"
    with pytest.raises(InputError, match="months or weeks"):
        read(text, date_column="a+b")
    last = [f"{read(text, date_column='a+b', weeks=x).table.index[-1]:%F}" for x in ("none", "iso")]
    assert last == ["2024-03-31", "2024-01-21"]


def test_two_columns_of_dates_without_a_reason_to_prefer_one_bring_a_question(read):
    with pytest.raises(InputError, match="which column dates the counts"):
        read("xa,xb,cases\n2024-03-01,2024-03-05,4\n2024-03-01,2024-03-06,2\n2024-03-02,2024-03-06,3")


MERGED = {
    "a header": ",North,,South,\ndate,cases,deaths,cases,deaths\n2024-03-01,4,0,1,0\n2024-03-02,2,1,3,0",
    "regions": "region,date,cases\nNorth,2024-03-01,4\n,2024-03-02,2\nSouth,2024-03-01,1\n,2024-03-02,3",
    "dates": "date,region,cases\n2024-03-01,North,4\n,South,1\n2024-03-02,North,2\n,South,3",
    "regions, across": "region,kind,2024-03-01,2024-03-02\nNorth,cases,4,2\n,deaths,0,1\nSouth,cases,1,3\n,deaths,0,0",
}


@pytest.mark.parametrize("text", MERGED.values(), ids=MERGED)
def test_merged_cells(read, listed, text):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([cell or None for cell in line.split(",")])
    book.save(file := io.BytesIO())
    assert listed(read(text)) == listed(read(file.getvalue())) == {"North": [4, 2], "South": [1, 3]}


def test_a_header_of_two_rows_can_be_stated(read, listed):
    text = "Report\nday of,new,all\nsample,cases,tests\n2024-03-01,4,50\n2024-03-02,2,60"
    assert listed(read(text, header_rows=2, count_column="new cases")) == {"all": [4, 2]}


@pytest.mark.parametrize("orient", ["index", "columns"])
def test_json_keyed_by_date(read, orient):
    table = wide(["Bayern", "Sachsen"])
    assert read(table.to_json(orient=orient, date_format="iso")).table.sum().to_dict() == table.sum().to_dict()
    assert read(table["Bayern"].to_json(date_format="iso")).table.sum().item() == table["Bayern"].sum()


@pytest.mark.parametrize("towns", [["Alder", "Birch"], ["Alder", "Birch", "Cedar"]])
@pytest.mark.parametrize("report", ["reported", "report_date"])
def test_a_list_keeps_namesake_towns_apart_and_places_blank_onsets(read, towns, report):
    rng = np.random.default_rng(0)
    onset = pd.Series(rng.choice(DAYS, 300))
    table = pd.DataFrame(
        {"onset": onset.mask((onset > DAYS[4]) & (rng.random(300) < 0.2)), report: onset + pd.Timedelta(days=2)}
    )
    table = table.assign(town=rng.choice(towns, 300), province=rng.choice(["Eastmark", "Westmark"], 300))
    expected = (table["town"] + ", " + table["province"]).value_counts().to_dict()
    assert read(table.to_csv(index=False)).table.sum().to_dict() == expected


def test_new_cases_that_stop_in_one_region_are_noticed(read):
    table = long(["Bayern", "Sachsen"], "state").rename(columns={"zq": "new_cases"})
    table["total_cases"] = table.groupby("state")["new_cases"].cumsum()
    lost = table["new_cases"][-4:].sum()
    table.loc[table.index[-4:], "new_cases"] = 0
    assert f"gains {lost} more" in read(table.to_csv(index=False)).warnings[0]


def test_the_shares_of_two_regions_are_not_averaged_unasked():
    with pytest.raises(InputError, match=r"names their regions may have been lost.*--duplicates mean"):
        read_counts(CASES / "defaults" / "shs_noreg.csv", measure="share")
    assert len(read_counts(CASES / "defaults" / "shs_noreg.csv", measure="share", duplicates="mean").table) == 6


def test_inspect_accounts_for_every_column_of_numbers(tmp_path):
    (path := tmp_path / "cases.csv").write_text(wide(["cases", "deaths", "temperature", "age", "spare"]).to_csv())
    lines = [x for x in run("inspect", path, "--ignore-column", "spare").stdout.splitlines() if x.startswith("Numbers")]
    assert [line.rpartition(": ")[2] for line in lines] == ["'cases'", "'deaths'", "'temperature'", "'age'", "'spare'"]
    assert ["not used" in line for line in lines] == [False, True, True, True, True]


def test_saved_roles_read_tomorrow_s_file(tmp_path):
    source, saved = FILES / "row_number_and_deaths_among_regions.csv", tmp_path / "roles.toml"
    roles = "--region-column", "columns", "--ignore-column", "Antal_intensivvårdade", "--ignore-column", "Antal_avlidna"
    first = run("inspect", source, *roles, "--save", saved, "--csv")
    (longer := tmp_path / "tomorrow.csv").write_bytes(source.read_bytes().rstrip() + b"\n81,2023-04-25" + b",7" * 14)
    assert run("inspect", source, "--config", saved, "--csv").stdout == first.stdout != ""
    assert "Almsta,2023-04-25,7" in run("inspect", longer, "--config", saved, "--csv").stdout
    saved.write_text(text := 'disease = "measles"\n')
    assert (run("inspect", source, *roles, "--save", saved).returncode, saved.read_text()) == (2, text)


@pytest.mark.parametrize("seed", range(40))
def test_the_roles_as_read_read_the_same(read, seed):
    published = publish(seed)
    try:
        counts = read(published.text)
    except InputError:
        counts = read(published.text, **published.roles)
    pd.testing.assert_frame_equal(read(published.text, **counts.stated).table, counts.table)


@pytest.mark.parametrize(("row", "text"), [(1, ""), (1, ",,"), (2, ",,,(cases),(cases)"), (99, "Total,,,9,9")])
def test_two_header_rows_survive_blank_rows_units_and_totals(read, row, text):
    lines = (FILES / "two_header_rows_merged_province.csv").read_text().splitlines()
    counts = read("\n".join([*lines[:row], text, *lines[row:]]))
    assert (len(counts.regions), counts.table.sum().sum()) == (22, 2436)


def test_only_a_file_whose_rows_are_all_in_quotes_is_unwrapped(read, listed):
    titled = '"Cases, by day"\n"Source: us, and them"\ndate,cases\n2024-03-01,41\n2024-03-02,25'
    wrapped = '"date,""cases"""\n"2024-03-01,41"\n"2024-03-02,25"'
    assert listed(read(titled)) == listed(read(wrapped)) == {"all": [41, 25]}
