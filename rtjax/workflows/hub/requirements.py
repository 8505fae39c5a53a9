"""What a round requires besides the targets that were asked for."""

from typing import Any

from rtjax.workflows.hub.targets import listed


def _is_required(output: dict[str, Any]) -> bool:
    """The standard has said so in three ways: with a flag, with a flag for samples, and by requiring an id."""
    for place in (output, output.get("output_type_id_params") or {}):
        if "is_required" in place:
            return bool(place["is_required"])
    return bool((output.get("output_type_id") or {}).get("required"))


def required_outputs(task: dict[str, Any]) -> list[str]:
    """The output types that go with any of its targets."""
    return [name for name, output in task["output_type"].items() if _is_required(output)]


def required_targets(task: dict[str, Any]) -> list[str]:
    """Those that go with any of its other targets."""
    return [
        about["target_id"]
        for about in task["target_metadata"]
        if (keys := about.get("target_keys"))
        and all(value in (task["task_ids"][name].get("required") or []) for name, value in keys.items())
    ]


def owed_outputs(task: dict[str, Any], in_file: set[str]) -> list[str]:
    """Of a task that a file does not touch. Whatever its flag says, a type that the file holds counts as required."""
    flagged = [name for name, output in task["output_type"].items() if "is_required" in output and name in in_file]
    return list(dict.fromkeys([*flagged, *required_outputs(task)]))


def is_enforced(task: dict[str, Any], implied: set[str]) -> bool:
    """The hubverse misses a task that a file does not touch only if each of its columns has a required value.

    The ``implied`` columns follow from the round and the others, and so need no required values of their own.
    """
    entries = [entry for name, entry in task["task_ids"].items() if name not in implied]
    return all(entry.get("required") or not listed(entry) for entry in entries)
