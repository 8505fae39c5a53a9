"""The `hub` and `backtest` commands."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from rtjax.cli import reading
from rtjax.cli.engine import start_engine
from rtjax.cli.options import CHOICES, READING, Config, Out, typed_choices, with_flags
from rtjax.cli.terminal import progress_display, say
from rtjax.errors import InputError


def _horizon_end(texts: list[str]) -> dict[int, str]:
    """From each H=DATE."""
    found: dict[int, str] = {}
    for text in texts:
        if not (match := re.fullmatch(r"\s*([+-]?\d+)\s*=\s*(\S+)\s*", text)):
            raise InputError(f"--horizon-end cannot be {text!r}. Write a horizon and its last day, as in 1=2026-01-11.")
        if found.setdefault(int(match[1]), match[2]) != match[2]:
            raise InputError(f"--horizon-end gives horizon {match[1]} two dates. Give one.")
    return found


def _signals(texts: list[str]) -> dict[str, str]:
    """From each TARGET=NAME."""
    for text in [text for text in texts if "=" not in text]:
        raise InputError(f'--signal cannot be {text!r}. Write a target and a signal, as in "wk inc death=deaths".')
    return {target.strip(): name.strip() for target, _, name in (text.rpartition("=") for text in texts)}


def hub(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run with --forecast.")],
    tasks: Annotated[Path, typer.Option(metavar="FILE", help="The hub's tasks.json.")],
    reference_date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The date of the round.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The submission, a .csv, .parquet or .arrow file.")],
    target: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Repeatable. By default all that the run can give.")
    ] = None,
    output_type: Annotated[
        list[str] | None,
        typer.Option(metavar="quantile|sample|pmf", help="Repeatable. By default quantiles, and what is required."),
    ] = None,
    population: Annotated[str | None, typer.Option(metavar="X", help="For rates: a number or a file.")] = None,
    signal: Annotated[
        list[str] | None, typer.Option(metavar="TARGET=NAME", help="The signal that a target is about.")
    ] = None,
    locations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of names and the hub's codes.")
    ] = None,
    horizon_end: Annotated[
        list[str] | None,
        typer.Option(metavar="H=DATE", help="The last day of one horizon, where tasks.json does not settle it."),
    ] = None,
) -> None:
    """Write a forecast as a submission for a hubverse hub, checked against the hub's rules."""
    from rtjax.results.storage.folder import load
    from rtjax.workflows.hub.submission import submit

    ends, result = _horizon_end(horizon_end or []), load(folder, draws=True)
    table, doubts, advice = submit(
        result,
        tasks,
        target,
        reference_date,
        locations=locations,
        horizon_end=ends,
        out=out,
        log=say,
        output_type=output_type,
        population=population,
        signal=_signals(signal or []),
    )
    if doubts:
        verdict = ". The hub may reject or mis-score them, so settle the doubts in the notes before you submit."
    else:
        verdict = f", which meet the rules of {tasks.name}."
    print(f"Wrote {out}: {len(table):,} rows{verdict}", *advice, sep="\n")


@with_flags(*CHOICES, *READING, "scheduler")
def backtest(
    context: typer.Context,
    source: reading.Source,
    dates: Annotated[int, typer.Option(metavar="N", help="How many past dates to try.")] = 8,
    every: Annotated[int, typer.Option(metavar="DAYS", help="The time between them.")] = 7,
    config: Config = None,
    out: Out = Path("rtjax-backtest"),
    **shared: Any,
) -> None:
    """Show how the estimates and forecasts would have done on this file, against a flat baseline."""
    start_engine()
    from rtjax.workflows.backtest import backtest

    counts = reading.read_source(source, shared)
    for note in counts.notes:
        say(note)
    options = typed_choices(context) | {"scheduler": shared["scheduler"]}
    with progress_display() as progress:
        found = backtest(counts, dates=dates, every=every, progress=progress, **options)
    found.save(out)
    print(*found.describe(), f"Results are in {out}, with a figure in backtest.png.", sep="\n")
    for warning in found.warnings:
        say(f"Warning: {warning}")
