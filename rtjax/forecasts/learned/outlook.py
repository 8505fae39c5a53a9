"""The learned forecast of each region, and the weight that its record on the file's own past earns it."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rtjax.forecasts.learned import inputs
from rtjax.forecasts.learned.inputs import Weeks, earlier
from rtjax.forecasts.learned.stand_in import RoughRenewal
from rtjax.forecasts.learned.training import Examples, train

FEWEST_WEEKS = 26  # with a known outcome; until twice as many, the weight is held back
HALF_LIFE = 104.0  # weeks, of an example's weight
FOLDS, BLOCK = 5, 8  # each fit but the first leaves out one block of so many weeks in five
SCORES = np.linspace(-3.5, 3.5, 29)  # standard normal ones, at which the error's quantiles are kept
WEIGHTS = np.linspace(0, 1, 11)
EVIDENCE = 0.5  # of one week's record; the weeks and the regions are far from independent
TAIL_FREEDOM, BULK = 10, 0.8  # the error is Student's t, scaled to hold this share of the past errors rightly


def _error_quantile(level: float | list[float]) -> np.ndarray:
    from scipy.special import stdtrit  # slow to load, and only a forecast needs it

    return np.asarray(stdtrit(TAIL_FREEDOM, level))


class Outlook(NamedTuple):
    """Of the log of 1 plus each week's count, by week ahead. One for all regions has those along a first axis."""

    median: np.ndarray
    spread: np.ndarray
    weight: np.ndarray  # against the renewal forecast
    likeness: np.ndarray  # the correlation of its error with that of the week before

    def logs(self, scores: np.ndarray) -> np.ndarray:
        """(week, future), at the quantiles that these standard normal ``scores`` stand for."""
        errors = np.interp(scores, SCORES, _error_quantile([NormalDist().cdf(score) for score in SCORES]))
        return np.asarray(self.median[:, None] + self.spread[:, None] * errors)


def _weight(learned: np.ndarray, renewal: np.ndarray, weights: np.ndarray) -> float:
    """The mean over all blends, each counting by how small its past errors were."""
    losses = weights @ np.abs(WEIGHTS * learned[:, None] + (1 - WEIGHTS) * renewal[:, None]) + 1e-9
    return float(np.average(WEIGHTS, weights=(losses.min() / losses) ** (EVIDENCE * weights.sum())))


def _spread(errors: np.ndarray, weights: np.ndarray) -> float:
    bulk = np.quantile(np.abs(errors), BULK, weights=weights, method="inverted_cdf")
    return float(bulk / _error_quantile((1 + BULK) / 2))


def _likeness(errors: np.ndarray, before: np.ndarray) -> float:
    both = np.tanh(np.nan_to_num([errors + 0 * before, before + 0 * errors]) / 2).reshape(2, -1)
    return float(both[0] @ both[1] / (np.linalg.norm(both, axis=1).prod() + 1e-9))


def learn(weeks: Weeks, others: Sequence[Weeks], renewal: RoughRenewal, horizons: int) -> Outlook:
    """For all regions. A week ahead with too little past to learn from has the weight 0."""
    for_growth, for_spread = inputs.for_growth(weeks, others), inputs.for_spread(weeks)
    found, errors = np.zeros((len(Outlook._fields), weeks.logs.shape[1], horizons)), np.zeros_like(weeks.logs)
    for horizon in range(1, horizons + 1):
        usual, outcome = weeks.usual_error(horizon), earlier(weeks.logs, -horizon)
        # Weeks amid no cases at all would only teach that nothing ever happens.
        used = np.isfinite(outcome + weeks.growth(2)) & (weeks.size > 0) & weeks.teaches
        week = np.nonzero(used)[0]
        if (known := len(np.unique(week))) <= FEWEST_WEEKS:
            break
        age = len(used) - 1 - horizon - week
        weights, fold = 0.5 ** (age / HALF_LIFE) * known / len(week), 1 + age // BLOCK % FOLDS
        scaled = Examples(
            for_growth=for_growth[used] / usual[used, None] * np.sqrt(horizon),
            for_spread=for_spread[used],
            growth=(outcome - weeks.logs)[used] / usual[used],
            weights=weights[:, None] * (fold[:, None] != np.arange(FOLDS + 1)),
        )
        fits = train(scaled)
        # Each past week is judged by the fit that did not see it.
        misses = scaled.growth - np.vecdot(scaled.for_growth, fits.growth.T[fold])
        before, errors = errors, np.full(used.shape, np.nan)
        errors[used] = misses / np.exp(np.vecdot(scaled.for_spread, fits.spread.T[fold]))
        weight = _weight(misses, ((outcome - renewal.median(horizon)) / usual)[used], weights)
        median = weeks.logs[-1] + for_growth[-1] @ fits.growth[:, 0] * np.sqrt(horizon)
        cases = weeks.size[-1] + np.expm1(np.maximum(median, 0))  # among very few, the renewal model knows better
        found[..., horizon - 1] = np.broadcast_arrays(
            median,
            usual[-1] * np.exp(for_spread[-1] @ fits.spread[:, 0]) * _spread(errors[used], weights),
            weight * min(known / FEWEST_WEEKS - 1, 1) * np.isfinite(weeks.growth(1)[-1]) * cases / (cases + 1),
            _likeness(errors, before),
        )
    return Outlook(*np.nan_to_num(found))
