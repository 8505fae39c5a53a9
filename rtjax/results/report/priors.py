"""The prior predictive figure: what the priors expect before any count is seen."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from rtjax.data.preparing.window import DEFAULT_DAYS
from rtjax.numerics.constants import QUANTILES, WEEK
from rtjax.options.declaring import taking_some
from rtjax.options.estimating import PRIOR_NAMES, Choices
from rtjax.options.settings import Settings
from rtjax.results.report.canvas import BLUE, GREY, ORANGE, Figure, add_title, new_figure, tidy

EXAMPLES = 8


def _draw_paths(axes: Axes, paths: np.ndarray, title: str, examples: int = EXAMPLES) -> None:
    """Some of (draw, day), over the bands that hold half of them and 95%."""
    days = np.arange(1, paths.shape[1] + 1)
    for levels in (QUANTILES[::2], (0.25, 0.75)):
        axes.fill_between(days, *np.quantile(paths, levels, axis=0), color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(days, paths[:examples].T, color=ORANGE, linewidth=0.9)
    axes.set_title(title, loc="left", fontsize=10)
    axes.set(xlabel="Day", xmargin=0)


def _on_log_scale(axes: Axes, ticks: np.ndarray, paths: np.ndarray) -> None:
    low, high = np.quantile(paths, QUANTILES[::2], axis=0)
    low, high = low.min() / 1.3, high.max() * 1.3
    axes.set(yscale="log", yticks=ticks[(ticks > low) & (ticks < high)], ylim=(low, high))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


@taking_some(Choices, *PRIOR_NAMES, "seed")
def plot_priors(**options: Any) -> Figure:
    """Epidemics drawn from the priors alone, to judge those by.

    Args:
    """
    from rtjax.models import model_for  # the other figures need no JAX

    settings = Settings.checked(options)
    draws = model_for(settings).prior_draws(DEFAULT_DAYS, np.random.default_rng(settings.seed))
    figure = new_figure(9, 6.4)
    of_r, of_change, of_cases, of_reports = figure.subplots(2, 2).flat
    low, high = np.quantile(draws.r, QUANTILES[::2])
    _draw_paths(of_r, draws.r, f"R: 95% from {low:.2g} to {high:.2g}")
    _on_log_scale(of_r, np.outer(10.0 ** np.arange(-3, 3), [1, 2, 5]).ravel(), draws.r)
    of_r.axhline(1, color=GREY, linewidth=0.8)

    change = 100 * (draws.r[:, WEEK:] / draws.r[:, :-WEEK] - 1).ravel()
    usual, large = np.quantile(np.abs(change), [2 / 3, 0.95])
    of_change.hist(change, np.linspace(-1.5 * large, 1.5 * large), color=BLUE, alpha=0.5)
    of_change.set_title(f"Its weekly change: under {usual:.0f}% in 2 weeks of 3", loc="left", fontsize=10)
    of_change.set(xlabel="Change, in %", yticks=[])

    steady = draws.steady_reports.mean()
    _draw_paths(of_cases, draws.cases, f"The cases a day that follow, from {steady:.0f}")
    _on_log_scale(of_cases, 10.0 ** np.arange(-2, 13), draws.cases)
    _draw_paths(of_reports, draws.steady_reports, f"Reports of a steady {steady:.0f} cases a day", examples=1)
    of_reports.set_ylim(bottom=0)
    for axes in figure.axes:
        tidy(axes)
    add_title(figure, "What the priors expect: examples, and bands of 50% and 95%")
    return figure
