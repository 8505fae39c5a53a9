"""What the user said about a source, to override or settle detection."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rtjax.errors import InputError

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "duplicates": ("sum", "first", "last", "mean"),
    "absent": ("zero", "missing"),
    "weeks": ("iso", "mmwr", "none"),
    "measure": ("count", "share", "positives", "concentration"),
}
ADDING_UP = (None, "count", "positives")  # the measures whose values can be summed over days and places
# Each option that only some measures take, with those.
_OF_MEASURES = {
    "total_column": (None, "count", "share", "positives"),
    **dict.fromkeys(["flow_column", "detection_limit", "lab_column"], ("concentration",)),
    "percent": ("share",),
    **dict.fromkeys(["cumulative", "covers_gaps", "report_date_column", "imported_column"], ADDING_UP),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_counts`. None leaves the matter to detection."""

    date_column: str | None = None
    count_column: str | None = None
    region_column: str | None = None
    imported_column: str | None = None
    cumulative: bool | None = None
    where: Mapping[str, str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    duplicates: str | None = None
    covers_gaps: bool = False
    report_date_column: str | None = None
    as_of_column: str | None = None
    absent: str | None = None
    weeks: str | None = None
    measure: str | None = None
    total_column: str | None = None
    flow_column: str | None = None
    detection_limit: str | float | None = None
    lab_column: str | None = None
    percent: bool = False
    population_column: str | None = None

    @property
    def adds_up(self) -> bool:
        return self.measure in ADDING_UP

    @property
    def fixed_limit(self) -> float | None:
        """The detection limit, if it is a number and no column."""
        try:
            return None if self.detection_limit is None else float(self.detection_limit)
        except ValueError:
            return None

    def beside(self) -> dict[str, str]:
        """The columns named beside the values, by their role."""
        limit = self.detection_limit if self.fixed_limit is None else None
        named = {"totals": self.total_column, "flow": self.flow_column, "limit": limit, "lab": self.lab_column}
        named["population"] = self.population_column
        return {role: str(name) for role, name in named.items() if name is not None}

    def plain(self, **changes: Any) -> "Options":
        """For one column by itself."""
        beside = ("total_column", "flow_column", "detection_limit", "lab_column", "population_column")
        alone: dict[str, Any] = dict.fromkeys(beside) | {"percent": False}
        return replace(self, **alone | changes)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name.replace('_', '-')} takes one of {', '.join(choices)}, not {value!r}.")
        if self.cumulative not in (None, True, False):
            raise InputError(f"cumulative takes True, False or None, not {self.cumulative!r}.")
        if self.absent == "zero" and self.covers_gaps:
            raise InputError("--absent zero and --covers-gaps say different things of a date without a row. Drop one.")
        if not {self.report_date_column, self.as_of_column} & {None, "none"}:
            raise InputError("Rows are either new reports or snapshots. Drop --report-date-column or --as-of-column.")
        for name, measures in _OF_MEASURES.items():
            if getattr(self, name) not in (None, False, "none") and self.measure not in measures:
                flag, wanted = "--" + name.replace("_", "-"), " or ".join(filter(None, measures))
                raise InputError(f"{flag} is for --measure {wanted}. Give that, or drop {flag}.")
        if self.duplicates == ("mean" if self.adds_up else "sum"):
            raise InputError(
                "--duplicates takes one of sum, first, last for counts. Shares and concentrations have mean for sum."
            )
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where takes a mapping such as {{'sex': 'all'}}, not {self.where!r}.")
