"""The path of R against its trend."""

from collections.abc import Sequence
from itertools import cycle

import pandas as pd

from rtjax.errors import InputError
from rtjax.results.naming import age_of, subject_of
from rtjax.results.report.canvas import (
    GREY,
    LITERAL,
    PALETTE,
    Figure,
    add_title,
    new_figure,
    rows_of,
    status_of,
    tidy,
    with_status,
)
from rtjax.results.storage.outputs import Outputs

_CORNERS = {
    (0.99, 0.99): "growing, R rising",
    (0.99, 0.01): "growing, R falling",
    (0.01, 0.01): "shrinking, R falling",
    (0.01, 0.99): "shrinking, R rising",
}


def plot_phase_space(
    result: Outputs, regions: Sequence[str] | str | None = None, *, days: int = 56, title: str | None = None
) -> Figure:
    """Weekly averages of R against its trend, to compare where epidemics are heading.

    Where the run has the papers' slow estimate, that is the R drawn.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        regions: Their names. By default, the eight with the most cases.
        days: How many last days to draw.
        title: In place of the disease and the signal.
    """
    if days < 1:
        raise InputError(f"days is {days}, but must be at least 1.")
    is_slow = "r_slow" in result.trends
    table, (r, trend) = (result.trends, ("r_slow", "trend_slow")) if is_slow else (result.estimates, ("r", "trend"))
    estimated = table["region"][table[r].notna()]
    names = _largest(result, estimated) if regions is None else [regions] if isinstance(regions, str) else regions
    first = pd.Timestamp(result.run["end"]) - pd.Timedelta(days=days - 1)
    figure = new_figure(8, 5.5)
    axes = figure.subplots()
    lines, labels = [], []
    for name, colour, marker in zip(names, cycle(PALETTE), cycle("osD^vP<X>")):
        status = status_of(result, result.region_name(name))
        path = rows_of(table, name)[[r, trend]].dropna().rolling("7D").mean().loc[first:]
        x, y = path.to_numpy().T
        weekly = list(range(len(path) - 1, -1, -max(1, 7 // result.run["period"])))
        dashes = "-" if status == "ok" else ":"
        lines += axes.plot(x, y, color=colour, linestyle=dashes, marker=marker, markersize=4, markevery=weekly)
        axes.plot(x[-1:], y[-1:], marker, color=colour, markerfacecolor="white", markersize=10, markeredgewidth=2)
        labels.append(with_status(name, status))

    tidy(axes)
    axes.margins(0.05, 0.1)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.axhline(0, color="black", linewidth=0.8)
    # Every quadrant keeps some room, so that its caption sits on the right side of the lines.
    for (low, high), centre, set_limits in ((axes.get_xlim(), 1, axes.set_xlim), (axes.get_ylim(), 0, axes.set_ylim)):
        set_limits(min(low, centre - 0.35 * (high - low)), max(high, centre + 0.35 * (high - low)))
    for (across, up), caption in _CORNERS.items():
        alignment = {"ha": "right" if across > 0.5 else "left", "va": "top" if up > 0.5 else "bottom"}
        axes.text(across, up, caption, alignment, transform=axes.transAxes, color=GREY, fontsize=8.5, style="italic")
    axes.set(xlabel=f"R ({'slow estimate, ' * is_slow}averaged over a week)", ylabel="Change of R a day")
    legend = axes.legend(lines, [" "] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    for text, label in zip(legend.get_texts(), labels, strict=True):  # set late: legends drop labels like "_x"
        text.set(text=label, **LITERAL)
    remark = f"R and its trend. {age_of(result)}, which has the open marker."
    add_title(figure, subject_of(result) if title is None else title, remark)
    return figure


def _largest(result: Outputs, estimated: pd.Series) -> list[str]:
    if not len(estimated):
        raise InputError("No region has an estimate of R, so there is no path to draw. See the regions' statuses.")
    totals = result.estimates.groupby("region")["count"].sum()
    return list(totals.loc[estimated.unique()].nlargest(len(PALETTE)).index)
