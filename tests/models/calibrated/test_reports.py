"""Does a report show the epidemic or the reporting? Mistyped cells, quiet spells, bounds, outages and real clumps."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toolkit import CASES, dated, estimate

import rtjax
from benchmarks.boards.outbreaks import MEASLES, by_day
from rtjax.data.preparing.repair.spells import find_spells

FILES = CASES / "defaults"
INFLUENZA = {"si_mean": 3.2, "si_sd": 2.1}


def last_days(result):
    return result.estimates.groupby("region").tail(1)


def test_a_mistyped_cell_leaves_r_and_the_forecast_alone():
    result = estimate(FILES / "typo.csv", forecast=7)
    np.testing.assert_allclose(last_days(result)["r"], 1, atol=0.08)
    np.testing.assert_allclose(result.forecast.groupby("region")["count"].last(), 50, rtol=0.2)


@pytest.mark.parametrize(
    ("name", "later", "options"),
    [
        ("xmas", 0, {}),
        ("xmas", 77, {}),
        ("xmas_after", 0, {}),
        pytest.param("xmas", 0, {"holidays": "DE"}, marks=pytest.mark.long),
    ],
)
def test_five_days_of_half_the_reports_are_no_decline_and_their_end_is_no_growth(name, later, options):
    table = pd.read_csv(FILES / f"{name}.csv", parse_dates=["date"])
    result = estimate(table.assign(date=table["date"] + pd.Timedelta(days=later)), **options)
    assert last_days(result).eval("r_lower < 1 < r_upper").tolist() == [True] * 4
    assert result.regions["message"].str.contains("spell of low reporting").all()


def test_a_drop_that_has_lasted_is_believed():
    counts = dated(np.random.default_rng(0).poisson(np.r_[np.full(70, 400), 200 * 0.92 ** np.arange(12)]))
    assert estimate(counts).estimates["r_upper"].iloc[-1] < 0.8


@given(st.integers(0, 2**32), st.floats(-0.1, 0.1), st.integers(2, 6))
def test_a_spell_is_found_where_it_is_and_steady_growth_or_decline_has_none(seed, growth, days):
    means, spell = 5e4 * np.exp(growth * np.arange(-30, 30)), np.isin(np.arange(60), 40 + np.arange(days))
    rng, ordinary = np.random.default_rng(seed), np.zeros(60, bool)
    assert not find_spells(rng.poisson(means).astype(float), ordinary).any()
    if growth < 0.02:  # in steep growth, a spell hardly falls under the days before it
        np.testing.assert_array_equal(find_spells(rng.poisson(means * (1 - spell / 2)).astype(float), ordinary), spell)


def test_suppressed_counts_are_under_their_bound():
    result = estimate(FILES / "suppressed_tail.csv", si_mean=3.5, si_sd=2, forecast=7)
    tail = result.estimates.tail(9)
    assert set(tail["flag"]) == {"suppressed"}
    assert tail["count"].isna().all()
    assert tail["denoised"].max() < 5
    assert 1 <= result.forecast["count_upper"].item() <= 40
    assert not any("not reported" in note for note in result.run["notes"])


@pytest.mark.parametrize(("cell", "bound"), [("<5", 5), ("< 10", 10), ("<=4", 5), ("≤4", 5), ("n/a", np.nan)])
def test_a_bound_is_read_however_it_is_written(cell, bound):
    cells = ["12", "7", cell, "<3", "9"]
    text = pd.DataFrame({"date": pd.date_range("2025-01-04", periods=5, freq="7D"), "cases": cells}).to_csv(index=False)
    counts = rtjax.read_counts(pd.read_csv(io.StringIO(text), keep_default_na=False))
    np.testing.assert_array_equal(counts.table.iloc[:, 0], [12, 7, np.nan, np.nan, 9])
    np.testing.assert_array_equal(counts.bounds.iloc[:, 0], [np.nan, np.nan, bound, 3, np.nan])


@pytest.mark.long
def test_daily_regions_with_and_without_suppressed_counts_share_a_run():
    true = np.random.default_rng(0).poisson(40 * 0.955 ** np.arange(80))
    result = estimate(dated(true).to_frame("open").assign(hidden=np.where(true < 5, "<5", true.astype(str))))
    last = last_days(result).set_index("region")
    assert set(result.regions["status"]) == {"ok"}
    assert last.loc["hidden", "denoised"] < 4
    assert last.loc["hidden", "r_lower"] < last.loc["open", "r"] < last.loc["hidden", "r_upper"]


@pytest.mark.long
def test_a_steady_share_that_drops_to_0_is_an_outage():
    result = estimate(FILES / "share_outage_zero.csv", si_mean=3.5, si_sd=2, measure="share", forecast=7)
    assert result.estimates["flag"].str.contains("missing").tolist() == [False] * 18 + [True] * 2
    assert 0.015 < result.forecast["count"].item() < 0.06


@pytest.mark.long
def test_clumps_of_measles_do_not_leave_r_near_0(shared):
    table = pd.read_csv(shared / "data" / "measles-county-updates.csv", index_col="date")
    lea = by_day(table.loc[table["location_name"].str.startswith("Lea,"), "value"])
    r = estimate(lea[:"2025-04-25"], si_mean=MEASLES[0], si_sd=MEASLES[1]).estimates.set_index("date")["r"]
    assert r[["2025-03-14", "2025-03-28", "2025-04-11"]].between(0.4, 2.5).all()  # the counts show 1.0, 1.0 and 1.3


@pytest.mark.long
@pytest.mark.parametrize("day", ["2025-12-03", "2026-01-07"])
@pytest.mark.parametrize("states", [["36"], ["06", "36", "48"]], ids=["alone", "with two others"])
def test_revised_weeks_of_influenza_get_a_nowcast_that_holds(shared, day, states):
    reports = pd.read_csv(shared / "scoreboard" / "data" / "flusight26-vintages.csv.gz", dtype={"location": str})
    reports = reports[reports["location"].isin(states)].sort_values("as_of")
    result = estimate(reports[reports["as_of"] <= day], as_of=day, days=182, **INFLUENZA)
    last = result.nowcast.query("region == '36'").iloc[-1]
    final = reports.query(f"location == '36' and date == '{last['date']:%Y-%m-%d}'")["value"].iloc[-1]
    assert result.regions.set_index("region")["status"]["36"] == "ok"
    assert last["count_lower"] < final < last["count_upper"]


@pytest.mark.long
def test_four_slow_report_days_are_no_collapse_where_most_cases_come_at_once():
    rng, days = np.random.default_rng(0), pd.date_range("2025-02-01", periods=80)
    parts = rng.poisson(90 * np.array([0.85, 0.12, 0.03]), (80, 3))
    rows = [
        (days[t], days[t + delay], rng.binomial(n, 0.2 if t + delay >= 76 else 1))
        for (t, delay), n in np.ndenumerate(parts)
        if t + delay < 80
    ]
    result = estimate(pd.DataFrame(rows, columns=["date", "report_date", "cases"]), as_of=days[-1])
    assert result.nowcast.tail(4).eval("count_lower < 90 < count_upper").all()
    assert result.nowcast["count"].iloc[-1] > 60


@pytest.mark.long
def test_small_revisions_at_a_season_s_end_are_no_slowdown(shared):
    reports = pd.read_csv(shared / "scoreboard" / "data" / "flusight26-vintages.csv.gz", dtype={"location": str})
    result = estimate(reports.query("location == '48'"), as_of="2026-05-06", days=182, **INFLUENZA)
    assert result.regions["status"].item() == "ok"
    assert result.nowcast["count"].iloc[-1] == pytest.approx(129, rel=0.6)  # from 118 as first reported


@pytest.mark.long
def test_a_quiet_weekend_in_a_young_outbreak_is_not_filled_in_with_growth(shared):
    result = estimate(shared / "scoreboard" / "data" / "triangle-hus.csv.gz", as_of="2011-05-29", si_mean=8, si_sd=4)
    assert result.nowcast["count"].tail(7).sum() == pytest.approx(253, rel=0.5)
