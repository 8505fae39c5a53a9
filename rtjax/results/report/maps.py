"""Maps of R or its trend, still and animated."""

import datetime
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch
from matplotlib.path import Path as Curve
from PIL import Image

from rtjax.atomic import FIGURE_MARK, atomic_write
from rtjax.errors import InputError, parse_date, suggest
from rtjax.results.naming import in_words, subject_of
from rtjax.results.report.canvas import Figure, add_title, new_figure
from rtjax.results.report.outlines import Outline, read_outlines
from rtjax.results.report.scales import COLOURS, FADED, NO_ESTIMATE, SCALES
from rtjax.results.storage.outputs import Outputs
from rtjax.results.tables.panel import Panel, shares_r
from rtjax.results.tables.verdicts import is_unclear

_MAX_FRAMES = 200


def plot_map(
    result: Outputs,
    geojson: str | Path,
    *,
    date: str | datetime.date | None = None,
    value: str = "r",
    title: str | None = None,
) -> Figure:
    """A map of the regions on one date. R is faded where it is unclear whether it is above 1.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        geojson: A file of the regions' outlines.
        date: The last by default.
        value: ``"r"`` or ``"trend"``.
        title: In place of the disease and the signal. The date follows it.
    """
    drawing = _Map(result, geojson, value, title)
    drawing.show(len(drawing.dates) - 1 if date is None else _position(date, drawing.dates))
    return drawing.figure


def animate_map(
    result: Outputs, geojson: str | Path, path: str | Path, *, value: str = "r", title: str | None = None
) -> None:
    """Write the map through time as a GIF. Windows of more than 200 dates skip dates evenly.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        geojson: A file of the regions' outlines.
        path: The file to write.
        value: ``"r"`` or ``"trend"``.
        title: In place of the disease and the signal. The date follows it.
    """
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"The animation is a GIF, so {path} should end in .gif.")
    drawing = _Map(result, geojson, value, title)
    positions = range(len(drawing.dates) - 1, -1, -math.ceil(len(drawing.dates) / _MAX_FRAMES))[::-1]
    canvas = FigureCanvasAgg(drawing.figure)

    def frames() -> Iterator[Image.Image]:
        for position in positions:
            drawing.show(position)
            canvas.draw()
            drawing.figure.set_layout_engine("none")  # or the map would shift as the title changes
            yield (
                Image.fromarray(np.asarray(canvas.buffer_rgba()))
                .convert("RGB")
                .quantize(64, method=Image.Quantize.MAXCOVERAGE)
            )

    pictures = frames()
    milliseconds = [150] * (len(positions) - 1) + [2000]
    with atomic_write(Path(path)) as temporary:
        next(pictures).save(
            temporary, "GIF", save_all=True, append_images=pictures, duration=milliseconds, loop=0, comment=FIGURE_MARK
        )


class _Map:
    def __init__(self, result: Outputs, geojson: str | Path, value: str, title: str | None) -> None:
        if value not in SCALES:
            raise InputError(f"A map cannot show {value!r}. {suggest(value, SCALES)}")
        self._scale, self._title = SCALES[value], subject_of(result) if title is None else title
        width, height, shapes = read_outlines(geojson, list(result.regions["region"]))
        ours = [shape for shape in shapes if shape.region is not None]
        rows = [shape.region for shape in shapes if shape.region is not None]
        estimates = result.estimates
        if not shares_r(result.run):
            estimates = estimates.assign(**{value: estimates[value].mask(estimates["flag"].str.contains("prior_only"))})
        grid = Panel(result, estimates)
        self.dates, self._values = grid.dates, grid[value][rows]
        self._unclear = is_unclear(result, grid)[rows] & np.isfinite(self._values) & (value == "r")

        self.figure = new_figure(9 if width > 1.4 * height else 6.5, min(6, 9 * height / width) + 1.3)
        axes = self.figure.subplots()
        axes.set(xlim=(0, width), ylim=(height, 0), aspect="equal")
        axes.set_axis_off()
        colours = ListedColormap(COLOURS).with_extremes(bad=NO_ESTIMATE)
        norm = BoundaryNorm(self._scale.edges, len(COLOURS), extend="both")
        self._areas = PathCollection(_curves(ours), cmap=colours, norm=norm, linewidth=0)
        axes.add_collection(self._areas)
        axes.add_collection(PathCollection(_curves(ours), facecolor="none", edgecolor="#48505a", linewidth=0.3))

        keys = [Patch(facecolor=NO_ESTIMATE, label="No estimate")]
        if self._unclear.any():
            keys.append(Patch(facecolor=COLOURS[-2], alpha=FADED, label="Unclear if growing"))
        statuses = result.regions["status"].to_numpy()[rows]
        unconverged, unsupported = (
            [shape for shape, status in zip(ours, statuses, strict=True) if status == wanted]
            for wanted in ("not_converged", "unsupported")
        )
        outside = [shape for shape in shapes if shape.region is None]
        for label, group, colour, hatch in (
            ("Not in the data", outside, "#999999", None),
            ("Not converged", unconverged, "#222222", "/////"),
            ("Unsupported", unsupported, "#222222", "xxxx"),
        ):
            if group:
                style: dict[str, Any] = {"facecolor": "none", "edgecolor": colour, "linewidth": 0.3, "hatch": hatch}
                axes.add_collection(PathCollection(_curves(group), **style))
                keys.append(Patch(label=label, **style))
        self.figure.colorbar(
            ScalarMappable(norm, colours),
            ax=axes,
            location="bottom",
            shrink=0.7,
            aspect=35,
            pad=0.02,
            format="%g",
            ticks=self._scale.edges,
        )
        self.figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=9)

    def show(self, position: int) -> None:
        self._areas.set_array(np.ma.masked_invalid(self._values[:, position]))
        self._areas.set_alpha(np.where(self._unclear[:, position], FADED, 1).tolist())
        add_title(self.figure, f"{self._title}\n{self._scale.label} on {in_words(self.dates[position])}")


def _curves(shapes: list[Outline]) -> list[Curve]:
    return [
        Curve.make_compound_path(*(Curve(np.vstack([ring, ring[:1]]), closed=True) for ring in shape.rings))
        for shape in shapes
    ]


def _position(date: str | datetime.date, dates: pd.DatetimeIndex) -> int:
    day = parse_date("--date", date)
    if day not in dates:
        nearest = dates[dates.get_indexer([day], method="nearest")[0]]
        raise InputError(
            f"The result runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} and has no estimate dated "
            f"{day:%Y-%m-%d}. The nearest date is {nearest:%Y-%m-%d}."
        )
    return int(dates.get_loc(day))
