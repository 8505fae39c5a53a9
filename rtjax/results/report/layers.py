"""What figures over time are made of: counts, curves with their bands, and axes that no wild value can flatten."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from rtjax.data.preparing.flags import ODD_REPORTS
from rtjax.results.naming import Shown
from rtjax.results.report.canvas import BARS, BLUE, GREY, LITERAL, ORANGE, PINK
from rtjax.results.report.drawn import ABOVE_THE_FIT, FEW_CASES

LABEL_WIDTH = 22  # letters


def label_axis(axes: Axes, title: str, adds_up: bool = False) -> None:
    """Counts get whole numbers."""
    lines = title.replace(" (", "\n(").splitlines() if len(title) > LABEL_WIDTH else [title]
    axes.set_ylabel("\n".join(textwrap.fill(line, LABEL_WIDTH) for line in lines), **LITERAL)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=adds_up))


def draw_samples(axes: Axes, values: pd.Series, limits: pd.Series | None, label: str = "Reported") -> None:
    """One that is under its limit is a hollow triangle at that limit."""
    limits = np.nan * values if limits is None else limits.reindex(values.index)
    if (is_shown := limits.isna() & values.notna()).any():
        axes.plot(values.index, values.where(is_shown), ".", color=GREY, markersize=6, label=label)
    if limits.notna().any():
        style: dict[str, Any] = {
            "color": GREY,
            "markerfacecolor": "white",
            "markersize": 5.5,
            "clip_on": False,
            "zorder": 3,
        }
        axes.plot(limits.dropna().index, limits.dropna(), "v", label="Under this limit", **style)


def _edges(dates: pd.Index, period: int) -> pd.Index:
    half = pd.Timedelta(days=period) / 2
    return (dates - half).append(dates[-1:] + half)


def draw_counts(
    axes: Axes, rows: pd.DataFrame, signal: Shown, period: int, limits: pd.Series | None = None, label: str = "Reported"
) -> None:
    """The main signal, with a mark on each odd report."""
    local = rows["bar"].fillna(0)
    edges, top = _edges(rows.index, period), local + rows.get("imported", 0)
    if signal.adds_up:
        label += ", batches spread out" * bool((local != rows["count"].fillna(0)).any())
        axes.stairs(local, edges, fill=True, color=BARS, linewidth=0, label=label)
        if (top > local).any():
            axes.stairs(top, edges, baseline=local, fill=True, color="black", linewidth=0, label="Imported")
    draw_samples(axes, rows["count"].where(pd.Series(not signal.adds_up, rows.index)), limits, label)
    if (is_odd := rows["flag"].str.contains("|".join(ODD_REPORTS))).any():
        axes.plot(rows.index[is_odd], top[is_odd].clip(lower=0), "x", color=ORANGE, markersize=5, label="Odd report")
    label_axis(axes, signal.title, signal.adds_up)


def draw_band(
    axes: Axes, rows: pd.DataFrame, column: str, label: str, status: str = "ok", colour: str = BLUE, band: str = ""
) -> None:
    """A curve with its interval, which ``band`` names. A forecast is dashed, and one not to be relied on is dotted."""
    if rows[column].isna().all():
        return
    colour, dashes = (GREY, ":") if status != "ok" else (colour, "--" if colour == PINK else "-")
    lower, upper = rows[f"{column}_lower"], rows[f"{column}_upper"]
    if rows[column].notna().sum() == 1:  # a line through one point has no length
        axes.plot(rows.index, rows[column], "o", color=colour, markersize=6, label=label)
        axes.vlines(rows.index, lower, upper, color=colour, linewidth=5, alpha=0.35)
        axes.margins(x=0.03)
        return
    axes.plot(rows.index, rows[column], color=colour, linestyle=dashes, linewidth=1.8, label=label)
    if lower.notna().any():
        axes.fill_between(rows.index, lower, upper, color=colour, alpha=0.22, linewidth=0, label=band or None)


def shade(axes: Axes, holds: pd.Series, period: int, label: str, hatch: str | None = None) -> None:
    """The dates on which something ``holds``, over the panel's whole height."""
    if holds.any():
        edges, transform = _edges(holds.index, period), axes.get_xaxis_transform()
        style = {"facecolor": "none", "edgecolor": BARS, "hatch": hatch} if hatch else {"color": GREY, "alpha": 0.12}
        axes.fill_between(edges, np.r_[holds, 0], step="post", transform=transform, linewidth=0, label=label, **style)


def cap(axes: Axes, values: pd.Series, ceiling: float) -> None:
    """Keep a backlog or the first days of an outbreak from flattening the rest."""
    if 0 < ceiling <= axes.get_ylim()[1]:
        axes.set_ylim(top=ceiling)
        if len(dates := values.index[values > ceiling]):
            heights, transform = np.full(len(dates), 0.98), axes.get_xaxis_transform()
            axes.plot(dates, heights, "^", color=GREY, markersize=5, transform=transform, label="Off the scale")


def limit_counts(axes: Axes, rows: pd.DataFrame, adds_up: bool, highest_ahead: float = np.nan) -> None:
    """The axis follows the fit and the forecast's median, and always has room for a few cases."""
    fitted = rows.filter(["denoised", *["infections"] * adds_up]).max(axis=None)
    if np.isfinite(fitted):
        few = min(FEW_CASES, 1.1 * rows["bar"].max()) * adds_up
        cap(axes, rows["bar"], np.nanmax([ABOVE_THE_FIT * fitted, 1.2 * highest_ahead, few]))
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, -0.2 * high) if rows["bar"].min() < 0 else 0, max(high, adds_up))


def r_ceiling(r: pd.Series) -> float:
    """Above which R is off the scale."""
    r = r.dropna()
    return 2.5 if r.empty else max(2.5, 1.5 * r.quantile(0.95), 1.2 * r.iloc[-1])


def finish_r(axes: Axes, r: pd.Series, ceiling: float | None = None) -> None:
    """With the line at 1 in view."""
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set_ylabel("R")
    if r.isna().all():
        axes.text(0.5, 0.7, "No estimate", transform=axes.transAxes, ha="center", color=GREY)
    cap(axes, r, ceiling or r_ceiling(r))
    low, high = axes.get_ylim()
    axes.set_ylim(max(0, min(low, 0.9)), max(high, 1.1))
