"""R by day of infection, and nowcasts of the counts that are still being filled in."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toolkit import COVID, dated, estimate, outbreaks, run

import rtjax
from rtjax import InputError
from rtjax.data.preparing.completeness.learning import learn
from rtjax.data.preparing.replay import as_known_on
from rtjax.epidemiology.delays import delay_weights

DELAY = {"delay_mean": 8, "delay_sd": 4}
TODAY = pd.Timestamp("2024-04-09")


def calibrated(counts, **options):
    result = estimate(counts, model="calibrated", **options)
    assert set(result.regions["status"]) == {"ok"}, result.regions["message"].tolist()
    return result


@pytest.mark.parametrize(("mean", "sd"), [(0.5, 0.6), (3, 1.5), (8, 4), (20, 12)])
def test_a_delay_keeps_its_mean_and_sd(mean, sd):
    weights = delay_weights(mean, sd)
    days = np.arange(len(weights))
    assert weights @ days == pytest.approx(mean, rel=0.005)
    assert np.sqrt(weights @ (days - mean) ** 2) == pytest.approx(sd, rel=0.08)


@pytest.mark.long
def test_r_is_dated_by_infection_and_the_infections_are_found(tmp_path):
    truth = rtjax.simulate("ramps", cases=800, regions=8, dispersion=50, weekday=True, seed=3, **DELAY)
    result = calibrated(truth, forecast=7, out=tmp_path, **DELAY)
    days = result.estimates.merge(truth, on=["region", "date", "count"])
    unseen = days["flag"].str.contains("unseen")
    assert set(days["date"][unseen]) == set(pd.date_range(end=TODAY, periods=7))  # half are counted within 7 days
    assert (days["r"] - days["true_r"])[~unseen].abs().mean() < 0.06
    assert days["true_r"].between(days["r_lower"], days["r_upper"]).mean() > 0.9
    one = days[days["region"] == "simulated 1"]
    events = np.convolve(one["infections"], delay_weights(8, 4))[:70]
    np.testing.assert_allclose(events[30:], one["denoised"][30:], rtol=0.03)
    assert result.forecast["count"][:7].sum() == pytest.approx(one["count"][-7:].sum(), rel=0.3)
    loaded = rtjax.load(tmp_path)
    assert {"infections", "infections_lower", "infections_upper"} < set(loaded.estimates)
    assert loaded.to_arviz("simulated 1").posterior["infections"].dims == ("chain", "draw", "date")
    assert "By date of infection" in result.plot("simulated 1").axes[0].get_legend_handles_labels()[1]


def test_a_delay_file_may_start_at_0_and_is_checked(tmp_path):
    (tmp_path / "delay.csv").write_text("days,weight\n0,1\n1,2\n3,1\n")
    assert delay_weights(None, None, tmp_path / "delay.csv").tolist() == [0.25, 0.5, 0, 0.25]
    (tmp_path / "delay.csv").write_text("-1,1\n2,1\n")
    with pytest.raises(InputError, match="whole days from 0"):
        estimate(outbreaks(1), model="calibrated", delay_file=tmp_path / "delay.csv")


def triangle(delays, days=150, level=400, seed=0):
    """``delays(day)`` gives the weights of each date's delays."""
    rng, rows = np.random.default_rng(seed), []
    for day, date in enumerate(pd.date_range(end=TODAY, periods=days)):
        rows += [(date, date + pd.Timedelta(days=lag), n) for lag, n in enumerate(rng.poisson(level * delays(day)))]
    return pd.DataFrame(rows, columns=["date", "report_date", "cases"])


def learned(table, name="all"):
    counts = as_known_on(rtjax.read_counts(table), TODAY)
    return learn(counts.revisions, 1, counts.table.index, [name])[name]


def learned_share(table, name="all"):
    return learned(table, name).completeness.share()[::-1]


def test_long_tails_and_negative_corrections_are_learned():
    weights = np.diff(stats.lognorm.cdf(np.arange(101), 1.3, scale=5))
    truth, delay = (weights.cumsum() / weights.sum())[:60], learned(triangle(lambda _: weights))
    np.testing.assert_allclose(delay.completeness.share()[::-1][14:60], truth[14:], atol=0.02)
    # The last two weeks may always have been a little slow or fast, so there it is the doubt that must hold the truth.
    lower, _, upper = delay.shares[:, :60]
    assert ((lower < truth) & (truth < upper) & (upper - lower < 0.2)).all()
    withdrawn = triangle(lambda _: np.array([1.0, 0, 0, 0.1]))
    withdrawn.loc[withdrawn["report_date"] > withdrawn["date"], "cases"] *= -1
    np.testing.assert_allclose(learned_share(withdrawn)[:5], [1 / 0.9] * 3 + [1, 1], atol=0.02)


def test_weekdays_drift_and_other_regions_shape_the_share():
    fast, slow = (np.diff(stats.gamma.cdf(np.arange(31), 2, scale=scale)) for scale in (1.2, 2.5))
    drifting = learned_share(triangle(lambda day: slow if day >= 115 else fast))
    assert abs(drifting[3] - slow[:4].sum()) < (fast[:4].sum() - slow[:4].sum()) / 4

    fridays = triangle(lambda _: fast)
    late = fridays["report_date"] > fridays["date"]
    fridays.loc[late, "report_date"] += pd.to_timedelta((4 - fridays["report_date"].dt.day_of_week) % 7, unit="D")
    fridays = fridays.groupby(["date", "report_date"], as_index=False).sum()
    np.testing.assert_allclose(learned_share(fridays)[:4], fast[0], atol=0.04)  # today is a Tuesday

    both = [triangle(lambda _: fast, level=level).assign(region=name) for name, level in (("big", 900), ("tiny", 0.1))]
    np.testing.assert_allclose(learned_share(pd.concat(both), "tiny")[:8], fast.cumsum()[:8], atol=0.06)


@pytest.fixture(scope="module")
def reports():
    options = {"regions": 12, "dispersion": 100, "report_delay_mean": 4, "report_delay_sd": 3}
    parts = [
        rtjax.simulate(curve, cases=cases, seed=cases, **options)
        for curve, cases in (("constant", 40), (np.full(100, 1.15), 900))
    ]
    return pd.concat([part.assign(region=part["region"] + suffix) for part, suffix in zip(parts, "ab", strict=True)])


@pytest.fixture(scope="module")
def nowcast(reports):
    return calibrated(reports, as_of=TODAY, forecast=7)


@pytest.mark.long
def test_on_truncated_data_the_last_r_is_unbiased_and_the_final_counts_are_covered(reports, nowcast):
    truth = reports.groupby(["region", "date"], as_index=False).agg(final=("count", "sum"), true_r=("true_r", "first"))
    last = nowcast.estimates.merge(truth).groupby("region").tail(1)
    error = last["r"] - last["true_r"]
    assert abs(error.mean()) < 0.04
    assert last["true_r"].between(last["r_lower"], last["r_upper"]).mean() >= 0.9
    recent = nowcast.nowcast.merge(truth).groupby("region").tail(7)
    assert recent["reported"].sum() < 0.6 * recent["final"].sum()
    assert recent["count"].sum() == pytest.approx(recent["final"].sum(), rel=0.04)
    assert recent["final"].between(recent["count_lower"], recent["count_upper"]).mean() >= 0.92
    assert (nowcast.nowcast["count_lower"] >= nowcast.nowcast["reported"]).all()
    naive = estimate(reports, as_of=TODAY, sampler="none")
    assert naive.estimates.groupby("region")["r"].last().mean() < last["true_r"].mean() - 0.3
    assert any("look unfinished" in warning for warning in naive.run["warnings"])


def test_a_nowcast_is_saved_drawn_and_reaches_the_forecast(nowcast, tmp_path):
    assert set(nowcast.nowcast) == {"region", "date", "reported", "count", "count_lower", "count_upper"}
    nowcast.save(tmp_path)
    loaded, name = rtjax.load(tmp_path), "simulated 1b"
    pd.testing.assert_frame_equal(loaded.nowcast, nowcast.nowcast)
    draws = loaded.draws[name]["nowcast"]
    assert draws.shape == (4, loaded.draws[name]["r"].shape[1], 70)
    assert loaded.to_arviz(name).posterior["nowcast"]["nowcast_date"][-1] == TODAY
    futures, recent = loaded.futures[name].sum(1), draws.reshape(-1, 70)[:, -7:].sum(1)
    assert np.corrcoef(futures, recent[np.arange(len(futures)) * len(recent) // len(futures)])[0, 1] > 0.3
    assert {"Reported so far", "Nowcast"} <= set(loaded.plot(name).axes[0].get_legend_handles_labels()[1])


def test_nothing_later_leaks_into_a_replay(reports):
    few, day = reports[reports["region"].isin(["simulated 1a", "simulated 1b"])], pd.Timestamp("2024-03-30")
    spoilt = few.assign(count=few["count"].where(few["report_date"] <= day, 7 * few["count"] + 3))
    spoilt = pd.concat(
        [
            spoilt,
            spoilt[(spoilt["report_date"] > day) & (spoilt["region"] == "simulated 1a")].assign(region="latecomer"),
        ]
    )
    first, second = (
        estimate(x, model="calibrated", as_of=day, steps=256) for x in (few[few["report_date"] <= day], spoilt)
    )
    assert first.estimates.equals(second.estimates)
    assert first.nowcast.equals(second.nowcast)
    assert first.run["end"] == "2024-03-30"


def test_with_one_date_the_user_states_the_delay_or_the_incomplete_days():
    share = delay_weights(3, 2).cumsum()
    counts = dated(np.round(500 * np.r_[np.ones(90 - len(share)), share[::-1]]))
    for options in ({"report_delay_mean": 3, "report_delay_sd": 2}, {"incomplete_days": 10}):
        result = calibrated(counts, **options)
        assert result.estimates["r"].iloc[-1] == pytest.approx(1, abs=0.05)
        np.testing.assert_allclose(result.nowcast["count"], 500, rtol=0.08)
        assert "incomplete" in result.estimates["flag"].iloc[-1]
        assert result.run["warnings"] == []


@pytest.mark.long
def test_weekly_snapshots_are_nowcast_and_other_models_read_the_latest():
    weeks, shares = pd.date_range("2024-01-06", periods=30, freq="7D"), [0.6, 0.9, 1.0]
    rows = [
        (week, as_of, 1000 * shares[min(k - j, 2)])
        for k, as_of in enumerate(weeks)
        for j, week in enumerate(weeks[: k + 1])
    ]
    table = pd.DataFrame(rows, columns=["date", "as_of", "cases"])
    result = calibrated(table, as_of="2024-07-22")
    assert result.nowcast["reported"].tolist()[-3:] == [1000, 900, 600]
    np.testing.assert_allclose(result.nowcast["count"], 1000, rtol=0.03)
    assert result.estimates["r"].iloc[-1] == pytest.approx(1, abs=0.05)
    latest = estimate(table, model="mle")
    assert (latest.nowcast, latest.estimates["count"].tolist()[-2:]) == (None, [900, 600])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (DELAY | {"model": "robust"}, "no place for a delay. Use --model calibrated"),
        ({"incomplete_days": 3, "model": "epiestim"}, "no place for a delay"),
        ({"delay_mean": 3, "model": "calibrated"}, "--delay-mean and --delay-sd together"),
        ({"incomplete_days": 3, "model": "calibrated"}, "learned from the report dates"),
        ({"as_of": "2020-01-01"}, "outside the reports"),
    ],
)
def test_options_that_do_not_fit_are_refused(reports, options, message):
    with pytest.raises(InputError, match=message):
        estimate(reports, **options)


def test_unfinished_last_days_get_a_warning_and_finished_ones_do_not(shared):
    path = shared / "data" / "ukhsa-chart-download.csv"
    assert any("unfinished" in x for x in estimate(path, sampler="none").run["warnings"])
    assert not any("unfinished" in x for x in estimate(path, sampler="none", end="2025-01-10").run["warnings"])
    assert estimate(outbreaks(30, weekday=True, dispersion=30), model="mle").run["warnings"] == []


@pytest.mark.long
def test_the_manual_s_example_runs(tmp_path):
    delays = ["--delay-mean", 5, "--delay-sd", 2]
    late = ["--report-delay-mean", 4, "--report-delay-sd", 3]
    assert run("simulate", *delays, *late, "--cases", 200, "--out", "late.csv", cwd=tmp_path).returncode == 0
    done = run("estimate", "late.csv", *COVID, *delays, "--as-of", "2024-03-25", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "projected R" in done.stdout
    assert (tmp_path / "rtjax-results" / "nowcast.csv").read_text().splitlines()[-1].startswith("simulated,2024-03-25")
