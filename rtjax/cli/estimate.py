"""The `estimate`, `report` and `compare` commands."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtjax.cli import reading
from rtjax.cli.engine import start_engine, start_no_blas_threads
from rtjax.cli.options import CHOICES, READING, Config, Out, typed_choices, with_flags
from rtjax.cli.terminal import printable, progress_display, say
from rtjax.options.catalogue import DEFAULT_MODEL
from rtjax.options.settings import Settings

if TYPE_CHECKING:
    from rtjax.results.result import Result

REGIONS_LISTED = 12
RUNNING = "report", "label", "unit", "geojson", "scheduler"


@with_flags(*CHOICES, *READING, *RUNNING)
def estimate(
    context: typer.Context,
    source: reading.Source,
    config: Config = None,
    out: Out = Path("rtjax-results"),
    **shared: Any,
) -> None:
    """Estimate R(t) and denoised counts, with 95% intervals, for every region in a file."""
    options = typed_choices(context)
    settings = Settings.checked(options)
    if settings.graph is None:
        start_no_blas_threads()
    start_engine(needs_xla=settings.model != DEFAULT_MODEL)
    from rtjax.models import model_for
    from rtjax.workflows import estimation

    model_for(settings)  # refuses bad options before a large file is read
    counts = reading.read_source(source, shared)
    options |= {name: shared[name] for name in RUNNING}
    with progress_display() as progress:
        result = estimation.estimate(counts, out=out, progress=progress, log=say, **options)
    conclude(result, out)


def _latest_r(day: Any) -> str:
    from rtjax.epidemiology.ending import OVER  # which loads NumPy

    if math.isnan(day.r) or "prior_only" in day.flag:
        return "the outbreak is very likely over" if day.prob_over >= OVER else "no estimate of R"
    name = "projected R" if "unseen" in day.flag else "R"
    return f"{name} = {day.r:.3f}" + (
        "" if math.isnan(day.r_lower) else f" (95%: {day.r_lower:.3f} to {day.r_upper:.3f})"
    )


def conclude(result: "Result", out: Path) -> None:
    """Print the summary, and exit with status 1 if a region failed or did not converge."""
    from rtjax.results.tables.verdicts import tally_of

    regions = result.regions
    if len(regions) <= REGIONS_LISTED:
        latest = result.estimates.groupby("region", sort=False).tail(1)
        for day, region in zip(latest.itertuples(), regions.itertuples(), strict=True):
            print(printable(f"{day.region}: {region.verdict}. {region.course}"))
            details = f"{_latest_r(day)} on {day.date:%Y-%m-%d}; {region.status}. {region.message}"
            print(printable(f"{day.region}: {details}".strip()))
    else:
        print(f"Verdicts: {tally_of(regions['verdict'])}.")
        if repaired := result.estimates["flag"].str.contains("backlog|negative").sum():
            say(f"Backlogs or corrections: {repaired}. regions.csv lists each.")
    settings = result.run["settings"]
    is_alone = not any(settings.get(name) for name in ("site_column", "pool", "graph"))
    if settings.get("measure") == "concentration" and len(regions) > 1 and is_alone:
        say("One plant says little. --site-column gives one R from them all, and --pool lets them inform one another.")
    statuses = ", ".join(f"{count} {status}" for status, count in regions["status"].value_counts().items())
    print(f"{result.run['start']} to {result.run['end']}: {statuses}. Results are in {out}")
    for warning in result.run["warnings"]:
        say(f"Warning: {warning}")
    if unsupported := int((regions["status"] == "unsupported").sum()):
        say(f"Warning: the data cannot support the nowcast of {unsupported} of the regions. regions.csv says why.")
    troubled = list(regions["region"][regions["status"].isin(["failed", "not_converged"])])
    if troubled:
        more = ", ..." if len(troubled) > REGIONS_LISTED else ""
        say(f"Warning: failed or not converged: {', '.join(troubled[:REGIONS_LISTED])}{more}. regions.csv says why.")
        raise typer.Exit(1)


@with_flags("geojson")
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run.")], **shared: Any
) -> None:
    """Draw report.html again from saved results."""
    from rtjax.results.report.page import render_report
    from rtjax.results.storage.folder import load, replace_report

    replace_report(folder, lambda: render_report(load(folder, draws=False), shared["geojson"]))
    print(f"Wrote {folder / 'report.html'}")


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The --out folder of the earlier run.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="That of the later one.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the comparison.")] = Path("rtjax-changes"),
) -> None:
    """Show what changed between two runs, and why."""
    from rtjax.results.comparison import PAGE, movement
    from rtjax.workflows import comparing

    found = comparing.compare(old, new)
    found.save(out)
    for row in found.changes.itertuples() if len(found.changes) <= REGIONS_LISTED else ():
        print(printable(f"{row.region}: {movement(row)} {row.why}"))
    print(*found.describe(), f"Open {out / PAGE}, or changes.csv beside it.", sep="\n")
