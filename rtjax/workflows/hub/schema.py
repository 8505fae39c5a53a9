"""The column types that the hubverse derives from a tasks.json."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

NOT_APPLICABLE = "NA"
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NAMED_TYPES = {
    "character": pa.string(),
    "double": pa.float64(),
    "integer": pa.int32(),
    "logical": pa.bool_(),
    "Date": pa.date32(),
}
_TYPES_OF_VALUES = {str: pa.string(), float: pa.float64(), int: pa.int32(), bool: pa.bool_()}


def listed(entry: dict[str, Any]) -> list[Any]:
    """The required and the optional values of a column."""
    return list(dict.fromkeys((entry.get("required") or []) + (entry.get("optional") or [])))


def is_date(value: Any) -> bool:
    """Whether a value of a hub's configuration is a date, written as year-month-day."""
    return isinstance(value, str) and _DATE.fullmatch(value) is not None


def _types_of(entry: dict[str, Any]) -> set[pa.DataType]:
    values = [value for value in listed(entry) if value not in (NOT_APPLICABLE, None)]
    return {pa.date32() if is_date(value) else _TYPES_OF_VALUES[type(value)] for value in values}


def _types_in(task: dict[str, Any]) -> Iterator[tuple[str, set[pa.DataType]]]:
    for name, entry in task["task_ids"].items():
        yield name, _types_of(entry)
    yield "output_type", {pa.string()}
    for output in task["output_type"].values():
        if "output_type_id_params" in output:
            yield "output_type_id", {_NAMED_TYPES[output["output_type_id_params"].get("type", "character")]}
        else:
            yield "output_type_id", _types_of(output.get("output_type_id") or {})
        yield "value", {_NAMED_TYPES[output.get("value", {}).get("type", "double")]}


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    if len(types) == 1:
        return next(iter(types))
    return pa.float64() if types == {pa.int32(), pa.float64()} else pa.string()


def column_types(document: dict[str, Any]) -> dict[str, pa.DataType]:
    """One type must hold a column's values in every round and target, since a hub is read as one table."""
    found: dict[str, set[pa.DataType]] = defaultdict(set)
    for one_round in document["rounds"]:
        for task in one_round["model_tasks"]:
            for name, types in _types_in(task):
                found[name] |= types
    stated = document.get("output_type_id_datatype", "auto")
    if stated != "auto":
        found["output_type_id"] = {_NAMED_TYPES[stated]}
    return {name: _common_type(types) for name, types in found.items()}
