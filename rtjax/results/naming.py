"""What a run's disease, signals and regions are called for its readers."""

from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import pandas as pd

from rtjax.data.reading import vocabulary
from rtjax.data.reading.assembling.assembly import ALL
from rtjax.data.signals import MAIN
from rtjax.options.reading import ADDING_UP
from rtjax.results.storage.outputs import Outputs

_EVENTS = {
    "deaths": vocabulary.DEATHS,
    "admissions": vocabulary.ADMISSIONS,
    "visits": frozenset({"visits", "visit", "consultations"}),
    "cases": vocabulary.CASES,
}
_DISEASES = {"rsv": "RSV", "mpox-clade-1": "Mpox (clade I)", "covid-19-delta": "Covid-19 (Delta)"}
_DISEASES |= {"covid-19-omicron": "Covid-19 (Omicron)"}
COUNT = "count"  # where nothing says of what


class Shown(NamedTuple):
    """One signal."""

    name: str
    what: str  # such as "admissions" or "share of visits"
    unit: str
    adds_up: bool
    title: str  # of an axis

    @property
    def scale(self) -> int:
        """From the tables' values to those in its ``unit``."""
        return 100 if self.unit == "%" else 1

    def amount(self, value: float) -> str:
        """One of the tables' values, without any unit but the percent sign."""
        value *= self.scale
        if self.adds_up and value >= 10:
            return f"{value:,.0f}"
        rounded = float(f"{value:.{2 if self.adds_up else 3}g}")
        return (f"{rounded:,.10g}" if rounded < 1e9 else f"{rounded:.3g}") + "%" * (self.scale > 1)


def capitalised(text: str) -> str:
    """With its other letters as they are."""
    return text[:1].upper() + text[1:]


def in_words(date: Any) -> str:
    """As in 5 Jan 2025."""
    return f"{(date := pd.Timestamp(date)).day} {date:%b %Y}"


def _events(names: list[str]) -> str | None:
    """By the first name that tells. One that names several, as a file of cases and deaths may, does not."""
    for name in names:
        found = [events for events, words in _EVENTS.items() if words & vocabulary.words(name)]
        if found == ["admissions", "cases"] or len(found) == 1:  # as in "confirmed admissions"
            return found[0]
    return None


def _shown(name: str, about: dict[str, Any]) -> Shown:
    measure, column, is_main = about["measure"], about.get("column") or "", name == MAIN
    names = [column, *about.get("kept", ()), *[name] * (not is_main), PureWindowsPath(about.get("source") or "").stem]
    events = _events(names) or ("cases" if column == "rows" else None)
    what = {
        "count": events or COUNT,
        "positives": "positive tests",
        "share": f"share of {events}" if events in ("visits", "admissions") else "share",
    }.get(measure, measure)
    unit = {"share": "%", "concentration": "in the file's unit"}.get(measure, "")
    if measure == "concentration" and vocabulary.words(column) & {"copies", "gc", "gcl", "genkopien", "per"}:
        unit = column.replace("_", " ")
    what, unit = about.get("label") or what, about.get("unit") or unit
    title = f"{what} a {'week' if about['period'] == 7 else 'day'}" if measure in ADDING_UP else f"{what} ({unit})"
    title = capitalised(title) if is_main or name == what else f"{name}: {title}"
    return Shown(name, what, unit, measure in ADDING_UP, title)


def signals_of(result: Outputs) -> list[Shown]:
    """The main one first. Results of format 1 have only that."""
    run = result.run
    only = {MAIN: {"measure": "count", "period": run["period"], "source": run.get("input", {}).get("source")}}
    return [_shown(name, about) for name, about in (run.get("signals") or only).items()]


def subject_of(result: Outputs) -> str:
    """As in "Influenza admissions"."""
    disease, main = result.run["settings"].get("disease") or "", signals_of(result)[0]
    disease = _DISEASES.get(disease, capitalised(disease))
    if main.what.casefold().startswith(disease.casefold()):
        return capitalised(main.what) if main.what != COUNT else "Counts"
    return disease if main.what == COUNT else f"{disease}{' ' if main.adds_up else ', '}{main.what}"


def heading_of(result: Outputs, region: str) -> str:
    """A file without regions has nothing to call its only one."""
    return subject_of(result) if region == ALL else f"{subject_of(result)}: {region}"


def date_of(result: Outputs, date: Any) -> str:
    """A day, or a week."""
    week = "the week from " if result.run.get("week_starts") else "the week to "
    return week * (result.run["period"] == 7) + in_words(date)


def age_of(result: Outputs) -> str:
    """How recent the data are."""
    known_on = result.run.get("known_on")
    known = f", as known on {in_words(known_on)}" if known_on and known_on != result.run["end"] else ""
    return f"Data {'through' if result.run['period'] == 7 else 'to'} {date_of(result, result.run['end'])}{known}"
