"""What a hub's tasks.json asks of one target in one round, and whether a table meets that."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rtjax.errors import InputError, suggest
from rtjax.hub.requirements import check_other_task, check_own_task
from rtjax.hub.schema import column_types, is_date, listed
from rtjax.reading.decoding import read_text
from rtjax.reading.vocabulary import CUMULATIVE, RATE, words

END_DATE_IDS = ("target_end_date", "target_date")
UNIT_DAYS = {"day": 1, "week": 7}
OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]
ADMIN_FILE = "admin.json"
_PER_POPULATION = re.compile(r"/\s*\d|\b100[ ,.]?000\b|\b100\s?k\b", re.IGNORECASE)


class Values(NamedTuple):
    required: list[Any]
    allowed: list[Any]  # the required ones included

    @classmethod
    def of(cls, entry: dict[str, Any]) -> "Values":
        return cls(entry.get("required") or [], listed(entry))


class Rules(NamedTuple):
    ids: dict[str, Values]  # every task column of the round; one that this target does not use allows nothing
    fixed: dict[str, Any]  # the values that the round and the target settle
    unit: int  # days a horizon
    levels: Values
    bounds: tuple[float, float]
    round_id: str
    round_dates: list[str]  # of all the rounds that share these rules
    end_date_id: str | None
    implied: set[str]  # the columns whose required values the hub does not ask for
    types: dict[str, pa.DataType]
    formats: list[str]  # empty if the hub does not say
    doubts: list[str]  # why a table that meets these rules may still not do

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


def _round_dates(one_round: dict[str, Any], task: dict[str, Any]) -> list[str]:
    if not one_round["round_id_from_variable"]:
        return [one_round["round_id"]]
    return Values.of(task["task_ids"][one_round["round_id"]]).allowed


def _find(document: Any, target: str, date: str) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The round, the task and the target's description."""
    entries = [
        (x, task, about) for x in document["rounds"] for task in x["model_tasks"] for about in task["target_metadata"]
    ]
    named = [
        entry for entry in entries if target in (entry[2]["target_id"], *(entry[2].get("target_keys") or {}).values())
    ]
    if not named:
        raise InputError(f"The hub has no target {target!r}. {suggest(target, [x[2]['target_id'] for x in entries])}")
    dated = [entry for entry in named if date in _round_dates(*entry[:2])]
    if not dated:
        nearest = nearest_dates(date, [other for entry in named for other in _round_dates(*entry[:2])])
        raise InputError(f"The hub has no round on {date} for {target!r}. The nearest --reference-date is {nearest}.")
    return max(dated, key=lambda entry: "quantile" in entry[1]["output_type"])


def _check_target(task: dict[str, Any], about: dict[str, Any], target: str) -> None:
    """Refuse what is no forecast of new counts."""
    outputs, units = task["output_type"], about.get("target_units", "")
    cure = "rtjax forecasts new counts by day or week, as quantiles. Choose such a --target."
    if "quantile" not in outputs or not about["is_step_ahead"] or about.get("time_unit") not in UNIT_DAYS:
        raise InputError(f"The target {target!r} is no quantile forecast of days or weeks ahead. {cure}")
    if (
        words(f"{units} {about['target_id']}") & (RATE | CUMULATIVE)
        or _PER_POPULATION.search(units)
        or outputs["quantile"]["value"].get("maximum") == 1
    ):
        raise InputError(f"The target {target!r} is a rate, a proportion or a running total. {cure}")
    horizons = listed(task["task_ids"].get("horizon", {}))
    if not horizons or not all(isinstance(horizon, int) for horizon in horizons):
        raise InputError(f"The hub lists no 'horizon' in whole numbers for {target!r}. Choose another --target.")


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


def _rules(document: Any, target: str, date: str) -> Rules:
    one_round, task, about = _find(document, target, date)
    _check_target(task, about, target)
    check_own_task(task, about["target_id"])
    names = dict.fromkeys(name for other in one_round["model_tasks"] for name in other["task_ids"])
    ids = {name: Values.of(task["task_ids"].get(name, {})) for name in names}
    by_round = {one_round["round_id"]: date} if one_round["round_id_from_variable"] else {}
    fixed = (about.get("target_keys") or {}) | by_round
    derived = one_round.get("derived_task_ids", document.get("derived_task_ids")) or []
    end_date_id = _end_date_id({name: ids[name] for name in ids if name not in fixed}, derived)
    doubts = []
    for name in [name for name in ids if name not in (*fixed, "horizon", "location", end_date_id)]:
        fixed[name] = _only_value(name, ids[name], target, date)
        if by_round and fixed[name] == date and len(ids[name].allowed) > 1:
            doubts.append(f"The column {name!r} holds the reference date, which is a guess. Check it with the hub.")
    implied = {*by_round, *derived}
    for other in one_round["model_tasks"]:
        if other is not task and date in _round_dates(one_round, other):
            doubts += check_other_task(other, about["target_id"], implied | set(END_DATE_IDS))
    quantile = task["output_type"]["quantile"]
    return Rules(
        ids=ids,
        fixed=fixed,
        unit=UNIT_DAYS[about["time_unit"]],
        levels=Values.of(quantile["output_type_id"]),
        bounds=(quantile["value"].get("minimum", -np.inf), quantile["value"].get("maximum", np.inf)),
        round_id=date,
        round_dates=[other for other in _round_dates(one_round, task) if is_date(other)],
        end_date_id=end_date_id,
        implied=implied,
        types=column_types(document),
        formats=one_round.get("file_format") or [],
        doubts=doubts,
    )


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


def read_rules(path: Path, target: str, date: str) -> Rules:
    """The file formats are the round's own, or those in the admin.json that a hub keeps beside its tasks."""
    with _config(path, "tasks.json") as document:
        rules = _rules(document, target, date)
    admin = path.with_name(ADMIN_FILE)
    if rules.formats or not admin.is_file():
        return rules
    with _config(admin, ADMIN_FILE) as document:
        return rules._replace(formats=document.get("file_format") or [])


def violations(table: pd.DataFrame, rules: Rules) -> list[str]:
    """What the hub would reject."""
    found, used = [], {name: values for name, values in rules.ids.items() if values.allowed}
    for name, values in (used | {"output_type_id": rules.levels}).items():
        if strange := sorted(set(table[name]) - set(values.allowed)):
            found.append(f"{name} cannot be {', '.join(map(str, strange[:6]))}")
    required = {name: x.required for name, x in used.items() if x.required and name not in rules.implied}
    required.pop(rules.end_date_id or "", None)  # it goes with one horizon, and not with each
    present = set(table[list(required)].itertuples(index=False, name=None))
    if required and (absent := [cell for cell in product(*required.values()) if cell not in present]):
        found.append(f"it requires {' and '.join(required)} {'; '.join(', '.join(map(str, x)) for x in absent[:6])}")
    if dates := [date for date in rules.required_end_dates if date not in set(table[rules.end_date_id])]:
        found.append(f"it requires {rules.end_date_id} {', '.join(dates[:6])}")
    if not table["value"].between(*rules.bounds).all():
        found.append(f"values must lie from {rules.bounds[0]:g} to {rules.bounds[1]:g}")
    return found
