"""What a forecast learns from the file's past, what it must respect, and that nothing later reaches it."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from toolkit import FIELD, dated, estimate, run

import rtjax
from rtjax import InputError
from rtjax.forecasts.blending import blended_logs, with_totals
from rtjax.forecasts.learned import inputs, training
from rtjax.forecasts.learned.inputs import Weeks
from rtjax.forecasts.learned.outlook import Outlook, learn
from rtjax.forecasts.learned.stand_in import RoughRenewal

FLU = {"model": "calibrated", "si_mean": 3.2, "si_sd": 1.6}
SATURDAY = pd.Timestamp("2024-01-06")


def seasons(weeks, regions=6, seed=0):
    """Winter waves of differing size, by week."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2020-07-04", periods=weeks, freq="7D")
    logs = 2 * np.cos(2 * np.pi * np.arange(-26, weeks - 26) / 52.18)[:, None] + rng.uniform(4, 6, regions)
    logs += rng.normal(0, 0.04, (weeks, regions)).cumsum(0)
    return pd.DataFrame(rng.poisson(np.exp(logs)), dates, [f"region {k}" for k in range(regions)], float)


def outlook_of(table, others=(), horizons=4):
    weeks, *others = (Weeks.of(np.asarray(x, float), SATURDAY) for x in (table, *others))
    return learn(weeks, others, RoughRenewal.of(weeks, 0.5, is_pooled=False), horizons)


def test_training_finds_the_minimum_that_scipy_does():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(900, 3)) * [1, 5, 0.2], np.c_[np.ones(900), rng.normal(size=900)]
    y = x @ [0.5, -0.1, 2] + np.exp(z @ [-0.3, 0.4]) * rng.standard_t(5, 900)
    weights = rng.uniform(0, 0.2, 900)

    def loss(free):
        misses = y - x @ free[:3] - np.outer(training.SCORES, np.exp(z @ free[3:]))
        pinball = misses * (np.array(training.LEVELS)[:, None] - (misses < 0))
        penalty = training.GROWTH_PENALTY * free[:3] @ free[:3] + training.SPREAD_PENALTY * free[3:] @ free[3:]
        return weights @ pinball.sum(0) + penalty / 2

    best = optimize.minimize(loss, np.zeros(5), method="Powell")
    assert loss(np.concatenate(training.train(training.Examples(x, z, y, weights[:, None])))[:, 0]) < 1.002 * best.fun


def test_no_input_sees_a_later_week():
    table, other = seasons(150).to_numpy(), seasons(150, seed=1).to_numpy()
    changed = [np.r_[x[:100], 7 * x[100:][::-1]] for x in (table, other)]
    found = []
    for weeks, further in ([Weeks.of(x, SATURDAY) for x in pair] for pair in ((table, other), changed)):
        renewal = RoughRenewal.of(weeks, 0.5, is_pooled=True).median(2)
        found.append(np.dstack([inputs.for_growth(weeks, [further]), inputs.for_spread(weeks), renewal]))
    np.testing.assert_allclose(found[0][:100], found[1][:100], atol=1e-9)
    assert np.abs(found[0][100] - found[1][100]).max() > 0.1


def test_the_turn_of_a_season_is_learned_and_earns_the_weight():
    table = seasons(52 * 3 + 39)
    outlook = outlook_of(table[:-13], horizons=13)  # from the top of the fourth wave
    fall = np.log1p(table.iloc[-1]) - np.log1p(table.iloc[-14])
    assert fall.mean() < -1
    assert np.abs(outlook.median[:, -1] - np.log1p(table.iloc[-1])).mean() < 0.3
    assert outlook.weight[:, -1].min() > 0.8


def test_a_signal_that_leads_is_an_input():
    rng = np.random.default_rng(1)
    logs = 7 + rng.normal(0, 0.2, (121, 12)).cumsum(0) / 2
    late, early = rng.poisson(np.exp(logs[:-1])), rng.poisson(np.exp(logs[1:]))
    alone, helped = (outlook_of(late, others, 1) for others in ([], [early]))
    errors = [np.abs(x.median[:, 0] - logs[-1]).mean() for x in (alone, helped)]
    assert errors[1] < errors[0] / 2
    assert helped.spread.mean() < 0.7 * alone.spread.mean()


def test_its_intervals_hold_the_steps_of_a_random_walk():
    logs = 8 + np.random.default_rng(2).normal(0, 0.1, (104, 300)).cumsum(0)
    lower, upper = np.transpose(
        [Outlook(*x).logs(stats.norm.ppf([0.1, 0.9])) for x in zip(*outlook_of(np.exp(logs[:-4])), strict=True)]
    )
    held = ((lower < logs[-4:]) & (logs[-4:] < upper)).mean(1)
    np.testing.assert_allclose(held, 0.8, atol=4 * np.sqrt(0.8 * 0.2 / 300))


def test_a_blend_has_the_quantiles_between_and_stays_joint():
    rng = np.random.default_rng(0)
    renewal = 5 + rng.normal(0, 0.2, (3, 4000)).cumsum(0)
    outlook = Outlook(np.full(3, 6.0), np.full(3, 0.1), np.array([0, 0.5, 1]), np.full(3, 0.8))
    found, levels = blended_logs(renewal, outlook, rng), np.array([0.1, 0.5, 0.9])
    np.testing.assert_array_equal(found[0], renewal[0])
    learned = 6 + 0.1 * stats.t(10).ppf(levels)
    np.testing.assert_allclose(np.quantile(found[2], levels), learned, atol=0.002)
    np.testing.assert_allclose(
        np.quantile(found[1], levels), (learned + np.quantile(renewal[1], levels)) / 2, atol=0.002
    )
    assert min(np.corrcoef(found)[[0, 1], [1, 2]]) > 0.4


def test_days_take_their_week_s_total_without_a_jump():
    days = with_totals(np.full((4, 7, 1), 100.0), 700 * np.exp(0.35 * (np.arange(4) + 0.5))[:, None])
    np.testing.assert_allclose(days.sum(1)[:, 0], 700 * np.exp(0.35 * (np.arange(4) + 0.5)))
    np.testing.assert_allclose(np.diff(np.log(days.ravel()))[:20], 0.05, atol=0.005)


def test_a_run_follows_the_seasons_only_where_the_file_has_them():
    table = seasons(52 * 3 + 39)
    options = FLU | {"regions": "region 0", "days": 168, "forecast": 91}
    taught, untaught = (estimate(x, **options) for x in (table[:-13], table[-37:-13]))
    assert (taught.details["learned_weight"][0] > 0.6, untaught.details["learned_weight"][0]) == (True, 0)
    errors = [abs(np.log(x.forecast["count"].iloc[-1] / table["region 0"].iloc[-1])) for x in (taught, untaught)]
    assert errors[0] < errors[1] / 2
    assert taught.forecast["r"].iloc[-2] < 0.97 * untaught.forecast["r"].iloc[-2]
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


def field(name, **options):
    result = estimate(FIELD / f"{name}.csv", model="calibrated", **options)
    assert result.regions["status"].tolist() == ["ok"]
    return result


def test_an_outbreak_that_is_over_stays_over():
    result = field("outbreak_over", disease="influenza", forecast=56)
    assert result.forecast["count"].max() == 0
    assert result.forecast["count_upper"].max() <= 3
    assert np.quantile(result.futures["all"].sum(1), 0.975) <= 10


def test_it_stays_over_in_daily_counts_too():
    counts = dated(np.r_[1, 3, 6, 9, 12, 9, 5, 3, 1, np.zeros(55)])
    futures = estimate(counts, forecast=56, **FLU).futures["all"]
    assert (np.median(futures.sum(1)), np.quantile(futures[:, -7:].sum(1), 0.975) <= 5) == (0, True)


def test_imports_go_on_as_they_were():
    forecast = field("steady_imports", forecast=28).forecast
    np.testing.assert_allclose(forecast["count"], 9, atol=3)  # the file ends on three days of 10 to 12
    np.testing.assert_allclose(forecast["count"][-7:], 9, atol=1)
    assert forecast["count_upper"].max() < 40


def test_introductions_are_not_taken_for_local_spread():
    result = field("unlabelled_imports", introductions=10, forecast=28)
    assert result.estimates["r"].iloc[-28:].mean() == pytest.approx(0.3, abs=0.1)
    assert result.estimates["r_upper"].iloc[-1] < 0.7
    np.testing.assert_allclose(result.forecast["count"], 10 / 0.7, atol=3)


def test_susceptibles_run_out(tmp_path):
    options = "--si-mean", 3.2, "--si-sd", 2.1, "--forecast", 28, "--population", "population", "--no-report"
    done = run("estimate", FIELD / "above_population.csv", *options, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    result = rtjax.load(tmp_path)
    totals = result.futures["all"].sum(1)
    assert (result.run["population"], totals.max() <= 3000 - 1763) == ({"all": 3000}, True)
    assert np.median(totals) == pytest.approx(1082, rel=0.15)
    assert np.quantile(totals, 0.025) < 1082 < np.quantile(totals, 0.975)


TOWNS = pd.DataFrame({"North": [5.0] * 20, "South": 9.0}, pd.date_range("2024-01-01", periods=20))


@pytest.mark.parametrize(
    "given", [{"north": 1000, "South": "2,000"}, "town,people\nSouth,2000\nNorth,1000\n", "inhabitants"]
)
def test_a_population_is_a_mapping_a_file_or_a_column(given, tmp_path):
    rows = TOWNS.rename_axis("date").reset_index().melt("date", var_name="region", value_name="cases")
    rows["inhabitants"] = rows["region"].map({"North": 1000, "South": 2000})
    if "\n" in given:
        (tmp_path / "people.csv").write_text(given)
        given = tmp_path / "people.csv"
    counts, _ = rtjax.data.signals.gather(rows, {"population": given, "disease": "measles"})
    assert counts.population == {"North": 1000, "South": 2000}
    np.testing.assert_array_equal(counts.table, TOWNS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": 150}, "'South' has had 180 cases among 150 people"),
        ({"population": 0}, "number of people"),
        ({"population": {"East": 100}}, "nothing for 'North'"),
        ({"population": "people"}, "--population"),
        ({"population": 1e4, "model": "robust"}, "does not take --population"),
        ({"introductions": -1}, "from 0"),
        ({"introductions": 1, "measure": "concentration"}, "cases a day"),
    ],
)
def test_what_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate(TOWNS, **options)


@pytest.mark.parametrize("population", [None, 1e7])
@pytest.mark.long
def test_a_steady_epidemic_with_a_delay_longer_than_the_serial_interval_is_forecast_steady(population):
    counts = dated(np.random.default_rng(0).poisson(300, 120))
    ahead = estimate(counts, model="calibrated", delay_mean=8, delay_sd=4, forecast=7, population=population)
    assert ahead.forecast["count"].between(260, 340).all()
