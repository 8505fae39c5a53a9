"""Parts a run's messages into what a reader should know, and the advice on options that is for whoever runs it."""

import re
from typing import Any, NamedTuple

from rtjax.data.reading.assembling.assembly import ALL
from rtjax.results.storage.outputs import Outputs

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z]|--|regions\.csv)")
_FOR_THE_ANALYST = re.compile(r"(?<![\w-])--[a-z]|\b(regions|details)\.csv|^Drop it")


class Warned(NamedTuple):
    """A warning without its advice."""

    text: str
    regions: dict[str, str] | None  # those that it is about, each with its own detail; None for all
    of_region: str  # for the page of one of those, with {} in place of its name


def for_readers(message: str) -> str:
    """Its sentences that name no option."""
    return " ".join(x for x in _SENTENCE_END.split(message) if not _FOR_THE_ANALYST.search(x))


def _named(text: str, names: list[str]) -> dict[str, str] | None:
    """A number or a word for all regions may mean something else, unless it stands in quotes."""
    plain = (x for x in names if x in text)
    found = [x for x in plain if repr(x) in text or (x != ALL and not x.isdigit() and _has_word(text, x))]
    return dict.fromkeys(found, "") or None


def _has_word(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text))


def warnings_for_readers(result: Outputs) -> list[Warned]:
    """One that is only about options is left out."""
    names = list(result.regions["region"])
    by_text: dict[str, Any] = {x["warning"]: x for x in result.run.get("region_warnings", ())}
    found = []
    for warning in result.run["warnings"]:
        if warning.startswith("--") or not (text := for_readers(warning)):
            continue
        own = by_text.get(warning)
        found.append(
            Warned(text, own["regions"], for_readers(own["of_region"]))
            if own
            else Warned(text, _named(text, names), "")
        )
    return found
