"""Dates and numbers in their many spellings."""

from datetime import date, timedelta

import pytest

from rtjax.errors import InputError


def with_dates(*dates, name="date"):
    return f"{name};cases\n" + "\n".join(f"{text};{3 + i % 2}" for i, text in enumerate(dates))


def with_counts(*counts):
    return "date;cases\n" + "\n".join(f"2021-03-{15 + i};{text}" for i, text in enumerate(counts))


@pytest.mark.parametrize(
    "text",
    [
        "2021-03-16", "2021/3/16", "20210316", "16/03/2021", "3/16/2021", "16.03.2021", "3/16/21", "44271", "44271.75",
        "2021-03-16T23:30:00-05:00", "2021-03-16 00:00:00.000Z", "3/16/2021 1:05 PM", "16 Mar 2021", "16-Mar-21",
        "March 16th, 2021", "Tuesday, March 16, 2021", "mar. 16 mars 2021", "16. März 2021", "16 de marzo de 2021",
        "16 marzo 2021", "16MAR2021", "2021-W11-2", "Di, 16.03.2021",
    ],
)  # fmt: skip
def test_spellings_mix_in_one_column(read, text):
    index = read(with_dates("2021-03-15", text, "2021-03-17")).table["all"].dropna().index
    assert list(index.date) == [date(2021, 3, 15), date(2021, 3, 16), date(2021, 3, 17)]


@pytest.mark.parametrize(
    ("name", "weeks"),
    [
        ("date", ["2020-W53", "2021-W01"]),
        ("semaine", ["2020-S53", "2021-S01"]),
        ("period", ["2020-53", "2021-01"]),
        ("week", ["202053", "202101"]),
        ("Meldewoche", ["KW 53/2020", "KW 1/2021"]),
        ("year;week", ["2020;53", "2021;1"]),
    ],
)
def test_iso_weeks_are_dated_by_their_sunday(read, name, weeks):
    counts = read(with_dates(*weeks, name=name))
    assert list(counts.table.index.date) == [date(2021, 1, 3), date(2021, 1, 10)]
    assert counts.period == 7


def test_mmwr_weeks_end_on_saturday(read):
    assert read(with_dates("201453", "201501", name="epiweek")).table.index[0].date() == date(2015, 1, 3)


def test_order_is_settled_by_the_whole_column_or_refused(read):
    days = ["11/03/2021", "12/03/2021"]
    assert read(with_dates(*days, "13/03/2021")).table.index[0].date() == date(2021, 3, 11)
    assert read(with_dates(*days, ""), date_order="dmy").table.index[0].date() == date(2021, 3, 11)
    with pytest.raises(
        InputError,
        match=r"--date-order dmy or --date-order mdy",
    ):
        read(with_dates(*days))


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["13/03/2021", "03/14/2021"], "mix day-first and month-first"),
        (["2021-02-28", "2021-02-30"], "Row 3 has '2021-02-30'"),
        (["2021-03-15", "soon", "2021-03-17"], "Row 3 has 'soon'"),
        (["2021-03-15", "2021-03-16", "9999-12-31"], "Row 4 has '9999-12-31'"),
        (["44270", "44271", "2958465"], "Row 4"),
        (["2021-03-15", "2021-03-16", "2012-03-17", "2021-03-18"], "Row 4.*years away"),
        (["2021-W52", "2021-W53"], "not in the calendar"),
        (["2021-01", "2021-02", "2021-03"], "month"),
        (["2021-01-01", "2021-01-13", "2021-01-25"], "neither daily, weekly nor monthly"),
        (["2021-01-01", "2021-01-15", "2021-01-29"], "14 days apart"),
    ],
)
def test_bad_dates(read, dates, message):
    with pytest.raises(InputError, match=message):
        read(with_dates(*dates))


def test_weekly_reports_with_a_gap_and_a_holiday(read, listed):
    days = [date(2021, 3, 1) + timedelta(days) for days in (0, 7, 15, 21, 28, 42, 49, 56, 63)]
    counts = read(with_dates(*days))
    assert (counts.period, listed(counts)) == (7, {"all": [3, 4, 3, 4, 3, None, 4, 3, 4, 3]})


def test_daily_reports_that_turn_weekly_cover_their_week(read):
    days = [date(2021, 3, 1) + timedelta(days) for days in (0, 1, 2, 3, 5, 12, 19, 26)]
    counts = read(with_dates(*days))
    assert counts.period == 1
    assert list(counts.table.index[counts.accumulated["all"]].date) == days[-3:]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "850"], [1234, 850]),
        (["1.234", "850"], [1234, 850]),
        (["1.234.567", "2.000"], [1234567, 2000]),
        (["1\u202f234", "1'100"], [1234, 1100]),
        (["1.234,5", "2,25"], [1234.5, 2.25]),
        (["20.0000", "1.500"], [20, 1.5]),
        (["1,23,456", "7"], [123456, 7]),
        (["1.2E+03", "−4", "１２"], [1200, -4, 12]),
        (["5", "n/a", "#DIV/0!", "-", "<5"], [5, None, None, None, None]),
    ],
)
def test_numbers(read, listed, cells, expected):
    assert listed(read(with_counts(*cells))) == {"all": expected}


def test_an_unclear_mark_needs_the_option(read, listed):
    text = with_counts("20.000", "14.000")
    with pytest.raises(InputError, match="--decimal"):
        read(text)
    assert listed(read(text, decimal="point")) == {"all": [20, 14]}
    assert listed(read(text, decimal="comma")) == {"all": [20000, 14000]}


@pytest.mark.parametrize("cell", ["inf", "about 5", "12%", "1e400", "9" * 400, "1,2,3", "1,5"])
def test_what_is_not_a_count_is_refused(read, cell):
    with pytest.raises(InputError, match="Row 3"):
        read(with_counts("2.5", cell, "4"))
