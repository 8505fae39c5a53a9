"""`rtjax plot`, for figures from saved results, and `rtjax priors`."""

import hashlib
import unicodedata
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import rtjax
from rtjax.cli.options import with_flags
from rtjax.errors import InputError
from rtjax.options.estimating import PRIOR_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rtjax.results.result import Result


class Kind(StrEnum):
    """The figures that `rtjax plot` can draw."""

    ESTIMATE = "estimate"
    COMPARISON = "comparison"
    TRENDS = "trends"
    EFFECTS = "effects"
    PHASE_SPACE = "phase-space"
    MAP = "map"
    ANIMATION = "animation"


class Format(StrEnum):
    """The types of file that a figure can be saved as."""

    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


class Value(StrEnum):
    """What a map's colours can stand for."""

    R = "r"
    TREND = "trend"


_MAPS = {Kind.MAP, Kind.ANIMATION}


def plot(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Saved results; several for a comparison.")],
    kind: Annotated[
        Kind | None, typer.Option(help="The figure.", show_default="estimate; comparison of several; map with --map")
    ] = None,
    region: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Repeatable.", show_default="every region")
    ] = None,
    file_format: Annotated[
        Format | None, typer.Option("--format", help="Animations are always GIF.", show_default="png")
    ] = None,
    geojson: Annotated[Path | None, typer.Option("--map", metavar="FILE", help="GeoJSON outlines for maps.")] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Of the map.", show_default="last")] = None,
    value: Annotated[Value | None, typer.Option(help="What a map shows.", show_default="r")] = None,
    last: Annotated[
        str | None,
        typer.Option(metavar="DAYS|all", help="How far back to draw.", show_default="recent weeks, with a forecast"),
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="{region} in it stands for the region.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the figures.")] = Path("rtjax-figures"),
) -> None:
    """Draw figures from saved results, and print their paths."""
    kind = kind or (Kind.COMPARISON if len(folders) > 1 else Kind.MAP if geojson else Kind.ESTIMATE)
    for option, given, kinds in (
        ("A second folder", len(folders) > 1, {Kind.COMPARISON}),
        ("--region", region, set(Kind) - _MAPS - {Kind.EFFECTS}),
        ("--format", file_format, set(Kind) - {Kind.ANIMATION}),
        ("--map", geojson, _MAPS),
        ("--value", value, _MAPS),
        ("--date", date, {Kind.MAP}),
        ("--last", last, set(Kind) - _MAPS - {Kind.EFFECTS, Kind.PHASE_SPACE}),
    ):
        if given and kind not in kinds:
            raise InputError(f"{option} does not apply to --kind {kind}, only to: {', '.join(sorted(kinds))}.")
    if kind in _MAPS and geojson is None:
        raise InputError(f"--kind {kind} needs the regions' outlines. Add --map with a GeoJSON file.")

    from rtjax import plots
    from rtjax.atomic import FIGURE_MARK, atomic_write, check_marked

    def destination(name: str) -> Path:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {out}: {error.strerror}. Choose another --out.") from error
        check_marked(out, {name: FIGURE_MARK})
        return out / name

    def write(stem: str, figure: "Figure") -> None:
        path = destination(f"{stem}.{file_format or Format.PNG}")
        with atomic_write(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:], dpi=200, metadata={"Creator": FIGURE_MARK})
        typer.echo(path)

    results = {str(folder): rtjax.load(folder, draws=False) for folder in folders}
    result, shown = results[str(folders[0])], str(value or Value.R)
    if geojson and kind is Kind.ANIMATION:
        path = destination(f"map-{shown}.gif")
        plots.animate_map(result, geojson, path, value=shown, title=title)
        typer.echo(path)
    elif geojson:
        drawn = plots.plot_map(result, geojson, date=date, value=shown, title=title)
        write(f"map-{shown}-{date or result.run['end']}", drawn)
    elif kind is Kind.EFFECTS:
        write(kind, plots.plot_effects(result, title=title))
    elif kind is Kind.PHASE_SPACE:
        write(kind, plots.plot_phase_space(result, region or None, title=title))
    else:
        for stem, figure in _region_figures(
            kind, results, region, int(last) if last and last.isdecimal() else last, title
        ):
            write(f"{kind}-{stem}", figure)


@with_flags(*PRIOR_NAMES, "seed")
def priors(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A PNG, SVG or PDF file.")] = Path("priors.png"),
    **options: Any,
) -> None:
    """Draw the epidemics that the priors expect, before any count is seen."""
    if out.suffix[1:] not in set(Format) or out.is_dir():
        raise InputError(f"--out cannot be {out}. Name a file that ends in .png, .svg or .pdf.")
    from rtjax.atomic import atomic_write
    from rtjax.results.report.priors import plot_priors

    figure = plot_priors(**options)
    out.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(out) as temporary:
        figure.savefig(temporary)
    typer.echo(out)


def _region_figures(
    kind: Kind, results: dict[str, "Result"], regions: list[str] | None, last: Any, title: str | None
) -> Iterator[tuple[str, "Figure"]]:
    from rtjax import plots

    first, *others = results.values()
    stems = _file_stems(list(first.regions["region"]))
    if regions:
        for result in results.values():
            regions = [result.region_name(name) for name in regions]
    else:
        shared = set(stems).intersection(*(other.regions["region"] for other in others))
        regions = [name for name in stems if name in shared]
    if not regions:
        raise InputError("These results have no region in common. Compare runs on the same data.")
    by_model = {result.run["settings"]["model"]: result for result in results.values()}
    for name in dict.fromkeys(regions):
        own = {"last": last, "title": title and title.replace("{region}", name)}
        if kind is Kind.COMPARISON:
            figure = plots.plot_comparison(by_model if len(by_model) == len(results) else results, name, **own)
        else:
            figure = (plots.plot_trends if kind is Kind.TRENDS else plots.plot_estimate)(first, name, **own)
        yield stems[name], figure


def _file_stems(regions: list[str]) -> dict[str, str]:
    """Letters, digits and hyphens, with a hash where names would collide, even on a disk that ignores case."""
    from rtjax.files import slug

    stems = {name: slug(unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()) for name in regions}
    uses = Counter(stem.casefold() for stem in stems.values())
    return {
        name: stem if uses[stem.casefold()] == 1 else f"{stem}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"
        for name, stem in stems.items()
    }
