"""Figures of one region over time, and of the effects on R."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, StrMethodFormatter

from rtjax.data.signals import MAIN
from rtjax.epidemiology.ending import WORTH_SAYING
from rtjax.errors import InputError
from rtjax.results.naming import Shown, age_of, capitalised, heading_of, signals_of
from rtjax.results.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    LITERAL,
    ORANGE,
    PALETTE,
    PINK,
    Figure,
    add_legend,
    add_title,
    dated_panels,
    new_figure,
    rows_of,
    status_of,
    tidy,
    with_status,
)
from rtjax.results.report.drawn import ABOVE_THE_FIT, INFECTIONS, as_drawn, shown_at_first
from rtjax.results.report.layers import (
    cap,
    draw_band,
    draw_counts,
    draw_samples,
    finish_r,
    label_axis,
    limit_counts,
    r_ceiling,
    shade,
)
from rtjax.results.storage.outputs import TOGETHER, Outputs

Last: TypeAlias = int | Literal["all"] | None
INTERVAL = "95% interval"


def plot_estimate(
    result: Outputs,
    region: str | None = None,
    *,
    truth: pd.Series | None = None,
    last: Last = None,
    title: str | None = None,
) -> Figure:
    """Each signal beside its fit, above R with its interval, under the verdict.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        region: Its name, which may be left out if the result has only one.
        truth: The true R by date, to draw beside the estimate.
        last: How many days to show, or ``"all"``. By default, the recent weeks if there is a forecast, and else all.
        title: In place of the disease, the signal and the region.
    """
    region = result.region_name(region)
    result = as_drawn(result.of_regions([region]))
    rows = _shown(result, result.estimates, region, shown_at_first(result) if last is None else last)
    status, period, (main, *further) = status_of(result, region), result.run["period"], signals_of(result)
    has_own_infections = "infections" in rows and not main.adds_up
    may_be_over = "prob_over" in rows and bool(rows["prob_over"].iloc[-1] >= WORTH_SAYING)
    figure, panels = dated_panels([2.2, *[1.7] * len(further), *[1.3] * has_own_infections, 2.2, *[1.1] * may_be_over])
    above, below = panels[0], panels[-1 - may_be_over]

    _draw_main(above, result, region, rows, "Reported" if result.nowcast is None else "Reported so far")
    draw_band(above, rows, "denoised", "Fitted", status, band=INTERVAL)
    for axes, signal in zip(panels[1:], further, strict=False):
        _draw_signal(axes, _of_signal(result, region, signal.name)[rows.index[0] :], signal, status)
    if has_own_infections:
        draw_band(axes := panels[len(further) + 1], rows, "infections", "", status, GREEN)
        cap(axes, rows["infections"], ABOVE_THE_FIT * rows["infections"].max())
        axes.set_ylim(bottom=0)
        label_axis(axes, INFECTIONS)
    elif "infections" in rows:
        draw_band(above, rows, "infections", "By date of infection", status, GREEN)
    if result.nowcast is not None:
        _draw_nowcast(above, rows_of(result.nowcast, region)[rows.index[0] :], rows["flag"], period)
    draw_band(below, rows, "r", "Estimate", status, band=INTERVAL)
    shade(below, rows["flag"].str.contains("unseen"), period, "Not yet seen")
    shade(below, rows["flag"].str.contains("prior_only") & rows["r"].notna(), period, "Too few cases to say", "///")
    highest_ahead = _draw_futures(above, below, result, region)
    for name, dates in result.run["settings"].get("interventions") or ():
        _draw_intervention(below, name, pd.to_datetime(dates), rows.index)
    if may_be_over:
        _draw_ending(panels[-1], rows)
    _draw_truth(below, truth, rows.index)
    limit_counts(above, rows, main.adds_up, highest_ahead)
    finish_r(below, rows["r"])
    add_legend(above)
    add_legend(below)
    _add_heading(figure, result, region, title)
    return figure


def plot_comparison(
    results: Sequence[Outputs] | Mapping[str, Outputs],
    region: str | None = None,
    *,
    truth: pd.Series | None = None,
    last: Last = None,
    title: str | None = None,
) -> Figure:
    """The counts, then one panel of R for each result, on the same axes.

    Args:
        results: A list of them, or a mapping from their labels.
        region: Its name, which may be left out if the result has only one.
        truth: The true R by date, to draw beside the estimate.
        last: How many days to show. By default, all.
        title: In place of the disease, the signal and the region.
    """
    labelled = _labelled(results)
    region = next(iter(labelled.values())).region_name(region)
    first, *_ = drawn = [as_drawn(x.of_regions([x.region_name(region)])) for x in labelled.values()]
    tables = [_shown(result, result.estimates, region, last) for result in drawn]
    figure, (above, *panels) = dated_panels([1.5] * (len(labelled) + 1))
    _draw_main(above, first, region, tables[0])
    limit_counts(above, tables[0], first.adds_up)
    add_legend(above)
    for axes, rows, (label, result) in zip(panels, tables, labelled.items(), strict=True):
        status = status_of(result, region)
        draw_band(axes, rows, "r", label, status)
        axes.set_title(with_status(label, status), loc="left", fontsize=10, **LITERAL)
        _draw_truth(axes, truth, rows.index)
    if truth is not None:
        panels[0].legend(
            handles=panels[0].lines[-1:], loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0
        )
    for axes in panels[1:]:
        axes.sharey(panels[0])
    panels[0].autoscale(axis="y")
    ceiling = max(r_ceiling(rows["r"]) for rows in tables)
    for axes, rows in zip(panels, tables, strict=True):
        finish_r(axes, rows["r"], ceiling)
    add_title(figure, heading_of(first, region) if title is None else title, age_of(first))
    return figure


def plot_trends(result: Outputs, region: str | None = None, *, last: Last = None, title: str | None = None) -> Figure:
    """The counts, R and its trend. Where the run has the papers' fast and slow estimates, it draws both.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        region: Its name, which may be left out if the result has only one.
        last: How many days to show. By default, all.
        title: In place of the disease, the signal and the region.
    """
    region = result.region_name(region)
    result = as_drawn(result.of_regions([region]))
    rows, trends = (_shown(result, table, region, last) for table in (result.estimates, result.trends))
    figure, (above, middle, below) = dated_panels([1.6, 1.9, 1.5])
    _draw_main(above, result, region, rows)
    limit_counts(above, rows, result.adds_up)
    curves = [("Estimate", rows["r"], rows["trend"], BLUE, "-")]
    if "r_fast" in trends:
        curves = [
            ("Fast", trends["r_fast"], trends["trend_fast"], ORANGE, "-"),
            ("Slow", trends["r_slow"], trends["trend_slow"], BLUE, "--"),
        ]
    for label, r, trend, colour, dashes in curves:
        for axes, values in ((middle, r), (below, trend)):
            axes.plot(values.index, values, color=colour, linestyle=dashes, label=label)
    finish_r(middle, curves[0][1])
    below.axhline(0, color="black", linewidth=0.8)
    below.set_ylabel("Change of R a day")
    add_legend(above)
    add_legend(middle)
    _add_heading(figure, result, region, title)
    return figure


def plot_effects(result: Outputs, *, title: str | None = None) -> Figure:
    """For each intervention or covariate, its factor on R in each region and in all together, with the 95% interval.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        title: In place of the usual one.
    """
    if result.effects is None:
        raise InputError("These results have no effects. Estimate with --intervention or --covariates.")
    effects = list(result.effects.dropna(subset="ratio").groupby("effect", sort=False))
    columns, rows = min(len(effects), 3), max(len(table) for _, table in effects)
    figure = new_figure(max(4 * columns, 6), -(-len(effects) // columns) * (0.2 * rows + 1) + 0.6)
    for number, (name, table) in enumerate(effects, 1):
        axes, table = figure.add_subplot(-(-len(effects) // columns), columns, number), table[::-1]
        colours = [ORANGE if x == TOGETHER else BLUE if status_of(result, x) == "ok" else GREY for x in table["region"]]
        axes.hlines(range(len(table)), table["ratio_lower"], table["ratio_upper"], colors=colours)
        axes.scatter(table["ratio"], range(len(table)), 18, colours)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set_yticks(range(len(table)), table["region"], fontsize=8.5, **LITERAL)
        axes.set(ylim=(-0.7, len(table) - 0.3), xlabel="Factor on R")
        axes.set_title(str(name), loc="left", fontsize=10, **LITERAL)
        if table["ratio_upper"].max() > 10 * table["ratio_lower"].min():
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.minorticks_off()
        tidy(axes)
    add_title(figure, "What went with a change of R" if title is None else title)
    return figure


def _shown(result: Outputs, table: pd.DataFrame, region: str, last: Last) -> pd.DataFrame:
    rows, period = rows_of(table, region), result.run["period"]
    if last is None or last == "all":
        return rows
    if not isinstance(last, Integral) or last < 2 * period:
        raise InputError(f"--last cannot be {last!r}. Give all, or a whole number of days from {2 * period} up.")
    return rows.iloc[-last // period :]


def _add_heading(figure: Figure, result: Outputs, region: str, title: str | None) -> None:
    (about,) = result.regions.itertuples()
    heading = with_status(heading_of(result, region) if title is None else title, about.status)
    add_title(figure, heading, f"{capitalised(about.verdict)}. {about.course} {age_of(result)}.")


def _of_signal(result: Outputs, region: str, name: str) -> pd.DataFrame:
    assert result.signals is not None
    return rows_of(result.signals[result.signals["signal"] == name], region)


def _draw_main(axes: Axes, result: Outputs, region: str, rows: pd.DataFrame, label: str = "Reported") -> None:
    limits = None if result.signals is None else _of_signal(result, region, MAIN).get("limit")
    draw_counts(axes, rows, signals_of(result)[0], result.run["period"], limits, label)


def _draw_signal(axes: Axes, rows: pd.DataFrame, signal: Shown, status: str) -> None:
    """A further one, with the range in which the model expects its reports."""
    draw_samples(axes, rows["observed"], rows.get("limit"))
    draw_band(axes, rows, "value", "Predicted", status, band="95% of reports")
    cap(axes, rows["observed"], ABOVE_THE_FIT * rows["value"].max())
    axes.set_ylim(bottom=0)
    label_axis(axes, signal.title, signal.adds_up)
    add_legend(axes)


def _draw_futures(above: Axes, below: Axes, result: Outputs, region: str) -> float:
    """The forecast and the scenarios. It gives the highest of their medians."""
    if result.forecast is None:
        return np.nan
    ahead = rows_of(result.forecast, region)
    for axes, column in ((above, "count"), (below, "r")):
        draw_band(axes, ahead, column, "Forecast", status_of(result, region), PINK)
    scenarios = () if result.scenarios is None else rows_of(result.scenarios, region).groupby("scenario", sort=False)
    highest = ahead["count"].max()
    for colour, (name, rows) in zip(cycle(PALETTE[1:3] + PALETTE[4:]), scenarios, strict=False):
        highest, style = max(highest, rows["count"].max()), "o" if len(rows) == 1 else "--"
        for axes, column in ((above, "count"), (below, "r")):
            axes.plot(rows.index, rows[column], style, color=colour, linewidth=1.3, label=f"Scenario: {name}")
    return float(highest)


def _draw_intervention(axes: Axes, name: str, dates: pd.DatetimeIndex, window: pd.Index) -> None:
    for date, label in zip(dates, (name, f"end of {name}"), strict=False):
        if window[0] <= date <= window[-1]:
            axes.axvline(date, color=GREY, linewidth=0.8, linestyle=":")
            text = axes.text(date, 0.98, label, color=GREY, fontsize=9.5, rotation=90, ha="right", va="top", **LITERAL)
            text.set_transform(axes.get_xaxis_transform())


def _draw_ending(axes: Axes, rows: pd.DataFrame) -> None:
    axes.plot(rows.index, rows["prob_over"], color=GREEN, linewidth=1.8)
    axes.set(ylim=(0, 1.03), ylabel="Chance that\nit is over")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.0%}"))


def _labelled(results: Sequence[Outputs] | Mapping[str, Outputs]) -> dict[str, Outputs]:
    if isinstance(results, Outputs) or not results:
        raise InputError("A comparison needs a list of results, or a dictionary of them by label.")
    if isinstance(results, Mapping):
        return {str(label): result for label, result in results.items()}
    models = [result.run["settings"]["model"] for result in results]
    uses = Counter(models)
    return {
        model if uses[model] == 1 else f"{model} {i + 1}": result
        for i, (model, result) in enumerate(zip(models, results, strict=True))
    }


def _draw_truth(axes: Axes, truth: pd.Series | None, dates: pd.Index) -> None:
    if truth is not None:
        truth = truth.set_axis(pd.to_datetime(truth.index)).sort_index().loc[dates[0] : dates[-1]]
        axes.plot(truth.index, truth, color="black", linewidth=1.2, linestyle="-.", label="True R")


def _draw_nowcast(axes: Axes, rows: pd.DataFrame, flags: pd.Series, period: int) -> None:
    rows = rows[flags.str.contains("incomplete") | (rows["count"] != rows["reported"])].dropna(subset="count")
    if len(rows):
        days, width = pd.Timedelta(days=period), (rows["count_upper"] - rows["count_lower"])
        axes.bar(rows.index, width, 0.8 * days, rows["count_lower"], color=ORANGE, alpha=0.3, linewidth=0)
        axes.plot(rows.index, rows["count"], ".", color=ORANGE, markersize=4, label="Nowcast")
