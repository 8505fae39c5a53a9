"""Reading a command's source, and the `inspect` command."""

import csv
import io
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtjax.cli.config import save_roles
from rtjax.cli.options import READING, Config, with_flags
from rtjax.errors import InputError

if TYPE_CHECKING:
    from rtjax.data.reading.counts import Counts

REGIONS_SHOWN = 8


Source = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help="A table in any usual format, or jhu to download the Johns Hopkins series."),
]


def read_source(source: str, given: Mapping[str, Any]) -> "Counts":
    """`read_counts` with the values of its flags."""
    from rtjax.data.reading import read_counts
    from rtjax.data.reading.sources.population import names_a_column

    options = {name: given[name] for name in READING if name in given}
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


@with_flags(*READING, "as_of", "signals")
def inspect(
    source: Source,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print region,date,count before any repair.")] = False,
    save: Annotated[
        Path | None, typer.Option(help="Write the roles as they were read, for --config.", metavar="FILE.toml")
    ] = None,
    config: Config = None,
    **shared: Any,
) -> None:
    """Say how a file is read, without estimating anything."""
    from rtjax.data.preparing.replay import as_known_on

    counts, as_of, signals = read_source(source, shared), shared.get("as_of"), shared.get("signals")
    if save is not None:
        save_roles(counts.stated, save)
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
    uses = {
        use: [repr(name) for name, own in counts.columns.items() if own == use]
        for use in dict.fromkeys(counts.columns.values())
    }
    return [
        *(f"Warning: {note}" if note in counts.warnings else note for note in counts.notes),
        *(f"Numbers {use}: {', '.join(names)}" for use, names in uses.items()),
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
