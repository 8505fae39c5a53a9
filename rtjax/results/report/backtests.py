"""The figure of a backtest."""

import pandas as pd

from rtjax.results.naming import heading_of, signals_of
from rtjax.results.report.canvas import BLUE, GREY, ORANGE, PINK, Figure, add_legend, add_title, dated_panels, rows_of
from rtjax.results.storage.outputs import Outputs

LEAD_IN = pd.Timedelta(days=21)


def plot_backtest(
    later: Outputs, forecasts: pd.DataFrame, nowcasts: pd.DataFrame | None, estimates: pd.DataFrame, region: str
) -> Figure:
    """One region's past forecasts of the first two weeks, and estimates of R, beside what became known later."""
    figure, (above, below) = dated_panels([2.8, 2.4])
    forecasts, latest = forecasts[forecasts["region"] == region], rows_of(estimates, region)
    days = rows_of(later.estimates, region)
    main, week = signals_of(later)[0], 7 // later.run["period"]
    totals = days["count"].rolling(week).sum() if main.adds_up else days["count"].rolling(week, 1).mean()
    start, stop = latest.index.min() - LEAD_IN, forecasts["target_end_date"].max() + LEAD_IN / 3
    if pd.notna(start) and pd.notna(stop):
        days, totals = days[start:stop], totals[start:stop]
    above.plot(totals.index, totals, color="black", linewidth=1.3, label="Reported in the end")
    for (horizon, rows), colour in zip(forecasts.groupby("horizon"), (PINK, ORANGE), strict=False):
        dates = rows["target_end_date"] + pd.Timedelta(hours=16 * horizon - 24)
        above.vlines(dates, rows["count_lower"], rows["count_upper"], color=colour, linewidth=1.2)
        above.plot(dates, rows["count"], "o", color=colour, markersize=4, label=f"Forecast of week {horizon}, 95%")
    if nowcasts is not None:
        rows = nowcasts[nowcasts["region"] == region]
        dates = rows["target_end_date"] - pd.Timedelta(hours=24)
        above.vlines(dates, rows["count_lower"], rows["count_upper"], color=BLUE, linewidth=1.2)
        above.plot(dates, rows["count"], "o", color=BLUE, markersize=4, label="Nowcast, 95%")
    first = forecasts[forecasts["horizon"] == 1]
    above.plot(first["target_end_date"], first["baseline"], "x", color=GREY, markersize=5, label="Flat baseline")
    above.set_ylabel(main.title.replace("a day", "a week") if main.adds_up else f"{main.title}, weekly mean")
    above.set_ylim(bottom=0)
    above.yaxis.set_major_formatter(lambda x, _: f"{main.scale * x:,.10g}")

    below.plot(days.index, days["r"], color=BLUE, label="From all the data")
    below.fill_between(days.index, days["r_lower"], days["r_upper"], color=BLUE, alpha=0.2, linewidth=0)
    below.vlines(latest.index, latest["r_lower"], latest["r_upper"], color=ORANGE, linewidth=1.2)
    below.plot(latest.index, latest["r"], "o", color=ORANGE, markersize=4, label="As estimated that day, 95%")
    below.axhline(1, color="black", linewidth=0.8)
    below.set_ylabel("R")
    add_legend(above)
    add_legend(below)
    add_title(figure, f"{heading_of(later, region)}, past runs against what came")
    return figure
