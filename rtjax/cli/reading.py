"""The options that say how a file is read, and the `inspect` command."""

import csv
import io
import sys
from collections.abc import Mapping
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtjax.cli.options import config_option, sharing
from rtjax.errors import InputError

if TYPE_CHECKING:
    from rtjax.data.reading.counts import Counts

REGIONS_SHOWN = 8


def _option(flags: str, description: str, metavar: str | None = None, panel: str = "Reading") -> Any:
    return typer.Option(flags, help=description, metavar=metavar, show_default=False, rich_help_panel=panel)


Source = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help="A table in any usual format, or jhu to download the Johns Hopkins series."),
]


def reading_options(
    date_column: Annotated[str | None, _option("--date-column", "The column of dates.", "NAME")] = None,
    count_column: Annotated[
        str | None, _option("--count-column", "The column of counts; a+b adds two, and 'rows' counts the rows.", "NAME")
    ] = None,
    region_column: Annotated[
        str | None, _option("--region-column", "The column of regions; a+b, 'none' or 'columns'.", "NAME")
    ] = None,
    imported_column: Annotated[
        str | None, _option("--imported-column", "The column of cases infected elsewhere, or 'none'.", "NAME")
    ] = None,
    cumulative: Annotated[
        bool | None, _option("--cumulative/--no-cumulative", "The counts are running totals, or new cases.")
    ] = None,
    where: Annotated[
        list[str] | None, _option("--where", "Keep only the rows with this value. Repeatable.", "COLUMN=VALUE")
    ] = None,
    date_order: Annotated[
        str | None, _option("--date-order", "How to read a date such as 01/02/03.", "dmy|mdy|ymd")
    ] = None,
    decimal: Annotated[
        str | None, _option("--decimal", "The decimal mark, which settles 1.234.", "point|comma")
    ] = None,
    encoding: Annotated[str | None, _option("--encoding", "The text encoding, such as cp1250.", "NAME")] = None,
    sheet: Annotated[
        str | None, _option("--sheet", "The sheet of a workbook, or the file in a zip archive.", "NAME")
    ] = None,
    duplicates: Annotated[
        str | None,
        _option("--duplicates", "What to do with several rows for one region and date.", "sum|first|last|mean"),
    ] = None,
    covers_gaps: Annotated[
        bool, _option("--covers-gaps", "Each count also covers the blank or absent dates before it.")
    ] = False,
    absent: Annotated[str | None, _option("--absent", "What a date without a row means.", "zero|missing")] = None,
    weeks: Annotated[str | None, _option("--weeks", "The calendar of week numbers.", "iso|mmwr|none")] = None,
    report_date_column: Annotated[
        str | None, _option("--report-date-column", "The day on which a row's cases became known, or 'none'.", "NAME")
    ] = None,
    as_of_column: Annotated[
        str | None, _option("--as-of-column", "The date of the snapshot that a row belongs to, or 'none'.", "NAME")
    ] = None,
    measure: Annotated[
        str | None, _option("--measure", "count, share, positives or concentration.", "NAME", "Signals")
    ] = None,
    total_column: Annotated[
        str | None, _option("--total-column", "The tests, a share's denominator, or the sites.", "NAME", "Signals")
    ] = None,
    percent: Annotated[bool, _option("--percent", "The share is in percent.", None, "Signals")] = False,
    flow_column: Annotated[str | None, _option("--flow-column", "The plant's flow.", "NAME", "Signals")] = None,
    detection_limit: Annotated[
        str | None, _option("--detection-limit", "A number, or a column of numbers or flags.", "X", "Signals")
    ] = None,
    lab_column: Annotated[
        str | None, _option("--lab-column", "The laboratory, or flags of its change.", "NAME", "Signals")
    ] = None,
) -> None:
    """Declares the options of `read_counts`."""


def read_source(source: str, given: Mapping[str, Any]) -> "Counts":
    """`read_counts` with the values of the options above, each under its name in snake case."""
    from rtjax.data.reading import read_counts
    from rtjax.data.reading.sources.population import names_a_column

    options = {name: given[name] for name in signature(reading_options).parameters if name in given}
    filters: dict[str, str] = {}
    for condition in options.pop("where", None) or []:
        column, equals, value = condition.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where takes COLUMN=VALUE, such as --where sex=all, not {condition!r}.")
        if filters.setdefault(column.strip(), value) != value:
            raise InputError(f"--where names the column {column!r} twice, and no row can have both values.")
    if names_a_column(given.get("population")):
        options["population_column"] = given["population"]
    return read_counts(source, where=filters, **options)


@sharing(reading_options, config_option)
def inspect(
    source: Source,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print region,date,count before any repair.")] = False,
    as_of: Annotated[str | None, typer.Option(help="Show only what was known on this day.", metavar="DATE")] = None,
    signals: Annotated[Path | None, typer.Option(help="Also read these further signals.", metavar="FILE.toml")] = None,
    **shared: Any,
) -> None:
    """Say how a file is read, without estimating anything."""
    from rtjax.data.preparing.replay import as_known_on

    counts = read_source(source, shared)
    if signals is not None:
        from rtjax.data.signals import with_further

        counts = with_further(counts, signals)
    counts = counts if as_of is None else as_known_on(counts, as_of)
    if as_csv and isinstance(sys.stdout, io.TextIOWrapper):  # it is a file, which must keep every name
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    further = [f"Signal {name}: {line}" for name, other in counts.signals.items() for line in _summary(other)]
    print(*_summary(counts), *further, sep="\n", file=sys.stderr if as_csv else sys.stdout)
    if as_csv:
        _print_csv(counts)


def _summary(counts: "Counts") -> list[str]:
    table, regions = counts.table, counts.regions
    values = table.to_numpy()
    more = f" and {len(regions) - REGIONS_SHOWN:,} more" if len(regions) > REGIONS_SHOWN else ""
    return [
        *(f"Warning: {note}" if note in counts.warnings else note for note in counts.notes),
        f"Regions: {len(regions):,} ({'; '.join(regions[:REGIONS_SHOWN])}{more})",
        f"{'Days' if counts.period == 1 else 'Weeks'}: {len(table):,} "
        f"({table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d})",
        f"{'Counts' if counts.adds_up else 'Values'}: "
        f"{(values > 0).sum():,} positive, {(values == 0).sum():,} zero, {(values < 0).sum():,} negative, "
        f"{table.isna().to_numpy().sum():,} not reported",
        *(f"Cases {'used' if x == 'used' else f'left out ({x})'}: {cases:,.10g}" for x, cases in counts.ledger.items()),
        *(
            f"Beside them, {role}: {counts.beside_table(role).where(table.notna()).count().sum():,} known"
            for role in counts.beside
        ),
    ]


def _print_csv(counts: "Counts") -> None:
    from rtjax.files import shield

    tables = {"count": counts.table} | ({} if counts.imported is None else {"imported": counts.imported})
    tables |= {role: counts.beside_table(role) for role in counts.beside}
    dates = counts.table.index.strftime("%Y-%m-%d").tolist()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["region", "date", *tables])
    for region in counts.regions:
        cells = [["" if x != x else f"{x + 0:.15g}" for x in table[region].tolist()] for table in tables.values()]
        writer.writerows(zip([shield(region)] * len(dates), dates, *cells, strict=True))
