"""Matplotlib figures of results. docs/report.md describes them."""

from rtjax.results.report.figures import plot_comparison, plot_effects, plot_estimate, plot_trends
from rtjax.results.report.maps import animate_map, plot_map
from rtjax.results.report.phase_space import plot_phase_space
from rtjax.results.report.priors import plot_priors

__all__ = [
    "animate_map",
    "plot_comparison",
    "plot_effects",
    "plot_estimate",
    "plot_map",
    "plot_phase_space",
    "plot_priors",
    "plot_trends",
]
