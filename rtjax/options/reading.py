"""The options that say how a source is read, to override or settle detection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from rtjax.errors import InputError, flag_of
from rtjax.options.declaring import READING, SIGNALS, checked_values, option

Measure = Literal["count", "share", "positives", "concentration"]
DateOrder = Literal["dmy", "mdy", "ymd"]
MEASURES, DATE_ORDERS = get_args(Measure), get_args(DateOrder)
ADDING_UP = (None, "count", "positives")  # the measures whose values can be summed over days and places
# Each option that only some measures take, with those.
_OF_MEASURES = {
    "total_column": (None, "count", "share", "positives"),
    **dict.fromkeys(["flow_column", "detection_limit", "lab_column"], ("concentration",)),
    "percent": ("share",),
    **dict.fromkeys(["cumulative", "covers_gaps", "report_date_column", "imported_column"], ADDING_UP),
    **dict.fromkeys(["id_column", "infector_column"], ADDING_UP),
}


@dataclass(frozen=True, kw_only=True)
class Measuring:
    """Those that `estimate` takes too."""

    measure: Measure | None = option(None, SIGNALS, "What the values are, if they are no plain counts.")
    total_column: str | None = option(
        None, SIGNALS, "The tests behind positives, the denominator of a share, or the sites behind a count.", "NAME"
    )
    flow_column: str | None = option(None, SIGNALS, "The flow through the plant, for a concentration.", "NAME")
    detection_limit: str | float | None = option(
        None, SIGNALS, "A number, a column of numbers, or a column that flags the values under it."
    )
    site_column: str | None = option(
        None, SIGNALS, "The plant or hospital of each value within a region. With 'columns', each is a site.", "NAME"
    )
    served_column: str | None = option(None, SIGNALS, "The people that each site serves, to weight it by.", "NAME")
    id_column: str | None = option(
        None, READING, "In a line list, each case's identifier, or 'none'. A repeated case counts once.", "NAME"
    )
    infector_column: str | None = option(
        None, READING, "In a line list, the identifier of each case's infector. The pairs give the interval.", "NAME"
    )


@dataclass(frozen=True, kw_only=True)
class Options(Measuring):
    """The keywords of `read_counts`. None leaves the matter to detection."""

    date_column: str | None = option(
        None, READING, "The column of dates. 'a+b' joins a year to a week, a month, or a month and a day.", "NAME"
    )
    count_column: str | None = option(
        None, READING, "The column of counts. 'a+b' adds columns, and 'rows' counts each row as one case.", "NAME"
    )
    region_column: str | None = option(
        None, READING, "The column of regions. 'a+b' joins two, 'none' adds all up, and 'columns' has one each.", "NAME"
    )
    imported_column: str | None = option(None, READING, "The column of cases infected elsewhere, or 'none'.", "NAME")
    ignore_column: Sequence[str] | str | None = option(None, READING, "A column to leave out.", "NAME", repeats=True)
    header_rows: int | None = option(None, READING, "The rows that name the columns together.", "N", within=(1, 5))
    cumulative: bool | None = option(None, READING, "Whether the counts are running totals.")
    where: Mapping[str, str] | None = option(
        None, READING, "Keeps only the rows with these values in these columns.", "COLUMN=VALUE", repeats=True
    )
    date_order: DateOrder | None = option(None, READING, "How to read a date such as 01/02/03.")
    decimal: Literal["point", "comma"] | None = option(None, READING, "The decimal mark, which settles 1.234.")
    encoding: str | None = option(None, READING, "The text encoding, such as cp1250.", "NAME")
    sheet: str | None = option(None, READING, "The sheet of a workbook, or the file in a zip archive.", "NAME")
    duplicates: Literal["sum", "first", "last", "mean"] | None = option(
        None, READING, "What to do with several rows for one region and date."
    )
    covers_gaps: bool = option(False, READING, "Each count also covers the blank or absent dates before it.")
    report_date_column: str | None = option(
        None, READING, "The day on which a row's cases became known, or 'none'.", "NAME"
    )
    as_of_column: str | None = option(None, READING, "The date of a row's snapshot, or 'none'.", "NAME")
    absent: Literal["zero", "missing"] | None = option(None, READING, "What a date without a row means.")
    weeks: Literal["iso", "mmwr", "none"] | None = option(
        None, READING, "The calendar of week numbers. With none, 2024-01 is a month."
    )
    lab_column: str | None = option(None, SIGNALS, "Each sample's laboratory, or flags of its change.", "NAME")
    percent: bool | None = option(None, SIGNALS, "Whether the share is given in percent.")
    population_column: str | None = option(None, None, "The people in each region. Its last value counts.")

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

    @property
    def names_cases(self) -> bool:
        """Whether it says that each row is a case with an identifier."""
        return self.id_column not in (None, "none") or self.infector_column is not None

    def beside(self) -> dict[str, str]:
        """The columns named beside the values, by their role."""
        limit = self.detection_limit if self.fixed_limit is None else None
        named = {"totals": self.total_column, "flow": self.flow_column, "limit": limit, "lab": self.lab_column}
        named |= {"population": self.population_column, "served": self.served_column}
        return {role: str(name) for role, name in named.items() if name is not None}

    def plain(self, **changes: Any) -> "Options":
        """For one column by itself."""
        beside = ("total_column", "flow_column", "detection_limit", "lab_column", "population_column")
        alone: dict[str, Any] = dict.fromkeys(
            (*beside, "site_column", "served_column", "id_column", "infector_column", "percent")
        )
        return replace(self, **alone | changes)

    def __post_init__(self) -> None:
        object.__setattr__(self, "header_rows", checked_values(self, vars(self)).get("header_rows"))
        if isinstance(self.ignore_column, str):
            object.__setattr__(self, "ignore_column", [self.ignore_column])
        if self.names_cases and self.count_column not in (None, "rows"):
            raise InputError("--id-column and --infector-column are for one row a case. Drop them, or --count-column.")
        if self.served_column is not None and (self.site_column is None or self.adds_up or self.total_column):
            raise InputError(
                "--served-column weights the sites of a concentration or of a share without totals. Counts have their "
                "own weights. Give --site-column and --measure, or drop it."
            )
        if self.absent == "zero" and self.covers_gaps:
            raise InputError("--absent zero and --covers-gaps say different things of a date without a row. Drop one.")
        if not {self.report_date_column, self.as_of_column} & {None, "none"}:
            raise InputError("Rows are either new reports or snapshots. Drop --report-date-column or --as-of-column.")
        for name, measures in _OF_MEASURES.items():
            if getattr(self, name) not in (None, False, "none") and self.measure not in measures:
                flag, wanted = flag_of(name), " or ".join(filter(None, measures))
                raise InputError(f"{flag} is for --measure {wanted}. Give that, or drop {flag}.")
        if self.duplicates == ("mean" if self.adds_up else "sum"):
            raise InputError(
                "--duplicates takes one of sum, first, last for counts. Shares and concentrations have mean for sum."
            )
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where takes a mapping such as {{'sex': 'all'}}, not {self.where!r}.")
