"""Real data against values computed with independent tools."""

import arviz
import numpy as np
import pandas as pd
import pytest
from toolkit import ROBUST, estimate, infectiousness, robust, run

import rtjax
from benchmarks.convergence import ENDS

WINDOWS = [("France", "2022-04-30"), ("Ireland", "2021-05-01"), ("New Zealand", "2021-05-01")]


def reference(shared, name):
    return pd.read_csv(shared / "reference" / name, dtype={"region": str}, parse_dates=["date"])


@pytest.mark.parametrize(("region", "end"), WINDOWS)
@pytest.mark.parametrize("either_path", ["cpu", pytest.param("accelerator", marks=pytest.mark.long)], indirect=True)
def test_gibbs_meets_the_posterior_reference(shared, jhu, region, end, either_path):
    chains = {"cpu": 4, "accelerator": 32}[either_path]  # a step of the second costs little more with every lane in use
    expected = reference(shared, "posterior.csv").query("region == @region").reset_index()
    result = robust(jhu, regions=[region], end=end, reporting="as-is", min_ess=4000, chains=chains)
    found, summary = result.estimates, result.regions.iloc[0]
    assert summary["status"] == "ok"
    assert found["date"].tolist() == expected["date"].tolist()
    for quantity in ("r", "denoised"):
        for column in (f"{quantity}_lower", quantity, f"{quantity}_upper"):
            assert ((found[column] - expected[column]).abs() <= 0.35 * expected[f"{quantity}_sd"]).all()
    assert (found["r_upper"] - found["r_lower"]).sum() == pytest.approx(
        (expected["r_upper"] - expected["r_lower"]).sum(), rel=0.03
    )
    draws = result.to_arviz(region)
    assert summary["rhat"] == pytest.approx(float(arviz.rhat(draws)["r"].max()), rel=1e-5)
    for kind in ("bulk", "tail"):
        assert (
            4000 <= summary[f"ess_{kind}"] == pytest.approx(float(arviz.ess(draws, method=kind)["r"].min()), rel=1e-4)
        )


@pytest.mark.parametrize("model", ["robust", "penalized"])
@pytest.mark.long
def test_an_accelerators_point_estimates_meet_their_reference(shared, jhu, model, accelerator):
    test_point_estimates_meet_their_reference(shared, jhu, model, "interior-point")


@pytest.mark.parametrize("solver", ["interior-point", "chambolle-pock"])
@pytest.mark.parametrize("model", ["robust", "penalized"])
def test_point_estimates_meet_their_reference(shared, jhu, model, solver):
    for (region, end), expected in reference(shared, "point_estimates.csv").groupby(["region", "end"]):
        options = {"regions": [region], "end": end, "reporting": "as-is", "sampler": "none", "solver": solver}
        result = estimate(jhu, model=model, **options)
        assert result.regions["status"][0] == "ok"
        assert result.regions["objective"][0] == pytest.approx(expected[f"{model}_objective"].iloc[0], rel=1e-6)
        if model == "robust" and solver == "interior-point":
            found, counts = result.estimates, jhu.table[region].clip(lower=0)[:end].to_numpy()[-95:]
            intensity = counts[25:] - found["denoised"] + found["r"] * infectiousness(counts)
            np.testing.assert_allclose(intensity, expected["robust_intensity"], atol=1e-4 * counts.mean(), rtol=1e-4)


def test_epiestim_meets_its_reference(shared, jhu):
    expected = reference(shared, "epiestim.csv")
    found = estimate(jhu, regions=["Ireland"], end=expected["date"].max(), model="epiestim", reporting="as-is")
    columns = ["r_lower", "r", "r_upper"]
    np.testing.assert_allclose(found.estimates[columns], expected[columns], rtol=1e-6)


@pytest.fixture
def departments(shared):
    counts = rtjax.read_counts(shared / "data" / "donnees-hospitalieres-nouveaux-covid19-2020-09-12.csv")
    regions = reference(shared, "spatial.csv")["region"].unique()
    graph = shared / "data" / "departements-version-simplifiee.geojson"
    return lambda **options: robust(counts, regions=regions, end="2020-06-09", days=82, graph=graph, **options)


@pytest.mark.parametrize(("lambda_r", "objective"), [(3.5, 1588.20353), (50, 2008.14158)])
@pytest.mark.long
def test_the_graph_meets_its_reference(shared, departments, lambda_r, objective):
    result = departments(model="penalized", sampler="none", reporting="as-is", lambda_r=lambda_r)
    assert set(result.regions["status"]) == {"ok"}
    assert result.regions["objective"].sum() == pytest.approx(objective, rel=1e-5)
    both = result.trends.merge(reference(shared, "spatial.csv"), on=["region", "date"], suffixes=("", "_expected"))
    assert len(both) == 94 * 82
    for column in ("r_fast", "r_slow"):
        assert (both[column] - both[f"{column}_expected"]).abs().fillna(np.inf).quantile(0.99) < 1e-3


@pytest.mark.long
def test_the_graph_sampler_converges_on_the_departments(departments):
    regions = departments().regions
    assert regions["status"].tolist() == ["ok"] * 94


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.long
def test_the_world_converges(jhu, end):
    statuses = robust(jhu, end=end, reporting="as-is").regions["status"]
    assert len(statuses) == 201
    assert "failed" not in set(statuses)
    assert (statuses == "ok").sum() >= 0.99 * statuses.isin(["ok", "not_converged"]).sum() > 100


@pytest.mark.long
def test_the_main_job(jhu_file, tmp_path):
    done = run("estimate", jhu_file, *ROBUST, "--end", "2021-05-01", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("too narrow to trust") == 1
    result = rtjax.load(tmp_path / "rtjax-results")
    assert len(result.estimates) == 201 * 70
    statuses = result.regions["status"].value_counts()
    assert (statuses["ok"] + statuses["insufficient_data"], statuses["no_cases"]) == (184, 17)
    assert statuses["insufficient_data"] < 10
    estimable = result.estimates.merge(result.regions[["region", "status"]])
    estimable = estimable.query("status == 'ok' and not flag.str.contains('no_inf|prior')")
    assert len(estimable) > 150 * 70
    assert estimable[["r", "r_lower", "r_upper", "denoised", "denoised_lower", "denoised_upper"]].notna().all(axis=None)


@pytest.mark.long
def test_the_whole_pandemic(jhu):
    result = robust(jhu, regions=["Ireland", "New Zealand"], days="all")
    assert result.regions["status"].tolist() == ["ok", "ok"]
    assert len(result.estimates) == 2 * 1143


@pytest.mark.long
def test_calibrated_converges_around_the_world(jhu):
    statuses = estimate(jhu, end="2021-05-01", model="calibrated").regions["status"]
    assert (statuses != "no_cases").sum() == 184
    assert (statuses == "ok").sum() >= 0.99 * 184


def test_batched_reporters_of_late_2022_get_a_plausible_r(jhu):
    names = ["United Kingdom", "Sweden", "Spain", "Switzerland", "Canada"]
    means = robust(jhu, regions=names, end="2022-10-11").estimates.groupby("region")["r"].mean()
    assert means.between(0.7, 1.3).all(), means


@pytest.mark.parametrize("report_days", [[3], [0, 1, 2, 3, 4], [0, 3]], ids=["weekly", "no weekends", "twice a week"])
def test_batching_daily_reporters_leaves_r_in_place(jhu, report_days):
    close = []
    for end in ("2021-05-01", "2021-07-30", "2021-11-23"):
        recent = jhu.table[:end].iloc[-130:]
        daily = jhu.table.loc[:end, (recent > 0).all() & (recent.median() > 100)].iloc[-200:]
        totals = daily.cumsum()
        totals[~totals.index.day_of_week.isin(report_days)] = np.nan
        r_daily, r_batched = (robust(x, sampler="none").estimates["r"] for x in (daily, totals.ffill().diff()[8:]))
        close += ((r_daily - r_batched).abs() <= 0.1).tolist()
    print(f"{np.mean(close):.3f} of {len(close)} days")
    assert np.mean(close) >= 0.9


@pytest.mark.long
def test_weekly_files_converge(shared):
    for name, options in {
        "flusight-target-hospital-admissions.csv": {"si_mean": 2.6, "si_sd": 1.3, "days": 700},
        "COVID_19_weekly_cases_and_deaths_current.csv": {"model": "penalized", "lambda_r": "auto"},
    }.items():
        counts = rtjax.read_counts(shared / "data" / name)
        result = robust(counts, regions=counts.regions[:8], **options)
        assert set(result.regions["status"]) == {"ok"}
        assert 0.8 < result.estimates.query("flag == ''")["r"].median() < 1.2
