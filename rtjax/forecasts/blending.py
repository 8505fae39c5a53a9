"""One forecast from two. Each week's quantiles lie between theirs, on logarithms, and the futures stay joint."""

import numpy as np

from rtjax.forecasts.learned.outlook import Outlook


def _ranks(values: np.ndarray) -> np.ndarray:
    ranks = np.empty(values.shape, int)
    np.put_along_axis(ranks, values.argsort(1), np.arange(values.shape[1]), 1)
    return ranks


def _learned_scores(outlook: Outlook, futures: int, rng: np.random.Generator) -> np.ndarray:
    """(week, future) standard normal variables that go together as the past errors did."""
    scores = rng.standard_normal((len(outlook.likeness), futures))
    for week, likeness in enumerate(outlook.likeness[1:], 1):
        scores[week] = likeness * scores[week - 1] + np.sqrt(1 - likeness**2) * scores[week]
    return scores


def blended_logs(logs: np.ndarray, outlook: Outlook, rng: np.random.Generator) -> np.ndarray:
    """From the renewal forecast's (week, future) logs of 1 plus the count."""
    from scipy.special import ndtri  # slow to load, and only a forecast needs it

    futures, weight = logs.shape[1], outlook.weight[:, None]
    scores = ndtri((np.arange(futures) + 1 / 2) / futures)
    quantiles = (1 - weight) * np.sort(logs) + weight * np.maximum(outlook.logs(scores), 0)
    own = scores[_ranks(logs + 1e-9 * rng.random(logs.shape))]  # small counts have many ties
    together = np.sqrt(1 - weight) * own + np.sqrt(weight) * _learned_scores(outlook, futures, rng)
    return np.take_along_axis(quantiles, _ranks(together), 1)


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
