"""The learned forecast and its blend: what they know of waves, and that nothing later reaches them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toolkit import estimate

import rtjax
from rtjax.forecasts.blending import blended_logs, with_totals
from rtjax.forecasts.learned.features import WEEKS, Weeks
from rtjax.forecasts.learned.network import MIDDLE, SCORES
from rtjax.forecasts.learned.outlook import logs_at, outlooks

FLU = {"model": "calibrated", "si_mean": 3.2, "si_sd": 1.6}


def seasons(weeks, regions=6, seed=0):
    """Winter waves of differing size, by week."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2020-07-04", periods=weeks, freq="7D")
    logs = 2 * np.cos(2 * np.pi * np.arange(-26, weeks - 26) / 52.18)[:, None] + rng.uniform(4, 6, regions)
    logs += rng.normal(0, 0.04, (weeks, regions)).cumsum(0)
    return pd.DataFrame(rng.poisson(np.exp(logs)), dates, [f"region {k}" for k in range(regions)], float)


def weeks_of(table, more=0):
    values = np.asarray(table, float).T
    return Weeks(np.pad(values, [(0, 0), (WEEKS - len(table), more)], constant_values=np.nan), is_count=True)


def outlook_of(table, others=(), horizons=4):
    return outlooks(weeks_of(table), [weeks_of(x, more=1) for x in others], horizons)


def test_the_turn_of_a_season_is_foreseen():
    table = seasons(52 * 3 + 39)
    median = outlook_of(table[:-13], horizons=13)[:, -1, MIDDLE]  # from the top of the fourth wave
    assert (np.log1p(table.iloc[-1]) - np.log1p(table.iloc[-14])).mean() < -1
    assert np.abs(median - np.log1p(table.iloc[-1])).mean() < 0.3


def test_a_wave_without_any_past_is_expected_to_turn_as_its_growth_runs_out():
    week = np.arange(22)
    wave = np.random.default_rng(0).poisson(np.outer(10 + 2000 * np.exp(-(((week - 14) / 4.5) ** 2)), [1, 2, 0.5]))
    early, late = (outlook_of(wave[:stop])[..., MIDDLE] - np.log1p(wave[stop - 1])[:, None] for stop in (8, 15))
    assert (early[:, 1].min() > 0.5, late[:, -1].max() < -0.3) == (True, True)


def test_a_yearly_dip_is_expected_again():
    table, factors = seasons(52 * 4 + 26), np.ones((52 * 4 + 26, 1))
    factors[np.add.outer([-1, -53, -105, -158, -210], [0, 1])[1:]] = 0.5  # for two weeks from the next, in past years
    with_dips, without = (outlook_of(x[:-1])[..., MIDDLE] for x in (table * factors, table))
    assert (with_dips - without)[:, :2].max() < -0.15
    assert (with_dips - without)[:, 3].min() > -0.1


def test_a_signal_that_leads_is_an_input():
    rng = np.random.default_rng(1)
    logs = 7 + rng.normal(0, 0.15, (61, 1)).cumsum(0) + rng.normal(0, 0.1, (61, 12)).cumsum(0)
    late, early = rng.poisson(np.exp(logs[:-1])), rng.poisson(np.exp(logs[1:]))
    alone, helped = (
        np.mean([np.abs(outlook_of(late[:t], [early[:t]] * k)[:, 0, MIDDLE] - logs[t]) for t in range(30, 48)])
        for k in (0, 1)
    )
    assert helped < 0.8 * alone


def test_its_intervals_hold_the_steps_of_a_random_walk():
    logs = 8 + np.random.default_rng(2).normal(0, 0.1, (48, 300)).cumsum(0)
    lower, upper = np.transpose([logs_at(x, stats.norm.ppf([0.1, 0.9])) for x in outlook_of(np.exp(logs[:-4]))])
    assert ((lower < logs[-4:]) & (logs[-4:] < upper)).mean(1).min() > 0.8 - 4 * np.sqrt(0.8 * 0.2 / 300)
    assert np.median((upper - lower)[0]) < 2 * (2 * 0.1 * stats.norm.ppf(0.9))


@pytest.mark.parametrize("seed", range(8))
def test_any_weeks_give_finite_quantiles_in_order(seed):
    rng = np.random.default_rng(seed)
    table = rng.poisson(np.exp(rng.normal(rng.uniform(-2, 12), rng.uniform(0, 2), (rng.integers(1, WEEKS), 5)))) * 1.0
    table[:-1][rng.random(table[:-1].shape) < rng.random()] = np.nan
    found = outlook_of(table, [table[:, ::-1]] * (seed % 2), horizons=52)
    assert (np.isfinite(found).all(), (np.diff(found) > 0).all()) == (True, True)


def test_a_blend_has_the_quantiles_between_and_keeps_each_future_s_rank():
    renewal = 5 + np.random.default_rng(0).normal(0, 0.2, (3, 4000)).cumsum(0)
    outlook, levels = np.tile(6 + 0.1 * SCORES, (3, 1)), np.array([0.005, 0.1, 0.5, 0.9])
    found, shifts = blended_logs(renewal, renewal, outlook, np.array([0, 0.5, 1]))
    np.testing.assert_array_equal(found[0], renewal[0])
    learned = stats.norm(6, 0.1).ppf(levels)
    np.testing.assert_allclose(np.quantile(found[2], levels), learned, atol=0.002)
    np.testing.assert_allclose(
        np.quantile(found[1], levels), (learned + np.quantile(renewal[1], levels)) / 2, atol=0.002
    )
    np.testing.assert_array_equal(found.argsort(1), renewal.argsort(1))
    np.testing.assert_allclose(found - shifts, renewal)


def test_days_take_their_week_s_total_without_a_jump():
    days = with_totals(np.full((4, 7, 1), 100.0), 700 * np.exp(0.35 * (np.arange(4) + 0.5))[:, None])
    np.testing.assert_allclose(days.sum(1)[:, 0], 700 * np.exp(0.35 * (np.arange(4) + 0.5)))
    np.testing.assert_allclose(np.diff(np.log(days.ravel()))[:20], 0.05, atol=0.005)


def test_a_run_follows_the_seasons_of_its_file():
    table = seasons(52 * 3 + 39)
    taught, untaught = (estimate(x, days=168, forecast=91, **FLU) for x in (table[:-13], table[-37:-13]))
    last = [x.forecast.groupby("region").last() for x in (taught, untaught)]
    errors = [np.abs(np.log(x["count"] / table.iloc[-1])).mean() for x in last]
    assert errors[0] < min(errors[1], 0.35)
    assert last[0]["r"].max() < 0.97
    assert (taught.futures["region 0"] % 1 == 0).all()


@pytest.mark.long
def test_later_rows_and_snapshots_change_no_forecast():
    table, share = seasons(120), seasons(120, seed=1) / 1e5
    day, options = table.index[99], FLU | {"regions": "region 0", "days": 168, "forecast": 28, "pool": True}

    def snapshots(values, later):
        """Each week is first reported a tenth short. Whatever comes after the day is so many times as large."""
        rows = values.rename_axis("date").reset_index().melt("date", var_name="region")
        first = rows.assign(as_of=rows["date"], value=rows["value"] * 0.9)
        rows = pd.concat([first, rows.assign(as_of=rows["date"] + pd.Timedelta(days=7))])
        return rows.assign(value=rows["value"] * np.where(rows["as_of"] > day, later, 1))

    def by_rows(later):
        main, other = (x.mul(np.where(x.index > day, later, 1), axis=0) for x in (table, share))
        return estimate(main, end=day, signals={"visits": rtjax.Signal(other, "share")}, **options)

    def by_snapshots(later):
        return estimate(snapshots(table, later).round({"value": 0}), as_of=day, **options)

    for replay in (by_rows, by_snapshots):
        first, second = replay(1), replay(3)
        assert first.details["learned_weight"][0] > 0.2
        np.testing.assert_array_equal(first.futures["region 0"], second.futures["region 0"])
        pd.testing.assert_frame_equal(first.signals, second.signals)


def test_a_region_s_forecast_ignores_which_others_are_run():
    table, options = seasons(80, regions=70), FLU | {"days": 168, "forecast": 14}
    alone, beside = (estimate(table, regions=x, **options) for x in (["region 6"], ["region 17", "region 6"]))
    np.testing.assert_allclose(alone.forecast["count"], beside.forecast["count"][2:], atol=1)
    assert alone.details["learned_weight"][0] == pytest.approx(beside.details["learned_weight"][1], abs=1e-4)
