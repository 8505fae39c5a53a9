"""A whole FluSight round, held to a second reading of the hub's tasks and of its targets' definitions."""

import csv
import json
import re
from collections import Counter, defaultdict
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toolkit import estimate, run

import rtjax
from rtjax.workflows.hub import targets
from rtjax.workflows.hub.outputs import of_change, of_peak_week

ROUND, LAST = "2026-01-10", "2026-01-03"
STATES = {"Alabama": "01", "Wyoming": "56", "Puerto Rico": "72"}  # the last has no visits


def check_whole_file(path, tasks):
    """The hubverse's checks, from the two files alone. Returns the values by target, location, horizon and type."""
    (one_round,) = json.loads(tasks.read_text())["rounds"]
    by_target = {x["target_id"]: task for task in one_round["model_tasks"] for x in task["target_metadata"]}
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    found, owners, spans = defaultdict(dict), defaultdict(set), defaultdict(lambda: defaultdict(set))
    for row in rows:
        task = by_target[row["target"]]
        assert list(row) == [*task["task_ids"], "output_type", "output_type_id", "value"]
        for name, values in task["task_ids"].items():
            assert row[name] in map(str, (values["required"] or []) + (values["optional"] or []) or ["NA"])
        if row["horizon"] != "NA":
            weeks = timedelta(weeks=int(row["horizon"]))
            assert date.fromisoformat(row["target_end_date"]) == date.fromisoformat(row["reference_date"]) + weeks
        output = task["output_type"][row["output_type"]]
        value = int(row["value"]) if output["value"]["type"] == "integer" else float(row["value"])
        assert output["value"]["minimum"] <= value <= output["value"].get("maximum", value)
        values = found[row["target"], row["location"], row["horizon"], row["output_type"]]
        assert row["output_type_id"] not in values
        values[row["output_type_id"]] = value
        if rules := output.get("output_type_id_params"):
            assert len(row["output_type_id"]) <= rules["max_length"]
            owners[row["output_type_id"]].add(tuple(row[name] for name in rules["compound_taskid_set"]))
            spans[id(task)][row["output_type_id"]].add(row["horizon"])
    assert {len(x) for x in owners.values()} <= {1}
    assert all(len(set(map(frozenset, by_sample.values()))) == 1 for by_sample in spans.values())
    for (target, location, horizon, kind), values in found.items():
        output = by_target[target]["output_type"][kind]
        if kind == "sample":
            rules = output["output_type_id_params"]
            assert rules["min_samples_per_task"] <= len(values) <= rules["max_samples_per_task"]
            assert values.keys() == found[target, location, "0", kind].keys(), horizon
        else:
            assert list(values) == list(map(str, output["output_type_id"]["required"]))
        if kind == "quantile":
            assert list(values.values()) == sorted(values.values())
        if kind == "pmf":
            assert sum(values.values()) == pytest.approx(1, abs=1e-9)
    return dict(found)


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    data, folder = shared / "data", tmp_path_factory.mktemp("round")
    visits = rtjax.Signal(data / "flusight-target-ed-visits-prop.csv", "share")
    options = {"disease": "influenza", "end": LAST, "days": 182, "forecast": 140, "regions": STATES, "report": False}
    estimate(data / "flusight-target-hospital-admissions.csv", signals={"visits": visits}, out=folder, **options)
    return folder


@pytest.fixture(scope="module")
def submitted(folder, shared):
    data, out = shared / "data", folder / f"{ROUND}-team-model.csv"
    options = ["--tasks", data / "flusight-tasks.json", "--locations", data / "flusight-locations.csv", "--out", out]
    types = [word for name in ("quantile", "sample", "pmf") for word in ("--output-type", name)]
    done = run("hub", folder, "--reference-date", ROUND, *options, *types)
    assert (done.returncode, "meet the rules" in done.stdout) == (0, True), done.stderr
    return check_whole_file(out, data / "flusight-tasks.json")


@pytest.mark.long
def test_it_has_every_target_and_output_type(submitted):
    assert Counter((target, kind) for target, _, _, kind in submitted) == {
        ("wk flu hosp rate change", "pmf"): 12,
        ("wk inc flu hosp", "quantile"): 12,
        ("wk inc flu hosp", "sample"): 12,
        ("peak inc flu hosp", "quantile"): 3,
        ("peak week inc flu hosp", "pmf"): 3,
        ("wk inc flu prop ed visits", "quantile"): 8,
    }


@pytest.mark.long
def test_each_target_follows_from_the_futures(submitted, folder):
    result = rtjax.load(folder)
    futures, seen = result.futures["Alabama"], result.estimates.query("region == 'Alabama'").set_index("date")["count"]
    samples = np.transpose([list(submitted["wk inc flu hosp", "01", str(h), "sample"].values()) for h in range(4)])
    assert all((futures[:, :4] == sample).all(1).any() for sample in samples)
    rate = (futures[:, 2] - seen[LAST]) / 5_157_699 * 100_000
    chances = submitted["wk flu hosp rate change", "01", "2", "pmf"]
    assert chances["large_decrease"] == pytest.approx((rate <= -4).mean(), abs=0.002)
    assert chances["increase"] == pytest.approx(((rate >= 0.7) & (rate < 4)).mean(), abs=0.002)
    so_far = seen["2025-11-22":]
    peaks = np.maximum(futures.max(1), so_far.max())
    assert submitted["peak inc flu hosp", "01", "NA", "quantile"]["0.9"] == round(np.quantile(peaks, 0.9))
    chance = submitted["peak week inc flu hosp", "01", "NA", "pmf"][f"{so_far.idxmax():%Y-%m-%d}"]
    assert chance == pytest.approx((futures.max(1) < so_far.max()).mean(), abs=0.01)
    share = np.median(result.signal_futures["visits"]["Alabama"][:, 1])
    assert submitted["wk inc flu prop ed visits", "01", "1", "quantile"]["0.5"] == pytest.approx(share, rel=1e-4)


@pytest.mark.long
def test_the_samples_of_two_targets_in_one_task_span_the_same_horizons(shared, tmp_path):
    """The admissions are nowcast, so they alone have a horizon -1."""
    series, tasks = shared / "data" / "signals" / "covid-hub-time-series.parquet", "covid-hub-tasks.json"
    admissions = rtjax.read_counts(series, where={"target": "wk inc covid hosp", "location": "US"})
    visits = rtjax.read_counts(
        series, measure="share", where={"target": "wk inc covid prop ed visits", "location": "US"}
    )
    result = rtjax.estimate(
        admissions, signals={"visits": visits}, disease="covid-19", as_of="2026-01-07", days=182, forecast=28
    )
    out, notes = tmp_path / f"{ROUND}-team-model.csv", []
    options = {"output_type": ["quantile", "sample"], "out": out, "log": notes.append}
    rtjax.hub_submission(result, series.with_name(tasks), None, ROUND, **options)
    found = check_whole_file(out, series.with_name(tasks))
    assert ("wk inc covid hosp", "US", "-1", "quantile") in found
    assert sum(kind == "sample" for *_, kind in found) == 2 * 4
    assert any("samples of 'wk inc covid hosp' at horizon '-1'" in note for note in notes)


@pytest.mark.long
def test_the_manual_s_forecast_reaches_the_peak_targets_from_the_first_round(shared):
    manual = (Path(__file__).parents[2] / "docs" / "forecasts.md").read_text(encoding="utf-8")
    days, data = re.search(r"whole FluSight round.*?--forecast (\d+)", manual)[1], shared / "data"
    options = {"si_mean": 3.2, "si_sd": 2.1, "regions": "Alabama", "end": "2025-11-15", "forecast": int(days)}
    result = rtjax.estimate(data / "flusight-target-hospital-admissions.csv", days=182, **options)
    peaks, locations = ["peak inc flu hosp", "peak week inc flu hosp"], data / "flusight-locations.csv"
    table = rtjax.hub_submission(result, data / "flusight-tasks.json", peaks, "2025-11-22", locations=locations)
    assert set(table["target"]) == set(peaks)


@pytest.mark.long
def test_the_season_is_expected_to_end(folder):
    """Only the file's earlier years can teach that."""
    result = rtjax.load(folder)
    forecast = result.forecast.query("region == 'Alabama'").set_index("date")
    assert forecast["count"]["2026-05-23"] < forecast["count"]["2026-01-10"] / 4
    assert (result.details["learned_weight"] > 0.5).all()


@pytest.mark.long
def test_a_run_that_is_too_short_for_a_peak_says_how_long(folder, shared):
    result, notes, data = rtjax.load(folder), [], shared / "data"
    result.futures = {region: futures[:, :4] for region, futures in result.futures.items()}
    result.signal_futures = {}
    arguments = result, data / "flusight-tasks.json"
    options = {"locations": data / "flusight-locations.csv", "log": notes.append}
    table = rtjax.hub_submission(*arguments, None, ROUND, **options)
    assert set(table["target"]) == {"wk inc flu hosp", "wk flu hosp rate change"}
    assert sum(note.startswith("Left out '") for note in notes) == 3
    with pytest.raises(rtjax.InputError, match="--forecast 140"):
        rtjax.hub_submission(*arguments, ["wk inc flu hosp", "peak inc flu hosp"], ROUND, **options)
    assert pd.api.types.is_integer_dtype(table["horizon"])


@pytest.mark.parametrize(
    ("change", "people", "category"),
    [
        (9, 1e5, "stable"),
        (10, 1e5, "large_increase"),
        (-29, 1e7, "stable"),
        (-30, 1e7, "decrease"),
        (169, 1e7, "increase"),
        (-170, 1e7, "large_decrease"),
    ],
)
def test_the_edges_of_the_categories(change, people, category):
    assert dict(of_change(np.full(1000, change), 0, people))[category] > 0.99


def test_weeks_that_tie_for_the_peak_share_it():
    chances = dict(of_peak_week(np.tile([[5], [2], [5]], 1000), "abc"))
    assert chances == pytest.approx({"a": 0.5, "b": 0, "c": 0.5}, abs=0.001)


@pytest.mark.parametrize(
    ("units", "people"),
    [
        *((x, 1e5) for x in ("per 100,000", "cases/100k", "rate per 100 thousand", "per 10^5", "per 1e5 people")),
        *((x, 1e6) for x in ("per 1 million", "per million people", "per 1,000,000")),
        ("cases per 14 days per 100 000", 1e5),
        *((x, None) for x in ("cases per 14 days", "cases per 10 days", "count per week", "cases per month")),
    ],
)
def test_the_people_that_a_rate_is_for(units, people):
    assert targets._people(units) == people


@pytest.mark.long
def test_weeks_that_are_dated_by_their_first_day_are_refused(folder, shared):
    result = rtjax.load(folder)
    result.run["week_starts"] = True
    with pytest.raises(rtjax.InputError, match="by its last day"):
        rtjax.hub_submission(result, shared / "data" / "flusight-tasks.json", None, ROUND)
