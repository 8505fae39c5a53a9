"""An investigator's questions, through `estimate`: what changed R, what if, and is it over."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toolkit import ROOT, dated, estimate, outbreaks, run

import rtjax
from rtjax import InputError, plots
from rtjax.data.side_tables import read_covariates
from rtjax.models.calibrated.effects import together
from rtjax.models.calibrated.signals.count import draw_counts

MEASLES = ROOT / "docs" / "examples" / "measles.csv"
COUNTS = outbreaks(2, cases=300, dispersion=50)
DAYS = COUNTS.index
LISTED = pd.read_csv(MEASLES)


@pytest.mark.long
def test_the_measles_example_shows_its_drop_its_interval_and_its_end(tmp_path):
    options = "--infector-column", "infector", "--days", "all", "--end", "2025-06-20"
    done = run("estimate", MEASLES, *options, "--intervention", "campaign=2025-04-14", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    result = rtjax.load(tmp_path)
    (effect,), r = result.effects.itertuples(), result.estimates.set_index("date")
    assert effect.ratio_lower < 0.5 / 3 < effect.ratio_upper < 0.6
    assert (
        f"campaign {effect.ratio:.2f} ({effect.ratio_lower:.2f} to {effect.ratio_upper:.2f}). This is an ass"
        in done.stdout
    )
    assert (r["r_lower"]["2025-04-13"] > 1.3, r["r_upper"]["2025-04-14"] < 1.1) == (True, True)
    interval = result.run["serial_interval"]
    assert interval["mean_range"][0] < 11.9 < interval["mean_range"][1]
    assert "r_central" in result.draws["all"]
    assert result.regions[["last_case", "days_since_case"]].iloc[0].tolist() == [pd.Timestamp("2025-05-25"), 26]
    assert (r["prob_over"]["2025-05-20"] < 0.2, result.regions["prob_over"][0] > 0.99) == (True, True)
    assert [axes.get_ylabel() for axes in result.plot().axes][-1] == "Chance that\nit is over"


@pytest.mark.long
def test_covariates_by_region_and_effects_that_cannot_be_told_apart():
    wave = pd.Series(1000 + 20 * np.sin(np.arange(100) / 5), DAYS)
    truth = np.exp(0.01 * (wave - 1000) - 0.4 * (DAYS >= "2024-03-01") + 0.2).to_numpy()
    counts = pd.DataFrame({x: outbreaks(1, scenario=truth, cases=300, seed=k).iloc[:, 0] for k, x in enumerate("ABC")})
    table = pd.concat([pd.DataFrame({"place": x, "pressure": wave if x != "C" else 1000}, DAYS) for x in "CBA"])
    result = estimate(counts, covariates=table, interventions={"masks": "2024-03-01", "bars": ("2024-03-01", None)})
    effects = result.effects.set_index(["effect", "region"]).loc["pressure"]
    assert effects["ratio"].isna().to_dict() == {"A": False, "B": False, "C": True, "all regions together": False}
    assert (
        effects.dropna()["ratio_lower"].between(1.002, np.exp(0.01)) & (effects["ratio_upper"].dropna() > np.exp(0.01))
    ).all()
    assert "'masks' and 'bars' cannot be told apart. Together they give 0.6" in result.regions["message"][0]
    assert "no change here in 'pressure'" in result.regions["message"][2]
    assert sum("told apart" in warning for warning in result.run["warnings"]) == 2
    assert (result.run["settings"]["covariates"], len(plots.plot_effects(result).axes)) == ("memory", 3)


def test_the_regions_together_are_a_random_effects_meta_analysis():
    rng, sds = np.random.default_rng(0), np.linspace(0.05, 0.3, 12)
    seen = rng.normal(-0.5, np.hypot(sds, 0.25))
    posteriors = [
        rng.normal(x / (1 + sd**2), sd / np.hypot(1, sd), (20_000, 1)) for x, sd in zip(seen, sds, strict=True)
    ]
    mean, spread = np.meshgrid(np.linspace(-2, 1, 600), np.linspace(0, 1, 200))
    logs = stats.norm.logpdf(seen, mean[..., None], np.hypot(sds, spread[..., None])).sum(-1)
    chances = np.exp(logs - mean**2 / 2 - (spread / 0.3) ** 2 / 2)
    exact = np.average(mean, weights=chances), np.cov(mean.ravel(), aweights=chances.ravel()) ** 0.5
    draws = together(posteriors, rng)
    assert (draws.mean(), draws.std()) == pytest.approx(exact, rel=0.05)


def test_a_week_s_covariate_or_a_month_s_stands_for_its_days(tmp_path):
    (tmp_path / "weeks.csv").write_text(
        "week_ending;rain;term\n07/01/2024;1,5;yes\n14/01/2024;-2,25;no\n21/01/2024;0;no"
    )
    found = read_covariates(tmp_path / "weeks.csv", ["A", "B"], DAYS[:21], False)
    assert found["rain"]["B"].tolist() == [1.5] * 7 + [-2.25] * 7 + [0] * 7
    assert found["term"]["A"].tolist() == [1] * 7 + [0] * 14
    months = pd.DataFrame({"date": ["2024-01-01", "2024-02-01"], "heat": [1.234, 2.345]})
    assert read_covariates(months, ["A"], DAYS[:60], False)["heat"]["A"].tolist() == [1.234] * 31 + [2.345] * 29


WEEK_AHEAD = {"forecast": 7}
RAIN = pd.DataFrame({"rain": np.arange(100.0) % 9}, DAYS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interventions": {"early": "2024-01-10"}}, "'early' begins and ends outside the window, .* 2024-01-31 to"),
        ({"interventions": "late=2024-04-10"}, "'late' begins and ends outside the window.*use --scenario"),
        ({"interventions": "2024-03-01"}, "--intervention takes a name"),
        ({"interventions": "a=2024-03-09:2024-03-01"}, "--intervention takes a date, or a first and a last"),
        ({"interventions": ["a=2024-03-01", "a=2024-03-09"]}, "are called 'a'"),
        ({"interventions": "a=2024-03-01", "model": "robust"}, "robust does not take --intervention\\."),
        ({"interventions": "a=2024-03-01", "pool": True}, "Drop --pool"),
        ({"covariates": RAIN.drop(DAYS[50:53])}, "'rain' has a gap: .* on 3 days .* 2024-02-20 to 2024-02-22"),
        ({"covariates": RAIN.mask(RAIN == 3)}, "'rain' has a gap"),
        ({"covariates": RAIN[:-1]}, "'rain' has a gap: .* 2024-04-09"),
        ({"covariates": RAIN.assign(sun=1.0)}, "'sun' has no variation"),
        ({"covariates": RAIN.assign(sky="blue")}, "'sky' holds neither numbers nor yes and no"),
        ({"covariates": RAIN.assign(region="simulated 1")}, "no rows for 'simulated 2'"),
        ({"covariates": pd.concat([RAIN, RAIN])}, "several rows for 2024-01-01"),
        ({"scenarios": "half=2024-04-12:0.5"}, "Say how far ahead"),
        ({"scenarios": "half=2024-04-12", **WEEK_AHEAD}, "takes a date and a factor"),
        ({"scenarios": {"half": {"2024-04-12": -1}}, **WEEK_AHEAD}, "factor must be a number from 0"),
        ({"scenarios": "half=2024-04-09:0.5", **WEEK_AHEAD}, "days still to come run from 2024-04-10 to 2024-04-16"),
        ({"scenarios": "half=2024-04-17:0.5", **WEEK_AHEAD}, "days still to come"),
        ({"si_pairs": "pairs.csv", "disease": "mpox"}, "--si-pairs gives the serial interval.*drop --disease"),
    ],
)
def test_a_faulty_question_is_named(options, message):
    with pytest.raises(InputError, match=message):
        estimate(COUNTS, **options)


SCENARIOS = {"same": {"2024-04-15": 1}, "half": {"2024-04-15": 0.5}, "=both": {"2024-04-15": 0.5, "2024-04-22": 2}}


@pytest.mark.parametrize(
    "options",
    [{}, *(pytest.param(x, marks=pytest.mark.long) for x in ({"delay_mean": 8, "delay_sd": 4}, {"learned": True}))],
    ids=["branching", "latent", "with a long past"],
)
def test_a_scenario_shares_the_plain_forecast_s_random_draws(options, tmp_path):
    counts, options = COUNTS.iloc[:, 0], dict(options)
    if options.pop("learned", False):
        counts = dated(np.random.default_rng(0).poisson(300 * np.exp(np.sin(np.arange(900) / 20))))
        counts = counts.set_axis(pd.date_range(end=DAYS[-1], periods=900))
    estimate(counts, forecast=21, scenarios=SCENARIOS, out=tmp_path, **options)
    result, plain = rtjax.load(tmp_path), estimate(counts, forecast=21, **options).forecast
    assert result.details["learned_weight"][0] > 0
    same, half, both = (result.scenarios.query("scenario == @x").reset_index(drop=True) for x in SCENARIOS)
    pd.testing.assert_frame_equal(result.forecast, plain)
    pd.testing.assert_frame_equal(same[plain.columns], plain)
    pd.testing.assert_frame_equal(half[plain.columns][:5], plain[:5])
    np.testing.assert_allclose(both["r_upper"] / plain["r_upper"], [1] * 5 + [0.5] * 7 + [2] * 9)
    assert (same["averted_upper"].max(), half["averted_lower"].min() >= 0) == (0, True)
    assert half["averted"].iloc[-1] == pytest.approx((plain["count"] - half["count"]).sum(), rel=0.15)
    if not options:  # without a delay, the first day's cases are halved
        assert half["count"][5] == pytest.approx(plain["count"][5] / 2, rel=0.03)


@pytest.mark.parametrize("mean", [0.4, 3.0, 900.0])
def test_a_scenario_s_counts_follow_their_own_law(mean):
    ones, learned = np.ones(40_000), {"outlier_rate": 0.1, "clump": 1.5}
    plain, _ = draw_counts(np.random.default_rng(0), 8 * ones, 0.3, learned)
    alike, _ = draw_counts(np.random.default_rng(0), mean * ones, 0.3, learned, 8 * ones)
    apart, _ = draw_counts(np.random.default_rng(1), mean * ones, 0.3, learned)
    assert (stats.ks_2samp(alike, apart).pvalue > 1e-3, stats.spearmanr(plain, alike)[0] > 0.4) == (True, True)


@pytest.mark.parametrize("option", ["end", "as_of"])
@pytest.mark.parametrize("reported", [False, True])
def test_a_line_list_is_silent_up_to_the_day_named_and_then_over(option, reported):
    listed = LISTED.assign(report_date=LISTED["onset_date"]) if reported else LISTED
    result = rtjax.estimate(listed, disease="measles", model="epiestim", **{option: "2025-06-30"})
    assert result.estimates["count"].tolist()[-37:] == [1] + [0] * 36
    assert result.estimates["prob_over"][-37:].is_monotonic_increasing
    assert (
        "36 days before the last date. The chance that the outbreak is over is more than 99%"
        in result.regions["message"][0]
    )


def test_an_outbreak_that_ended_before_the_window_gets_that_answer(tmp_path):
    done = run("estimate", MEASLES, "--disease", "measles", "--as-of", "2025-12-01", "--out", tmp_path)
    assert (done.returncode, done.stdout.startswith("all: no recent cases.")) == (0, True)
    assert done.stdout.splitlines()[1].startswith("all: the outbreak is very likely over")
    with pytest.raises(InputError, match="years after the last case"):
        estimate(LISTED, end="2052-06-01")


def test_only_reported_silence_is_evidence_and_a_region_without_cases_has_no_answer(tmp_path):
    cases = np.r_[np.tile([1, 0, 2, 0], 10), np.zeros(40)]
    table = pd.DataFrame({"quiet": dated(cases), "unreported": dated(cases)[:40], "free": 0.0})
    estimate(table, model="mle", out=tmp_path, report=False)
    found = rtjax.load(tmp_path).regions.set_index("region")
    assert (found["prob_over"]["quiet"], found["prob_over"]["unreported"] < 0.2) == (pytest.approx(1), True)
    assert found.loc["free", ["last_case", "days_since_case", "prob_over"]].isna().all()


@pytest.mark.parametrize("silence", [30, 300])
def test_reports_that_stop_amid_an_epidemic_are_no_end(silence):
    cases = np.r_[np.full(30, 500), 500 * 0.85 ** np.arange(45) // 1]
    table = pd.DataFrame({"faded": cases, "stopped": cases[::-1]}).reindex(range(75 + silence), fill_value=0)
    found = estimate(table.set_axis(pd.date_range("2024-01-01", periods=len(table))), model="mle").regions
    assert found["prob_over"].tolist() == pytest.approx([1, 0], abs=1e-3)


def test_pairs_give_the_interval_unless_one_is_stated_and_k_unless_that_is():
    def record(counts, **options):
        found = rtjax.estimate(counts, model="mle", **options).run
        return found["serial_interval"].get("pairs"), found["offspring"]["source"]

    traced = rtjax.read_counts(MEASLES, infector_column="infector")
    onsets = LISTED.set_index("case_id")["onset_date"]
    pairs = pd.DataFrame({"infector_onset": LISTED["infector"].map(onsets), "infectee_onset": LISTED["onset_date"]})
    assert record(traced) == record(LISTED, infector_column="infector") == (LISTED["infector"].count(), "learned")
    assert record(traced, disease="measles", offspring_k=0.5) == (None, "given")
    assert record(LISTED, si_pairs=pairs) == (LISTED["infector"].count(), "assumed")
    early = pairs.dropna().query("infectee_onset <= '2025-04-10'")
    assert record(traced, as_of="2025-04-10")[0] == record(LISTED, si_pairs=pairs, as_of="2025-04-10")[0] == len(early)
    with pytest.raises(InputError, match="too few pairs"):
        record(traced, end="2025-03-16")


def test_a_repeated_case_counts_once_and_a_lost_infector_is_named():
    again = LISTED[5:8].assign(onset_date="2025-05-01", case_id=LISTED["case_id"].str.lower())
    listed = pd.concat([again, LISTED.replace({"infector": {"M002": "X9"}})], ignore_index=True)
    counts = rtjax.read_counts(listed, infector_column="infector")
    pd.testing.assert_frame_equal(counts.table, rtjax.read_counts(MEASLES).table)
    assert counts.ledger == {"used": 166, "a case that is listed again": 3}
    assert ("is not in the list: 'X9'" in counts.warnings[1], "Left out 3 rows" in counts.warnings[0]) == (True, True)
    assert rtjax.read_counts(listed).ledger["used"] == 166
    assert rtjax.read_counts(listed, id_column="none").ledger["used"] == 169
    with pytest.raises(InputError, match="Give --id-column too"):
        rtjax.read_counts(listed.rename(columns={"case_id": "who"}), infector_column="infector")


def test_regions_may_number_their_own_cases():
    both = pd.concat([LISTED.assign(region="A"), LISTED[:40].assign(region="B")])
    counts = rtjax.read_counts(both, id_column="case_id", infector_column="infector")
    assert (counts.ledger, counts.warnings) == ({"used": 206}, ())
    assert (counts.cases["infector"][166:].replace(-1, 166) >= 166).all()


@pytest.mark.parametrize(
    ("name", "labels", "imported", "warning"),
    [
        ("origin", ["Imported", "Local"], 2, None),
        ("case_type", ["imported case", "import-related"], 2, "is 'import-related' for local ones"),
        ("recent_travel", ["yes", "no"], 0, "give --imported-column recent_travel"),
    ],
)
def test_a_column_that_marks_imported_cases_is_used_or_asked_about(name, labels, imported, warning):
    counts = rtjax.read_counts(
        LISTED.drop(columns="imported").assign(**{name: np.where(LISTED["imported"] == "yes", *labels)})
    )
    assert (counts.table.sum().item(), [warning in x for x in counts.warnings]) == (
        166 - imported,
        [True] * bool(warning),
    )
