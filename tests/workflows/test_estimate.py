"""`rtjax.estimate` on simulated and hostile series."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from toolkit import PHI, dated, estimate, infectiousness, outbreaks, robust

import rtjax
from benchmarks.baselines.clarabel_cvxpy import minimise
from rtjax import InputError
from rtjax.options.catalogue import MODELS
from rtjax.options.estimating import SAMPLERS
from rtjax.options.settings import Settings
from rtjax.workflows.backtest import _settled_until

rng = np.random.default_rng(0)
HOSTILE = {
    "none": (np.zeros(100), "no_cases"),
    "constant": (np.full(100, 50), "ok"),
    "constant and huge": (np.full(100, 1e7), "ok"),
    "one case": (np.eye(100)[60], "ok"),
    "one case today": (np.eye(100)[99], "insufficient_data"),
    "two waves": (np.r_[np.zeros(32), 3, 2, 4, 1, np.zeros(44), rng.poisson(5, 20)], "ok"),
    "backlog": (rng.poisson(200, 100) * (1 + 99 * np.eye(100)[70]), "ok"),
    "sudden stop": (np.r_[rng.poisson(5000, 60), np.zeros(40)], "ok"),
    "late start": (np.r_[np.full(90, np.nan), rng.poisson(40, 10)], "ok"),
    "never reported": (np.r_[np.ones(10), np.full(90, np.nan)], "insufficient_data"),
    "absurd": (np.full(100, 1e11), "failed"),
}
HOSTILE_TABLE = pd.DataFrame({name: dated(values) for name, (values, _) in HOSTILE.items()})


@pytest.mark.parametrize("reporting", ["as-is", "auto"])
@pytest.mark.parametrize("model", ["robust", "penalized", "calibrated"])
def test_hostile_series_get_an_answer_or_a_status(model, reporting):
    result = estimate(HOSTILE_TABLE, model=model, reporting=reporting, forecast=7, safeguards=False)
    assert dict(zip(result.regions["region"], result.regions["status"], strict=True)) == {
        n: s for n, (_, s) in HOSTILE.items()
    }
    assert (result.regions.query("status != 'ok'")["message"] != "").all()
    rows = result.estimates.merge(result.regions[["region", "status"]]).query("status == 'ok'")
    assert (rows["r"].isna() == rows["flag"].str.contains("no_infectiousness")).all()
    shown = rows.dropna(subset="r")
    assert ((shown["r_lower"] >= 0) & (shown["r_lower"] < shown["r"]) & (shown["r"] < shown["r_upper"])).all()
    by_region = dict(list(shown.groupby("region")))
    for name in ("constant", "constant and huge"):
        np.testing.assert_allclose(by_region[name]["r_map"], 1, atol=0.02)
        assert ((by_region[name]["r_lower"] < 1) & (by_region[name]["r_upper"] > 1)).all()
    assert len(by_region["one case"]) == 25
    assert (by_region["one case"].eval("r_upper - r_lower") > 0.5).all()
    assert by_region["one case"]["flag"].str.contains("low_information").all()
    if reporting == "as-is":
        assert by_region["sudden stop"]["r"].iloc[-20:-8].max() < 0.1


def test_a_region_ignores_its_company_and_the_seed_decides():
    def constant(table, **options):
        return robust(table, **options).estimates.query("region == 'backlog'").reset_index(drop=True)

    alone = constant(HOSTILE_TABLE[["backlog"]])
    pd.testing.assert_frame_equal(constant(HOSTILE_TABLE), alone, check_exact=True)
    assert not constant(HOSTILE_TABLE[["backlog"]], seed=1)["r"].equals(alone["r"])


def test_a_region_whose_arithmetic_breaks_fails_alone(monkeypatch):
    from rtjax.models.papers.samplers.gibbs_sampler import GibbsSampler

    table, begin = outbreaks(3), GibbsSampler.begin
    clean = robust(table, steps=1000, min_ess=10).estimates

    def poison(self, start, *rest):
        broken = start.problem.counts[0] == table.iloc[-70, 1]
        return begin(self, start._replace(r=start.r * np.nan) if broken else start, *rest)

    monkeypatch.setattr(GibbsSampler, "begin", poison)
    result = robust(table, steps=1000, min_ess=10)
    assert (result.regions["status"] == "failed").tolist() == [False, True, False]
    others = clean["region"] != "simulated 2"
    assert result.estimates["r"][others].equals(clean["r"][others])
    assert result.estimates["r"][~others].isna().all()


def test_data_after_the_end_is_never_used():
    series = outbreaks(1, weekday=True, errors=True, days=130)
    spoilt = series.copy()
    spoilt.iloc[100:] = [[0], [10**6], [-5]] * 10
    first, second = (robust(x, end=series.index[99], forecast=7) for x in (series[:100], spoilt))
    assert first.estimates.equals(second.estimates)
    assert first.forecast.equals(second.forecast)


@pytest.mark.parametrize("days", [2, 3, 4, 10])
def test_fewer_days_than_the_window(days):
    result = robust(np.full(days, 20) + np.arange(days))
    assert result.regions["status"][0] == ("ok" if days > 3 else "insufficient_data")
    assert len(result.estimates) == days
    assert np.isnan(result.estimates["r"][0])
    assert result.estimates["flag"].str.contains("short_history").all()


def test_a_short_run_is_not_called_converged():
    regions = robust(outbreaks(1), sampler="pgdual", steps=2000).regions
    assert regions["status"][0] == "not_converged"
    assert "R-hat" in regions["message"][0]
    assert robust(outbreaks(1), steps=20_000, chains=1).regions["status"][0] == "not_converged"


@settings(max_examples=20)
@given(st.lists(st.one_of(st.integers(-3, 6), st.integers(0, 10**6), st.just(np.nan)), min_size=9, max_size=16))
def test_any_short_series_gets_a_status_and_no_silent_gap(values):
    result = robust(dated([1, *values]), days=16, steps=256)
    assert result.regions["status"][0] != "failed"
    if result.regions["status"][0] in ("ok", "not_converged"):
        # Every day here has the flag short_history, which excuses a gap only in the first week.
        later = result.estimates[result.estimates["date"] >= "2024-01-08"]
        assert (later["r"].notna() | later["flag"].str.contains("no_infectiousness|prior_only")).all()


def test_mle_and_debiased_follow_their_definitions():
    counts = outbreaks(1, days=95, dispersion=8).iloc[:, 0]
    options, z = {"reporting": "as-is", "sampler": "none"}, counts.to_numpy(float)
    np.testing.assert_allclose(estimate(counts, model="mle", **options).estimates["r"], z[25:] / infectiousness(z))
    cleaned = np.r_[z[:25], robust(counts, **options).estimates["denoised"]]
    debiased = estimate(counts, model="debiased", **options)
    np.testing.assert_allclose(debiased.estimates["denoised"], cleaned[25:])
    minimum, _ = minimise(cleaned[25:], infectiousness(cleaned), lambda_o=None)
    assert debiased.regions["objective"][0] == pytest.approx(minimum, rel=1e-5)


def test_trends_growth_and_extrapolation_of_a_straight_line():
    true_r, cases = np.linspace(1.3, 0.805, 100), list(np.full(25, 1e6))
    for value in true_r:
        cases.append(value * PHI[::-1] @ cases[-25:])
    result = robust(dated(cases), sampler="none", forecast=10)
    for table, column in ((result.estimates, "trend"), (result.trends, "trend_fast"), (result.trends, "trend_slow")):
        np.testing.assert_allclose(table[column], -0.005, atol=1e-6)
    np.testing.assert_allclose(result.forecast["r_extrapolated"], 0.805 - 0.005 * np.arange(1, 11), atol=1e-5)
    doubling = robust(dated(100 * 2 ** (np.arange(100) / 9)), sampler="none").trends
    np.testing.assert_allclose(doubling["doubling_time"], 9, rtol=1e-3)


def test_weekly_intervals_come_from_the_scaled_poisson_likelihood():
    counts = dated(outbreaks(1, days=280, scenario="sinusoid").to_numpy().reshape(-1, 7).sum(1), step=7)
    weekly = np.pad(PHI, (0, 3)).reshape(4, 7).sum(1)
    phi = np.convolve(counts, np.r_[0, weekly])[4:40]
    result = estimate(counts, model="penalized", days=7 * 36, lambda_r=1e-4, min_ess=4000, chains=32)
    alpha = 0.1 * counts[4:].std()
    assert result.details["scale"][0] == pytest.approx(alpha)
    exact = stats.gamma(counts[4:] / alpha + 1, scale=alpha / phi)  # with so little smoothing, weeks are independent
    for column, level in (("r_lower", 0.025), ("r", 0.5), ("r_upper", 0.975)):
        assert (np.abs(result.estimates[column] - exact.ppf(level)) < 0.35 * exact.std()).all()
    assert len(robust(counts, sampler="none").estimates) == 40


@pytest.mark.long
def test_a_graph_handles_islands_empty_regions_and_strange_names():
    table = outbreaks(3, cases=80).set_axis(["a", "b", "island"], axis=1).assign(empty=0, lost=0)
    result = robust(table, graph=[("a", "b"), ("b", "empty"), ("a", "Atlantis")], days=24)
    assert result.regions["status"].tolist() == ["ok", "ok", "ok", "no_cases", "no_cases"]
    r = result.estimates.pivot(index="date", columns="region", values="r_map")
    assert r["lost"].isna().all()
    np.testing.assert_allclose(r["empty"], r["b"], atol=0.15)
    alone = robust(table["island"], days=24, sampler="none").estimates["r"]
    np.testing.assert_allclose(r["island"], alone, atol=1e-4)
    assert all(name in " ".join(result.run["notes"]) for name in ("Atlantis", "island"))


def test_calibrated_covers_where_robust_does_not_and_the_run_says_so():
    table = rtjax.simulate("sinusoid", cases=30_000, dispersion=50, weekday=True, regions=8, seed=77)

    def coverage(result):
        both = result.estimates.merge(table, on=["region", "date"])
        return both["true_r"].between(both["r_lower"], both["r_upper"]).mean()

    papers, calibrated = (estimate(table, model=model) for model in ("robust", "calibrated"))
    assert coverage(papers) < 0.4
    assert 0.9 <= coverage(calibrated) <= 0.995
    assert ["--model calibrated" in warning for warning in papers.run["warnings"]] == [True]
    assert calibrated.run["warnings"] == robust(outbreaks(8, cases=100)).run["warnings"] == []
    factors = np.mean([draws["weekday"].mean((0, 1)) for draws in calibrated.draws.values()], axis=0)
    np.testing.assert_allclose(factors, [0.7, 1.25, 1.25, 1.15, 1.1, 0.9, 0.65], atol=0.08)


def test_doubt_about_the_serial_interval_widens_as_refitting_would():
    counts = dated(1e4 * np.exp(0.06 * np.arange(100)))
    means = stats.norm(6, 0.8).ppf([0.025, 0.975])
    ends = [robust(counts, si_mean=mean, si_sd=3, sampler="none").estimates["r"].iloc[-1] for mean in means]
    for model in ("robust", "epiestim"):
        wide = rtjax.estimate(counts, si_mean=6, si_sd=3, si_mean_sd=0.8, model=model).estimates.iloc[-1]
        assert [wide["r_lower"], wide["r_upper"]] == pytest.approx(ends, abs=0.015)


def test_forecasts_widen_and_follow_the_hub_format():
    result = robust(outbreaks(1, scenario="constant"), forecast=14)
    forecast, hub = result.forecast, result.forecast_hub
    assert forecast["date"].tolist() == list(pd.date_range("2024-04-10", periods=14))
    for quantity in ("r", "count"):
        assert (np.diff((forecast[f"{quantity}_upper"] - forecast[f"{quantity}_lower"])[::3]) > 0).all()
    assert forecast["count"].to_numpy() == pytest.approx(result.estimates["count"][-14:].mean(), rel=0.1)
    columns = "reference_date target horizon target_end_date location output_type output_type_id value"
    assert list(hub.columns) == columns.split()
    week = hub.query("target == 'wk inc case' and horizon == 2")
    assert len(week) == 23
    assert week["value"].is_monotonic_increasing
    assert week["value"].iloc[11] == pytest.approx(forecast["count"][7:].sum(), rel=0.02)


@pytest.mark.parametrize(("model", "weekly"), list(itertools.product(MODELS, [False, True])))
@pytest.mark.long
def test_every_combination_works_or_is_refused_with_the_reason(model, weekly):
    table = outbreaks(2, days=175, cases=300, scenario="constant")
    table = table.resample("W").sum() if weekly else table
    for sampler, graph in itertools.product(SAMPLERS, [None, [tuple(table.columns)]]):
        simple, published = model in ("robust", "penalized", "debiased"), sampler not in ("gibbs", "none")
        allowed = {"calibrated": sampler == "gibbs", "hierarchical": sampler != "none"}.get(
            model, simple or not published
        )
        allowed &= graph is None or ((simple or model == "calibrated") and not published)
        steps = None if sampler == "none" or model in ("mle", "epiestim") else 256
        options = {"model": model, "sampler": sampler, "graph": graph, "steps": steps, "days": 112 if weekly else 16}
        if not allowed:
            with pytest.raises(InputError, match="--"):
                estimate(table, **options)
            continue
        result = estimate(table, forecast=7, **options)
        assert set(result.regions["status"]) <= {"ok", "not_converged"}, options
        assert result.estimates["r"].between(0.6, 1.5).all(), options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": ["simulatd 1"]}, "Did you mean 'simulated 1'"),
        ({"modell": "mle"}, "Did you mean 'model'"),
        ({"model": "robsut"}, "Did you mean 'robust'"),
        ({"end": "2031-01-01"}, "outside the data"),
        ({"end": "01/02/2024"}, "year-month-day"),
        ({"days": 0}, "--days must be a whole number"),
        ({"lambda_r": float("nan")}, "--lambda-r must be a number"),
        ({"si_mean": 3}, "together"),
        ({"si_mean_sd": 5}, "Lower --si-mean-sd"),
        ({"chains": 2}, "at least 4 chains"),
    ],
)
def test_bad_options_name_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        robust(outbreaks(2), **options)


def test_an_iterator_serves_as_an_option():
    counts, left_out = outbreaks(), ["2024-03-01", "2024-03-02"]
    listed = estimate(counts, model="mle", regions=["simulated 2"], exclude=left_out)
    once = estimate(counts, model="mle", regions=iter(["simulated 2"]), exclude=iter(left_out))
    assert once.run["settings"] == listed.run["settings"]


def test_a_backtest_is_not_scored_against_days_that_are_said_to_be_incomplete():
    counts = rtjax.read_counts(outbreaks(1))
    for said in ({"incomplete_days": 10}, {"report_delay_mean": 4, "report_delay_sd": 3}):
        assert _settled_until(counts, counts.table.index[-1], Settings.checked(said)) == counts.table.index[-11]
