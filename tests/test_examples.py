"""The notebooks run, and the quick mode of every benchmark gives figures that make sense. No time is judged."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

from benchmarks import ablation, epidemic
from benchmarks.boards import latest
from benchmarks.boards.__main__ import BOARDS
from benchmarks.boards.trial import Trial
from benchmarks.common import interval_score, simulated_world
from benchmarks.engine import Run
from benchmarks.waves import history
from benchmarks.waves.examples import examples
from benchmarks.waves.simulated import worlds
from benchmarks.waves.training import loss
from benchmarks.yardstick import Yardstick
from rtjax.forecasts.learned.network import shipped_weights

ROOT = Path(__file__).parents[1]


@pytest.mark.long
@pytest.mark.parametrize("name", ["1-first-estimate", "2-mixing", "3-your-own-density", "4-variants"])
def test_notebook(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    if name == "4-variants":
        said = re.search(r"\((.*) to (.*)\)\. .* on (\d+)%", "".join(output.get("text", "") for output in outputs))
        assert 1.35 < float(said[1]) < 1.5 < float(said[2]) < 1.65
        assert int(said[3]) >= 85


def test_a_run_that_did_not_converge_enters_no_ratio():
    rng = np.random.default_rng(0)
    truth = Run(rng.normal(size=(4, 2000, 2)), None, 0, 1, 1.0)
    apart = truth.r + np.arange(4)[:, None, None] / 5  # an R-hat of about 1.03
    seconds = {"gibbs": (1, 1, 1, 1), "NUTS": (400, 100, 9000, 9000), "pgdual": (7, 7, 7, 7)}
    converged = {"gibbs": "ABC", "NUTS": "ABD", "pgdual": ""}
    rows = [
        {"window": window, "sampler": name}
        | epidemic.measure(Run(truth.r if window in converged[name] else apart, None, 0, 1, time), truth)
        for name, times in seconds.items()
        for window, time in zip("ABCD", times, strict=True)
    ]
    nuts, pgdual = epidemic.ratios(pd.DataFrame(rows)).to_numpy().tolist()
    assert nuts == ["NUTS", pytest.approx(200), "A; B", "C; D"]
    assert pgdual == ["pgdual", pytest.approx(np.nan, nan_ok=True), "", "A; B; C; D"]


def test_the_interval_score_is_the_width_and_the_price_of_a_miss():
    assert interval_score(np.array([0.5, 2, 4]), 1, 3, 0.05).tolist() == [2 + 40 * 0.5, 2, 2 + 40 * 1]


def test_work_is_measured_against_the_yardstick_just_before_and_after_it():
    pieces, works = iter([1, 3, 5, 5]), iter([10, 4, 100])
    made_up = SimpleNamespace(steps=100, _seconds=lambda steps: next(pieces) * steps / 10)
    assert Yardstick.beside(made_up, lambda: next(works), 3) == pytest.approx((10, 10 / 20, 4 / 40, 100 / 50))


def test_the_board_of_alarms_counts_them(monkeypatch):
    """Its true figures are 0, as those of a board that saw nothing would be."""
    counts = pd.DataFrame({"busy": 5, "silent": 0, "calm": 0}, pd.date_range("2020-01-01", "2022-12-31"))
    last = pd.DataFrame({"region": counts.columns, "r": [9, 6, 1], "prob_above_1": [1, 0.95, 0.5]})
    monkeypatch.setattr(latest, "daily_counts", lambda _: counts)
    monkeypatch.setattr(Trial, "estimate", lambda *_, end: SimpleNamespace(estimates=last.assign(date=end)))
    assert list(latest.alarms(Trial(Path(), "all", {}, quick=False)).values()) == [2 * 3, 1 * 3]


def run_quickly(name, folder, *arguments):
    """Returns a reader of the tables that it wrote."""
    command = [sys.executable, "-m", f"benchmarks.{name}", *arguments, "--quick", "--out", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return lambda table, index=None: pd.read_csv(folder / f"{table}.csv", index_col=index)


@pytest.mark.long
def test_every_sampler_compiles_for_an_h100(tmp_path, monkeypatch):
    if not (compiler := os.environ.get("RTJAX_CUDA_COMPILER")):
        reason = "set RTJAX_CUDA_COMPILER to a folder with JAX's CUDA plugin, as .ci/run does"
        (pytest.fail if os.environ.get("RTJAX_REQUIRE_ALL") else pytest.skip)(reason)
    monkeypatch.setenv("PYTHONPATH", compiler, prepend=os.pathsep)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    table = run_quickly("cuda", tmp_path)("cuda", "program")
    assert (table["kernels of rtjax's own"] > 0).all()
    assert table["launches for a draw of one step"].between(10, 600).all()  # a loop over the days would add thousands
    assert (table["launches for a refit"] > 0).tolist() == [True, True, True, True, False]


@pytest.mark.long
def test_the_benchmark_of_a_card_runs_where_both_sides_are_the_cores(tmp_path):
    table = run_quickly("card", tmp_path)("card", "on")
    assert (table.index.tolist(), table["converged"].all()) == (["card", "cpu"], True)
    assert table["error"].between(0.02, 0.3).all()


@pytest.mark.long
def test_toy_has_the_paper_s_ranking(tmp_path):
    table = run_quickly("toy", tmp_path)("toy", "sampler")
    assert len(table) == 6
    assert table["acceptance"].between(0.1, 0.6).all()
    assert table["mean ACF"].between(0.4, 1).all()
    assert set(table["mean ACF"].nsmallest(2).index) == {"mdual", "pgdual"}
    assert (tmp_path / "toy.png").stat().st_size > 10_000


@pytest.mark.long
def test_sample_agrees_with_the_nuts_of_numpyro_and_of_blackjax(tmp_path):
    table = run_quickly("general", tmp_path)("general", "sampler")
    assert (len(table), table["R-hat"].max() < 1.02, table["gap"].max() < 4) == (3, True, True)
    assert (table["without compiling"] > table["ESS a second"]).all()


@pytest.mark.long
def test_an_investigator_s_answers_hold_in_simulation(tmp_path):
    read = run_quickly("investigating", tmp_path)
    effects, (intervals,), endings = read("effects"), read("intervals").to_dict("records"), read("endings")
    assert (effects["held"].mean() >= 0.9, effects["converged"].min() >= 0.9, effects["width"].max() < 0.7) == (
        True,
    ) * 3
    assert (np.abs(np.log(effects["together"] / effects["truth"])) < np.log(effects["upper"] / effects["lower"])).all()
    assert (intervals["plain mean"] < 0.9 * 6, intervals["mean"]) == (True, pytest.approx(6, rel=0.1))
    said, over = (endings["number"] @ endings[x] for x in ("said", "over"))
    assert abs(said - over) < 4 * np.sqrt(endings["number"] @ (endings["said"] * (1 - endings["said"])))
    assert endings["over"][endings["said"] < 0.1].max() < 0.3 < 0.9 < endings["over"][endings["said"] > 0.97].min()


@pytest.mark.long
def test_epidemic_tells_converged_chains_from_short_ones(tmp_path):
    read = run_quickly("epidemic", tmp_path)
    table = read("samplers", "sampler")
    gibbs, short = table.loc["gibbs"], table.drop("gibbs")
    assert len(short) == 12
    assert gibbs["R-hat"] < 1.02
    assert gibbs["ESS"] > 1000
    assert 0 < gibbs["bound error (sd)"] < 0.35
    assert gibbs["width / true"] == pytest.approx(1, abs=0.05)
    assert set(short["ESS is"]) == {"unreliable"}
    assert (short["bound error (sd)"] > 1).all()
    assert short["width / true"].between(0.02, 0.9).all()
    assert (table["ESS/s"] > 0).all()
    assert read("ratios")["gibbs is faster by (geometric mean)"].isna().tolist() == [True] * 12
    assert (tmp_path / "ireland.png").stat().st_size > 10_000


@pytest.mark.long
def test_accuracy_scores_each_estimator_against_the_truth(tmp_path):
    read = run_quickly("accuracy", tmp_path)
    table = read("summary", "estimator")
    assert len(table) == 5
    assert table["error"].between(0.05, 0.22).all()
    assert table["error"].idxmax() == table["score"].idxmax() == "epiestim"  # which lags
    assert table["cover50"].between(0.25, 0.7).all()
    assert table["cover95"].between(0.75, 1).all()
    assert table["score"].between(0.3, 2).all()
    assert read("wrong_serial_interval", "estimator")["cover95"]["robust"] < 0.2
    assert (tmp_path / "accuracy.png").stat().st_size > 10_000


@pytest.mark.long
def test_backtest_scores_against_the_weeks_that_came(tmp_path):
    read = run_quickly("backtest", tmp_path)
    summary, rows = read("summary", "model"), read("forecasts", ["model", "region"])
    assert summary["forecasts"].to_dict() == {"robust": 3, "calibrated": 3}
    france = rows.loc["robust", "France"]
    days = simulated_world(8)["France"][pd.Timestamp(france["date"]) - pd.Timedelta(days=6) :]
    for week in (1, 2):
        assert summary[f"week {week}: WIS / flat"].between(0.2, 1.3).all()
        assert (summary[f"week {week}: 95% cover"] > 0.6).all()
        assert france[f"flat {week}"] == abs(days[7 * week : 7 * week + 7].sum() - days[:7].sum())
    assert summary["holds later R"]["calibrated"] > 0.6
    assert 0 < 3 * summary["median width"]["robust"] < summary["median width"]["calibrated"] < 1


@pytest.mark.long
def test_convergence_accounts_for_every_region(tmp_path):
    totals = run_quickly("convergence", tmp_path)("totals")
    assert totals[["ok", "not_converged", "insufficient_data", "failed"]].to_numpy().tolist() == [[4, 0, 0, 0]] * 3


@pytest.mark.long
def test_published_finds_apure_near_the_best_weight_and_never_better(tmp_path):
    regret = run_quickly("published", tmp_path)("apure", "quantile")
    assert regret.shape == (2, 2)
    assert regret.stack().between(1, 2).all()
    assert (regret.loc[0.9] > regret.loc[0.5]).all()
    assert regret["prediction"][0.5] < 1.25


@pytest.mark.long
def test_speed_has_its_sizes_in_their_units_and_its_ratios_the_right_way_up(tmp_path):
    table = run_quickly("speed", tmp_path)("speed", "work")

    def row(start):
        (name,) = table.index[table.index.str.startswith(start)]
        return table.loc[name]

    assert len(table) == 21
    assert not table.index.str.contains("NOT ALL CONVERGED").any()
    assert table["amount"].between(0, np.inf, inclusive="neither").all()
    assert table.loc["Its peak memory", "amount"].between(0.1, 2).tolist() == [True] * 3
    assert 0.02 < row("Its size")["amount"] < 0.5
    assert 5 < row("Its memory a chain")["amount"] < 500
    assert row("Ours")["ratio"] == pytest.approx(row("Clarabel")["amount"] / row("Ours")["amount"])
    parts = table[table.index.str.startswith("Of a 70-day sweep")]
    assert len(parts) == 4
    np.testing.assert_allclose(parts["ratio"], parts["amount"] / row("A sweep of 70 days")["amount"])


@pytest.mark.long
def test_scaling_finds_a_gradient_s_memory_linear_in_the_rows(tmp_path):
    table = run_quickly("scaling", tmp_path)("scaling", "kind")
    assert table.filter(like="memory").loc["pooled"].between(5, 12).tolist() == [True] * 2
    assert 5 < table["its memory"]["with 8 further signals"] < 12


@pytest.mark.long
def test_the_gradient_s_operations_are_counted(tmp_path):
    row = run_quickly("gradient", tmp_path)("gradient").iloc[0]
    assert 2 * 25 < row["products a day"] < 2000  # the interval has 25 lags, which are read forward and back
    assert (row.filter(like="µs") > 0).tolist() == [True] * 3


def test_each_rule_of_the_ablation_names_a_constant_that_it_changes():
    for rule in filter(None, [*ablation.RULES.values(), *ablation.FORECAST_RULES.values()]):
        assert getattr(*rule.place()) != rule.off


@pytest.mark.long
def test_ablation_shows_that_a_backlog_must_not_infect(shared, tmp_path):
    rule = "an outlier infects little"
    table = run_quickly("ablation", tmp_path, "nothing", rule, "--data", shared)("estimates", "switched off")
    errors = table["error beside a backlog"]
    assert errors["nothing"] < 0.1 < errors[rule]


@pytest.mark.long
def test_two_weeks_after_a_peak_three_states_forecasts_are_near_the_ensemble_s(shared, tmp_path):
    read = run_quickly("boards", tmp_path, "flusight", "--data", shared, "--steps", "384")
    assert read("flusight", "figure")["value"].filter(like="rtjax").between(0.6, 1.4).tolist() == [True] * 4


@pytest.mark.long
def test_the_networks_are_trained_again_by_one_seeded_command(shared, tmp_path):
    for name in "ab":
        command = [
            sys.executable,
            "-m",
            "benchmarks.waves",
            "--quick",
            "--data",
            shared,
            "--out",
            tmp_path / f"{name}.npz",
        ]
        subprocess.run(command, cwd=ROOT, check=True)
    first, second = (dict(np.load(tmp_path / f"{name}.npz")) for name in "ab")
    np.testing.assert_equal(first, second)
    assert {name: x.shape[1:] for name, x in first.items()} == {
        name: x.shape[1:] for name, x in shipped_weights().items()
    }
    rng = np.random.default_rng(1)
    unseen = examples(rng, 3000, worlds(rng, 60, 32), None, is_real=False)
    untrained, quick, shipped = (
        loss(x, unseen) for x in (jax.tree.map(np.zeros_like, first), first, shipped_weights())
    )
    assert shipped < quick < 0.85 * untrained


def test_the_networks_learn_from_nothing_after_september_2023(shared):
    for values, _, further in history.panels(shared).values():
        assert max(x.index.max() for x in (values, further) if x is not None) < pd.Timestamp("2023-10-01")


@pytest.mark.long
def test_every_board(shared, tmp_path):
    """The peers' figures depend on the data alone. Ours have room for another model, but none for a broken score."""
    read = run_quickly("boards", tmp_path, *BOARDS, "--data", shared, "--steps", "384")
    boards = {name: read(name, "figure")["value"] for name in BOARDS}
    for figures in boards.values():
        assert (figures >= 0).all(), figures
        assert figures.filter(like="coverage").between(0.5, 1, inclusive="right").all(), figures
    realtime, nowcast = boards["realtime"], boards["nowcast"]
    assert realtime[["dates scored", "of those, without an estimate", "off by more than 0.3"]].tolist() == [6, 0, 0]
    assert 0.01 < realtime["absolute error"] < 0.12
    assert 0.1 < realtime["interval score"] < 1
    assert boards["alarms"].tolist() == [0, 0]
    assert boards["curves"]["EpiEstim, loss over the best"] == pytest.approx(2.19, abs=0.01)
    assert 0.2 < boards["curves"]["rtjax, loss over the best"] < 0.6
    assert boards["shapes"]["smooth curves with an invented step"] < 0.2
    assert boards["shapes"].filter(like="error").between(0.01, 0.06).tolist() == [True] * 2
    assert 0.01 < boards["delays"]["absolute error"] < 0.08
    for hub, peer, score in (("europe", "EpiNow2", 1.28), ("flusight", "UMass-flusion", 0.918)):
        assert boards[hub][f"{peer}, week 1, on counts"] == pytest.approx(score, abs=0.01)
        assert boards[hub]["targets without a forecast"] == 0
    assert boards["europe"].filter(like="rtjax").between(0.6, 1.4).tolist() == [True] * 4
    for board in ("seasons", "visits"):
        assert boards[board].filter(like=", on ").between(0.7, 1.45).tolist() == [True] * 3
    assert 0.5 < boards["respicast"]["on log counts"] < 1.45
    assert 0.15 < boards["triangles"]["measles, score on log counts"] < 0.28
    assert 0.7 < boards["wastewater"]["New Zealand, error over no growth"] < 1.05
    assert 0.08 < boards["positivity"].iloc[1] < boards["positivity"].iloc[0] < 0.25  # with the tests, and without
    assert boards["deaths"].filter(like="error").between(0.5, 1).tolist() == [True] * 2
    assert 70 < nowcast["national, score"] < 130
    assert 8 < nowcast["states, score"] < 15
