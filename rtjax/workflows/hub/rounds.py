"""One round of a hub: its tasks, and which of their targets and output types a submission holds."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rtjax.epidemiology.places import list_names
from rtjax.errors import InputError, suggest
from rtjax.files import read_text
from rtjax.workflows.hub.requirements import is_enforced, owed_outputs, required_outputs, required_targets
from rtjax.workflows.hub.rules import END_DATE_IDS, ModelTask, Rules, nearest_dates, rules_of
from rtjax.workflows.hub.targets import SUMMARIES, categories_of, is_date

ADMIN_FILE = "admin.json"
OUTPUT_TYPES = (*SUMMARIES, "pmf")
# FluSight's tasks.json has these, but its instructions take samples for admissions alone.
REFUSED = {("wk inc flu prop ed visits", "sample")}


class Section(NamedTuple):
    """The rows of one target in one task."""

    rules: Rules
    is_asked: bool  # by name; or else the hub requires it, or all were asked for
    is_owed: bool  # the hub would reject a file without it


class Round(NamedTuple):
    """What is to be submitted."""

    date: str
    parts: list[Section]
    season: pd.DatetimeIndex  # the last days of the weeks among which a peak is sought
    config: dict[str, Any]  # the whole of tasks.json
    formats: list[str]  # empty if the hub does not say
    notes: list[str]  # on what was left out
    doubts: list[str]


@contextmanager
def _config(path: Path, name: str) -> Iterator[Any]:
    """Yield the content of one of a hub's files, and blame the file for whatever it turns out to lack."""
    text = read_text(path)
    try:
        yield json.loads(text)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not a hubverse {name} ({type(error).__name__}: {error}). Take it from the hub's hub-config."
        ) from None


@contextmanager
def owed(target: str, is_owed: bool = True) -> Iterator[None]:
    """Say why a target that nobody asked for stands in the way."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"The hub also requires the target {target!r} in the same file. " * is_owed + str(error)
        ) from None


def _open_tasks(document: Any, targets: Sequence[str], date: str) -> list[ModelTask]:
    """Those of the round of that date which has the first of the targets."""
    tasks = [
        ModelTask(entry, x, x.get("derived_task_ids", document.get("derived_task_ids")) or [])
        for x in document["rounds"]
        for entry in x["model_tasks"]
    ]
    for name in targets or [""]:
        if not (named := [task for task in tasks if not targets or task.named(name)]):
            known = [other for task in tasks for other in task.targets]
            raise InputError(f"The hub has no target {name!r}. {suggest(name, known)}")
        if not (dated := [task for task in named if date in task.dates]):
            nearest = nearest_dates(date, [other for task in named for other in task.dates])
            which = f" for {name!r}" * bool(targets)
            raise InputError(f"The hub has no round on {date}{which}. The nearest --reference-date is {nearest}.")
        tasks = [task for task in tasks if task.its_round is dated[0].its_round]
    return [task for task in tasks if date in task.dates]


def _output_types(task: ModelTask, name: str, tasks: list[ModelTask], wanted: Sequence[str]) -> list[str]:
    """Those wanted and those required. By default it is quantiles, or the one type that a target has in their place."""
    offered = {x for other in tasks if name in other.targets for x in other.entry["output_type"]}
    wanted = wanted or [next((x for x in ("quantile", "pmf", *OUTPUT_TYPES) if x in offered), min(offered))]
    wanted = [x for x in wanted if (name, x) not in REFUSED]
    return [x for x in task.entry["output_type"] if x in (*wanted, *required_outputs(task.entry))]


def _parts(
    tasks: list[ModelTask], targets: Sequence[str], wanted: Sequence[str], date: str
) -> tuple[list[Section], list[str]]:
    """Of the targets asked for, with the others that their tasks require; and notes on those left out."""
    parts, notes = [], []
    for task in tasks:
        asked = {task.named(x) for x in targets} - {None} if targets else set(task.targets)
        for name in [x for x in task.targets if asked and (x in asked or x in required_targets(task.entry))]:
            is_owed = name not in asked
            notes += [
                f"Left out the {x}s of {name!r}, which the hub does not take." for x in wanted if (name, x) in REFUSED
            ]
            if not (types := _output_types(task, name, tasks, wanted)):
                continue
            try:
                with owed(name, is_owed):
                    parts.append(Section(rules_of(task, name, types, date), bool(targets) and not is_owed, is_owed))
            except InputError as error:
                if targets:
                    raise
                notes.append(f"Left out {name!r}. {error}")
    given = {part.rules.target.name for part in parts}
    for name in [x for x in targets if not any(task.named(x) in given for task in tasks)]:
        offered = dict.fromkeys(
            x for task in tasks if task.named(name) for x in task.entry["output_type"] if (name, x) not in REFUSED
        )
        raise InputError(f"The hub takes {name!r} only as {' or '.join(offered)}. Give that as --output-type too.")
    if lacking := [x for x in wanted if not any(x in part.rules.outputs for part in parts)]:
        raise InputError(f"The hub takes none of these targets as {lacking[0]!r}. Drop it from --output-type.")
    return parts, notes


def _of_other_tasks(tasks: list[ModelTask], parts: list[Section], date: str) -> tuple[list[Section], list[str]]:
    """What the hub enforces in the tasks that those parts do not touch, and doubts on what it only calls required."""
    in_file, touched = {x for part in parts for x in part.rules.outputs}, {part.rules.target.name for part in parts}
    more, doubts = [], []
    for task in tasks:
        if touched & set(task.targets) or not (types := owed_outputs(task.entry, in_file)):
            continue
        required = required_targets(task.entry)
        if is_enforced(task.entry, task.implied | set(END_DATE_IDS)):
            for name in required or task.targets:
                with owed(name):
                    more.append(Section(rules_of(task, name, types, date), is_asked=False, is_owed=True))
        elif required:
            doubts.append(
                f"The hub also lists as required the output type {list_names(types, 6)} in a task for "
                f"{list_names(required, 6)}, which this file lacks. The hubverse's standard checks let that pass, but "
                "ask the hub whether it does."
            )
    return more, doubts


def read_round(path: Path, date: str, targets: Sequence[str], output_types: Sequence[str]) -> Round:
    """Without any ``targets`` it is all of them. The file formats are the round's, or those of an admin.json."""
    for name in [x for x in output_types if x not in OUTPUT_TYPES]:
        raise InputError(f"--output-type cannot be {name!r}. {suggest(str(name), OUTPUT_TYPES)}")
    with _config(path, "tasks.json") as document:
        tasks = _open_tasks(document, targets, date)
        parts, notes = _parts(tasks, targets, output_types, date)
        more, doubts = _of_other_tasks(tasks, parts, date)
        weeks = [x for task in tasks for x in categories_of(task.entry) if is_date(x)]
        formats = tasks[0].its_round.get("file_format") or []
    if not formats and (admin := path.with_name(ADMIN_FILE)).is_file():
        with _config(admin, ADMIN_FILE) as settings:
            formats = settings.get("file_format") or []
    return Round(date, parts + more, pd.DatetimeIndex(sorted(set(weeks))), document, formats, notes, doubts)
