"""What all Matplotlib figures share: the look, and text that is never read as mathematics."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, Locator

from rtjax.results.storage.outputs import Outputs

# Okabe and Ito's colours, which stay apart with colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
PALETTE = (BLUE, ORANGE, GREEN, PINK, "#e69f00", "#56b4e9", "#000000", "#777777")
GREY, BARS = "#666666", "#b9c0c9"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
LEGEND_COLUMNS, MOST_DATE_LABELS = 6, 10
WIDTH = 10  # inches, which with two panels is the shape of a slide
LETTERS_AN_INCH = 13
DAY_STEPS, MONTH_STEPS = (1, 2, 3, 7, 14), (1, 2, 3, 6)
FIRST_MONDAY = 4  # days since 1970


class Figure(matplotlib.figure.Figure):
    """Needs no pyplot, so it opens no window and is freed like any object, yet shows in notebooks."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class _SpacedDates(Locator):
    """Evenly spaced whole dates. Matplotlib's own start afresh each month, so the 29th collides with the 1st."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        first, last = sorted(self.axis.get_view_interval())
        days = np.arange(np.ceil(first), np.floor(last) + 1)
        if step := next((step for step in DAY_STEPS if len(days) <= step * MOST_DATE_LABELS), 0):
            return list(days[_dates(days).to_numpy("datetime64[D]").astype(int) % step == FIRST_MONDAY % step])
        dates, months = _dates(days), len(days) / 30.4 / MOST_DATE_LABELS
        step = next((step for step in MONTH_STEPS if months <= step), 12 * math.ceil(months / 12))
        return list(days[(dates.day == 1) & ((12 * dates.year + dates.month - 1) % step == 0)])


class _DateLabels(Formatter):
    """With the year under the first date of each."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{_dates([x])[0]:%Y-%m-%d}"

    def format_ticks(self, values: list[float]) -> list[str]:
        dates = _dates(values)
        labels = [f"{date:%b}" if (dates.day == 1).all() else f"{date.day} {date:%b}" for date in dates]
        is_new_year = np.diff(dates.year, prepend=0) != 0
        return [
            f"{label}\n{date.year}" if new else label
            for label, date, new in zip(labels, dates, is_new_year, strict=True)
        ]


def _dates(days: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(matplotlib.dates.num2date(list(days))).tz_localize(None)


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches, which pyplot does not know of."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def dated_panels(heights: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """Panels above one another that share an axis of dates. Heights are in inches."""
    figure = new_figure(WIDTH, sum(heights) + 1.2)
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
    for axes in panels:
        tidy(axes)
        axes.margins(x=0.01)
    panels[-1].xaxis.set_major_locator(_SpacedDates())
    panels[-1].xaxis.set_major_formatter(_DateLabels())
    return figure, panels


def tidy(axes: Axes) -> None:
    """Give a panel the look that all figures share."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8", linewidth=0.7)
    axes.set_axisbelow(True)


def add_legend(axes: Axes) -> None:
    """Above the panel, where it hides no data."""
    if entries := len(axes.get_legend_handles_labels()[0]):
        columns = entries if entries <= LEGEND_COLUMNS else math.ceil(entries / 2)
        legend = axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize=9.5,
            borderaxespad=0.1,
            columnspacing=1.4,
        )
        for text in legend.get_texts():
            text.update(LITERAL)


def add_title(figure: Figure, text: str, remark: str = "") -> None:
    """With a ``remark`` beneath it. Both are shown as they are, and never read as a formula."""
    if not remark:
        figure.suptitle(text, x=0.01, ha="left", fontweight="bold", **LITERAL)
        return
    width, height = figure.get_size_inches()
    titles, remarks = (textwrap.wrap(x, int(LETTERS_AN_INCH * width * k)) for x, k in ((text, 0.62), (remark, 1)))
    above = 0.1 + 0.25 * len(titles)  # inches
    figure.suptitle(
        "\n".join(titles), x=0.01, y=1 - 0.08 / height, ha="left", fontweight="bold", fontsize=14, **LITERAL
    )
    figure.text(0.01, 1 - (above + 0.03) / height, "\n".join(remarks), va="top", color="#444444", **LITERAL)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - (above + 0.05 + 0.17 * len(remarks)) / height))


def status_of(result: Outputs, region: str) -> str:
    """A region's status, as in regions.csv."""
    return str(result.regions.loc[result.regions["region"] == region, "status"].iloc[0])


def with_status(text: str, status: str) -> str:
    """A title that says so if its numbers should not be relied on."""
    return text if status == "ok" else f"{text} ({status.replace('_', ' ')})"


def rows_of(table: pd.DataFrame, region: str) -> pd.DataFrame:
    """One region's part of a table, by date."""
    return table[table["region"] == region].set_index("date").sort_index()
