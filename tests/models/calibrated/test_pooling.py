"""Regions that share a common part of R, and forecasts that know earlier seasons."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from toolkit import dated, estimate

import rtjax
from benchmarks.engine import prepared
from rtjax.models.calibrated import pooling

DAYS = np.arange(100)
TURN = np.interp(DAYS, [35, 45, 65, 75], [1.0, 1.3, 1.3, 0.75])
OWN_WAY = np.interp(DAYS, [35, 45, 65, 75], [1.0, 0.8, 0.8, 1.4])


def epidemics(r, regions, cases, name, seed=0):
    table = rtjax.simulate(r, regions=regions, cases=cases, seed=seed)
    return table.assign(region=table["region"].str.replace("simulated", name))


def pooled(table, **options):
    _, regions = prepared(rtjax.read_counts(table), model="calibrated", reporting="auto", pool=True, **options)
    return {series.name: series.pooled for series in regions}


@pytest.mark.long
def test_pooling_cuts_the_error_of_small_regions_and_leaves_a_different_one_alone():
    truth = pd.concat([epidemics(TURN, 49, 8, "small"), epidemics(OWN_WAY, 1, 8, "different")])
    shown = [*(f"small {k}" for k in range(1, 16)), "different"]  # all 50 inform these
    alone, together = (estimate(truth, model="calibrated", regions=shown, pool=pool) for pool in (False, True))
    assert set(together.regions["status"]) == {"ok"}

    def scores(result):
        days = result.estimates.merge(truth, on=["region", "date"])
        days = days.assign(
            error=(days["r"] - days["true_r"]).abs(), held=days["true_r"].between(days["r_lower"], days["r_upper"])
        )
        return days.groupby(days["region"].str.split().str[0])[["error", "held"]].mean()

    before, after = scores(alone), scores(together)
    assert after["error"]["small"] < 2 / 3 * before["error"]["small"]
    assert after["held"].min() >= 0.9
    assert after["error"]["different"] < 1.1 * before["error"]["different"]
    weights = together.details.set_index("region")["pooling"]
    assert weights["different"] == 0 < 0.7 < weights.drop("different").min()
    assert alone.details["pooling"].isna().all()


def test_a_total_among_its_parts_is_not_counted_twice():
    parts = epidemics(TURN, 6, 20, "part").pivot(index="date", columns="region", values="count")
    without, among = pooled(parts), pooled(parts.assign(Everywhere=parts.sum(axis=1)))
    np.testing.assert_allclose(among["part 1"].common, without["part 1"].common)
    assert (among["Everywhere"].own_share, among["Everywhere"].common.any()) == (1, False)


def test_a_region_hears_only_the_others_and_most_of_all_its_neighbours():
    early, late = (np.interp(DAYS, [turn, turn + 10], [1.2, 0.85]) for turn in (55, 68))
    table = pd.concat([epidemics(early, 6, 60, "west"), epidemics(late, 6, 60, "east", 1)])
    counts = rtjax.read_counts(table)
    model, _ = prepared(counts, model="calibrated", reporting="auto", pool=True)
    edges = np.array([(a, b) for a in range(12) for b in range(a) if a // 6 == b // 6])

    def common_on_day_67(edges):
        regions = model.prepare_all(
            counts, counts.regions, slice(30, 100), rtjax.epidemiology.serial_interval.covid(), edges
        )
        return {series.name: np.exp(series.pooled.common[-33]) for series in regions}

    everyone, neighbours = common_on_day_67(None), common_on_day_67(edges)
    assert neighbours["west 1"] < everyone["west 1"] - 0.02
    assert neighbours["east 1"] > everyone["east 1"] + 0.02
    assert pooled(table[table["region"] == "west 1"])["west 1"].own_share == 1
    with pytest.raises(rtjax.InputError, match="no common part"):
        estimate(table, model="robust", pool=True)


@pytest.mark.long
def test_pooling_takes_memory_in_proportion_to_the_days():
    def peak(days):
        counts = rtjax.read_counts(np.random.default_rng(0).poisson(50, (days, 8)))
        _, regions = prepared(counts, model="calibrated", reporting="auto", days="all")
        tracemalloc.start()
        pooling.pool(regions, None)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(1260) < 12 * peak(114)  # which are fitted as 1,280 rows and 128


@pytest.mark.long
def test_years_of_weekly_counts_keep_the_serial_interval_and_inform_the_forecast():
    weeks = np.arange(104)
    seasons = np.round(30 + 3000 * np.exp(-(((weeks + 26 - 2) % 52 - 26) ** 2) / 40))
    once = np.where(weeks < 78, 30, seasons)
    table = pd.DataFrame(
        {
            "steady growth": dated(50 * np.exp(0.07 * weeks), 7),
            "yearly": dated(seasons, 7),
            "first time": dated(once, 7),
        }
    )
    result = rtjax.estimate(table, model="calibrated", si_mean=3.2, si_sd=1.6, forecast=56)
    assert set(result.regions["status"]) == {"ok"}
    np.testing.assert_allclose(result.trends["growth_rate"][20:100], 0.01, atol=0.002)
    assert result.estimates["r"][60] == pytest.approx(np.exp(0.01 * 3.2), abs=0.005)
    ahead = result.forecast.pivot(index="horizon", columns="region", values="count")
    assert ahead["yearly"][56] < 0.8 * ahead["yearly"].max()
