"""Small made-up outbreaks, each of a kind that surveillance brings, and real series that are hard to get right."""

import numpy as np
import pandas as pd
import pytest
from toolkit import OUTBREAKS, dated, estimate, outbreaks, read_outbreak

import rtjax

OTHERWISE = ("measles", "school_peak", "weekly_r15", "weekly_takeoff", "long_outbreak")


def calibrated(counts, **options):
    result = estimate(counts, model="calibrated", **options)
    assert set(result.regions["status"]) == {"ok"}, result.regions["message"].tolist()
    return result


@pytest.fixture(scope="module")
def together():
    """The daily ones with the default serial interval, as the regions of one run that all end on one day."""
    files = {
        path.stem: read_outbreak(path.stem) for path in sorted(OUTBREAKS.glob("*.csv")) if path.stem not in OTHERWISE
    }
    dates = pd.date_range(end="2024-03-10", periods=70, name="date")

    def table(part):
        columns = {name: getattr(counts, part) for name, counts in files.items() if getattr(counts, part) is not None}
        aligned = {name: x.iloc[:, 0].set_axis(dates[-len(x) :]) for name, x in columns.items()}
        return pd.DataFrame(aligned, dates).reindex(columns=list(files))

    return calibrated(rtjax.Counts(table("table"), imported=table("imported")), forecast=7)


def days_of(result, name):
    """Row 0 is the file's first."""
    return result.estimates.query("region == @name").iloc[-len(read_outbreak(name).table) :].reset_index(drop=True)


def message_of(result, name):
    return result.regions.set_index("region")["message"][name]


def holds(day, r):
    return day["r_lower"] < r < day["r_upper"]


@pytest.mark.parametrize("name", ["steady_two", "holiday_zeros", "irregular_periods"])
def test_steady_counts_give_about_1(together, name):
    last = days_of(together, name).iloc[-1]
    assert last["r"] == pytest.approx(1, abs=0.1)
    assert "prior_only" not in last["flag"]


def test_closed_days_are_missing_and_irregular_reports_cover_their_gaps(together):
    assert days_of(together, "holiday_zeros")["flag"][39:45].tolist() == ["", *["missing"] * 4, ""]
    np.testing.assert_allclose(days_of(together, "irregular_periods")["denoised"][8:], 100, rtol=0.06)


def test_sporadic_cases_leave_r_to_the_prior_and_it_says_so(together):
    last = days_of(together, "sporadic").iloc[-1]
    assert "prior_only" in last["flag"]
    assert holds(last, 1)
    assert last["r"] < 1.3
    assert "the last one included" in message_of(together, "sporadic")


@pytest.mark.parametrize("name", ["dying", "ended_outbreak", "two_outbreaks", "imports_one_local", "imports_only"])
def test_no_transmission_gives_an_r_near_0_and_a_forecast_of_next_to_nothing(together, name):
    days = days_of(together, name)
    assert days["r"].iloc[-1] < (0.1 if name.startswith("imports") else 0.5)
    assert not days["flag"].str.contains("missing|batched|backlog").any()
    assert together.forecast.query("region == @name")["count"].max() <= 1


def test_two_outbreaks_stay_apart(together):
    denoised = days_of(together, "two_outbreaks")["denoised"]
    assert denoised[14:37].max() < 0.5
    assert min(denoised[3:6].max(), denoised[38:41].max()) > 12


def test_a_cluster_is_known_by_its_offspring_and_today_s_is_in_doubt(together):
    days = days_of(together, "cluster")
    assert days["flag"][30] == "cluster"
    assert days["r"][35] == pytest.approx(1, abs=0.3)
    assert days_of(together, "cluster_today")["flag"].iloc[-1] == "spike"
    assert "too early to tell whether the report of 45" in message_of(together, "cluster_today")


def test_a_file_may_start_at_its_index_cases_or_in_mid_growth(together):
    assert holds(days_of(together, "index_start").iloc[3], 2.5)
    assert holds(days_of(together, "mid_growth").iloc[2], 1.5)


def test_measles_has_an_r_of_12_and_then_a_sudden_fall():
    table = read_outbreak("measles").table.iloc[:, 0]
    cut = table[:40].set_axis(table.index[-40:])
    result = calibrated(pd.DataFrame({"whole": table, "cut": cut}), si_mean=11.7, si_sd=2)
    r = result.estimates.pivot(index="date", columns="region", values="r")
    assert [r["whole"].iloc[36], r["cut"].iloc[-1]] == pytest.approx([12, 12], rel=0.07)
    assert r["whole"].iloc[42] < 1


@pytest.fixture(scope="module")
def school():
    return calibrated(read_outbreak("school_peak"), si_mean=2.6, si_sd=1.5).estimates


def test_a_school_outbreak_rises_and_falls(school):
    assert school["r_lower"][3:6].min() > 1 > school["r_upper"].iloc[-1]


def test_the_peak_day_of_a_school_outbreak_is_no_backlog(school):
    assert not school["flag"].str.contains("backlog").any()


def test_weekly_totals_keep_the_serial_interval_and_growth_is_no_backlog():
    steady, takeoff = (read_outbreak(name).table.iloc[:, 0] for name in ("weekly_r15", "weekly_takeoff"))
    steady = steady[-12:]
    result = calibrated(pd.DataFrame({"steady": steady, "takeoff": takeoff.set_axis(steady.index[-5:])}), forecast=14)
    days = dict(list(result.estimates.groupby("region")))
    np.testing.assert_allclose(days["steady"]["r"][3:], 1.5, atol=0.04)
    assert result.trends["growth_rate"][8] == pytest.approx(np.log(steady.iloc[-1] / steady.iloc[-2]) / 7, rel=0.05)
    assert result.forecast["count"][0] / steady.iloc[-1] == pytest.approx(1.45, abs=0.15)
    assert days["takeoff"]["r_lower"].iloc[-2] > 1
    assert not days["takeoff"]["flag"].str.contains("backlog|spike").any()
    assert result.run["warnings"] == []


def test_backlogs_over_one_day_or_two_are_named_and_leave_r_alone():
    clean = outbreaks(1, cases=500, dispersion=100).iloc[:, 0]
    table = pd.DataFrame({"clean": clean, "one": clean, "two": clean})
    table.iloc[70, 1:] *= 30
    table.iloc[71, 2] *= 20
    result = calibrated(table)
    r, flags = (result.estimates.pivot(index="date", columns="region", values=name) for name in ("r", "flag"))
    np.testing.assert_allclose(r[["one", "two"]].sub(r["clean"], axis=0), 0, atol=0.08)
    assert (flags == "backlog").sum().tolist() == (flags != "").sum().tolist() == [0, 1, 2]
    assert (flags["two"][clean.index[70:72]] == "backlog").all()
    assert f"Backlog of {table.iloc[70, 1]:,} on {clean.index[70]:%Y-%m-%d}" in message_of(result, "one")
    assert result.estimates["count"].tolist() == table[30:].to_numpy().T.ravel().tolist()


@pytest.mark.long
def test_one_fit_gives_the_bounds_of_fits_at_the_interval_s_ends():
    simulated = rtjax.simulate(np.repeat([1.4, 0.75], 35), cases=300, si_mean=5, si_sd=2)
    counts = simulated.set_index("date")["count"]
    options = {"si_sd": 2}
    wide, *ends = (calibrated(counts, si_mean=x, si_mean_sd=sd, **options) for x, sd in ((5, 1), (3.04, 0), (6.96, 0)))
    for day in (20, 60):
        expected = sorted(x.estimates["r"][day] for x in ends)
        assert wide.estimates.loc[day, ["r_lower", "r_upper"]].tolist() == pytest.approx(expected, abs=0.05)


def test_doubt_about_the_serial_interval_widens_r_and_its_forecast():
    counts, options = dated(300 * np.exp(0.06 * np.arange(60))), {"si_mean": 4, "si_sd": 2, "forecast": 1}
    plain, wide = (calibrated(counts, si_mean_sd=error, **options) for error in (0, 0.8))
    shorter, longer = (rtjax.estimate(counts, si_mean=x, si_sd=2, model="mle").estimates["r"][45] for x in (2.43, 5.57))
    assert wide.estimates.loc[45, ["r_lower", "r_upper"]].tolist() == pytest.approx([shorter, longer], abs=0.03)
    with_doubt, without = (x.forecast.eval("r_upper - r_lower")[0] for x in (wide, plain))
    assert np.sqrt(with_doubt**2 - without**2) == pytest.approx(longer - shorter, rel=0.2)


def ripple(r):
    return (np.log(r) - np.log(r).rolling(7, center=True).mean()).abs().quantile(0.9)


def test_batches_and_backlogs_in_real_series_do_not_become_waves(jhu):
    def r_to(end, *names):
        return calibrated(jhu, end=end, regions=names).estimates.pivot(index="date", columns="region", values="r")

    r = r_to("2022-08-07", "Guatemala", "Brazil", "Vietnam")
    assert ripple(r["Guatemala"]) < 0.05
    assert 0.65 < r["Brazil"].iloc[-1] < 1  # the week's cases were 0.76 of the week before's
    assert r["Vietnam"].max() < 2
    assert r_to("2021-11-15", "Tunisia", "Botswana").max(axis=None) < 1.7
