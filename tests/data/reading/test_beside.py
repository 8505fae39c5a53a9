"""What goes with the counts is read on its own evidence: totals, imported cases, people and tables of lags."""

import numpy as np
import pandas as pd
import pytest

import rtjax
from rtjax.data.reading.sources.population import population_of
from rtjax.data.reading.typed.weeks import named_calendar
from rtjax.epidemiology.lags import read_lags

RNG = np.random.default_rng(0)
CASES, IMPORTED, TESTS = RNG.poisson([[40], [5], [900]], (3, 40))


def table(**columns):
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=40), **columns})


@pytest.mark.parametrize(
    ("name", "totals", "measure"),
    [("total_hospitals", 50 + np.arange(40) // 4, None), ("total_tests", 500 + 7 * np.arange(40), "positives")],
)
def test_totals_that_only_rise_are_not_differenced_for_their_name(name, totals, measure):
    counts = rtjax.read_counts(table(cases=CASES, **{name: totals}), total_column=name, measure=measure)
    assert counts.beside_table("totals").iloc[:, 0].tolist() == totals.tolist()


def test_running_totals_of_tests_beside_new_cases_are_differenced_with_a_warning():
    data = table(new_cases=CASES, total_tests=TESTS.cumsum())
    counts = rtjax.read_counts(data, total_column="total_tests", measure="positives")
    assert counts.beside_table("totals").iloc[:, 0].tolist() == TESTS.tolist()
    assert "'total_tests' was taken for running totals." in counts.warnings


@pytest.mark.parametrize(
    "columns",
    [
        {"cumulative_cases": CASES.cumsum(), "new_imported": IMPORTED},
        {"new_cases": CASES, "cumulative_imported": IMPORTED.cumsum()},
    ],
)
def test_imported_cases_that_are_written_otherwise_than_the_counts_are_refused(columns):
    with pytest.raises(rtjax.InputError, match=r"one holds running totals.*--imported-column none"):
        rtjax.read_counts(table(**columns), imported_column=list(columns)[1])


@pytest.mark.parametrize("written", ["250.000", "250,000", "250 000", "2.5e5", "250000.0", "250000,0", 250_000])
def test_people_are_read_under_any_convention(written):
    assert population_of({"A": written}, ["A"]) == {"A": 250_000}


@pytest.mark.parametrize("header", ["weight,delay", "n,days", "probability,x"])
def test_a_table_of_lags_may_have_its_weights_first(header, tmp_path):
    (tmp_path / "lags.csv").write_text(f"{header}\n30,1\n50,2\n")
    assert read_lags(tmp_path / "lags.csv") == {1: 30, 2: 50}


def test_a_calendar_is_named_by_a_word_and_not_by_its_letters():
    names = ["isoweek", "week_ISO", "episode_epiweek", "isolation_mmwr_week"]
    assert list(map(named_calendar, names)) == ["iso", "iso", "mmwr", "mmwr"]


def test_diseases_are_added_up_only_if_the_user_insists():
    data = pd.concat([table(pathogen="Influenza", cases=CASES)[2:], table(pathogen="RSV", cases=IMPORTED)[::3]])
    data = pd.concat([data, table(pathogen="SARS-CoV-2", cases=CASES // 2)[::2]]).assign(country="A")
    with pytest.raises(rtjax.InputError, match=r"^(?!.*--duplicates).*--where pathogen=Influenza"):
        rtjax.read_counts(data)
    assert "That adds up 'pathogen'" in " ".join(rtjax.read_counts(data, duplicates="sum").notes)
