"""What a hub's target measures, as far as its description tells."""

import re
from typing import Any, Literal, NamedTuple

from rtjax.data.reading.vocabulary import CUMULATIVE, RATE, words
from rtjax.errors import InputError

UNIT_DAYS = {"day": 1, "week": 7}
CHANGES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
SHARE = frozenset({"prop", "proportion", "share", "fraction"})
PERCENT = frozenset({"percent", "percentage", "pct"})
_SCALES = {"": 1, "k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6}
_PER_PEOPLE = re.compile(
    r"(?:(?:/|\bper\b)\s*|\b(?=100[ ,.]?000\b|100\s?k\b))"
    r"(?:(?:10\^|1e\+?)(?P<power>\d)|(?P<digits>1(?:[ ,.]?0)*)?\s?(?P<scale>thousand|million|k|m)?(?<=\w))"
    r"\b(?![ ,.]?\d|[ -]?(?:day|week|month|year))",
    re.IGNORECASE,
)

Kind = Literal["count", "rate", "share", "change", "peak size", "peak week"]
SUMMARIES = ("quantile", "sample", "mean", "median")


def listed(entry: dict[str, Any]) -> list[Any]:
    """The required and the optional values of a column."""
    return list(dict.fromkeys((entry.get("required") or []) + (entry.get("optional") or [])))


def is_date(value: Any) -> bool:
    """Whether a value of a hub's configuration is a date, written as year-month-day."""
    return isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value) is not None


class HubTarget(NamedTuple):
    """One thing that a hub asks for."""

    name: str
    kind: Kind
    unit: int  # days a horizon
    scale: float = 1.0  # the people that a rate is for, or 100 for a percentage

    @property
    def is_peak(self) -> bool:
        """Such a target has no horizons."""
        return self.kind in ("peak size", "peak week")

    @property
    def output_types(self) -> tuple[str, ...]:
        """Those in which it can be given."""
        return ("pmf",) if self.kind in ("change", "peak week") else SUMMARIES


def categories_of(task: dict[str, Any]) -> list[Any]:
    """Those that it wants a probability for."""
    return listed(task["output_type"].get("pmf", {}).get("output_type_id") or {})


def _people(units: str) -> float | None:
    for found in _PER_PEOPLE.finditer(units):
        if found["power"]:
            return 10.0 ** int(found["power"])
        if found["digits"] or found["scale"]:
            return float(re.sub(r"\D", "", found["digits"] or "1")) * _SCALES[(found["scale"] or "").lower()]
    return None


def target_of(task: dict[str, Any], about: dict[str, Any]) -> HubTarget:
    """It is an error if futures of new events cannot give it."""
    name, units, categories = about["target_id"], about.get("target_units", ""), categories_of(task)
    said, cure = words(f"{units} {name}"), "rtjax gives counts, rates, shares, FluSight's rate change, and peaks."
    if "peak" in said and not about["is_step_ahead"]:
        if categories and all(map(is_date, categories)):
            return HubTarget(name, "peak week", UNIT_DAYS["week"])
        if about.get("target_type") != "date" and not said & (RATE | SHARE | PERCENT) and not _people(units):
            return HubTarget(name, "peak size", UNIT_DAYS["week"])
    if not about["is_step_ahead"] or about.get("time_unit") not in UNIT_DAYS or said & CUMULATIVE:
        raise InputError(f"The target {name!r} is a running total, or not by days or weeks ahead. {cure}")
    horizons = listed(task["task_ids"].get("horizon", {}))
    if not horizons or not all(isinstance(horizon, int) for horizon in horizons):
        raise InputError(f"The hub lists no 'horizon' in whole numbers for {name!r}. Choose another --target.")
    unit = UNIT_DAYS[about["time_unit"]]
    largest = task["output_type"].get("quantile", {}).get("value", {}).get("maximum")
    if set(categories) == set(CHANGES):
        return HubTarget(name, "change", unit)
    if people := _people(units):
        return HubTarget(name, "rate", unit, people)
    if said & PERCENT and largest != 1:
        return HubTarget(name, "share", unit, 100.0)
    if said & SHARE or largest == 1:
        return HubTarget(name, "share", unit)
    if said & RATE:
        raise InputError(f"The target {name!r} is a rate, and the hub does not say for how many people. {cure}")
    return HubTarget(name, "count", unit)
