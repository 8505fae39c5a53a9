"""The default run on what field epidemiologists bring: few cases, ended outbreaks and other diseases."""

import numpy as np
import pandas as pd
import pytest
from toolkit import OUTBREAKS, PHI, ROBUST, dated, estimate, outbreaks, read_outbreak, robust, run

import rtjax
from rtjax.epidemiology.diseases import DISEASES

NUMBERS = ["r", "r_lower", "r_upper", "r_map", "prob_above_1", "trend"]


def fitted(name, **options):
    result = robust(read_outbreak(name), **options)
    assert result.regions["status"][0] == "ok"
    assert not (result.estimates.filter(like="denoised") < 0).any(axis=None)
    return result


def warns(result, words):
    return any(words in warning for warning in result.run["warnings"])


@pytest.mark.parametrize("name", ["steady_two", "holiday_zeros", "irregular_periods"])
def test_steady_counts_give_about_1_and_no_doubling_time(name):
    result = fitted(name)
    assert result.estimates["r"].iloc[-1] == pytest.approx(1, abs=0.12)
    assert np.isnan(result.trends["doubling_time"].iloc[-1])
    assert np.isfinite(result.trends["growth_rate"].iloc[-1])


@pytest.mark.parametrize("model", ["robust", "penalized", "epiestim", "mle"])
@pytest.mark.parametrize("name", ["sporadic", "dying", "ended_outbreak"])
def test_where_the_counts_say_nothing_there_is_no_number_and_a_reason(name, model):
    result = estimate(read_outbreak(name), model=model, forecast=7)
    assert result.estimates[NUMBERS].iloc[-1].isna().all()
    assert result.trends[["r_fast", "growth_rate", "doubling_time"]].iloc[-1].isna().all()
    assert result.forecast.filter(regex="^r(_|$)|^count").isna().all(axis=None)
    assert "prior_only" in result.estimates["flag"].iloc[-1]
    assert not result.estimates["flag"].str.contains("missing|batched|backlog").any()
    assert any(reason in result.regions["message"][0] for reason in ("too few cases", "left empty"))


@pytest.mark.long
def test_the_summary_gives_no_stale_number(tmp_path):
    done = run("estimate", OUTBREAKS / "dying.csv", *ROBUST, cwd=tmp_path)
    assert "no estimate of R on 2024-02-09" in done.stdout
    assert "R = " not in done.stdout
    done = run("estimate", OUTBREAKS / "steady_two.csv", "--lambda-r", "3.5", "--disease", "Covid-19", cwd=tmp_path)
    assert "The model is robust, since --lambda-r is an option of the papers' models." in done.stderr
    assert rtjax.load(tmp_path / "rtjax-results").estimates["r"].iloc[-1] > 3


@pytest.mark.parametrize("name", ["imports_one_local", "imports_only"])
def test_imports_that_infect_nobody_give_an_r_near_0(name):
    assert fitted(name).estimates["r"].iloc[-1] < 0.15


def test_two_outbreaks_stay_apart():
    days = fitted("two_outbreaks").estimates
    assert not days["flag"].str.contains("missing|batched").any()
    assert days["denoised"][12:37].max() < 0.5
    assert days["denoised"][38:41].max() > 12


def test_a_cluster_is_kept_and_today_s_is_in_doubt():
    days = fitted("cluster", min_ess=4000).estimates  # the upper bound below is only 1.02
    assert days["flag"][30] == ""
    assert days["r_lower"][35] < 1 < days["r_upper"][35] < 1.3
    today = fitted("cluster_today")
    assert today.estimates["flag"].iloc[-1] == "spike"
    assert "too early to tell whether the report of 45" in today.regions["message"][0]


def test_a_peak_that_others_follow_is_no_backlog():
    school = fitted("school_peak", si_mean=2.6, si_sd=1.5).estimates
    assert school["r_lower"][3:6].min() > 1.3
    assert school["r_upper"].iloc[-1] < 1
    takeoff = fitted("weekly_takeoff").estimates
    assert takeoff["r_lower"][3] > 1
    assert not pd.concat([school, takeoff])["flag"].str.contains("backlog|spike").any()


def test_the_run_says_what_it_cannot_do():
    assert warns(fitted("measles", si_mean=11.7, si_sd=2), "growth was probably taken for reporting error")
    assert warns(fitted("weekly_r15"), "Weekly counts cannot resolve")
    for name, day in (("mid_growth", 2), ("index_start", 3)):
        result = fitted(name)
        assert np.isnan(result.estimates["r"][day])
        assert warns(result, "first week")
        assert "before the file began" in result.regions["message"][0]
    assert fitted("steady_two").run["warnings"] == fitted("cluster").run["warnings"] == []


def test_a_window_that_cuts_off_the_peak_says_so():
    def notes(**options):
        return " ".join(robust(read_outbreak("long_outbreak"), sampler="none", **options).run["notes"])

    assert "--days all" in notes()
    assert "--days all" not in notes(days=30) + notes(end="2024-03-20")


def test_no_trend_is_carried_over_weeks_without_data():
    r = robust(dated(np.r_[1000 * np.exp(np.arange(70) ** 2 / 2000), [np.nan] * 30])).estimates["r"]
    assert r[:47].notna().all()
    assert r[47:].isna().all()


@pytest.mark.parametrize("options", [{"reporting": "as-is"}, {"lambda_r": 3.5}, {"lambda_o": 0.05}, {"scale": 1}])
def test_as_is_and_given_weights_keep_the_papers_posterior(options):
    counts = read_outbreak("sporadic")
    papers, found = robust(counts, safeguards=False), robust(counts, **options)
    assert found.regions[["lambda_r", "lambda_o"]].iloc[0].tolist() == pytest.approx([3.5, 0.05])
    assert found.estimates["r"].equals(papers.estimates["r"])
    assert "prior_only" in found.estimates["flag"].iloc[-1]
    assert "only the prior's" in found.regions["message"][0]


def test_large_regular_counts_are_untouched_and_the_weights_are_recorded():
    counts = outbreaks(2, cases=600, dispersion=50, weekday=True)
    assert robust(counts).estimates.equals(robust(counts, safeguards=False).estimates)
    small = robust(dated([5] * 100), sampler="none")
    assert small.trends["lambda_o"].tolist() == pytest.approx([15 / 5 * 0.95] * 70)
    weights = small.regions[["lambda_r", "lambda_o"]].iloc[0].to_dict()
    assert weights["lambda_r"] * np.sqrt(5) / 4 == pytest.approx(80 * 0.95)
    assert robust(dated([5] * 100), **weights).estimates["r_upper"].to_numpy() == pytest.approx(
        robust(dated([5] * 100)).estimates["r_upper"].to_numpy(), abs=0.1
    )


@pytest.mark.long
def test_steady_and_ending_outbreaks_are_seldom_called_growing():
    rng, series = np.random.default_rng(13), {}
    for level in np.geomspace(0.2, 20, 80):
        ending, turn = list(rng.poisson(level, 60)), rng.integers(5, 35)
        for day in range(40):
            ending.append(rng.poisson((1 if day < turn else 0.5) * PHI @ ending[:-26:-1]))
        series |= {f"steady {level}": dated(rng.poisson(level, 100)), f"ending {level}": dated(ending)}
    last = robust(rtjax.Counts(pd.DataFrame(series))).estimates.groupby("region").tail(1)
    assert (last["r_lower"] > 1).mean() <= 0.05
    assert last["r"].notna().mean() > 0.5
    assert last["r"].max() < 2.5


@pytest.mark.long
def test_no_country_raises_a_false_alarm(jhu):
    last = robust(jhu, end="2021-11-15").estimates.groupby("region").tail(1).set_index("region")
    silent = jhu.table[:"2021-11-15"].iloc[-14:].clip(lower=0).sum() == 0
    assert last["r"].count() > 150  # or saying nothing would pass
    assert silent.any()
    assert last["r"].max() < 5
    assert not (last["prob_above_1"][silent] > 0.9).any()
    assert last["r"][["Tonga", "Bhutan"]].fillna(1).max() < 2


@pytest.mark.long
def test_measles_in_gaines_county_grows_and_ends(shared):
    counts = rtjax.read_counts(shared / "data" / "measles-county-updates.csv")
    result = robust(counts, regions="Gaines, Texas", disease="measles", end="2025-08-15", days="all", forecast=7)
    days = result.estimates.set_index("date")
    assert result.regions["status"][0] == "ok"
    assert 1 < days["r"]["2025-02-20":"2025-03-10"].median() < 3
    assert days["r"]["2025-04-20":"2025-05-30"].max() < 1
    assert not (days["r_lower"]["2025-04-20":] > 1).any()
    assert days["r"]["2025-07-20":].isna().all()
    assert result.forecast["count"].isna().all()


@pytest.mark.parametrize("name", [name for name in DISEASES if name != "covid-19"])
def test_each_disease_has_its_published_interval(name):
    disease = DISEASES[name]
    record = rtjax.estimate(dated([50] * 30), disease=name, model="mle").run["serial_interval"]
    weights = np.array(record["weights"])
    lags = np.arange(1, len(weights) + 1)
    assert weights @ lags == pytest.approx(disease.mean, rel=0.005)
    assert np.sqrt(weights @ (lags - disease.mean) ** 2) == pytest.approx(disease.sd, rel=0.03)
    assert disease.source in record["description"]


def test_a_disease_s_uncertainty_widens_r_and_its_options_are_checked():
    counts = dated(1e4 * np.exp(0.06 * np.arange(100)))
    named, typed = (
        estimate(counts, model="epiestim", **options).estimates.iloc[-1]
        for options in ({"disease": "influenza"}, {"si_mean": 3.2, "si_sd": 2.1})
    )
    assert named["r"] == pytest.approx(typed["r"], abs=0.002)
    assert named["r_upper"] - named["r_lower"] == pytest.approx(0.06 * 0.7 * typed["r"], rel=0.15)
    with pytest.raises(rtjax.InputError, match="Did you mean 'measles'"):
        robust(counts, disease="measels")
    with pytest.raises(rtjax.InputError, match="--disease sets the serial interval"):
        robust(counts, disease="measles", si_mean=3, si_sd=1)
