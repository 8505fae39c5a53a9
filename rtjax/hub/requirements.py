"""What a round requires besides the quantiles of one target, which is all that a submission holds."""

from typing import Any

from rtjax.errors import InputError
from rtjax.hub.schema import listed
from rtjax.reading.geography import list_names

CURE = "rtjax writes the quantiles of one target, so it cannot make this hub's file. Start from forecast_hub.csv."


def _is_required(output: dict[str, Any]) -> bool:
    """The standard has said so in three ways: with a flag, with a flag for samples, and by requiring an id."""
    for place in (output, output.get("output_type_id_params") or {}):
        if "is_required" in place:
            return bool(place["is_required"])
    return bool((output.get("output_type_id") or {}).get("required"))


def _other_outputs(task: dict[str, Any]) -> list[str]:
    return [name for name, output in task["output_type"].items() if name != "quantile" and _is_required(output)]


def _required_targets(task: dict[str, Any]) -> list[str]:
    return [
        about["target_id"]
        for about in task["target_metadata"]
        if (keys := about.get("target_keys"))
        and all(value in (task["task_ids"][name].get("required") or []) for name, value in keys.items())
    ]


def _is_enforced(task: dict[str, Any], implied: set[str]) -> bool:
    """The hubverse misses a task that a file does not touch only if each of its columns has a required value."""
    entries = [entry for name, entry in task["task_ids"].items() if name not in implied]
    return all(entry.get("required") or not listed(entry) for entry in entries)


def check_own_task(task: dict[str, Any], target: str) -> None:
    """Refuse a target that the hub takes only together with another target or output type."""
    if outputs := _other_outputs(task):
        raise InputError(f"The hub also requires the output type {list_names(outputs, 6)} for {target!r}. {CURE}")
    if targets := [name for name in _required_targets(task) if name != target]:
        raise InputError(f"The hub also requires the target {list_names(targets, 6)} in the same file. {CURE}")


def check_other_task(task: dict[str, Any], target: str, implied: set[str]) -> list[str]:
    """Refuse if the hub rejects a file without this task, and return a doubt if it only calls the task required.

    The ``implied`` columns follow from the round and the others, and so need no required values of their own.
    """
    others = _other_outputs(task)
    quantile = task["output_type"].get("quantile", {})
    # Whatever its flag says, an output type that a file holds counts as required throughout the round.
    outputs = ["quantile", *others] if "is_required" in quantile or _is_required(quantile) else others
    targets = [about["target_id"] for about in task["target_metadata"]]
    required = _required_targets(task)
    if not outputs:
        return []
    kinds = f"the output type {list_names(outputs, 6)}"
    if _is_enforced(task, implied):
        raise InputError(f"The hub also requires {kinds} in a task for {list_names(required or targets, 6)}. {CURE}")
    if others and target in targets:
        required = list(dict.fromkeys([*required, target]))
    if not required:
        return []
    return [
        f"The hub also lists as required {kinds} in a task for {list_names(required, 6)}, which this file lacks. "
        "The hubverse's standard checks let that pass, but ask the hub whether it does."
    ]
