"""The options that say how a file is read, and the `inspect` command."""

import csv
import io
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtjax.errors import InputError

if TYPE_CHECKING:
    from rtjax.reading.counts import Counts

REGIONS_SHOWN = 8


def _option(flags: str, description: str, metavar: str | None = None) -> Any:
    return typer.Option(flags, help=description, metavar=metavar, show_default=False, rich_help_panel="Reading")


Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE", help="A CSV, TSV, xlsx or gzip file, or jhu to download the Johns Hopkins series."
    ),
]
DateColumn = Annotated[str | None, _option("--date-column", "The column of dates.", "NAME")]
CountColumn = Annotated[
    str | None, _option("--count-column", "The column of counts; a+b adds two, and 'rows' counts the rows.", "NAME")
]
RegionColumn = Annotated[str | None, _option("--region-column", "The column of regions, or 'none'.", "NAME")]
ImportedColumn = Annotated[
    str | None, _option("--imported-column", "The column of cases infected elsewhere, or 'none'.", "NAME")
]
Cumulative = Annotated[
    bool | None, _option("--cumulative/--no-cumulative", "The counts are running totals, or new cases.")
]
Where = Annotated[
    list[str] | None, _option("--where", "Keep only the rows with this value. Repeatable.", "COLUMN=VALUE")
]
DateOrder = Annotated[str | None, _option("--date-order", "How to read a date such as 01/02/03.", "dmy|mdy|ymd")]
Decimal = Annotated[str | None, _option("--decimal", "The decimal mark, which settles 1.234.", "point|comma")]
Encoding = Annotated[str | None, _option("--encoding", "The text encoding, such as cp1250.", "NAME")]
Sheet = Annotated[str | None, _option("--sheet", "The sheet of a workbook.", "NAME")]
Duplicates = Annotated[
    str | None, _option("--duplicates", "What to do with several rows for one region and date.", "sum|first|last")
]
CoversGaps = Annotated[bool, _option("--covers-gaps", "Each count also covers the blank or absent dates before it.")]


def read_source(source: str, *, where: list[str] | None = None, **options: Any) -> "Counts":
    """`read_counts` with the values of the options above, each under its name in snake case."""
    from rtjax.reading import read_counts

    filters: dict[str, str] = {}
    for condition in where or []:
        column, equals, value = condition.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where takes COLUMN=VALUE, such as --where sex=all, not {condition!r}.")
        if filters.setdefault(column.strip(), value) != value:
            raise InputError(f"--where names the column {column!r} twice, and no row can have both values.")
    return read_counts(source, where=filters, **options)


def inspect(
    source: Source,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print region,date,count before any repair.")] = False,
    date_column: DateColumn = None,
    count_column: CountColumn = None,
    region_column: RegionColumn = None,
    imported_column: ImportedColumn = None,
    cumulative: Cumulative = None,
    where: Where = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    duplicates: Duplicates = None,
    covers_gaps: CoversGaps = False,
) -> None:
    """Say how a file is read, without estimating anything."""
    counts = read_source(
        source,
        date_column=date_column,
        count_column=count_column,
        region_column=region_column,
        imported_column=imported_column,
        cumulative=cumulative,
        where=where,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        duplicates=duplicates,
        covers_gaps=covers_gaps,
    )
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail for lying outside the locale's alphabet
        sys.stdout.reconfigure(encoding="utf-8" if as_csv else None, errors="backslashreplace")
    print(*counts.notes, *_summary(counts), sep="\n", file=sys.stderr if as_csv else sys.stdout)
    if as_csv:
        _print_csv(counts)


def _summary(counts: "Counts") -> list[str]:
    table, regions = counts.table, counts.regions
    values = table.to_numpy()
    more = f" and {len(regions) - REGIONS_SHOWN:,} more" if len(regions) > REGIONS_SHOWN else ""
    return [
        f"Regions: {len(regions):,} ({'; '.join(regions[:REGIONS_SHOWN])}{more})",
        f"{'Days' if counts.period == 1 else 'Weeks'}: {len(table):,} "
        f"({table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d})",
        f"Counts: {(values > 0).sum():,} positive, {(values == 0).sum():,} zero, {(values < 0).sum():,} negative, "
        f"{table.isna().to_numpy().sum():,} not reported",
    ]


def _print_csv(counts: "Counts") -> None:
    from rtjax.text import shield

    tables = {"count": counts.table} | ({} if counts.imported is None else {"imported": counts.imported})
    dates = counts.table.index.strftime("%Y-%m-%d").tolist()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["region", "date", *tables])
    for region in counts.regions:
        cells = [["" if x != x else f"{x + 0:.15g}" for x in table[region].tolist()] for table in tables.values()]
        writer.writerows(zip([shield(region)] * len(dates), dates, *cells, strict=True))
