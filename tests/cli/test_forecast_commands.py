"""`rtjax hub` against a second reading of the hub's rules, and `rtjax backtest`."""

import csv
import json
from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from toolkit import COVID, dated, estimate, outbreaks, robust, run, save_long

import rtjax
from rtjax import InputError
from rtjax.forecasts.scoring import flat_baseline, weighted_interval_score


def check_against_tasks(path, tasks):
    """The hubverse's checks of a submission, from the two files alone. Returns the quantiles by task."""
    (one_round,) = json.loads(tasks.read_text())["rounds"]
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    (task,) = (x for x in one_round["model_tasks"] if rows[0]["target"] in x["task_ids"]["target"]["optional"])
    assert list(rows[0]) == [*task["task_ids"], "output_type", "output_type_id", "value"]
    quantiles = defaultdict(list)
    for row in rows:
        for name, values in task["task_ids"].items():
            assert row[name] in map(str, (values["required"] or []) + (values["optional"] or []))
        reference, end = (date.fromisoformat(row[name]) for name in ("reference_date", "target_end_date"))
        assert (end, row["output_type"]) == (reference + timedelta(weeks=int(row["horizon"])), "quantile")
        assert row["value"].isdecimal()
        quantiles[row["location"], int(row["horizon"])].append((float(row["output_type_id"]), int(row["value"])))
    assert len({row["reference_date"] for row in rows}) == 1
    for pairs in quantiles.values():
        levels, values = zip(*sorted(pairs), strict=True)
        assert list(levels) == task["output_type"]["quantile"]["output_type_id"]["required"]
        assert list(values) == sorted(values)
    return {key: dict(pairs) for key, pairs in quantiles.items()}


@pytest.mark.long
def test_a_flusight_submission_meets_the_hub_s_rules(shared, tmp_path):
    data = shared / "data"
    admissions = data / "flusight-target-hospital-admissions.csv"
    regions = ["US", "Alabama", "District of Columbia", "Puerto Rico", "Wyoming"]
    options = {"model": "calibrated", "si_mean": 3.2, "si_sd": 2.1, "end": "2025-01-04", "days": 700, "forecast": 28}
    result = robust(admissions, regions=regions, out=tmp_path / "run", **options)
    hub = ["hub", tmp_path / "run", "--tasks", data / "flusight-tasks.json", "--target", "wk inc flu hosp"]
    hub += ["--reference-date", "2025-01-11", "--out", tmp_path / "submission.csv"]
    refused = run(*hub)
    assert (refused.returncode, "--locations" in refused.stderr) == (2, True)
    done = run(*hub, "--locations", data / "flusight-locations.csv")
    assert done.returncode == 0, done.stderr
    quantiles = check_against_tasks(tmp_path / "submission.csv", data / "flusight-tasks.json")
    assert set(quantiles) == {(code, horizon) for code in ("US", "01", "11", "72", "56") for horizon in range(4)}
    assert quantiles["01", 0][0.5] == pytest.approx(
        result.forecast.query("region == 'Alabama'")["count"].iloc[0], rel=0.03
    )
    for target, reason in (
        ("wk inc flu prop ed visits", "about a share"),
        ("peak inc flu hosp", "from 2025-11-22 to 2026-05-23"),
    ):
        with pytest.raises(InputError, match=reason):
            rtjax.hub_submission(result, data / "flusight-tasks.json", target, "2025-01-11")


def tasks_file(folder, **changes):
    saturdays = [f"{day:%Y-%m-%d}" for day in pd.date_range("2024-03-30", periods=8, freq="7D")]
    ids = {"reference_date": saturdays, "target": ["wk inc case"], "horizon": [0, 1, 2], "location": ["01", "02"]}
    ids = {
        name: {"required": None, "optional": values} for name, values in (ids | {"target_end_date": saturdays}).items()
    }
    task = {
        "task_ids": ids | changes,
        "output_type": {"quantile": {"output_type_id": {"required": [0.025, 0.5, 0.975]}, "value": {"minimum": 0}}},
        "target_metadata": [
            {
                "target_id": "wk inc case",
                "target_keys": {"target": "wk inc case"},
                "is_step_ahead": True,
                "time_unit": "week",
            }
        ],
    }
    document = {"rounds": [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]}
    (folder / "tasks.json").write_text(json.dumps(document))
    return folder / "tasks.json"


@pytest.fixture(scope="module")
def daily():
    """To Tuesday 2024-04-09, with codes that a spreadsheet has robbed of their zeros."""
    table = outbreaks(3, scenario="constant", cases=500).set_axis(["1", "2", "Elsewhere"], axis=1)
    return estimate(table, forecast=18, model="epiestim")


def test_daily_counts_are_summed_to_the_hub_s_weeks(daily, tmp_path):
    notes, tasks = [], tasks_file(tmp_path)
    table = rtjax.hub_submission(daily, tasks, "wk inc case", "2024-04-13", log=notes.append)
    table.to_csv(tmp_path / "out.csv", index=False)
    quantiles = check_against_tasks(tmp_path / "out.csv", tasks)
    seen = daily.estimates.query("region == '1'")["count"][-3:].sum()
    ahead = daily.futures["1"]
    assert quantiles["01", 0][0.5] == pytest.approx(seen + np.median(ahead[:, :4].sum(1)), abs=0.5)
    assert quantiles["01", 2][0.975] == pytest.approx(np.quantile(ahead[:, 11:18].sum(1), 0.975), abs=1)
    assert ["'Elsewhere'" in note for note in notes] == [True]


@pytest.mark.parametrize(
    ("changes", "target", "day", "message"),
    [
        ({}, "wk inc cases", "2024-04-13", "Did you mean 'wk inc case'"),
        ({}, "wk inc case", "2024-04-15", "nearest --reference-date is 2024-04-13 or 2024-04-20"),
        ({"horizon": {"required": [0, 3]}}, "wk inc case", "2024-04-13", "--forecast 25"),
        ({"location": {"required": ["01", "02", "03"]}}, "wk inc case", "2024-04-13", "requires location 03"),
        ({"age_group": {"optional": ["0-4", "5+"]}}, "wk inc case", "2024-04-13", "by 'age_group'"),
        ({"horizon": {"optional": [0]}}, "wk inc case", "2024-03-30", "past every horizon"),
    ],
)
def test_what_does_not_fit_the_hub_is_named(daily, tmp_path, changes, target, day, message):
    with pytest.raises(InputError, match=message):
        rtjax.hub_submission(daily, tasks_file(tmp_path, **changes), target, day)


def test_weeks_that_end_on_another_day_and_runs_without_a_forecast_are_refused(tmp_path):
    mondays = dated([100, 120, 90, 110] * 3 + [100, 105], 7).rename("01")
    for options, message in (({"forecast": 28}, "end on Saturday.*dated on Monday"), ({}, "--forecast")):
        result = estimate(mondays, model="epiestim", **options)
        with pytest.raises(InputError, match=message):
            rtjax.hub_submission(result, tasks_file(tmp_path), "wk inc case", "2024-04-06")


def test_the_score_is_the_hubs_and_the_baseline_is_flat():
    # One 80% interval and the median: (|y - m| / 2 + 0.1 (width + 10 miss)) / 1.5
    assert weighted_interval_score(np.array([8, 10, 14]), [0.1, 0.5, 0.9], 17) == pytest.approx((3.5 + 0.1 * 36) / 1.5)
    assert flat_baseline(np.array([10.0, 20, 30, 40]), 2, [0.01, 0.5, 0.99]).tolist() == [20, 40, 60]


@pytest.mark.long
def test_a_backtest_scores_past_forecasts_against_what_came(tmp_path):
    table = outbreaks(2, scenario="sinusoid", days=200, cases=2000).set_axis(["=A", "B"], axis=1)
    save_long(table, tmp_path / "cases.csv")
    done = run("backtest", "cases.csv", *COVID, "--dates", 5, "--every", 10, "--model", "epiestim", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Week 2 ahead" in done.stdout
    folder = tmp_path / "rtjax-backtest"
    assert (folder / "backtest.png").stat().st_size > 10_000
    rows = pd.read_csv(folder / "backtest_forecasts.csv", parse_dates=["reference_date", "target_end_date"])
    assert (len(rows), set(rows["region"])) == (2 * 5 * 2, {"'=A", "B"})
    row = rows.query("region == 'B' and horizon == 2").iloc[0]
    assert row["truth"] == table["B"][: row["target_end_date"]][-7:].sum()
    assert row["baseline"] == table["B"][: row["reference_date"]][-7:].sum()
    then = estimate(table, end=row["reference_date"], model="epiestim", forecast=14).futures["B"]
    assert row["count"] == pytest.approx(np.median(then[:, 7:].sum(1)))
    assert pd.read_csv(folder / "backtest.csv")["relative_wis"][0] < 1


def test_a_backtest_uses_the_snapshots():
    weeks = pd.date_range("2024-01-06", periods=30, freq="7D")
    rows = [
        (week, as_of, 600 if j == k else 1000) for k, as_of in enumerate(weeks) for j, week in enumerate(weeks[: k + 1])
    ]
    found = rtjax.backtest(
        pd.DataFrame(rows, columns=["date", "as_of", "cases"]), dates=3, model="epiestim", disease="covid-19"
    )
    assert (set(found.forecasts["baseline"]), set(found.forecasts["truth"])) == ({600}, {1000})
    assert (found.estimates["r"] < 0.7 * found.estimates["r_later"]).all()
    assert found.warnings == []
    with pytest.raises(InputError, match="longer series"):
        rtjax.backtest(dated([5] * 30), disease="covid-19")
