"""Plants, laboratories and hospitals that see the same infections, and evidence that must count once."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toolkit import estimate, run
from worlds import DATES, SHEDDING, TO_VISIT, World, series_of

import rtjax
from rtjax import InputError, Signal
from rtjax.data.preparing.aligning import notes_on_signals
from rtjax.data.signals import described, gather
from rtjax.engine.sampler import with_chains
from rtjax.models import model_for
from rtjax.models.calibrated.design import design
from rtjax.models.calibrated.pooling import find_copies
from rtjax.models.calibrated.whitening import Whitening
from rtjax.options.settings import Settings


def long_table(wide, **more):
    """A row for each value, with its site."""
    table = wide.rename_axis(index="date", columns="site").stack().dropna().rename("value").reset_index()
    return table.assign(**more)


def coming_and_going(world, region, sites=12):
    """Plants of all sizes and noises, sampled twice a week. Each starts and stops when it likes, or is late."""
    rng, days, shed = world.rng, np.arange(len(DATES))[:, None], world.events(**SHEDDING)[[region]].to_numpy()
    noise, weekdays = rng.lognormal(np.log(0.35), 0.4, sites), rng.integers(0, 4, sites)
    weather = 0.3 * rng.standard_normal((len(DATES) // 10, sites)).repeat(10, 0)
    logs = rng.normal(0, 1.5, sites) + noise * (weather + rng.standard_t(5, weather.shape))
    first, last = rng.integers(-60, 110, sites).clip(0), len(DATES) - rng.choice([1, 1, 1, 8, 15, 50], sites)
    is_sampled = np.isin((days - weekdays) % 7, [0, 3]) & (days >= first) & (days <= last)
    return pd.DataFrame(shed * np.exp(logs), DATES).where(is_sampled).add_prefix("plant ")


@pytest.mark.parametrize("name", ["ww_sites_late", "ww_labs_take_turns", "share_holiday", "pool_copies"])
@pytest.mark.long
def test_the_known_answers(name, shared):
    folder = shared / "cases" / "signals"
    case = json.loads((folder / "expected.json").read_text(encoding="utf-8"))[f"{name}.csv"]
    source = rtjax.read_counts(folder / f"{name}.csv", **case["read"]) if "read" in case else folder / f"{name}.csv"
    result = rtjax.estimate(source, **case["options"])
    assert case["low"] < getattr(result, case["table"])[case["column"]].iloc[case["row"]] < case["high"]


@pytest.mark.parametrize(("name", "cause"), [("percent_under_one", "--percent"), ("ww_log_scale", "logarithms")])
def test_the_known_scales_are_asked_about(name, cause, shared):
    folder = shared / "cases" / "signals"
    case = json.loads((folder / "expected.json").read_text(encoding="utf-8"))[f"{name}.csv"]
    with pytest.raises(InputError, match=cause):
        rtjax.estimate(folder / f"{name}.csv", **case["options"])


@pytest.mark.long
def test_intervals_cover_while_plants_come_and_go_and_are_sharper_than_one_plant_s():
    world = World(24)
    plants = {name: coming_and_going(world, name) for name in world.r}
    table = pd.concat(long_table(x, region=name) for name, x in plants.items())
    result = estimate(Signal(table, "concentration", site_column="site", **SHEDDING), regions=list(plants))
    one = pd.DataFrame({name: x[x[-70:].count().idxmax()] for name, x in plants.items()})
    alone = estimate(Signal(one, "concentration", **SHEDDING))
    truth = world.r.stack().swaplevel().rename_axis(["region", "date"])
    errors = [(x.estimates.set_index(["region", "date"])["r"] - truth).abs().mean() for x in (result, alone)]
    world.assert_covered(result, 0.8 * errors[1])


def flat(levels, days=70, noise=0.05):
    values = np.multiply(levels, np.random.default_rng(0).lognormal(0, noise, (days, len(levels))))
    return pd.DataFrame(values, DATES[:days]).add_prefix("site ")


@pytest.mark.parametrize("measure", ["concentration", "share", "count"])
def test_a_large_site_that_is_late_or_new_changes_nothing(measure):
    sites = flat([100, 300, 200, 4000]) / (1e5 if measure == "share" else 1)
    sites = sites.round() if measure == "count" else sites
    sites.iloc[-14:, 3] = sites.iloc[:20, 1] = np.nan
    counts = rtjax.read_counts(long_table(sites), measure=measure, site_column="site")
    whole = (counts.table / counts.beside_table("coverage"))["all"]
    np.testing.assert_allclose([whole[:20].mean(), whole[-14:].mean()], whole[20:-14].mean(), rtol=0.04)
    assert counts.beside_table("scatter")["all"].iloc[-1] > counts.beside_table("scatter")["all"].iloc[30]
    if measure == "count":
        assert counts.table["all"].tolist() == sites.sum(axis=1).tolist()
        assert whole.mean() == pytest.approx(4600, rel=0.03)
    wide = rtjax.read_counts(sites, measure=measure, site_column="columns")
    np.testing.assert_allclose(wide.table, counts.table, rtol=1e-6)


def test_positives_and_shares_of_totals_do_not_follow_the_sites_that_report():
    tests, rates = flat([1000, 3000]).round(), np.array([0.3, 0.05])
    table = long_table((tests * rates).round(), tests=long_table(tests)["value"])
    table = table[(table["site"] == "site 0") | (table["date"] < DATES[56])]
    options = {"site_column": "site", "count_column": "value", "total_column": "tests"}
    positives = rtjax.read_counts(table, measure="positives", **options)
    shares = rtjax.read_counts(table.assign(value=table["value"] / table["tests"]), measure="share", **options)
    assert (positives.table / positives.beside_table("coverage"))[-14:].mean().item() == pytest.approx(450, rel=0.05)
    assert positives.beside_table("totals")[-14:].mean().item() == pytest.approx(4000, rel=0.05)
    assert shares.table[-14:].mean().item() == pytest.approx(450 / 4000, rel=0.05)


@pytest.mark.parametrize("measure", ["concentration", "count"])
def test_a_noisy_site_counts_for_little(measure):
    sites = flat([1000] * 4).round()
    sites["site 3"] = flat([1000] * 5, noise=0.8)["site 4"].round()
    counts = rtjax.read_counts(sites, measure=measure, site_column="columns")
    assert np.log(counts.table / counts.beside_table("coverage")).std().item() < 0.05  # their plain mean has 0.2


def test_sites_are_weighted_by_the_people_that_they_serve():
    sites = flat([1, 1], noise=0.2) * np.exp(np.outer(np.arange(70) / 70, [0.5, -0.5]))
    table = long_table(sites).assign(people=lambda x: np.where(x["site"] == "site 0", 1e6, 1e4))
    options = {"measure": "concentration", "site_column": "site", "count_column": "value"}
    plain, weighted = (rtjax.read_counts(table, **options, served_column=x).table["all"] for x in (None, "people"))
    growth = [np.polyfit(np.arange(70) / 70, np.log(x), 1)[0] for x in (plain, weighted, sites["site 0"])]
    assert abs(growth[0]) < 0.2
    assert growth[1] == pytest.approx(growth[2], abs=0.05)


def test_each_laboratory_of_a_site_has_a_level_and_a_limit_hides_no_fall():
    sites = flat([100, 1000, 3000], noise=0.1).mul(np.exp(-np.arange(70) / 20), axis=0)
    table = long_table(sites).assign(
        lab=lambda x: np.where((x["site"] == "site 1") & (x["date"] > DATES[40]), "B", "A")
    )
    table["value"] = (table["value"] * np.where(table["lab"] == "B", 5, 1)).where(lambda x: x > 30, 0)
    counts = rtjax.read_counts(table, measure="concentration", site_column="site", lab_column="lab", detection_limit=30)
    np.testing.assert_allclose(np.log(counts.table["all"]).diff(14).dropna(), -0.7, atol=0.3)
    assert not counts.warnings


def test_where_no_site_detects_anything_the_region_is_under_their_limits():
    sites = flat([100, 1000])
    sites[-10:] = 0
    counts = rtjax.read_counts(sites, measure="concentration", site_column="columns", detection_limit=50)
    assert counts.table["all"][-10:].tolist() == [0] * 10
    np.testing.assert_allclose(counts.beside_table("limit")[-10:], 50, rtol=0.01)
    assert not rtjax.read_counts(0 * sites, measure="concentration", site_column="columns").table.any(axis=None)


def test_nothing_that_is_cut_off_or_excluded_bears_on_the_levels_of_the_sites():
    sites = coming_and_going(World(1), "place 0")

    def key(changed, **options):
        values = sites.copy()
        values.loc[changed, "plant 0"] = 1e9
        main = Signal(values, "concentration", site_column="columns")
        further = {"signals": {"sewer": main}} if options.pop("further", False) else None
        return series_of(World(1).deaths() if further else main, **options, **further or {})[0].key

    for options in ({"end": DATES[-10]}, {"as_of": DATES[-10]}, {"end": DATES[-10], "further": True}):
        assert key(DATES[-9:], **options) == key([], **options) != key(DATES[-10:-9], **options)
    assert key(DATES[-9:-7], exclude="2024-05-11:2024-05-12") == key([], exclude="2024-05-11:2024-05-12")


def test_snapshots_are_replayed_site_by_site():
    rows = long_table(flat([100, 2000]).round())
    is_late = (rows["site"] == "site 1") & (rows["date"] > DATES[55])
    table = pd.concat([rows[~is_late].assign(as_of=DATES[70]), rows.assign(as_of=DATES[77])])
    counts = rtjax.read_counts(table, site_column="site", as_of_column="as_of")
    (then,), (now,) = series_of(counts, as_of=DATES[70]), series_of(counts)
    assert (np.nanmax(then.reported[-10:]) < 130, now.reported[-1] > 1500) == (True, True)
    assert np.exp(then.measured.offset[-2]) == pytest.approx(100 / 2100, rel=0.1)
    assert then.completeness is None


@pytest.mark.long
def test_a_state_s_plants_inform_its_weekly_admissions_whose_hospitals_are_late():
    world = World(4)
    weeks = (world.events(**TO_VISIT) / 20).resample("W").sum()
    hospitals = pd.concat(
        long_table(world.counts(pd.DataFrame({size: size * weeks[name] for size in (0.1, 0.3, 0.6)})), region=name)
        for name in weeks
    )
    hospitals = hospitals[(hospitals["site"] != 0.6) | (hospitals["date"] < weeks.index[-3])]
    plants = pd.concat(long_table(coming_and_going(world, name), region=name) for name in weeks)
    sewer = Signal(plants, "concentration", site_column="site", **SHEDDING)
    result = estimate(
        Signal(hospitals, site_column="site", **TO_VISIT), signals={"sewer": sewer}, forecast=7, end=weeks.index[-2]
    )
    found = result.estimates.set_index(["date", "region"])
    truth = world.r.resample("W").mean().stack()[found.index]
    assert set(result.regions["status"]) == {"ok"}
    assert truth.between(found["r_lower"], found["r_upper"]).mean() >= 0.9
    ahead = result.forecast.set_index("region")["count"] / weeks.iloc[-1]
    assert ahead.between(0.7, 1.4).all()  # of all the hospitals, and not of the 40% that are in


@pytest.mark.long
def test_sites_that_share_no_dates_are_named_and_leave_r_alone():
    sites = flat([100, 2000], 100, noise=0.2)
    sites.iloc[70:, 0] = sites.iloc[:72, 1] = np.nan
    result = estimate(Signal(sites, "concentration", site_column="columns", **SHEDDING))
    assert any("share no dates" in x and f"{DATES[72]:%Y-%m-%d}" in x for x in result.run["warnings"])
    assert result.estimates["r"].between(0.85, 1.15).all()


@pytest.mark.long
def test_a_backtest_of_sites_scores_in_one_unit():
    sites = flat([10, 1000, 1000], 140, noise=0.2)
    sites.iloc[:125, 0] = np.nan  # which lowers the typical site at the end
    found = rtjax.backtest(
        Signal(sites, "concentration", site_column="columns"), disease="covid-19", dates=3, forecast=7
    )
    np.testing.assert_allclose(found.forecasts["count"], found.forecasts["truth"], rtol=0.3)


def test_what_would_be_ignored_or_misread_is_refused_with_its_cure(tmp_path):
    table = long_table(flat([100, 300]))
    sewer = {"measure": "concentration", "site_column": "site"}
    for source, options, message in (
        (table, {"measure": "concentration", "region_column": "none"}, "--site-column site"),
        (table, {"measure": "concentration", "served_column": "value"}, "Give --site-column"),
        (table, {"site_column": "site", "served_column": "value"}, "Counts have their own weights"),
        (table, sewer | {"region_column": "site"}, "name the same column"),
        (table, sewer | {"site_column": "plant"}, "--site-column"),
        (table.assign(site=table["site"].mask(table.index == 3)), sewer, "no site in row"),
        (table[["date", "site"]], {"site_column": "site", "count_column": "rows"}, "list of cases"),
        (flat([1])["site 0"], sewer, "no column 'site'"),
    ):
        with pytest.raises(InputError, match=message):
            rtjax.read_counts(source, **options)
    (warning,) = rtjax.read_counts(table, measure="concentration", region_column="none", duplicates="mean").warnings
    assert "--site-column site" in warning
    with pytest.raises(InputError, match="robust does not take --site-column"):
        estimate(table.round({"value": 0}), site_column="site", model="robust")
    with pytest.raises(InputError, match="flow must name a column"):
        estimate(Signal(table, "concentration", site_column="site", flow=flat([1])))
    with_total = pd.concat([table, table.assign(site="Total")]).assign(state="Ohio")
    with_total.to_csv(tmp_path / "plants.csv", index=False)
    done = run("inspect", tmp_path / "plants.csv", "--measure", "concentration", "--site-column", "site")
    assert all(x in done.stdout for x in ("2 sites of 1 region", "Regions: 1 (Ohio)", "Left out 'Total'")), done.stderr


@pytest.mark.parametrize("kind", ["count", "share", "concentration"])
def test_a_further_signal_of_zeros_is_left_out_with_a_warning(kind):
    deaths = World(2).deaths().data
    other = Signal((deaths / 1000 if kind == "share" else deaths) * [0, 1], kind)
    assert [x.further["z"].timesteps_covered.any() for x in series_of(deaths, signals={"z": other})] == [False, True]
    counts = gather(deaths, {"signals": {"z": other}, "disease": "covid-19"})[0]
    (warning,) = notes_on_signals(counts, counts.regions, slice(70, 140))[1]
    assert "0 throughout the window for 'place 0'" in warning


def test_too_many_signals_are_refused_before_any_is_read():
    with pytest.raises(InputError, match=r"33 further signals.*at most 32.*--site-column"):
        estimate(World(1).deaths(), signals={f"{k}": "no such file.csv" for k in range(33)})


@pytest.mark.parametrize(
    "option", [{"holidays": "US"}, {"median_filter": 3}, {"offspring_k": 0.3}, {"prior_steps": 2}, {"pool": True}]
)
def test_an_option_that_the_data_leave_idle_is_named(option):
    def warnings(counts):
        return model_for(Settings.checked(option | described(counts))).commentary.idle_options(counts)

    (warning,) = warnings(rtjax.read_counts(flat([100]), measure="concentration"))
    assert warning.startswith(f"--{next(iter(option)).replace('_', '-')} has no effect")
    assert not warnings(rtjax.read_counts(flat([100, 200]).round()))


def test_a_site_s_report_of_several_days_and_its_suppressed_counts_are_in_the_sum():
    totals = flat([100, 70], noise=0).cumsum()
    totals.iloc[30:36, 1] = np.nan
    assert rtjax.read_counts(totals, cumulative=True, site_column="columns").table["all"][1:].tolist() == [170] * 69
    table = long_table(flat([100, 9], noise=0).astype(int).astype(str)).replace({"value": {"9": "<5"}})
    table.loc[1, "value"] = "6"
    assert rtjax.read_counts(table, site_column="site").table["all"].tolist() == [106] + [102] * 69


def test_copies_are_told_from_regions_that_are_only_alike():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.poisson([[2] * 20 + [500] * 20], (70, 40)), DATES[:70], dtype=float).add_prefix("own ")
    whole = table["own 30"]
    table = table.assign(same=whole, third=whole / 3, gaps=whole.mask(rng.random(70) < 0.1))
    series = series_of(table)
    assert {series[k].name: series[j].name for k, j in find_copies(series).items()} == dict.fromkeys(
        table.columns[-3:], "own 30"
    )


@pytest.mark.long
def test_a_share_is_not_raised_by_a_total_that_falls_and_follows_one_whose_sites_are_late():
    rng, weeks = np.random.default_rng(0), pd.date_range(end="2025-12-27", periods=30, freq="7D")
    totals = pd.Series(rng.normal(5e4, 1e3, 30).round(), weeks)
    parts = rng.binomial(totals.astype(int), 0.03)
    fewer = np.r_[np.ones(29), 0.65]
    for shares, dates in ((parts / (totals * fewer), weeks), (parts / totals, weeks - pd.Timedelta(weeks=10))):
        signal = Signal(shares.set_axis(dates), "share", totals=(totals * fewer).round().set_axis(dates))
        assert estimate(signal, forecast=14).forecast["count"].iloc[-1] == pytest.approx(0.03, rel=0.2)


@pytest.mark.long
def test_more_sites_that_report_are_not_forecast_as_growth():
    weeks = pd.date_range(end="2025-06-28", periods=30, freq="7D")
    sites = pd.Series(np.r_[np.full(27, 100), 140, 200, 280], weeks)
    counts = pd.Series(np.random.default_rng(0).poisson(10 * sites), weeks)
    assert estimate(Signal(counts, totals=sites), forecast=21).forecast["count"].iloc[-1] == pytest.approx(
        2800, rel=0.2
    )


@pytest.mark.long
def test_signals_of_one_kind_are_one_group_whose_blocks_leave_r_and_the_ratios_right():
    world = World(1)
    delays = [{"delay_mean": 3 + k % 9, "delay_sd": 3} for k in range(9)]
    signals = {f"{k}": Signal(world.counts(world.events(**x) / (2 + k)), **x) for k, x in enumerate(delays)}
    signals = dict([*list(signals.items())[:4], ("sewer", world.samples()), *list(signals.items())[4:]])
    (series,) = series_of(deaths := world.deaths(), signals=signals)
    target = design(series)[0].target
    assert [x.tolist() for x in target.numbers] == [[1, 2, 3, 4, 6, 7, 8, 9, 10], [5]]
    assert len(target.whitening.mean) == 2
    result = estimate(deaths, signals=signals)
    assert result.regions["status"].tolist() == ["ok"]
    assert (result.estimates["r"] - world.r[-70:].to_numpy()[:, 0]).abs().mean() < 0.04
    ratios = result.signals.groupby("signal")["ratio"].median().drop(["main", "sewer"])
    np.testing.assert_allclose(ratios, 100 / (2 + np.arange(9)), rtol=0.2)


def test_blocks_of_coefficients_have_the_law_of_a_markov_chain_exactly():
    knots, rng = np.arange(12), np.random.default_rng(0)
    across = np.cov(rng.normal(size=(3, 9)))
    covariance = np.block(
        [
            [0.8 ** np.abs(knots[:, None] - knots), np.zeros((12, 36))],
            [np.zeros((36, 12)), np.kron(0.9 ** np.abs(knots[:, None] - knots), across)],
        ]
    )
    mean, shapes = rng.normal(size=48), [(12,), (12, 3)]
    whitening = with_chains(Whitening.of(mean, covariance, shapes, 4), 49)
    with jax.enable_x64(True):
        parts = jax.tree.map(jnp.asarray, whitening).coefficients(jnp.eye(48, 49), shapes)
    found = np.concatenate([np.reshape(x, (-1, 49)) for x in parts])
    root = found[:, :-1] - found[:, -1:]
    np.testing.assert_allclose(found[:, -1], mean)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-9)


def test_a_site_that_is_the_sum_of_the_others_counts_once():
    sites = flat([100, 200, 50]).round()
    counts = rtjax.read_counts(long_table(sites.assign(nation=sites.sum(axis=1))), site_column="site")
    assert counts.table["all"].tolist() == sites.sum(axis=1).tolist()
    assert counts.ledger["totals of sites"] == counts.ledger["used"]


def test_the_days_of_a_further_signal_s_sites_are_added_up_over_weeks_with_their_coverage():
    sites = flat([100, 300], 140).round()
    sites.iloc[-7:, 1] = np.nan
    (series,) = series_of(sites.sum(axis=1).resample("W").sum(), signals={"h": Signal(sites, site_column="columns")})
    further = series.further["h"]
    assert further.reported[-1] == sites["site 0"][-7:].sum()
    np.testing.assert_allclose(np.exp(further.measured.offset[-2:]), [1, 1 / 4], rtol=0.1)


@given(st.integers(0, 2**32 - 1), st.sampled_from(["count", "share", "concentration"]), st.sampled_from([1, 7]))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_sparse_sites_give_a_value_on_each_date_with_a_report_whatever_their_order(seed, measure, period):
    rng = np.random.default_rng(seed)
    shape = rng.integers(8, 40), rng.integers(1, 6)
    values = rng.poisson(10 ** rng.uniform(-1, 4, shape[1]) * rng.lognormal(0, 1, shape)) * 1.0
    is_missing = rng.random(shape) < rng.uniform(0, 0.8, shape[1])
    is_missing[np.arange(shape[0]) % 4 < 3, 0] = False  # a table with rarer reports is refused
    values[1:-1][is_missing[1:-1]] = np.nan
    values = np.minimum(values / 1e4, 1) if measure == "share" else values
    sites = pd.DataFrame(values, pd.date_range("2024-01-06", periods=shape[0], freq=f"{period}D")).add_prefix("site ")
    options = {"measure": measure, "site_column": "columns", "absent": "missing"}
    found, mirrored = (rtjax.read_counts(x, **options) for x in (sites, sites.iloc[:, ::-1]))
    is_known = found.table["all"].notna()
    has_level = sites.any() | (measure == "count") | (not sites.any(axis=None))  # zeros under no limit show none
    assert is_known.equals(found.sites.table.loc[:, has_level].notna().any(axis=1))
    assert all((found.beside_table(x)["all"][is_known] > 0).all() for x in ("coverage", "scatter", "exposure"))
    np.testing.assert_allclose(mirrored.table, found.table, rtol=1e-4)
