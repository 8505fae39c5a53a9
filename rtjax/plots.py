"""Matplotlib figures of results. docs/report.md describes them."""

from typing import TYPE_CHECKING, Any

from rtjax.results.report.figures import plot_comparison, plot_estimate, plot_trends
from rtjax.results.report.maps import animate_map, plot_map
from rtjax.results.report.phase_space import plot_phase_space

if TYPE_CHECKING:
    from rtjax.results.report.priors import plot_priors

__all__ = [
    "animate_map",
    "plot_comparison",
    "plot_estimate",
    "plot_map",
    "plot_phase_space",
    "plot_priors",
    "plot_trends",
]


def __getattr__(name: str) -> Any:
    if name != "plot_priors":
        raise AttributeError(f"module 'rtjax.plots' has no attribute {name!r}")
    from rtjax.results.report.priors import plot_priors  # on first use, since the other figures need no JAX

    return plot_priors
