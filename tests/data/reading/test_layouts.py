import pytest

from rtjax.errors import InputError


def dated(header, *columns):
    """A table whose rows start on 15 March 2021."""
    rows = [f"2021-03-{15 + day}," + ",".join(map(str, cells)) for day, cells in enumerate(zip(*columns, strict=True))]
    return "\n".join([header, *rows])


def long(header, series):
    rows = [f"2021-03-{15 + day},{key},{n}" for key, counts in series.items() for day, n in enumerate(counts)]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "header",
    [
        "Date,Region,Deaths,Cases",
        "jour,département,décès,nombre de cas",
        "Meldedatum,Bundesland,Todesfälle,Neue Fälle",
        "fecha,provincia,fallecidos,num_casos",
        "data,denominazione_regione,deceduti,nuovi_positivi",
    ],
)
def test_headers_in_five_languages(read, listed, header):
    counts = read(long(header, {"01,1": [5, 3, 8], "2A,0": [1, 0, 2], "NA,0": [7, 7, 4]}))
    assert listed(counts) == {"01": [5, 3, 8], "2A": [1, 0, 2], "NA": [7, 7, 4]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (dated("date,cases", [100, "", 110]), {"all": [100, None, 110]}),
        ("date,cases\n2021-03-17,-4\n2021-03-14,9\n2021-03-15,0", {"all": [9, 0, None, -4]}),
        (dated("when,flu", [4, 2]), {"all": [4, 2]}),
        ("2021-03-15,4\n2021-03-16,2", {"all": [4, 2]}),
        ("date cases\n2021-03-15   4\n2021-03-16  12", {"all": [4, 12]}),
        ("day,cases\n1,4\n2,2\n4,3", {"all": [4, 2, None, 3]}),
        ("year,month,day,cases\n2020,12,31,4\n2021,1,1,2", {"all": [4, 2]}),
        ("date,cases\n2021-03-15,4", {"all": [4]}),
        (dated("date,New York,Total", [4, 2], [9, 5]), {"New York": [4, 2], "Total": [9, 5]}),
        (dated("date,District 9,Long Island", [4, 2], [9, 5]), {"District 9": [4, 2], "Long Island": [9, 5]}),
        (dated("date,cases", [20210105, 20210101]), {"all": [20210105, 20210101]}),
        ("case,onset,sex\n1,2021-03-15,m\n2,2021-03-15,f\n3,2021-03-17,f\n4,2021-03-18,f", {"all": [2, 0, 1, 1]}),
        (dated("date,AL,DC,ID,TX", *[[4, 2]] * 4), {state: [4, 2] for state in ("AL", "DC", "ID", "TX")}),
        (dated("date,region,cases", ["NORD", "Nord", "Nord."], [4, 2, 3]), {"Nord": [4, 2, 3]}),
        ("province,country,3/15/21,3/16/21\n,,-,-\nx,A,3,1\n,A,1,1\n,B,2,0\nTotal,,6,2", {"A": [4, 2], "B": [2, 0]}),
        ("name,44270,44271,44272\nA,3,1,2", {"A": [3, 1, 2]}),
        ("name,X3.15.21,X3.16.21\nA,3,1", {"A": [3, 1]}),
        (dated("date,cases,cases_per_100000,cases_7_day_average", [4, 2], [0.4, 0.2], [3, 3]), {"all": [4, 2]}),
        (long("date,school,cases", {"North": [4, 2], "South": [1, 0]}), {"North": [4, 2], "South": [1, 0]}),
        ("Report\nExported,2021-04-01\n\ndate,cases\n(day),(people)\n"
         "2021-03-15,4\n\n2021-03-16,2\nTotal,6\nSource: us", {"all": [4, 2]}),
        ("date,cases\n2021-03-15,4\ndate,cases\n2021-03-16,2", {"all": [4, 2]}),
    ],
)  # fmt: skip
def test_layout(read, listed, text, expected):
    assert listed(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (dated("date,A,B,N", [4, 2], [9, 5], [1, 0]), {"A": [4, 2], "B": [9, 5], "N": [1, 0]}),
        (dated(",01,02", [4, 2], [9, 5]), {"01": [4, 2], "02": [9, 5]}),
        (dated("date,10001,10002,10003", [4, 2], [9, 5], [1, 0]), {"10001": [4, 2], "10002": [9, 5], "10003": [1, 0]}),
        ("name,2021-03-16,2021-03-15\nB,1,2\nA,3,\nSource: us,,", {"A": [None, 3], "B": [2, 1]}),
    ],
)
def test_places_that_no_list_knows_are_stated(read, listed, text, expected):
    with pytest.raises(InputError, match="--region-column"):
        read(text)
    assert listed(read(text, region_column="name" if text.startswith("name") else "columns")) == expected


@pytest.mark.parametrize(
    ("column", "series", "expected"),
    [
        ("sex", {"m": [4, 2], "f": [1, 3]}, [5, 5]),
        ("sex", {"m": [4, 2], "f": [1, 3], "all": [6, 5]}, [6, 5]),
        ("cl_age90", {"0": [50, 51], "9": [40, 20], "19": [10, 30]}, [50, 51]),
        ("age", {"0": [2, 1], "1": [40, 20], "2": [10, 30]}, [52, 51]),
        ("sex", {"0": [50, 47], "1": [46, 51], "9": [1, 0]}, [97, 98]),
        ("county", {"Ohio": [9, 5], "Adams": [4, 2], "Allen": [5, 3]}, [9, 5]),
        ("indicator", {"deaths": [1, 0], "cases": [7, 3]}, [7, 3]),
    ],
)
def test_parts_are_added_but_never_to_their_total(read, listed, column, series, expected):
    text = long(f"date,state,{column},cases", {f"Ohio,{label}": counts for label, counts in series.items()})
    assert listed(read(text, region_column="state")) == {"Ohio": expected}


def test_crossed_strata_with_totals(read, listed):
    series = {f"{sex},{age}": [a * b, a * b] for sex, a in zip("012", (3, 1, 2), strict=True)
              for age, b in (("0", 30), ("9", 10), ("19", 20))}  # fmt: skip
    assert listed(read(long("date,sexe,age,cas", series))) == {"all": [90, 90]}


def test_a_nation_stays_apart_from_its_regions(read, listed):
    text = long("date,region,cases", {"Wales": [4, 2], "England": [30, 21], "UK": [34, 23]})
    assert listed(read(text)) == {"England": [30, 21], "UK": [34, 23], "Wales": [4, 2]}
    assert listed(read(text, region_column="none")) == {"all": [34, 23]}


def test_namesake_counties_are_not_added(read, listed):
    series = {"Adams,Ohio": [4, 2], "Adams,Utah": [1, 0], "Allen,Ohio": [3, 3], "Cache,Utah": [2, 1]}
    expected = {name.replace(",", ", "): counts for name, counts in series.items()}
    assert listed(read(long("date,county,state,cases", series))) == expected


@pytest.mark.parametrize(("rule", "expected"), [("sum", [9, 2]), ("first", [4, 2]), ("last", [5, 2])])
def test_duplicate_dates_are_explained(read, listed, rule, expected):
    text = "date,cases\n2021-03-15,4\n2021-03-16,2\n2021-03-15,5"
    with pytest.raises(InputError, match=r"Rows 2 and 4 are both for 2021-03-15.*--duplicates"):
        read(text)
    assert listed(read(text, duplicates=rule)) == {"all": expected}


def test_a_row_pasted_twice_counts_once(read, listed):
    counts = read("date,cases\n2021-03-15,4\n2021-03-16,2\n2021-03-16,2")
    assert listed(counts) == {"all": [4, 2]}
    assert "repeated an earlier row" in " ".join(counts.notes)


LINE_LIST = """id,date_of_birth,onset,age,region,imported
1,1980-01-01,2021-03-15,41,A,yes
2,1990-05-05,2021-03-15,30,A,no
3,1970-01-01,2021-03-18,51,B,no
4,1971-01-01,,50,B,no
5,1975-01-01,2021-03-16,46,A,
"""


def test_line_list_has_true_zeros_and_imported_cases(read, listed):
    counts = read(LINE_LIST)
    assert listed(counts) == {"A": [1, 1, 0, 0], "B": [0, 0, 0, 1]}
    assert listed(counts.imported) == {"A": [1, 0, 0, 0], "B": [0, 0, 0, 0]}
    assert any("Left out 1 row without a date (row " in warning for warning in counts.warnings)


def test_line_list_of_dates_alone(read, listed):
    assert listed(read("onset\n2021-03-15\n2021-03-17\n2021-03-15")) == {"all": [2, 0, 1]}
    assert listed(read("onset\n2021-03-15\n2021-03-17", count_column="rows")) == {"all": [1, 0, 1]}


@pytest.mark.parametrize(
    ("name", "imported", "local"), [("cases", [1, 2], [4, 1]), ("local", [1, 2], [5, 3]), ("cases", [9, 2], [5, 3])]
)
def test_imported_cases_are_kept_out_of_the_table(read, listed, name, imported, local):
    counts = read(dated(f"date,{name},imported", [5, 3], imported))
    assert (listed(counts), listed(counts.imported)) == ({"all": local}, {"all": imported})


def test_chosen_columns(read, listed):
    text = dated("date,cases,deaths,travel", [5, 3], [1, 0], [2, 1])
    assert listed(read(text, count_column="Deaths")) == {"all": [1, 0]}
    assert listed(read(text, count_column="cases + deaths")) == {"all": [6, 3]}
    assert listed(read(text, imported_column="travel")) == {"all": [3, 2]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,cases\n", {}, "no rows"),
        ("name,cases\nA,3\nB,4", {}, "--date-column"),
        (dated("date,cases", ["", "NA"]), {}, "blank"),
        (dated("date,cases", [3, 4]), {"count_column": "case"}, "Did you mean 'cases'"),
        (dated("date,cases", [3, 4]), {"duplicates": "mean"}, "sum, first, last"),
        (dated("date,cases,cases", [3, 4], [1, 2]), {}, "--count-column"),
        (dated("date,cases_male,cases_female", [3, 4], [1, 2]), {}, "--count-column"),
        (dated("date,rate", [0.3, 0.4]), {}, "--count-column"),
        (dated("date,cases", [3, "1,234", 5]), {}, "Row 3 has 3 cells"),
        (dated("date,cases,note", [3, 4, 5], ['"open', "b", "c"]), {}, "quote"),
        (long("date,region", {"A": ["", ""], "B": ["", ""]}).replace(",\n", "\n"), {}, "--count-column rows"),
        (long("date,region,cases", {"A": [1]}), {"where": {"region": "B"}}, "no row has 'B'"),
        (long("date,region,lab,cases", {"A,x": [1, 2], "A,y": [3, 1]}), {}, "--where lab=x"),
        (long("date,age,cases", {"0-59": [9, 8], "60+": [3, 1], "65-69": [1, 0]}), {}, "overlap"),
        ("date,cases\n2021-03-15,4\n,3\n,2\n2021-03-16,1", {}, "no date"),
        ("id,date,age,ct_value\n1,2021-03-15,5,20\n2,2021-03-15,6,31\n3,2021-03-16,7,25", {}, "--count-column rows"),
        ("name,2021-03-15,2021-03-15\nA,1,2", {}, "more than once"),
    ],
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
