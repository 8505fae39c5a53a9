"""One forecast from two. Each week's quantiles lie between theirs, on logarithms, and the futures stay joint."""

import numpy as np

from rtjax.forecasts.learned.outlook import logs_at


def _ranks(values: np.ndarray) -> np.ndarray:
    ranks = np.empty(values.shape, int)
    np.put_along_axis(ranks, values.argsort(1), np.arange(values.shape[1]), 1)
    return ranks


def blended_logs(
    logs: np.ndarray, means: np.ndarray, outlook: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The renewal forecast's (week, future) logs of 1 plus the count, moved by each week's ``weight``.

    A future keeps its rank in every week, and so stays joined to its nowcast, its scenarios and the other regions.
    With the logs comes how far the ``means`` that lie behind them move, which is free of the reports' noise.
    """
    from scipy.special import ndtri  # slow to load, and only a forecast needs it

    own, futures = np.sort(logs), logs.shape[1]
    shifts = weight[:, None] * (logs_at(outlook, ndtri((np.arange(futures) + 1 / 2) / futures)) - own)
    ranks_of_means = _ranks(means)
    ranks = _ranks(logs + 1e-9 * ranks_of_means / futures)  # small counts have many ties
    return np.take_along_axis(own + shifts, ranks, 1), np.take_along_axis(shifts, ranks_of_means, 1)


def with_totals(days: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The (week, day, future) values, bent smoothly so that each week has its (week, future) total."""
    week = days.shape[1]
    log_factors = np.pad(np.log1p(totals) - np.log1p(days.sum(1)), [(1, 1), (0, 0)], "edge")
    log_factors[0] = -log_factors[1]  # so that they pass through 0 on the last day seen
    slopes = (log_factors[2:] - log_factors[:-2]) / 2
    from_middle = (np.arange(week) - (week - 1) / 2)[:, None] / week
    usual = days.mean(2, keepdims=True) + 1e-9  # for a week in which a future had nothing
    shape = (days + usual / usual.sum(1, keepdims=True)) * np.exp(slopes[:, None] * from_middle)
    return np.asarray(shape * (totals / shape.sum(1))[:, None])
