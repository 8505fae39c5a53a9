"""A run that names no model gives an answer to trust, and says only what is true of it."""

import json
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toolkit import CASES, COVID, dated, estimate, outbreaks, robust, run, save_long

import rtjax
from rtjax import InputError
from rtjax.epidemiology.holidays import holidays_of

FILES = CASES / "defaults"


def last_days(result):
    return result.estimates.groupby("region").tail(1)


def test_flat_epidemics_are_not_called_shrinking():
    result = estimate(FILES / "flat_noisy.csv")
    assert set(result.regions["status"]) == {"ok"}
    assert result.estimates.dropna(subset="r").eval("r_lower < 1 < r_upper").mean() > 0.93
    assert last_days(result).eval("r_lower < 1 < r_upper").sum() >= 19


def test_last_days_that_are_not_all_reported_do_not_pull_r_down():
    last = last_days(estimate(FILES / "now.csv"))
    assert last.eval("r_lower < 1 < r_upper").all()
    np.testing.assert_allclose(last["r"], 1, atol=0.15)


def test_a_few_steady_cases_after_none_are_never_surely_shrinking():
    assert (last_days(estimate(FILES / "rise.csv"))["r_upper"] > 1).tolist() == [True] * 8


@pytest.mark.parametrize("function", [rtjax.estimate, rtjax.backtest])
@pytest.mark.parametrize("options", [{}, {"model": "mle"}, {"si_mean_sd": 0.5}, {"si_change": {"2024-03-01": (3, 2)}}])
def test_no_serial_interval_is_assumed(function, options):
    with pytest.raises(InputError, match=r"--disease.*--si-mean.*influenza"):
        function(outbreaks(1), **options)


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"sampler": "gibbs"}, "--sampler"),
        ({"lambda_r": 3.5}, "--lambda-r"),
        ({"reporting": "as-is"}, "--reporting as-is"),
        ({"solver": "interior-point"}, "--solver"),
        ({"median_filter": 7}, "--median-filter"),
    ],
)
def test_an_option_of_the_papers_chooses_their_model_and_says_so(options, flag):
    result, named = (function(outbreaks(1), steps=128, **options) for function in (estimate, robust))
    assert result.estimates.equals(named.estimates)
    assert result.run["settings"] == named.run["settings"]
    assert set(result.run["notes"]) - set(named.run["notes"]) == {
        f"The model is robust, since {flag} is an option of the papers' models."
    }


def test_options_of_both_kinds_of_model_are_refused():
    with pytest.raises(InputError, match=r"papers' models take --sampler, and they do not take --holidays"):
        estimate(outbreaks(1), sampler="pgdual", holidays="DE")
    with pytest.raises(InputError, match="Drop --solver, or use --model robust"):
        estimate(outbreaks(1), model="calibrated", solver="chambolle-pock")


def test_the_default_model_records_and_writes_nothing_of_another(tmp_path):
    table = rtjax.simulate("constant", cases=5000, dispersion=25)  # a noise of 0.2
    result = estimate(table, forecast=7, out=tmp_path)
    assert (result.run["settings"]["model"], result.run["settings"]["sampler"]) == ("calibrated", "hmc")
    names = [*result.run["settings"], *result.draws["simulated"]]
    names += [name for path in tmp_path.glob("*.csv") for name in pd.read_csv(path)]
    assert re.findall("lambda|fast|slow|extrapolated|solver|risk|augmentation", " ".join(names)) == []
    assert result.regions["noise"][0] == pytest.approx(0.2, rel=0.25)
    assert result.regions["pace"][0] == pytest.approx(np.median(result.draws["simulated"]["pace"]))
    assert rtjax.plots.plot_trends(result).axes[1].lines[0].get_ydata().tolist() == result.estimates["r"].tolist()
    path = rtjax.plots.plot_phase_space(result).axes[0].lines[0]
    assert path.get_xdata()[-1] == pytest.approx(result.estimates["r"][-7:].mean())
    assert estimate(table, model="mle").run["settings"]["sampler"] == "none"


def test_no_folder_of_the_user_s_is_published(tmp_path):
    (folder := tmp_path / "private").mkdir()
    save_long(outbreaks(2), folder / "cases.csv")
    (folder / "interval.csv").write_text("lag,weight\n4,1\n5,2\n6,1\n")
    (folder / "closed.txt").write_text("2024-03-29\n")
    (folder / "edges.csv").write_text("simulated 1,simulated 2\n")
    files = {"si_file": "interval.csv", "delay_file": "interval.csv", "holidays": "closed.txt", "graph": "edges.csv"}
    paths = {name: folder / file for name, file in files.items()}
    result = estimate(folder / "cases.csv", steps=128, out=tmp_path / "out", **paths)
    assert {name: result.run["settings"][name] for name in files} == files
    for name in ("run.json", "report.html"):
        assert "private" not in (tmp_path / "out" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("code", "holiday", "working_day"),
    [
        ("GB", "2025-04-21", "2025-12-01"),  # Easter Monday; Scotland's St Andrew's Day
        ("GB-SCT", "2025-12-01", "2025-04-21"),
        ("CA", "2025-10-13", "2025-06-24"),  # Thanksgiving; Quebec's own day
        ("CH", "2025-04-18", "2025-06-23"),  # Good Friday; Jura's own day
        ("AU", "2025-01-27", "2025-11-04"),  # Australia Day; the Melbourne Cup
        ("DE-Augsburg", "2025-08-08", "2025-10-31"),
        ("de-augsburg", "2025-08-08", "2025-10-31"),
    ],
)
def test_a_country_s_holidays_are_those_of_most_of_it(code, holiday, working_day):
    days = holidays_of(code, pd.date_range("2025-01-01", "2025-12-31"))
    assert (holiday in days, working_day in days) == (True, False)


def test_zeros_are_no_corrections():
    """Each count is later revised down, so the last ones are scaled by a share above 1."""
    counts = np.random.default_rng(0).poisson(3, 60)
    counts[-2:] = 0
    days, rows = pd.date_range("2024-01-01", periods=60), []
    for day, count in zip(days, counts, strict=True):
        rows += [(day, day, 2 * count), (day, day + pd.Timedelta(days=3), -count)]
    table = pd.DataFrame(rows, columns=["date", "report_date", "cases"])
    assert "Correction" not in estimate(table, as_of=days[-1], steps=128).regions["message"][0]
    message = robust(dated(np.r_[np.full(50, 20), -0.25, np.full(9, 20)]), sampler="none").regions["message"][0]
    assert "Correction of -0.25 on" in message


def test_a_report_is_cited_in_figures_that_the_file_has():
    counts = np.random.default_rng(0).poisson(400, 90)
    counts[30], counts[60:63] = 9000, (9, 11, 9154)
    message = estimate(dated(counts)).regions["message"][0]
    assert "Backlog of 9,000 on 2024-01-31" in message
    assert "Backlog of 9,174 over the 3 dates up to 2024-03-03" in message


def test_the_default_model_does_not_advise_itself():
    counts = np.r_[np.random.default_rng(0).poisson(400, 89), 150]
    (warning,) = estimate(dated(counts), steps=128).run["warnings"]
    assert "or give --incomplete-days" in warning
    assert "calibrated" not in warning


def test_the_manual_states_the_limit_on_a_count_that_holds():
    manual = (Path(__file__).parents[2] / "docs" / "input-files.md").read_text(encoding="utf-8")
    limit = 10.0 ** int(unicodedata.normalize("NFKC", re.search(r"\| A count \| 10(\w+)", manual)[1]))
    result = estimate(pd.DataFrame({"at": dated([limit] * 100), "over": dated([1.01 * limit] * 100)}))
    assert result.regions["status"].tolist() == ["ok", "failed"]


@pytest.mark.long
def test_the_whole_johns_hopkins_file_needs_only_its_disease(jhu_file, tmp_path):
    assert run("estimate", jhu_file, cwd=tmp_path).returncode == 2
    assert list(tmp_path.iterdir()) == []
    done = run("estimate", jhu_file, *COVID, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(json.loads((tmp_path / "rtjax-results" / "run.json").read_bytes())["files"]["draws"]) > 170
