"""What changed between two runs."""

import numpy as np
import pandas as pd
import pytest
from results.report.made_up import make_result
from toolkit import ROOT, estimate, outbreaks, run

import rtjax
from rtjax.results.tables.verdicts import VERDICTS


@pytest.fixture(scope="module")
def runs():
    """A week later, one count of the first region is revised, the second has tripled, and a third has joined."""
    counts = outbreaks(3, scenario="constant", cases=300).set_axis(["Peru", "Chad", "Togo"], axis=1).astype(float)
    later = counts.copy()
    later.iloc[-9, 0] += 40
    later.iloc[-7:, 1] = np.rint(later.iloc[-7:, 1] * np.geomspace(1.3, 3, 7))
    return estimate(counts.iloc[:-7, :2], forecast=14), estimate(later), later


def test_it_finds_the_revisions_the_verdicts_and_the_forecast_s_misses(runs):
    old, new, counts = runs
    found = rtjax.compare(old, new)
    changes = found.changes.set_index("region")
    revised = counts["Peru"].iloc[-9]
    assert found.revisions.values.tolist() == [["Peru", counts.index[-9], revised - 40, revised]]
    assert changes[["revised", "revision"]].values.tolist() == [[1, 40], [0, 0], [0, 0]]
    assert changes.loc["Chad", "new_verdict"] == "growing" != changes.loc["Chad", "old_verdict"]
    assert changes.loc["Togo", "why"] == "It is only in the later run."
    came = found.forecasts.set_index("region").loc[["Peru", "Chad"]]
    assert came[["observed", "outcome"]].values.tolist() == [
        [counts[name].iloc[-7:].sum(), outcome] for name, outcome in (("Peru", "inside"), ("Chad", "above"))
    ]
    before, now = (x.estimates.set_index(["region", "date"])["r"]["Chad"] for x in (old, new))
    assert changes.loc["Chad", ["old_r", "revised_r", "new_r"]].tolist() == [before.iloc[-1], *now.iloc[[-8, -1]]]
    assert f"Since then it has risen to {now.iloc[-1]:.2f}. No earlier value was revised." in changes.loc["Chad", "why"]
    lines = {line.get_label(): line.get_ydata() for line in found.plot("Chad").axes[1].lines}
    assert (lines["Before"][-8], lines["Now"][-1]) == (before.iloc[-1], now.iloc[-1])


def test_the_command_writes_its_tables_and_spares_other_files(runs, tmp_path):
    for name, result in zip(("old", "new"), runs, strict=False):
        result.save(tmp_path / name)
    for _ in range(2):
        done = run("compare", "old", "new", "--out", "changes", cwd=tmp_path)
        assert (done.returncode, "to growing. R for" in done.stdout) == (0, True), done.stderr
    assert pd.read_csv(tmp_path / "changes" / "changes.csv")["revision"].tolist() == [40, 0, 0]
    (tmp_path / "changes" / "changes.csv").write_text("mine")
    done = run("compare", "old", "new", "--out", "changes", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "changes" / "changes.csv").read_text()) == (2, "mine")


def test_a_run_does_not_differ_from_itself(runs, tmp_path):
    found = rtjax.compare(runs[0], runs[0])
    assert (len(found.moved), len(found.revisions), len(found.forecasts), found.notes) == (0, 0, 0, [])
    assert "and still is. No earlier value" in found.changes["why"][0]
    found.save(tmp_path)
    assert pd.read_csv(tmp_path / "forecasts.csv").empty


def test_other_settings_are_named_as_a_reason(runs):
    (note,) = rtjax.compare(runs[1], estimate(runs[2], model="epiestim", si_mean=4, si_sd=2)).notes
    assert "model went from calibrated to epiestim and the serial interval changed, from a mean of 6.7 to 4.0" in note


@pytest.mark.parametrize(
    ("old", "new"), [("1-nowcast", "2-nowcast"), ("1-calibrated", "2-robust"), ("2-robust", "2-signals")]
)
def test_released_results_can_be_compared(old, new, tmp_path):
    found = rtjax.compare(*(ROOT / "tests" / "released" / f"format-{name}" for name in (old, new)))
    found.save(tmp_path)
    assert {*found.changes["old_verdict"], *found.changes["new_verdict"]} - {""} <= set(VERDICTS)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (make_result({"Peru": 1}, period=7), "weekly values"),
        (make_result({"Oman": 1}), "no region in common"),
        (3, "and got int"),
    ],
)
def test_runs_that_do_not_go_together_are_refused(other, message):
    with pytest.raises(rtjax.InputError, match=message):
        rtjax.compare(make_result({"Peru": 1}), other)


def test_the_later_run_must_come_second(runs):
    with pytest.raises(rtjax.InputError, match="Give the older one first"):
        rtjax.compare(runs[1], runs[0])
