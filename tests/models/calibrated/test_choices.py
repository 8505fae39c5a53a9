"""Steps of R, the priors that a user sets, a serial interval that changes, and what the window must not change."""

import numpy as np
import pandas as pd
import plain_model as plain
import pytest
from toolkit import FIELD, PHI, dated, estimate, outbreaks, run

import rtjax
from rtjax.epidemiology.serial_interval import from_moments
from rtjax.models import model_for
from rtjax.options.settings import Settings

DAYS = np.arange(100)


def calibrated(counts, **options):
    result = estimate(counts, model="calibrated", **options)
    assert set(result.regions["status"]) == {"ok"}, result.regions["message"].tolist()
    return result


def wide(result, column="r"):
    return result.estimates.pivot(index="date", columns="region", values=column)


@pytest.fixture(scope="module")
def shapes():
    curves = {"step": np.where(DAYS < 65, 1.3, 0.7), "wave": 1 + 0.22 * np.sin(DAYS / 12), "ramp": 1.4 - DAYS / 150}
    tables = [outbreaks(4, scenario=r, dispersion=100, weekday=True).add_prefix(f"{x} ") for x, r in curves.items()]
    return pd.concat(tables, axis=1)


def test_a_step_is_drawn_and_named_where_there_is_one_and_nowhere_else(shapes):
    result = calibrated(shapes)
    is_step, moves = result.regions["region"].str.startswith("step"), wide(result).diff(3).abs().max()
    assert moves.filter(like="step").min() > 0.4
    assert moves.drop(result.regions["region"][is_step]).max() < 0.14
    dates = pd.to_datetime(result.regions["message"].str.extract(r"sudden step around ([\d-]+)")[0])
    assert dates.notna().tolist() == is_step.tolist()
    assert (dates[is_step] - shapes.index[65]).abs().max() <= pd.Timedelta(days=1)


@pytest.mark.long
def test_a_sharp_turn_in_clean_counts_converges():
    mean, sd = rtjax.workflows.simulation.generation_interval("seir")
    truth = rtjax.simulate("intervention", cases=100_000, dynamics="seir", regions=4)
    days = calibrated(truth, si_mean=mean, si_sd=sd).estimates.merge(truth, on=["region", "date"])
    assert (days["r"] - days["true_r"]).abs().mean() < 0.01


def prior_draws(**options):
    return model_for(Settings.checked(options | {"model": "calibrated"})).prior_draws(70, np.random.default_rng(0))


@pytest.mark.parametrize(("ends", "change", "noise"), [((0.5, 2), 0.05, 0.05), ((2, 12), 0.2, 0.3)])
def test_the_priors_mean_what_they_say(ends, change, noise):
    draws = prior_draws(prior_r=ends, prior_change=change, prior_noise=noise, prior_steps=0)
    logs, (low, high) = np.log(draws.r), np.log(ends)
    np.testing.assert_allclose(np.quantile(logs, [0.025, 0.975]), [low, high], atol=0.2 * (high - low))
    assert np.quantile(np.abs(logs[:, 7:] - logs[:, :-7]), 2 / 3) == pytest.approx(change, rel=0.35)
    by_chance = np.sqrt((1 + 0.7) / 100)  # of 100 cases, in clumps of the usual size
    assert np.median(draws.steady_reports.std(1)) / 100 == pytest.approx(np.hypot(noise, by_chance), rel=0.35)


def test_steps_come_as_often_as_the_prior_says():
    jumps = np.abs(np.diff(np.log(prior_draws(prior_steps=1, prior_change=0.005).r))) > 0.05
    assert jumps[:, :60].mean() * 365 == pytest.approx(1, rel=0.15)


@pytest.mark.long
def test_each_prior_moves_the_estimate_its_own_way(shapes):
    step, few = shapes["step simulated 1"], dated(np.resize([1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 40))
    assert wide(calibrated(step, prior_steps=0)).diff().abs().max(axis=None) < 0.15
    low, high = (calibrated(few, prior_r=ends).estimates["r"].mean() for ends in ("0.2:0.5", (1.2, 2)))
    assert low < 0.45 < 1 < high
    slow, fast = (1 / calibrated(few, prior_change=x).regions["pace"][0] for x in (0.02, 0.4))
    quiet, noisy = (1 / calibrated(few, prior_noise=x).regions["noise"][0] for x in (0.03, 0.6))
    assert slow > 10 * fast
    assert quiet > 5 * noisy


@pytest.mark.long
def test_the_command_draws_the_priors(tmp_path):
    assert run("priors", "--prior-r", "2:8", "--out", "shown.svg", cwd=tmp_path).stdout == "shown.svg\n"
    assert (tmp_path / "shown.svg").stat().st_size > 10_000
    bottom, top = rtjax.plots.plot_priors(prior_r="2:8").axes[0].get_ylim()
    assert 1 < bottom < 2 < 8 < top < 16
    assert "ends in .png" in run("priors", "--out", "shown.csv", cwd=tmp_path).stderr


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.long
def test_a_shorter_serial_interval_from_a_date_on_keeps_r_where_it_was(period):
    """R is 1.3 throughout, so the growth doubles when the interval halves."""
    short, cases = from_moments(3.3, 1.8), list(100 * np.exp(0.041 * np.arange(25)))
    for day in range(105 + 7):
        weights = PHI if day < 63 else short.weights
        cases.append(1.3 * weights @ cases[: -len(weights) - 1 : -1])
    counts = dated(np.round(cases[25:])).resample(f"{period}D", label="right").sum().shift(-1, "D")
    known, options = counts[: -7 // period], {"days": 70, "forecast": 7}
    result = calibrated(known, si_change={"2024-03-04": (3.3, 1.8)}, **options)
    np.testing.assert_allclose(result.estimates["r"], 1.3, atol=0.035)
    np.testing.assert_allclose(result.trends["growth_rate"].iloc[[0, -1]], [0.041, 0.083], atol=0.008)
    # Forecasts are damped toward R = 1. Under the first interval, even an undamped week would grow by only a third.
    growth, true_growth = (
        x.sum() / known[-7 // period :].sum() for x in (result.forecast["count"], counts[len(known) :])
    )
    assert np.exp(0.041 * 7) < growth < true_growth
    assert "from 2024-03-04, mean 3.3 and sd 1.8 days" in result.run["serial_interval"]["description"]
    assert calibrated(known, **options).estimates["r"].iloc[-1] > 1.5


def test_changes_of_the_interval_take_their_turns_and_one_outside_the_counts_is_noted():
    changes = ["2024-04-12=2,1", "2024-03-01=5,2", "2024-04-09=3,1"]
    series = plain.series_for(outbreaks(1), si_change=changes)  # which ends on 2024-04-09
    assert series.era(41, ahead=3).tolist() == [0] + [1] * 39 + [2] * 3 + [3]
    assert [rtjax.epidemiology.delays.mean_of(x) + 1 for x in series.intervals] == pytest.approx(
        [6.68, 5, 3, 2], abs=0.02
    )
    (note,) = model_for(Settings.checked({"si_change": changes})).commentary.notes(rtjax.read_counts(outbreaks(1)))
    assert "2024-04-12, but the counts span" in note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_r": 2}, "such as 0.5:2"),
        ({"prior_r": "2:0.5"}, "lower end first"),
        ({"prior_r": (0, 2)}, "--prior-r must be a number from 0.01"),
        ({"prior_change": 10}, "--prior-change must be a number from 0.005 to 1"),
        ({"prior_noise": 0.1, "model": "robust"}, "does not take --prior-noise. Use --model calibrated"),
        ({"si_change": "2024-02-01=3"}, "a date, a mean and an sd"),
        ({"si_change": {"2024-02-01": 3}}, "a date, a mean and an sd"),
        ({"si_change": "February=3,2"}, "year-month-day"),
        ({"si_change": "2024-02-01=0.5,2"}, "mean must be a number from 1.05"),
        ({"si_change": ["2024-02-01=3,2", "2024-02-01=4,2"]}, "2024-02-01 twice"),
    ],
)
def test_choices_that_make_no_sense_are_refused(options, message):
    with pytest.raises(rtjax.InputError, match=message):
        estimate(outbreaks(1), **options)


def test_one_more_old_week_leaves_the_latest_interval_alone():
    path = FIELD / "weekly_week_27.csv"
    results = [calibrated(path, days=days, min_ess=4000) for days in (None, 182)]
    longer, shorter = (result.estimates.iloc[-1] for result in results)
    assert [result.details["infections_form"][0] for result in results] == ["latent"] * 2
    assert longer["r"] == pytest.approx(1.05, abs=0.06)
    assert longer["r_upper"] - longer["r_lower"] == pytest.approx(shorter["r_upper"] - shorter["r_lower"], rel=0.1)


def test_a_weekly_file_that_grows_for_five_years_needs_few_programs():
    lengths = {plain.series_for(dated(np.full(weeks, 50), 7)).fitted_timesteps for weeks in range(6, 260, 8)}
    assert len(lengths) == 8


@pytest.mark.long
def test_long_weekly_series_converge(jhu):
    weeks = jhu.table.resample("W").sum()[:"2021-08-01"].iloc[-70:, ::2]
    statuses = estimate(weeks, model="calibrated").regions["status"]
    assert (statuses[statuses != "no_cases"] == "ok").mean() >= 0.97


def test_r_can_step_only_where_the_reports_are_frequent():
    counts = dated(np.r_[np.full(70, 100), np.resize([0, 0, 0, 0, 0, 0, 700], 42)])
    chances = np.exp(plain.start_for(counts).target.log_r.log_odds)
    assert (chances[-60:-42] > 1e-3).all()
    assert (chances[-35:] < 1e-20).all()
