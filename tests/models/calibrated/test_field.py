"""Made-up files with the faults of real reporting. Each has a known answer, and stands for a kind."""

import numpy as np
import pandas as pd
import pytest
from toolkit import FIELD, ROBUST, dated, estimate, run

import rtjax
from rtjax import InputError


def estimated(name, **options):
    result = estimate(FIELD / f"{name}.csv", **{"model": "calibrated"} | options)
    assert set(result.regions["status"]) == {"ok"}, result.regions["message"].tolist()
    return result


def assert_steady(result, within=0.1):
    last = result.estimates.iloc[-1]
    assert last["r"] == pytest.approx(1, abs=within)
    assert last["r_lower"] < 1 < last["r_upper"]


def assert_nowcast(result, count, within=0.15, row=-1, widest=2.5):
    day = result.nowcast.iloc[row]
    assert day["count"] == pytest.approx(count, rel=within)
    assert day["count_lower"] <= count <= day["count_upper"] < widest * day["count_lower"]


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("slow_reporting_days", 200),
        ("skeleton_staff", 300),
        ("old_cases_no_estimate", 100),
        ("initial_load", 100),
        ("history_added", 500),
        ("few_weekly_snapshots", 600),
        ("young_file", 200),
        ("faster_reporting", 500),
        ("weekly_gap", 819),
    ],
)
@pytest.mark.long
def test_odd_reports_leave_a_steady_epidemic_steady(name, count):
    result = estimated(name)
    assert_steady(result)
    assert_nowcast(result, count)


def test_a_batch_of_old_cases_counts_but_says_nothing_of_the_delay():
    result = estimated("old_cases_batch")
    assert_nowcast(result, 100)
    assert result.nowcast["reported"].sum() == pd.read_csv(FIELD / "old_cases_batch.csv")["count"].sum()
    assert result.reporting_delay.set_index("delay")["share"].get(10, 1) > 0.97


def test_dates_before_the_first_report_are_incomplete_and_no_rise():
    result = estimated("late_start")
    np.testing.assert_allclose(result.estimates["r"].dropna(), 1, atol=0.2)
    assert_nowcast(result, 200, within=0.2, widest=5)  # ten reports hardly show a delay of a week
    assert any("reports begin on 2025-06-09" in warning for warning in result.run["warnings"])


def test_delays_that_shorten_once_an_outbreak_is_known_are_no_new_wave():
    result = estimated("late_peak")
    assert result.estimates["r"].iloc[-1] < 0.75
    for day, count in zip(result.nowcast.tail(2).itertuples(), (4, 2), strict=True):
        assert day.count_lower <= count <= day.count_upper < 20


def test_a_release_of_zeros_was_missed():
    result = estimated("weekly_zero")
    assert_nowcast(result, 833, within=0.05, row=-2)
    assert "Nothing at all came in the last 1 of the reports" in result.regions["message"][0]


def test_corrections_go_both_ways():
    result = estimated("two_way")
    assert_nowcast(result, 387)
    assert_nowcast(result, 400, row=-4)
    assert (result.nowcast["count_lower"] < result.nowcast["reported"]).iloc[-2]


def test_a_region_whose_feed_stops_has_not_had_zero_cases():
    result = estimated("region_feed_stops")
    assert_steady(result)
    assert_nowcast(result, 100, widest=3)
    told = result.regions.set_index("region")["message"].str.contains("Nothing at all came in the last 6")
    assert told[told].index.tolist() == ["West"]


@pytest.mark.parametrize("options", [{}, {"report_date_column": "report_date"}])
def test_a_report_before_its_event_joins_that_date_s_own(options):
    counts = rtjax.read_counts(FIELD / "report_before_event.csv", **options)
    assert counts.table.sum(axis=None) == 1183
    assert (counts.revisions.changes["report_date"] >= counts.revisions.changes["date"]).all()
    assert "The report comes before the event" in counts.warnings[0]
    assert_steady(estimate(counts, model="calibrated"), within=0.15)


def test_the_papers_model_warns_beside_its_r_of_days_still_being_filled_in(tmp_path):
    done = run("estimate", FIELD / "default_two_dates.csv", *ROBUST, "--no-report", cwd=tmp_path)
    assert "still being filled in, so R there is too low" in done.stdout.splitlines()[1]
    assert done.stdout.startswith("all: unclear.")
    assert "Warning: The last counts of the series look unfinished" in done.stderr
    assert "incomplete" in rtjax.load(tmp_path / "rtjax-results").estimates["flag"].iloc[-1]
    assert estimate(FIELD / "default_two_dates.csv", end="2025-02-28", sampler="none").run["warnings"] == []


def test_cases_without_an_onset_are_placed_by_their_report():
    result, rows = estimated("onset_pending"), pd.read_csv(FIELD / "onset_pending.csv")
    assert_steady(result, within=0.15)
    assert_nowcast(result, 25, within=0.25, widest=4)
    assert result.nowcast["reported"].sum() == len(rows)
    assert "Placed 118 rows without a date" in result.run["warnings"][0]


def test_placing_looks_at_no_later_report_and_a_case_without_either_date_is_named():
    rows = pd.read_csv(FIELD / "onset_pending.csv").sort_values("report_date", kind="stable")
    rows.loc[rows.index[500::7], "onset_date"] = None
    day = rows["report_date"].iloc[800]
    whole, early = (rtjax.read_counts(x).revisions.changes for x in (rows, rows[rows["report_date"] <= day]))
    pd.testing.assert_frame_equal(whole[: len(early)], early)
    rows.loc[rows.index[600], ["onset_date", "report_date"]] = None
    assert any(
        "Left out 1 row without a date" in warning for warning in rtjax.read_counts(rows.assign(age=30)).warnings
    )


def test_a_stated_delay_counts_from_the_file_s_last_date():
    result = estimated("as_of_stated_delay", as_of="2025-02-24", report_delay_mean=4, report_delay_sd=3)
    assert_steady(result)
    assert_nowcast(result, 187, within=0.03)


def test_a_column_of_week_starts_is_read_as_such():
    result = estimated("week_start_stated_delay", as_of="2025-03-18", report_delay_mean=6, report_delay_sd=4)
    assert_steady(result, within=0.05)
    assert_nowcast(result, 703, within=0.05)


@pytest.mark.parametrize("model", ["calibrated", "penalized"])
def test_a_week_in_progress_is_left_out(model):
    result = estimated("week_in_progress", as_of="2025-03-14", forecast=14, model=model)
    assert_steady(result, within=0.06)
    assert result.forecast["count"][0] == pytest.approx(700, rel=0.08)
    assert "The week that began on 2025-03-10 is still in progress" in result.run["warnings"][0]
    assert estimate(FIELD / "week_in_progress.csv", as_of="2025-03-16", model="mle").run["end"] == "2025-03-10"


@pytest.mark.parametrize("options", [{"holidays": "CZ"}, {"exclude": ["2025-12-24:2025-12-26"]}])
@pytest.mark.long
def test_holidays_can_be_named_or_left_out(options):
    result = estimated("holiday_one_date", forecast=14, **options)
    assert_steady(result, within=0.06)
    assert result.futures["all"].sum(1).mean() == pytest.approx(5600, rel=0.15)


@pytest.mark.long
def test_the_effect_of_holidays_is_learned_and_reaches_the_forecast(tmp_path):
    counts = dated(np.random.default_rng(0).poisson(1000, 70))
    holidays = counts.index[0] + pd.to_timedelta([20, 21, 45, 60, 69, 72], unit="D")
    counts[counts.index.isin(holidays)] //= 2
    (tmp_path / "closed.csv").write_text("date,name\n" + "".join(f"{day:%Y-%m-%d},x\n" for day in holidays))
    result = estimate(counts, holidays=tmp_path / "closed.csv", forecast=4)
    np.testing.assert_allclose(result.estimates["r"].dropna(), 1, atol=0.05)
    np.testing.assert_allclose(result.forecast["count"], [1000, 1000, 500, 1000], rtol=0.12)
    assert result.estimates.equals(estimate(counts, holidays=holidays, forecast=4).estimates)


@pytest.mark.parametrize("model", ["calibrated", "robust"])
def test_a_report_that_makes_up_for_short_days_is_no_growth(model):
    days = estimated("catch_up", model=model).estimates
    np.testing.assert_allclose(days["r"][-14:], 1, atol=0.07)
    assert days["flag"].str.contains("batched").sum() == 6


def test_excluded_counts_are_not_used_and_are_accounted_for():
    counts = dated(np.full(100, 50))
    spoilt = counts.mask(counts.index == "2024-03-20", 9999)
    first, second = (estimate(x, exclude="2024-03-20", model="epiestim") for x in (counts, spoilt))
    assert first.estimates.equals(second.estimates)
    assert "--exclude 2024-03-20 leaves out 9,999 cases." in second.run["notes"]
    assert second.run["warnings"] == []
    (warning,) = estimate(counts, exclude=[("2023-03-20", "2023-03-22")], model="mle").run["warnings"]
    assert "outside the window, which runs from 2024-01-31 to 2024-04-09" in warning


def test_a_report_that_covers_a_gap_does_not_come_to_cover_excluded_days():
    totals = dated(np.full(100, 50)).cumsum().mask(lambda x: x.index.day_of_week >= 5)
    result = estimate(rtjax.read_counts(totals, cumulative=True), exclude="2024-03-15", model="mle")
    np.testing.assert_allclose(result.estimates["r"].dropna(), 1, atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holidays": "XX"}, "neither a file nor a known country. Give a country's code"),
        ({"holidays": "US-TZ"}, "no part 'TZ' of US"),
        ({"holidays": ["2024-13-01"]}, "--holidays"),
        ({"holidays": "DE", "model": "robust"}, "does not take --holidays"),
        ({"exclude": "2024-03-02:2024-03-01"}, "a first and a last"),
        ({"exclude": "Christmas"}, "--exclude"),
    ],
)
def test_bad_dates_and_codes_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate(dated(np.full(100, 50)), **options)


def test_a_nowcast_from_a_handful_of_cases_is_never_ok():
    rows = pd.read_csv(FIELD / "late_peak.csv")
    result = estimate(rows, model="calibrated", as_of="2025-07-03")
    assert result.regions["status"][0] == "unsupported"
    assert "Do not rely on the last dates" in result.regions["message"][0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("testing_rises", {"measure": "positives", "total_column": "tests"}),
        ("fewer_hospitals", {"total_column": "hospitals_reporting"}),
    ],
)
@pytest.mark.long
def test_a_change_in_how_much_is_looked_for(name, options):
    assert any(f"--total-column {options['total_column']}" in x for x in rtjax.read_counts(FIELD / f"{name}.csv").notes)
    result = estimated(name, **options)
    assert_steady(result, within=0.15)
    assert "to the power" in result.regions["message"][0]
