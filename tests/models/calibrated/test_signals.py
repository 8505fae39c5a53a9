"""Wastewater, shares, tests and several signals at once, made up from infections with a known R."""

import shlex

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from toolkit import COVID, assert_same_law, estimate, quickly_jitted, run
from worlds import DATES, SHEDDING, TO_DEATH, TO_VISIT, World, series_of

import rtjax
from benchmarks.baselines.nuts_numpyro import run_nuts
from rtjax import InputError, Signal
from rtjax.data.signals import gather
from rtjax.engine.driver import Driver, Job
from rtjax.engine.sampler import Schedule, with_chains
from rtjax.epidemiology.delays import delay_weights
from rtjax.models.calibrated.design import design
from rtjax.models.calibrated.measures import DRIFT, FEW_EVENTS, WAVE_DRIFT
from rtjax.models.calibrated.posterior import by_signal
from rtjax.sampling.preconditioned.sampler import PreconditionedSampler


@pytest.mark.parametrize(
    ("signal", "largest_error"),
    [
        pytest.param(World.samples, 0.12, id="concentration"),
        pytest.param(World.positives, 0.07, id="positives"),
        pytest.param(lambda world: world.visits(True), 0.08, id="part"),
        pytest.param(lambda world: world.visits(False), 0.12, id="share"),
    ],
)
@pytest.mark.long
def test_each_law_covers_r_and_its_own_reports(signal, largest_error):
    world = World()
    given = signal(world)
    result = estimate(given, forecast=7)
    world.assert_covered(result, largest_error)
    np.testing.assert_array_equal(result.estimates["count"], given.data[-70:].to_numpy().T.ravel())
    assert (result.estimates["count"] == 0).any() == (given.totals is None)
    last, ahead = result.estimates.groupby("region").tail(1), result.forecast.query("horizon == 1")
    assert np.median(ahead["count"].to_numpy() / last["denoised"].to_numpy()) == pytest.approx(1, abs=0.3)


@pytest.mark.long
def test_pooled_plants_are_sharper_and_still_cover():
    world = World(alike=True)
    samples = world.samples()
    alone, pooled = (estimate(samples, pool=pool) for pool in (False, True))
    errors = [(x.estimates["r"] - world.r[-70:].to_numpy().T.ravel()).abs().mean() for x in (alone, pooled)]
    world.assert_covered(pooled, 0.9 * errors[0])


@pytest.fixture(scope="module")
def joint():
    """Daily deaths that end four days before the samples, and weekly cases."""
    world = World(8)
    deaths, cases = world.deaths(), world.counts(world.events(**TO_VISIT) / 2).resample("W-WED").sum()[1:-1]
    others = {"=sewer": world.samples(), "cases": Signal(cases, **TO_VISIT)}
    main = Signal(deaths.data[:-4], **TO_DEATH)
    return world, main, others, estimate(main, signals=others, forecast=14)


@pytest.mark.long
def test_early_signals_sharpen_a_late_one_and_give_their_ratio(joint):
    world, main, others, result = joint
    world.assert_covered(result, 0.07)
    alone = estimate(main, forecast=14)
    widths = [np.log(x.forecast["count_upper"] / (x.forecast["count_lower"] + 1)).mean() for x in (result, alone)]
    assert widths[0] < widths[1] - 0.15
    assert result.run["end"] == f"{DATES[-5]:%Y-%m-%d}"
    assert not result.run["warnings"]
    rows = dict(list(result.signals.groupby("signal")))
    assert {len(x) for x in rows.values()} == {8 * (70 + 14)}
    assert rows["main"]["ratio"].isna().all()
    assert rows["=sewer"]["ratio"].isna().all()
    assert ((rows["cases"]["ratio_lower"] < 50) & (rows["cases"]["ratio_upper"] > 50)).mean() > 0.9
    assert rows["cases"]["ratio"].between(35, 70).all()
    for name, signal in others.items():
        observed = rows[name].pivot(index="date", columns="region", values="observed")
        np.testing.assert_array_equal(observed, signal.data.reindex(observed.index))


@pytest.mark.long
def test_a_joint_run_is_saved_whole_and_drawn(joint, tmp_path):
    *_, result = joint
    result.save(tmp_path)
    loaded = rtjax.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.signals, result.signals)
    assert ",'=sewer," in (tmp_path / "signals.csv").read_text(encoding="utf-8")
    labels = [axes.get_ylabel().replace("\n", " ") for axes in loaded.plot("place 0").axes]
    assert labels == ["Count a day", "=sewer: concentration (in the file's unit)", "Cases a week", "R"]


@pytest.mark.long
def test_signals_that_contradict_each_other_bring_a_warning(joint):
    _, main, others, _ = joint
    cases = others["cases"].data.copy()
    cases.loc["2024-04-01":, "place 1"] *= 3.0 ** np.minimum(np.arange(len(cases["2024-04-01":])), 2)
    signals = others | {"cases": Signal(cases, **TO_VISIT)}
    (warning,) = estimate(main, signals=signals, regions=["place 0", "place 1"], steps=1000).run["warnings"][-1:]
    assert "contradict each other in place 1 from 2024-03-" in warning
    assert pd.Timestamp(warning.partition(" to ")[2][:10]) > pd.Timestamp("2024-04-08")


def test_nothing_after_the_end_reaches_the_fit_and_all_before_it_does():
    world = World(1)
    deaths, samples = world.deaths(), world.samples()

    def key(row=slice(0), **options):
        values = samples.data.copy()
        values.iloc[row] = 3e12
        return series_of(deaths, signals={"sewer": Signal(values, "concentration")}, **options)[0].key

    for cut in ({"end": DATES[-10]}, {"as_of": DATES[-10]}):
        assert key(-9, **cut) == key(**cut) != key(-10, **cut)
    assert key(-1) != key()


def test_a_further_signal_s_weeks_stay_its_own():
    """Those that end on Thursdays are two days early for a main signal on Saturdays. Days are taken together."""
    days = World(1).events().round()
    main, thursdays = (days.resample(f"W-{day}").sum()[1:-1] for day in ("SAT", "THU"))
    (series,) = series_of(main, signals={"weeks": thursdays, "days": days[:-3], "share": Signal(days / 1e5, "share")})
    series = series.fitted
    weeks, daily, shares = (series.further[name] for name in ("weeks", "days", "share"))
    assert weeks.placed_on(series).delay.tolist() == [0, 0, 1]
    assert weeks.reported[-2] == thursdays.iloc[-1, 0]
    assert daily.reported[-3:-1].tolist() == [main.iloc[-2, 0], days[-8:-3].sum().item()]
    np.testing.assert_allclose(daily.measured.lasting[0].covariate[-3:-1], [np.log(7 / 5), 0])
    assert shares.reported[-1] == days.iloc[-1, 0] / 1e5


@pytest.mark.long
def test_a_joint_posterior_is_its_definition_and_agrees_with_nuts():
    world = World(1)
    deaths, samples = Signal(world.deaths().data[-45:], **TO_DEATH), world.samples()
    (series,) = series_of(deaths, signals={"sewer": samples})
    start, sewer = design(series)[0], series.further["sewer"]
    target, switches = jax.tree.map(lambda x: np.asarray(x, float), with_chains((start.target, start.switches), 1))

    def features(draws):
        parts = draws["r"][..., -20], draws["r"][..., -8], draws["pace"], draws["1 noise"]
        return np.stack(
            [
                *map(np.log, parts),
                draws["1 knots"][..., -1],
                draws["1 knots"][..., -2],
                draws["1 coefficients"][..., 0],
            ],
            -1,
        )

    job = Job(start, {"r": np.arange(series.fitted_timesteps) > 60}, (0,), "")
    driver = Driver(PreconditionedSampler(Schedule(2, 5, 25, True), series.fitted_timesteps), 16, 400)
    (ours,) = driver.run({0: job}, lambda _, sampled: features(by_signal(sampled.draws, [[1]])))
    with jax.enable_x64(True):
        centre, unflatten = ravel_pytree(with_chains(start.position, 1))

        def potential(offset):
            return -target.log_density(unflatten(centre + offset), switches)[0]

        draws, _ = run_nuts(potential, len(centre), 600, 1, 120, dense_mass=False)
        positions = jax.tree.map(lambda x: x[:, 0], jax.vmap(unflatten, out_axes=-1)(centre + draws[0]))
        many, steps = jax.tree.map(lambda x: np.repeat(x, 600, axis=-1), (target, switches))
        found = jax.device_get(quickly_jitted(type(many).describe)(many, positions, steps)[0])
    found = by_signal({name: np.moveaxis(x, -1, 0) for name, x in found.items()}, [[1]])
    assert_same_law(ours, features(found)[None])

    # The samples' means, plainly: shedding, a ratio that drifts, the flow, and the earlier laboratory.
    draw, age = {name: x[0] for name, x in found.items()}, np.arange(20)[::-1]
    knots, weekly = 14 * np.arange(len(draw["1 knots"])), pd.Series(sewer.history).rolling(7).sum().dropna()[::-1]
    log_ratio = np.interp(age, knots, draw["1 knots"][::-1])
    waves = np.diff(np.interp(knots, np.arange(len(weekly)), np.log(weekly + FEW_EVENTS)))
    normals = np.diff(draw["1 knots"][::-1], prepend=0) / np.r_[5, np.hypot(14**0.5 * DRIFT, WAVE_DRIFT * waves)]
    factors = jax.tree.map(lambda x: x[..., 0], start.target.signals[1].factors)
    log_prior = factors.at(np.r_[draw["1 knots"], draw["1 coefficients"]])[1]
    assert log_prior == pytest.approx(-(normals @ normals + draw["1 coefficients"][0] ** 2) / 2, rel=1e-4)
    shed = np.convolve(draw["infections"], delay_weights(*SHEDDING.values()))[: len(draw["infections"])][-20:]
    flow = samples.flow.iloc[:, 0]
    expected = shed * np.exp(log_ratio) / (flow / flow[-len(sewer.history) :].median())[-20:]
    np.testing.assert_allclose(draw["1 mean"][-20:], expected, rtol=1e-6)


def test_the_command_reads_a_toml_file_and_says_what_is_wrong_with_it(tmp_path):
    world = World(1)
    world.deaths().data.rename_axis("date").set_axis(["deaths"], axis=1).to_csv(tmp_path / "deaths.csv")
    (100 * world.visits(False).data).rename_axis("date").set_axis(["percent"], axis=1).to_csv(tmp_path / "visits.csv")
    toml, table = tmp_path / "signals.toml", '[visits]\nfile = "visits.csv"\nmeasure = "share"\n'
    toml.write_text(table + "percent = true\ndelay-mean = 4\ndelay_sd = 2\n")
    done = run("inspect", tmp_path / "deaths.csv", "--signals", toml)
    assert "Signal visits: Each value is the share of its day." in done.stdout, done.stderr
    (visits,) = gather(tmp_path / "deaths.csv", {"signals": toml, "disease": "covid-19"})[0].signals.values()
    assert visits.delay @ np.arange(len(visits.delay)) == pytest.approx(4, rel=0.01)
    for text, message in (
        (table, r"In \[visits\] of signals.toml: .*Is it a percentage\?"),
        (table + "precent = true", "no option 'precent'.*'percent'"),
        (table + "percent = true\ndelay_mean = 4", "together"),
        (table.replace("visits]", "main]") + "percent = true", "cannot be called 'main'"),
        ("[visits", "not valid TOML"),
        ('file = "visits.csv"', "Give each signal a table"),
    ):
        toml.write_text(text)
        with pytest.raises(InputError, match=message):
            estimate(tmp_path / "deaths.csv", signals=toml)


def test_signals_that_do_not_meet_are_refused():
    counts = World(2).deaths().data
    for other, message in (
        (counts.add_prefix("other "), "regions do not meet"),
        (counts[:30], "dates do not meet"),
        (Signal(counts, "positives"), "need their tests"),
        (Signal(counts, "positives", totals=counts // 2), "more positives than tests"),
        (Signal(counts, "positives", totals=counts.shift(400, "D")), "regions and dates do not meet"),
        (Signal(counts, "positives", totals=counts.resample("W").sum()), "one is daily and one weekly"),
        (Signal(-counts, "concentration"), "cannot be negative"),
    ):
        with pytest.raises(InputError, match=message):
            estimate(counts, signals={"other": other})
    with pytest.raises(InputError, match="robust does not take --signals"):
        estimate(counts, signals={"other": counts}, model="robust")
    with pytest.raises(InputError, match="--flow-column is for --measure concentration"):
        Signal(counts, flow=counts)
    with pytest.raises(InputError, match="Drop delay_mean"):
        estimate(Signal(counts, **TO_DEATH), delay_mean=3, delay_sd=1)


@pytest.mark.parametrize(
    ("options", "mean"),
    [({"disease": "covid-19"}, 10.1), ({"disease": "RSV"}, 6.7), ({"disease": "mpox"}, None), ({"si_mean": 3}, None)],
)
def test_a_concentration_takes_the_shedding_of_its_disease_or_warns(options, mean):
    counts, options = gather(Signal(World(1).events(), "concentration"), options)
    assert options.get("delay_mean") == mean
    assert any("No shedding profile" in warning for warning in counts.warnings) == (mean is None)


@pytest.mark.long
def test_a_backtest_scores_the_mean_of_each_week_s_samples():
    world = World(4)
    samples = world.samples()
    found = rtjax.backtest(samples, disease="covid-19", dates=2, forecast=7)
    row = found.forecasts.iloc[-1]
    assert row["truth"] == pytest.approx(samples.data[row["region"]][: row["target_end_date"]][-7:].mean())
    assert np.abs(np.log((found.forecasts["count"] + 5e11) / (found.forecasts["truth"] + 5e11))).median() < 0.5
    assert found.plot().axes[0].get_ylabel() == "Concentration (in the file's unit), weekly mean"


HUB = "covid-hub-time-series.parquet"
ERVISS = "erviss-sentinelTestsDetectionsPositivity.subset.csv"
SEWER = "--measure concentration --count-column"


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("nz-ww_data_all.csv", f"{SEWER} sars_gcl --detection-limit 500 --region AU_Eastern"),
        ("nz-ww_data_all.csv", f"{SEWER} sars_gcl --detection-limit 500 --site-column SampleLocation --end 2023-03-01"),
        (
            "ESI-CorA_Abwassersurveillance.tsv",
            "--measure concentration --region-column Standort --region Berlin --end 2022-11-30",
        ),
        ("amelag_aggregierte_kurve.tsv", f"{SEWER} viruslast --where typ=SARS-CoV-2 --days 180"),
        (HUB, "--measure share --where 'target=wk inc covid prop ed visits' --region US --days 180"),
        (
            ERVISS,
            "--measure positives --where pathogentype=Influenza --where indicator=detections --total-column tests "
            "--disease influenza --region Germany --days 180",
        ),
        ("nyc-data-by-day.csv", "--count-column DEATH_COUNT --delay-mean 23 --delay-sd 9 --end 2021-02-01"),
    ],
    ids=lambda text: text[:10],
)
def test_a_public_file_runs_as_published(file, options, shared, tmp_path):
    done = run("estimate", shared / "data" / "signals" / file, *COVID, *shlex.split(options), "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    result = rtjax.load(tmp_path)
    rows = result.signals.dropna(subset="observed")
    assert result.regions["status"].tolist() == ["ok"]
    assert rows["observed"].between(rows["value_lower"], rows["value_upper"]).mean() > 0.85
    assert result.estimates["r"].dropna().between(0.5, 2).all()  # endemic waves, which neither explode nor vanish


@pytest.mark.long
def test_a_joint_run_resumes_from_its_checkpoint_to_the_same_numbers(joint, tmp_path, monkeypatch):
    _, main, others, whole = joint
    options, advance, rounds = (
        {"signals": others, "forecast": 14, "regions": "place 2"},
        PreconditionedSampler.advance,
        [],
    )

    def counted(*arguments):
        rounds.append(1)
        if len(rounds) == 6:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setenv("RTJAX_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(PreconditionedSampler, "advance", counted)
    with pytest.raises(KeyboardInterrupt):
        estimate(main, out=tmp_path, **options)
    resumed = estimate(main, out=tmp_path, **options)
    assert len(rounds) == 1 + resumed.details["steps"][0] / 64
    assert resumed.signals.equals(whole.signals.query("region == 'place 2'").reset_index(drop=True))


def test_a_plant_in_which_nothing_was_detected_has_no_r():
    result = estimate(Signal(World(1).events(), "concentration", detection_limit=1e9), forecast=7)
    assert result.regions.loc[0, ["status", "message"]].tolist() == ["no_cases", "Nothing was detected in the window."]
    assert result.signals["observed"].count() == 70
    assert result.signals["value"].isna().all()
