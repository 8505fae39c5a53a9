"""What a forecast must respect: an outbreak's end, imports, the population, a total's parts and believable tails."""

import numpy as np
import pandas as pd
import pytest
from toolkit import FIELD, dated, estimate, run

import rtjax
from rtjax import InputError

FLU = {"model": "calibrated", "si_mean": 3.2, "si_sd": 1.6}
DEFAULTS = FIELD.parent / "defaults"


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


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "robust"},
        *(
            pytest.param(x, marks=pytest.mark.long)
            for x in ({"measure": "concentration"}, {"interventions": {"nothing": "2024-03-01"}}, {"days": 14})
        ),
    ],
)
def test_a_flat_hundred_a_day_stays_believable_for_a_year(options):
    counts = pd.Series(np.random.default_rng(0).poisson(100, 100), pd.date_range("2024-01-01", periods=100))
    options = FLU | {"forecast": 364} | options
    forecast = estimate(counts[-options.pop("days", 100) :], **options).forecast
    assert 300 < forecast["count_upper"].max() < 10_000
    assert forecast["count"].between(10, 300).all()


def test_after_a_fall_to_a_twentieth_the_peak_is_behind():
    counts = np.random.default_rng(0).poisson(10 + 2000 * np.exp(-(((np.arange(26) - 15) / 5.7) ** 2)))
    futures = estimate(
        pd.Series(counts, pd.date_range("2024-10-05", periods=26, freq="7D")), forecast=70, **FLU
    ).futures
    assert counts[-1] / counts.max() == pytest.approx(0.05, abs=0.01)
    assert (futures["all"].max(1) > counts.max()).mean() < 0.005


def test_a_wave_that_has_turned_goes_on_falling_and_r_says_so():
    forecast = estimate(DEFAULTS / "hubin.csv", model="calibrated", si_mean=3.2, si_sd=2.1, forecast=21).forecast
    north = forecast[forecast["region"] == "North"]
    assert (north["count_lower"] < [519, 291, 151]).all()
    growth = np.diff(np.log(north["count"])) / 7
    assert (growth < np.log(0.85) / 7).all()
    shape, scale = (3.2 / 2.1) ** 2, 2.1**2 / 3.2  # Wallinga and Lipsitch's R of a gamma interval
    np.testing.assert_allclose(north["r"][1:], (1 + growth * scale) ** shape, atol=0.03)


def test_a_share_that_is_always_one_stays_there():
    forecast = estimate(DEFAULTS / "share_ones.csv", measure="share", forecast=28, **FLU).forecast
    assert (forecast["count_lower"].min() > 0.98, forecast["count_upper"].max() <= 1) == (True, True)


@pytest.mark.parametrize("frequency", ["7D", pytest.param("D", marks=pytest.mark.long)])
def test_a_nation_s_futures_are_the_sums_of_its_states(frequency):
    rng, dates = np.random.default_rng(0), pd.date_range(end="2024-06-01", periods=30, freq=frequency)
    states = pd.DataFrame(
        rng.poisson(np.outer(np.exp(np.sin(np.arange(30) / 5)), [300, 200, 100, 80])), dates, [*"wxyz"]
    )
    options = FLU | {"forecast": 28, "scenarios": {"half": {"2024-06-02": 0.5}}}
    result = estimate(states.assign(nation=states.sum(axis=1)), **options)
    futures = [result.futures[name] for name in states]
    np.testing.assert_array_equal(result.futures["nation"], sum(futures))
    assert np.corrcoef(np.log1p([x[:, -1] for x in futures]))[np.triu_indices(4, 1)].min() > 0.3
    for table in (result.forecast, result.scenarios):
        medians = table.pivot(index="date", columns="region", values="count")[:3]
        np.testing.assert_allclose(medians["nation"], medians[[*states]].sum(axis=1), rtol=0.15)

    some = estimate(states.assign(nation=states.sum(axis=1)), regions=["nation", "x"], **options).futures
    np.testing.assert_array_equal(some["x"], result.futures["x"])
    assert np.median(some["nation"][:, 0]) == pytest.approx(np.median(result.futures["nation"][:, 0]), rel=0.15)
