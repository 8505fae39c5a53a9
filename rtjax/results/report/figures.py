"""Figures of one region over time."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, StrMethodFormatter

from rtjax.data.preparing.flags import SHOWN_OTHERWISE, USUAL_SHARE
from rtjax.epidemiology.ending import WORTH_SAYING
from rtjax.errors import InputError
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
from rtjax.results.report.units import Shown, estimates_as_drawn, signals_of
from rtjax.results.storage.outputs import TOGETHER, Outputs

LABEL_WIDTH = 20  # letters


def plot_estimate(result: Outputs, region: str | None = None, *, truth: pd.Series | None = None) -> Figure:
    """Each signal beside its fit, above R with its interval.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        region: Its name, which may be left out if the result has only one.
        truth: The true R by date, to draw beside the estimate.
    """
    region = result.region_name(region)
    rows, status = rows_of(estimates_as_drawn(result), region), status_of(result, region)
    main, *further = signals_of(result)
    may_be_over = "prob_over" in rows and rows["prob_over"].iloc[-1] >= WORTH_SAYING
    figure, (above, *between, below) = dated_panels([2.3, *[1.9] * len(further), 2.6, *[1.3] * bool(may_be_over)])
    if may_be_over:
        _draw_ending(below, rows)
        below = between.pop()
    _draw_counts(above, rows, result, "Reported" if result.nowcast is None else "Reported so far")
    for axes, signal in zip(between, further, strict=True):
        _draw_signal(axes, result, region, signal)
    _draw_estimate(above, rows, "denoised", "Denoised", status)
    _draw_estimate(below, rows, "r", "Estimate", status)
    if "infections" in rows:
        _draw_estimate(above, rows, "infections", "Infections", status, colour=GREEN)
    if result.nowcast is not None:
        _draw_nowcast(above, rows_of(result.nowcast, region), rows["flag"], result.run["period"])
    if len(unseen := rows.index[rows["flag"].str.contains("unseen")]):
        half = pd.Timedelta(days=result.run["period"]) / 2
        below.axvspan(unseen[0] - half, unseen[-1] + half, color=GREY, alpha=0.12, linewidth=0, label="Not yet seen")
    if result.forecast is not None:
        ahead = rows_of(result.forecast, region)
        rows = rows.assign(highest_forecast=ahead["count"].max())
        _draw_estimate(above, ahead, "count", "Forecast", status, forecast=True)
        _draw_estimate(below, ahead, "r", "Forecast", status, forecast=True)
    for colour, (name, ahead) in zip(cycle(PALETTE[1:3] + PALETTE[4:]), _scenarios(result, region), strict=False):
        rows = rows.assign(highest_forecast=max(ahead["count"].max(), rows["highest_forecast"].max()))
        for axes, column in ((above, "count"), (below, "r")):
            axes.plot(
                ahead.index, ahead[column], color=colour, linestyle="--", linewidth=1.3, label=f"Scenario: {name}"
            )
    for name, dates in result.run["settings"].get("interventions") or ():
        _draw_intervention(below, name, pd.to_datetime(dates), rows.index)
    _draw_truth(below, truth, rows.index)
    _limit_counts(above, rows, main.adds_up)
    _finish_r(below, rows["r"])
    add_legend(above)
    add_legend(below)
    add_title(figure, with_status(region, status))
    return figure


def plot_comparison(
    results: Sequence[Outputs] | Mapping[str, Outputs], region: str | None = None, *, truth: pd.Series | None = None
) -> Figure:
    """The counts, then one panel of R for each result, on the same axes.

    Args:
        results: A list of them, or a mapping from their labels.
        region: Its name, which may be left out if the result has only one.
        truth: The true R by date, to draw beside the estimate.
    """
    labelled = _labelled(results)
    first = next(iter(labelled.values()))
    region = first.region_name(region)
    tables = [rows_of(estimates_as_drawn(result), result.region_name(region)) for result in labelled.values()]
    figure, (above, *panels) = dated_panels([1.6] * (len(labelled) + 1))
    _draw_counts(above, tables[0], first)
    _limit_counts(above, tables[0], signals_of(first)[0].adds_up)
    add_legend(above)
    for axes, rows, (label, result) in zip(panels, tables, labelled.items(), strict=True):
        status = status_of(result, region)
        _draw_estimate(axes, rows, "r", label, status)
        axes.set_title(with_status(label, status), loc="left", fontsize=10, **LITERAL)
        _draw_truth(axes, truth, rows.index)
    if truth is not None:
        panels[0].legend(
            handles=panels[0].lines[-1:], loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0
        )
    for axes in panels[1:]:
        axes.sharey(panels[0])
    panels[0].autoscale(axis="y")
    ceiling = max(_r_ceiling(rows["r"]) for rows in tables)
    for axes, rows in zip(panels, tables, strict=True):
        _finish_r(axes, rows["r"], ceiling)
    add_title(figure, region)
    return figure


def plot_trends(result: Outputs, region: str | None = None) -> Figure:
    """The counts, R and its trend. Where the run has the papers' fast and slow estimates, it draws both.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
        region: Its name, which may be left out if the result has only one.
    """
    region = result.region_name(region)
    rows, trends = rows_of(estimates_as_drawn(result), region), rows_of(result.trends, region)
    figure, (above, middle, below) = dated_panels([1.7, 2.1, 1.7])
    _draw_counts(above, rows, result)
    _limit_counts(above, rows, signals_of(result)[0].adds_up)
    curves = [("Estimate", rows["r"], rows["trend"], BLUE, "-")]
    if "r_fast" in trends:
        curves = [
            ("Fast", trends["r_fast"], trends["trend_fast"], ORANGE, "-"),
            ("Slow", trends["r_slow"], trends["trend_slow"], BLUE, "--"),
        ]
    for label, r, trend, colour, dashes in curves:
        for axes, values in ((middle, r), (below, trend)):
            axes.plot(values.index, values, color=colour, linestyle=dashes, label=label)
    _finish_r(middle, curves[0][1])
    below.axhline(0, color="black", linewidth=0.8)
    below.set_ylabel("Change of R a day")
    add_legend(above)
    add_legend(middle)
    add_title(figure, with_status(region, status_of(result, region)))
    return figure


def plot_effects(result: Outputs) -> Figure:
    """For each intervention or covariate, its factor on R in each region and in all together, with the 95% interval.

    Args:
        result: What `rtjax.estimate` or `rtjax.load` returns.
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
    add_title(figure, "What went with a change of R")
    return figure


def _scenarios(result: Outputs, region: str) -> list[tuple[str, pd.DataFrame]]:
    by_name = () if result.scenarios is None else rows_of(result.scenarios, region).groupby("scenario", sort=False)
    return [(str(name), rows) for name, rows in by_name]


def _draw_intervention(axes: Axes, name: str, dates: pd.DatetimeIndex, window: pd.Index) -> None:
    for date, label in zip(dates, (name, f"end of {name}"), strict=False):
        if window[0] <= date <= window[-1]:
            axes.axvline(date, color=GREY, linewidth=0.8, linestyle=":")
            text = axes.text(date, 0.98, label, color=GREY, fontsize=8.5, rotation=90, ha="right", va="top", **LITERAL)
            text.set_transform(axes.get_xaxis_transform())


def _draw_ending(axes: Axes, rows: pd.DataFrame) -> None:
    axes.plot(rows.index, rows["prob_over"], color=GREEN, linewidth=1.6)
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


def _label(axes: Axes, signal: Shown) -> None:
    axes.set_ylabel(textwrap.fill(signal.title, LABEL_WIDTH), **LITERAL)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}" if signal.adds_up else "{x:,.6g}"))


def _draw_signal(axes: Axes, result: Outputs, region: str, signal: Shown) -> None:
    """A further one, with the range in which the model expects its reports."""
    assert result.signals is not None
    rows = rows_of(result.signals[result.signals["signal"] == signal.name], region)
    colour = BLUE if status_of(result, region) == "ok" else GREY
    axes.plot(rows.index, rows["observed"], ".", color=GREY, markersize=4, label="Reported")
    axes.plot(rows.index, rows["value"], color=colour, linewidth=1.2, label="Predicted")
    bounds = rows["value_lower"], rows["value_upper"]
    axes.fill_between(rows.index, *bounds, color=colour, alpha=0.22, linewidth=0, label="95% of reports")
    _cap(axes, rows["observed"], 2.5 * rows["value"].max())
    axes.set_ylim(bottom=0)
    _label(axes, signal)
    add_legend(axes)


def _draw_counts(axes: Axes, rows: pd.DataFrame, result: Outputs, label: str = "Reported") -> None:
    half, main = pd.Timedelta(days=result.run["period"]) / 2, signals_of(result)[0]
    edges = (rows.index - half).append(rows.index[-1:] + half)
    if main.adds_up:
        axes.stairs(rows["count"].fillna(0), edges, fill=True, color="#cdd2d8", linewidth=0, label=label)
    else:
        axes.plot(rows.index, rows["count"], ".", color=GREY, markersize=5, label=label)
    flags = rows["flag"].str.get_dummies(";").drop(columns=["", *SHOWN_OTHERWISE], errors="ignore")
    flagged = rows.index[flags.loc[:, flags.mean() <= USUAL_SHARE].any(axis=1)]
    if len(flagged):
        _mark(axes, flagged, 0.02, "|", ORANGE, "Flagged")
    _label(axes, main)


def _draw_estimate(
    axes: Axes, rows: pd.DataFrame, column: str, label: str, status: str, *, forecast: bool = False, colour: str = BLUE
) -> None:
    if rows[column].isna().all():
        return
    colour, dashes = (GREY, ":") if status != "ok" else (PINK, "--") if forecast else (colour, "-")
    axes.plot(rows.index, rows[column], color=colour, linestyle=dashes, linewidth=1.6, label=label)
    lower, upper = rows[f"{column}_lower"], rows[f"{column}_upper"]
    if lower.notna().any():
        name = None if forecast or column == "infections" else "95% interval"
        axes.fill_between(rows.index, lower, upper, color=colour, alpha=0.22, linewidth=0, label=name)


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


def _limit_counts(axes: Axes, rows: pd.DataFrame, adds_up: bool) -> None:
    estimates, ahead = rows.filter(["denoised", "infections"]), rows.filter(["highest_forecast"])
    _cap(axes, rows["count"], pd.concat([2.5 * estimates, 1.2 * ahead], axis=1).max(axis=None))
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, -0.2 * high) if rows["count"].min() < 0 else 0, max(high, adds_up))


def _r_ceiling(r: pd.Series) -> float:
    r = r.dropna()
    return 2.5 if r.empty else max(2.5, 1.5 * r.quantile(0.95), 1.2 * r.iloc[-1])


def _finish_r(axes: Axes, r: pd.Series, ceiling: float | None = None) -> None:
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set_ylabel("R")
    if r.isna().all():
        axes.text(0.5, 0.7, "No estimate", transform=axes.transAxes, ha="center", color=GREY)
    _cap(axes, r, ceiling or _r_ceiling(r))
    low, high = axes.get_ylim()
    axes.set_ylim(max(0, min(low, 0.9)), max(high, 1.1))


def _cap(axes: Axes, values: pd.Series, ceiling: float) -> None:
    """Keep a backlog or the first days of an outbreak from flattening the rest."""
    if 0 < ceiling <= axes.get_ylim()[1]:
        axes.set_ylim(top=ceiling)
        if (values > ceiling).any():
            _mark(axes, values.index[values > ceiling], 0.98, "^", GREY, "Off the scale")


def _mark(axes: Axes, dates: pd.Index, height: float, marker: str, colour: str, label: str) -> None:
    heights, transform = np.full(len(dates), height), axes.get_xaxis_transform()
    axes.plot(dates, heights, marker, color=colour, markersize=5, markeredgewidth=1.3, transform=transform, label=label)
