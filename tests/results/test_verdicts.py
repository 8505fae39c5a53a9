"""The verdict, the sentence on the counts, and the names of what is shown."""

import numpy as np
import pandas as pd
import pytest
from results.report.made_up import make_result
from toolkit import CASES, COVID, dated, estimate, run
from typer.testing import CliRunner

import rtjax
from rtjax.cli.app import app
from rtjax.options.catalogue import DEFAULT_MODEL, MODELS, RECORDS
from rtjax.results.naming import signals_of, subject_of
from rtjax.results.tables.verdicts import tally_of, with_verdicts


def answer(counts, flags="", **more):
    result = make_result({"Peru": 1.0}, length=len(counts), **more)
    result.estimates = result.estimates.assign(count=np.asarray(counts, float), flag=flags)
    return with_verdicts(result).iloc[0]


def test_the_grades_follow_the_chance_of_growth():
    result = make_result(dict.fromkeys("abcdefgh", 1.0))
    result.estimates["prob_above_1"] = np.repeat([0.91, 0.89, 0.76, 0.74, 0.26, 0.24, 0.11, 0.05], 30)
    grades = ["growing", *["likely growing"] * 2, *["unclear"] * 2, *["likely shrinking"] * 2, "shrinking"]
    assert with_verdicts(result)["verdict"].tolist() == grades


def test_the_table_the_terminal_and_the_folder_agree(tmp_path):
    weekly = [2, 6, 15, 31, 40, 38, 27, 18, 11, 5]
    cases = dated(np.random.default_rng(0).multinomial(weekly, [1 / 7] * 7).ravel()).rename("cases")
    cases.rename_axis("date").to_csv(tmp_path / "measles.csv")
    done = run("estimate", "measles.csv", "--disease", "measles", "--out", "out", cwd=tmp_path)
    result = rtjax.load(tmp_path / "out")
    course = (
        "The week to 10 Mar 2024 had 5 cases, against 11 the week before and a high of 40 in the week to 4 Feb 2024."
    )
    assert done.stdout.splitlines()[0] == f"all: shrinking. {course}"
    latest = ["r", "r_lower", "r_upper", "prob_above_1"]
    assert result.regions[[*latest, "verdict", "course"]].values.tolist() == [
        [*result.estimates[latest].iloc[-1], "shrinking", course]
    ]


def test_many_regions_are_tallied():
    assert tally_of(pd.Series(["shrinking", "growing", "shrinking"])) == "1 growing, 2 shrinking"


@pytest.mark.parametrize(
    ("silent", "flag", "verdict"),
    [(14, "", "no recent cases"), (13, "", "unclear"), (30, "missing", "unclear"), (30, "suppressed", "unclear")],
)
def test_only_a_silence_that_was_watched_counts(silent, flag, verdict):
    assert answer([4] * 9 + [0] * silent, [""] * 9 + [flag] * silent)["verdict"] == verdict


def test_a_slow_disease_needs_a_longer_silence():
    counts = dated([3, 0, 5, 2, 1, 0, 2, 1] * 3 + [0] * 20)
    verdicts = [estimate(counts, disease=x, model="epiestim").regions["verdict"][0] for x in ("influenza", "ebola")]
    assert [x == "no recent cases" for x in verdicts] == [True, False]


@pytest.mark.parametrize(
    ("counts", "flags", "course"),
    [
        ([0] * 13 + [1], "", "The week to 30 Mar 2021 had 1 case, against 0 the week before."),
        ([1] * 5 + [2], "", "The 6 days to 30 Mar 2021 had 7 cases."),
        ([0] * 13 + [28], "batched", "had 14 cases (with batches spread out), against 14 (likewise) the week before."),
        (
            [2] * 14 + [np.nan] * 8,
            [""] * 14 + ["missing"] * 8,
            "22 Mar 2021 had 14 cases, against 14 the week before. No",
        ),
        ([2] * 13 + [90], [""] * 13 + ["backlog"], "had 102 cases (with a backlog), against 14"),
        ([2] * 13 + [1], [""] * 13 + ["incomplete"], "had 13 cases (so far), against 14"),
        ([np.nan] * 14, "missing", "Nothing was reported"),
    ],
)
def test_the_course_says_what_its_numbers_rest_on(counts, flags, course):
    assert course in answer(counts, flags)["course"]


def test_a_region_that_did_not_converge_has_no_direction():
    (row,) = with_verdicts(make_result({"Peru": 2.0}, statuses={"Peru": "not_converged"})).itertuples()
    assert (row.verdict, np.isnan(row.prob_growing)) == ("unclear", True)


def test_every_other_model_has_a_record():
    assert RECORDS.keys() == MODELS.keys() - {DEFAULT_MODEL}


@pytest.mark.parametrize("model", ["robust", "epiestim"])
def test_noise_alone_seldom_makes_an_older_model_sure(model):
    regions = estimate(CASES / "defaults" / "flat_noisy.csv", model=model).regions
    assert (regions["prob_above_1"].sub(0.5).abs() > 0.4).sum() >= 12  # of 20, by their own intervals
    assert regions["verdict"].isin(["growing", "shrinking"]).sum() <= 6  # 4 are expected of a sound model


@pytest.mark.parametrize(
    ("file", "column", "options", "subject", "title"),
    [
        ("a.csv", "confirmed_admissions", [], "Covid-19 admissions", "Admissions a day"),
        ("cases_and_deaths.csv", "new_deaths", [], "Covid-19 deaths", "Deaths a day"),
        ("hospital-admissions.csv", "value", [], "Covid-19 admissions", "Admissions a day"),
        ("cases_and_deaths.csv", "value", [], "Covid-19", "Count a day"),
        ("a.csv", "value", ["--label", "ICU beds"], "Covid-19 ICU beds", "ICU beds a day"),
        (
            "ed_visits.csv",
            "value",
            ["--measure", "share", "--percent"],
            "Covid-19, share of visits",
            "Share of visits (%)",
        ),
    ],
)
def test_a_signal_is_called_what_the_file_shows_it_to_be(tmp_path, monkeypatch, file, column, options, subject, title):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rtjax.cli.estimate.start_engine", lambda **_: None)
    dated([9, 12, 8, 11] * 5).rename(column).rename_axis("date").to_csv(file)
    CliRunner().invoke(app, ["estimate", file, *COVID, *options], catch_exceptions=False)
    result = rtjax.load("rtjax-results", draws=False)
    assert (subject_of(result), signals_of(result)[0].title) == (subject, title)
