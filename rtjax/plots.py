"""Matplotlib figures of results. docs/report.md describes them."""

from rtjax.report.figures import plot_comparison, plot_estimate, plot_trends
from rtjax.report.maps import animate_map, plot_map
from rtjax.report.phase_space import plot_phase_space

__all__ = ["animate_map", "plot_comparison", "plot_estimate", "plot_map", "plot_phase_space", "plot_trends"]
