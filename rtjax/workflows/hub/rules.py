"""What a hub's tasks.json asks of one target in one task of a round, and whether a table meets that."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading.vocabulary import words
from rtjax.errors import InputError
from rtjax.workflows.hub.targets import HubTarget, is_date, listed, target_of

END_DATE_IDS = ("target_end_date", "target_date")
OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]
USUAL_SAMPLES = 100


class Values(NamedTuple):
    """Of one column."""

    required: list[Any]
    allowed: list[Any]  # the required ones included

    @classmethod
    def of(cls, entry: dict[str, Any]) -> "Values":
        return cls(entry.get("required") or [], listed(entry))


class Output(NamedTuple):
    """One output type."""

    ids: Values  # the levels of quantiles, or the categories
    bounds: tuple[float, float]
    is_whole: bool
    samples: int
    apart: list[str]  # the columns across which samples are not joint

    @classmethod
    def of(cls, entry: dict[str, Any]) -> "Output":
        value, of_samples = entry.get("value", {}), entry.get("output_type_id_params") or {}
        samples = max(of_samples.get("min_samples_per_task", 0), USUAL_SAMPLES)
        return cls(
            ids=Values.of(entry.get("output_type_id") or {}),
            bounds=(value.get("minimum", -np.inf), value.get("maximum", np.inf)),
            is_whole=value.get("type") == "integer",
            samples=min(samples, of_samples.get("max_samples_per_task", samples)),
            apart=of_samples.get("compound_taskid_set") or ["location"],
        )


class Rules(NamedTuple):
    """For the rows of one target."""

    target: HubTarget
    ids: dict[str, Values]  # every task column of the round; one that this target does not use allows nothing
    fixed: dict[str, Any]  # the values that the round and the target settle
    outputs: dict[str, Output]  # those to be given, by type
    round_dates: list[str]  # of all the rounds that share these rules
    end_date_id: str | None
    implied: set[str]  # the columns whose required values the hub does not ask for
    doubts: list[str]  # why a table that meets these rules may still not do
    task: int  # its number in the round; the targets of one task are checked together

    @property
    def unit(self) -> int:
        """Days a horizon."""
        return self.target.unit

    @property
    def horizons(self) -> list[int]:
        return sorted(self.ids["horizon"].allowed)

    @property
    def required_end_dates(self) -> list[str]:
        if self.end_date_id is None or self.end_date_id in self.implied:
            return []
        return self.ids[self.end_date_id].required


def nearest_dates(date: str, dates: list[str]) -> str:
    """Those on either side of ``date``, for a message."""
    dates = sorted(set(dates))
    place = int(np.searchsorted(dates, date))
    return " or ".join(dates[max(place - 1, 0) : place + 1])


class ModelTask(NamedTuple):
    """One of a round's model tasks, as the hub wrote it."""

    entry: dict[str, Any]
    its_round: dict[str, Any]
    derived: list[str]  # the columns that follow from the others

    @property
    def round_column(self) -> str | None:
        return self.its_round["round_id"] if self.its_round["round_id_from_variable"] else None

    @property
    def dates(self) -> list[str]:
        """Of the rounds in which it is open."""
        column = self.round_column
        return [self.its_round["round_id"]] if column is None else listed(self.entry["task_ids"][column])

    @property
    def implied(self) -> set[str]:
        return {*self.derived, *filter(None, [self.round_column])}

    @property
    def targets(self) -> dict[str, dict[str, Any]]:
        """The description of each."""
        return {about["target_id"]: about for about in self.entry["target_metadata"]}

    def named(self, name: str) -> str | None:
        """The id of its target of that name, if it has one."""
        found = (x for x, about in self.targets.items() if name in (x, *(about.get("target_keys") or {}).values()))
        return next(found, None)


def _end_date_id(ids: dict[str, Values], derived: list[str]) -> str | None:
    """The column of end dates: it has a customary name, or the hub derives it, or its name says so."""
    dated = [name for name, values in ids.items() if values.allowed and all(map(is_date, values.allowed))]
    names = [*END_DATE_IDS, *derived, *(name for name in dated if "end" in words(name))]
    return next((name for name in names if name in dated), None)


def _only_value(name: str, values: Values, target: str, date: str) -> Any:
    """For a column that a run knows nothing of."""
    choices = [date] if date in values.allowed else values.required or values.allowed
    if len(choices) > 1:
        raise InputError(f"The hub splits {target!r} by {name!r}, which a run does not. Choose another --target.")
    return next(iter(choices), None)


def rules_of(task: ModelTask, name: str, output_types: list[str], date: str) -> Rules:
    """For the target of this name, in the round of this date."""
    target = target_of(task.entry, task.targets[name])
    if impossible := [x for x in output_types if x not in target.output_types]:
        raise InputError(
            f"The hub wants the output type {impossible[0]!r} for {name!r}, which rtjax gives only as "
            f"{' or '.join(target.output_types)}. Start from the futures, or from forecast_hub.csv."
        )
    columns = dict.fromkeys(x for other in task.its_round["model_tasks"] for x in other["task_ids"])
    ids = {x: Values.of(task.entry["task_ids"].get(x, {})) for x in columns}
    fixed = (task.targets[name].get("target_keys") or {}) | ({task.round_column: date} if task.round_column else {})
    end_date_id = None if target.is_peak else _end_date_id({x: ids[x] for x in ids if x not in fixed}, task.derived)
    free, doubts = ("location",) if target.is_peak else ("location", "horizon", end_date_id), []
    for column in [x for x in ids if x not in (*fixed, *free)]:
        fixed[column] = _only_value(column, ids[column], name, date)
        if task.round_column and fixed[column] == date and len(ids[column].allowed) > 1:
            doubts.append(f"The column {column!r} holds the reference date, which is a guess. Check it with the hub.")
    outputs = {x: Output.of(task.entry["output_type"][x]) for x in output_types}
    dates, number = list(filter(is_date, task.dates)), task.its_round["model_tasks"].index(task.entry)
    return Rules(target, ids, fixed, outputs, dates, end_date_id, task.implied, doubts, number)


def violations(table: pd.DataFrame, rules: Rules) -> list[str]:
    """What the hub would reject in the rows of one target."""
    found, used = [], {name: values for name, values in rules.ids.items() if values.allowed}
    for name, values in used.items():
        if strange := sorted(set(table[name]) - set(values.allowed)):
            found.append(f"{name} cannot be {', '.join(map(str, strange[:6]))}")
    # An end date goes with one horizon and not with each, and another target has rows of its own.
    apart = {*rules.implied, rules.end_date_id, *(x for x, value in rules.fixed.items() if value is not None)}
    required = {name: x.required for name, x in used.items() if x.required and name not in apart}
    present = set(table[list(required)].itertuples(index=False, name=None))
    if required and (absent := [cell for cell in product(*required.values()) if cell not in present]):
        found.append(f"it requires {' and '.join(required)} {'; '.join(', '.join(map(str, x)) for x in absent[:6])}")
    if dates := [date for date in rules.required_end_dates if date not in set(table[rules.end_date_id])]:
        found.append(f"it requires {rules.end_date_id} {', '.join(dates[:6])}")
    for name, output in rules.outputs.items():
        if not table["value"][table["output_type"] == name].between(*output.bounds).all():
            found.append(f"values must lie from {output.bounds[0]:g} to {output.bounds[1]:g}")
    return found
