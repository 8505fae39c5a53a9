"""The figure of two runs together."""

import numpy as np
import pandas as pd

from rtjax.results.naming import heading_of, signals_of
from rtjax.results.report.canvas import ORANGE, PINK, Figure, add_legend, add_title, dated_panels
from rtjax.results.report.layers import draw_band, draw_counts, finish_r, limit_counts
from rtjax.results.storage.outputs import Outputs


def plot_changes(new: Outputs, region: str, rows: pd.DataFrame, remark: str) -> Figure:
    """``rows`` are the region's of `Comparison.drawn`."""
    figure, (above, below) = dated_panels([2.2, 2.2])
    now = pd.DataFrame({"count": rows["new_bar"], "bar": rows["new_bar"], "denoised": rows["fitted"], "flag": ""})
    draw_counts(above, now, signals_of(new)[0], new.run["period"], label="Reported now")
    draw_band(above, rows, "forecast", "The earlier forecast", colour=PINK, band="Its 95% interval")
    if len(revised := rows["old_bar"][~np.isclose(rows["old_bar"], rows["new_bar"], atol=0)].dropna()):
        above.plot(revised.index, revised, "x", color=ORANGE, markersize=6, label="As reported before")
    limit_counts(above, now, new.adds_up, rows["forecast"].max())
    draw_band(below, rows, "old_r", "Before", colour=ORANGE)
    draw_band(below, rows, "new_r", "Now")
    finish_r(below, rows["new_r"])
    add_legend(above)
    add_legend(below)
    add_title(figure, heading_of(new, region), remark)
    return figure
