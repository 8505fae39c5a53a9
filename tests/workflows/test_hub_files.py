"""What `rtjax hub` writes and claims, against real hubs' tasks, an accepted file and the hubverse's own reader."""

import json

import hubdata
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from toolkit import estimate, outbreaks
from typer.testing import CliRunner

import rtjax
from rtjax import InputError
from rtjax.cli.app import app

ROUND, TARGET = "2026-01-10", "wk inc covid hosp"
CLAIM = "meet the rules"
ENDS = ["2026-01-10", "2026-01-17", "2026-01-24", "2026-01-31"]
NUMBER = {"type": "double", "minimum": 0}
MEAN = {"output_type_id": {"required": None}, "is_required": True, "value": NUMBER}


@pytest.fixture(scope="module")
def result():
    """Daily counts to Sunday 2026-01-04, in a location of the American hubs and one of RespiCast."""
    table = outbreaks(2, scenario="constant", cases=500).set_axis(["US", "AT"], axis=1)
    table.index = pd.date_range(end="2026-01-04", periods=len(table))
    return estimate(table, forecast=42, model="epiestim")


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    result.save(folder, report=False)
    return folder


@pytest.fixture
def command(folder, tmp_path):
    """Runs the command in a hub of these tasks. Returns what it printed, and the file."""

    def run(document, *more, target=TARGET, day=ROUND, suffix=".csv", name=None):
        tasks = tmp_path / "hub-config" / "tasks.json"
        tasks.parent.mkdir(exist_ok=True)
        tasks.write_text(json.dumps(document))
        out = tmp_path / "model-output" / "team-model" / (name or f"{day}-team-model{suffix}")
        arguments = ["hub", folder, "--tasks", tasks, "--target", target, "--reference-date", day, "--out", out, *more]
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        printed = done.output.replace(str(tmp_path), "")  # the path holds the words of the test's name
        return " ".join(printed.split()), out

    return run


def optional(*values):
    return {"required": None, "optional": list(values)}


def required(*values):
    return {"required": list(values), "optional": None}


def task(name=TARGET, outputs=None, units="count", **ids):
    usual = {
        "reference_date": optional("2026-01-03", ROUND),
        "target": optional(name),
        "horizon": optional(0, 1, 2, 3),
        "location": optional("US"),
        "target_end_date": optional("2026-01-03", *ENDS),
    }
    ids = {key: entry for key, entry in (usual | ids).items() if entry}
    quantile = {"output_type_id": required(0.025, 0.5, 0.975), "value": NUMBER}
    about = {"target_units": units, "is_step_ahead": True, "time_unit": "week"}
    targets = (ids["target"]["required"] or []) + (ids["target"]["optional"] or [])
    return {
        "task_ids": ids,
        "output_type": {key: entry for key, entry in ({"quantile": quantile} | (outputs or {})).items() if entry},
        "target_metadata": [about | {"target_id": x, "target_keys": {"target": x}} for x in targets],
    }


def hub(*tasks, **more):
    return {"rounds": [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": tasks} | more]}


def ends_in(path, column="target_end_date"):
    return dict(pd.read_csv(path)[["horizon", column]].drop_duplicates().to_numpy().tolist())


@pytest.fixture
def respicast(shared):
    """Its real calendar and requirements, but for counts."""
    text = (shared / "data" / "signals" / "respicast-tasks.json").read_text()
    return json.loads(text.replace("cases per 100,000 population", "count"))


def test_respicast_s_dates_are_those_of_an_accepted_file(command, respicast, shared, result, tmp_path):
    accepted = pd.read_csv(shared / "data" / "signals" / "respicast-2026-01-14-RIVM-KFdlm.first60.csv")
    accepted = accepted.query("output_type == 'quantile'").drop(columns="value")
    printed, out = command(respicast, "--horizon-end", "1=2026-01-11", target="ILI incidence", day="2026-01-14")
    ours = pd.read_csv(out)
    assert len(accepted.merge(ours)) == len(accepted) == 58
    assert "guess" not in printed
    first_week = pd.Series(result.futures["AT"][:, :7].sum(1))
    assert ours.query("horizon == 1 and output_type_id == 0.5")["value"].item() == round(first_week.median())
    tasks, notes = tmp_path / "hub-config" / "tasks.json", []
    table = rtjax.hub_submission(
        result, tasks, "ILI incidence", "2026-01-14", horizon_end={3: "2026-01-25"}, log=notes.append
    )
    assert table.to_csv(index=False) == out.read_text()
    assert sum("'ARI incidence'" in note for note in notes) == 1


def test_respicast_s_dates_are_printed_as_a_guess(command, respicast, result, tmp_path):
    del respicast["rounds"][0]["model_tasks"][1]
    printed, out = command(respicast, target="ILI incidence", day="2026-01-14")
    assert ("guess" in printed, "--horizon-end" in printed, CLAIM in printed) == (True, True, False)
    assert all(f"horizon {horizon} on {end}" in printed for horizon, end in ends_in(out).items())
    with pytest.warns(UserWarning, match="guess"):
        rtjax.hub_submission(result, tmp_path / "hub-config" / "tasks.json", "ILI incidence", "2026-01-14")
    printed, _ = command(respicast, "--horizon-end", "1=2026-01-11", target="ILI incidence", day="2026-01-14")
    assert CLAIM in printed


@pytest.mark.parametrize(
    "ids",
    [
        {"target_end_date": None},
        {"horizon": optional(1, 2, 3, 4)},  # the listed dates fit only if horizon 1 ends on the round's date
        {"date": optional(*ENDS)},
    ],
    ids=["no end dates", "moved by a week", "another column of dates"],
)
def test_other_guesses_are_named(command, ids):
    printed, _ = command(hub(task(**ids)))
    assert ("guess" in printed, CLAIM in printed) == (True, False)


def test_end_dates_against_the_hub_s_own_are_doubted(command):
    printed, out = command(hub(task()), "--horizon-end", f"1={ROUND}")
    assert ends_in(out) == dict(enumerate(ENDS[:3], 1))
    assert ("departs" in printed, CLAIM in printed) == (True, False)
    assert CLAIM in command(hub(task()), "--horizon-end", f"0={ROUND}")[0]


@pytest.mark.parametrize(("column", "derived"), [("week_end_date", []), ("date", ["date"])])
def test_end_dates_under_another_name_follow_the_horizon(command, column, derived):
    _, out = command(hub(task(target_end_date=None, **{column: optional(*ENDS)}), derived_task_ids=derived))
    assert ends_in(out, column) == dict(enumerate(ENDS))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["2026-01-17"], "as in 1=2026-01-11"),
        (["1=soon"], "year-month-day"),
        (["7=2026-01-17"], "one of 0, 1, 2, 3"),
        (["1=2026-01-18"], "2026-01-17 or 2026-01-24"),
        (["1=2026-01-17", "1=2026-01-24"], "two dates"),
        (["1=2026-01-17", "2=2026-01-31"], "7 days apart"),
    ],
)
def test_a_wrong_horizon_end_is_refused(command, values, message):
    with pytest.raises(InputError, match=message):
        command(hub(task()), *(f"--horizon-end={value}" for value in values))


def test_an_unlisted_end_date_costs_only_its_horizon(command):
    short = optional(*ENDS[:3])
    printed, out = command(hub(task(target_end_date=short)))
    assert ends_in(out) == dict(enumerate(ENDS[:3]))
    assert "Left out horizon 3 on 2026-01-31" in printed
    with pytest.raises(InputError, match="needs horizon 3 on 2026-01-31"):
        command(hub(task(target_end_date=short, horizon=required(0, 3))))
    with pytest.raises(InputError, match="lists no such target_end_date"):
        command(hub(task(target_end_date=optional("2025-01-04"))))


def read_by_hubdata(out):
    """The file as the hub reads it, and the types that the hub expects of it."""
    root = out.parents[2]
    (root / "hub-config" / "admin.json").write_text(json.dumps({"file_format": [out.suffix[1:]]}))
    connection = hubdata.connect_hub(root)
    table = connection.to_table().drop_columns("model_id")
    return table, {field.name: field.type for field in table.schema}


def stored_types(out):
    schema = parquet.read_schema(out) if out.suffix == ".parquet" else pa.ipc.open_file(out).schema
    return {field.name: field.type for field in schema}


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".arrow"])
@pytest.mark.parametrize(
    ("tasks", "target"), [("flusight-tasks.json", "wk inc flu hosp"), ("signals/covid-hub-tasks.json", TARGET)]
)
def test_the_hubverse_reads_the_files_of_real_hubs(command, shared, result, tasks, target, suffix):
    tasks = shared / "data" / tasks
    printed, out = command(json.loads(tasks.read_text()), target=target, suffix=suffix)
    assert (f"92 rows, which {CLAIM}" in printed, "reject" in printed) == (True, False)
    table, types = read_by_hubdata(out)
    expected = rtjax.hub_submission(result, tasks, target, ROUND)
    assert table["value"].to_pylist() == expected["value"].tolist()
    for name in expected.columns.drop("value"):
        assert table[name].cast(pa.string()).to_pylist() == list(map(str, expected[name]))
    if suffix != ".csv":
        assert stored_types(out) == types


WHOLE = {"quantile": {"output_type_id": required(0, 0.5, 1), "value": {"type": "integer"}}}
SAMPLES = {"output_type_id_params": {"type": "integer", "is_required": False}, "value": {"type": "integer"}}


@pytest.mark.parametrize(
    "document",
    [
        hub(task(outputs=WHOLE)),
        hub(task(outputs={"sample": SAMPLES})),
        hub(task(), task("other", age=optional(5), horizon=optional("NA"), issue_date=optional("first"))),
        hub(task(issued=required("2026-01-07"))),
        hub(task()) | {"output_type_id_datatype": "character"},
    ],
    ids=["whole values", "numbered samples", "unused columns", "dates by value", "stated type"],
)
def test_the_types_come_from_the_whole_of_the_tasks(command, document):
    _, out = command(document, suffix=".parquet")
    assert stored_types(out) == read_by_hubdata(out)[1]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_levels_as_text_are_spelled_as_the_hub_lists_them(command, suffix):
    _, out = command(hub(task(outputs=WHOLE)) | {"output_type_id_datatype": "character"}, suffix=suffix)
    assert set(read_by_hubdata(out)[0]["output_type_id"].to_pylist()) == {"0", "0.5", "1"}


def test_python_writes_the_same_file(command, result, tmp_path):
    _, out = command(hub(task()), suffix=".parquet")
    with pytest.warns(UserWarning, match=f"{ROUND}-TEAM-MODEL.parquet"):
        rtjax.hub_submission(result, tmp_path / "hub-config" / "tasks.json", TARGET, ROUND, out=tmp_path / "x.parquet")
    assert parquet.read_table(tmp_path / "x.parquet").equals(parquet.read_table(out))


@pytest.mark.parametrize("suffix", [".xlsx", ".csv.gz", ""])
def test_other_suffixes_are_refused(command, tmp_path, suffix):
    with pytest.raises(InputError, match=r"\.csv or \.parquet or \.arrow"):
        command(hub(task()), suffix=suffix)
    assert not (tmp_path / "model-output").exists()


def test_a_format_that_the_hub_does_not_take_is_refused(command, tmp_path):
    with pytest.raises(InputError, match=r"End --out in \.parquet\.$"):
        command(hub(task(), file_format=["parquet"]))
    (tmp_path / "hub-config" / "admin.json").write_text('{"file_format": ["csv"]}')
    with pytest.raises(InputError, match=r"End --out in \.csv\.$"):
        command(hub(task()), suffix=".parquet")
    assert CLAIM in command(hub(task(), file_format=["parquet"]), suffix=".parquet")[0]


@pytest.mark.parametrize("name", ["flu.csv", "2026-01-03-team-model.csv", f"{ROUND}-team-my-model.csv"])
def test_a_name_that_the_hub_rejects_is_named(command, name):
    assert f"Submit the file as {ROUND}-TEAM-MODEL.csv" in command(hub(task()), name=name)[0]


ALL_REQUIRED = {"horizon": required(1), "location": required("US")}
UNMET = {
    "two targets": (hub(task(target=required(TARGET, "deaths"))), "also requires the target 'deaths'.*for both"),
    "ours is optional": (hub(task(target={"required": ["deaths"], "optional": [TARGET]})), "target 'deaths'"),
    "another task": (hub(task(), task(target=required("deaths"), **ALL_REQUIRED)), "target 'deaths'"),
    "a share": (hub(task(), task(units="proportion", target=required("visits"), **ALL_REQUIRED)), "about a share"),
    "categories": (hub(task(outputs={"pmf": {"output_type_id": required("up", "down"), "value": NUMBER}})), "'pmf'"),
    "an end date": (
        hub(task(target_end_date={"required": ["2026-02-07"], "optional": ENDS})),
        "requires target_end_date 2026-02-07",
    ),
    "a rate without people": (hub(task(units="cases/100k")), "is a rate.*--population"),
    "a rate for nobody": (hub(task(units="rate")), "for how many people"),
    "a running total": (hub(task(units="cumulative count")), "running total"),
    "horizons as text": (hub(task(horizon=optional("1 wk"))), "whole numbers"),
}


@pytest.mark.parametrize("case", UNMET)
def test_a_requirement_that_cannot_be_met_is_refused(command, case):
    document, message = UNMET[case]
    with pytest.raises(InputError, match=message):
        command(document)


NUMBERED = SAMPLES | {"output_type_id_params": {"type": "integer", "is_required": True, "max_samples_per_task": 7}}


@pytest.mark.parametrize(
    ("document", "rows"),
    [
        (hub(task(outputs={"mean": {"output_type_id": required("NA"), "value": NUMBER}})), {"mean": 4}),
        (hub(task(), task(outputs={"quantile": None, "mean": MEAN})), {"mean": 4}),
        (hub(task(outputs={"sample": NUMBERED})), {"sample": 28}),
    ],
    ids=["mean by its id", "mean in another task", "samples"],
)
def test_what_the_hub_requires_is_added(command, result, document, rows):
    printed, out = command(document, suffix=".parquet")
    table = read_by_hubdata(out)[0].to_pandas()
    assert (CLAIM in printed, table["output_type"].value_counts().to_dict()) == (True, {"quantile": 12} | rows)
    if "mean" in rows:
        mean = table.query("output_type == 'mean' and horizon == 1")["value"].item()
        assert mean == pytest.approx(result.futures["US"][:, 6:13].sum(1).mean(), rel=1e-5)


def test_a_requirement_that_the_hubverse_does_not_enforce_is_named(command):
    printed, _ = command(hub(task(), task(target=required("deaths"))))
    assert ("'deaths'" in printed, CLAIM in printed) == (True, False)


@pytest.mark.parametrize(
    ("units", "people"), [("cases per 100,000 population", 1e5), ("cases/100k", 1e5), ("per 1000 people", 1e3)]
)
def test_a_rate_is_for_as_many_people_as_the_hub_says(command, result, units, people):
    _, out = command(hub(task(units=units)), "--population", "3,000,000")
    median = pd.read_csv(out).query("horizon == 1 and output_type_id == 0.5")["value"].item()
    assert median == pytest.approx(np.median(result.futures["US"][:, 6:13].sum(1)) * people / 3e6, rel=1e-5)


def test_respicast_takes_rates(command, shared, result, tmp_path):
    document = json.loads((shared / "data" / "signals" / "respicast-tasks.json").read_text())
    (tmp_path / "people.csv").write_text("country,people\nAT,9000000\n")
    options = "--population", tmp_path / "people.csv", "--horizon-end", "1=2026-01-11"
    _, out = command(document, *options, target="ILI incidence", day="2026-01-14")
    median = pd.read_csv(out).query("horizon == 1 and output_type_id == 0.5")["value"].item()
    assert median == pytest.approx(np.median(result.futures["AT"][:, :7].sum(1)) / 90, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--output-type", "pmf"], "only as quantile"),
        (["--output-type", "quantile", "--output-type", "sample"], "none of these targets as 'sample'"),
        (["--output-type", "samples"], "Did you mean 'sample'"),
        (["--signal", f"{TARGET}=deaths"], "no count that is called 'deaths'"),
        (["--signal", "deaths"], "a target and a signal"),
        (["--population", "people"], "no number and no file"),
    ],
)
def test_options_that_do_not_fit_the_hub_are_refused(command, options, message):
    with pytest.raises(InputError, match=message):
        command(hub(task(outputs={"quantile": {"output_type_id": optional(0.5), "value": NUMBER}})), *options)


def test_a_name_that_is_too_long_is_named(command):
    assert "Shorten" not in command(hub(task()), name=f"{ROUND}-{'t' * 14}-{'m' * 14}.csv")[0]
    assert "Shorten 'a_model_of_renewal'" in command(hub(task()), name=f"{ROUND}-team-a_model_of_renewal.csv")[0]


def test_what_is_optional_raises_no_doubt(command):
    ours = task(outputs={"mean": MEAN | {"is_required": False}})
    optional_target = task("deaths", {"mean": MEAN})
    optional_levels = {"quantile": {"output_type_id": optional(0.5), "value": NUMBER}}
    optional_output = task(outputs=optional_levels, target=required("visits"), **ALL_REQUIRED)
    assert CLAIM in command(hub(ours, optional_target, optional_output))[0]
