"""What a fitted hazard says: for the renewal model, each date's share so far; for the user, a table of the delay."""

import numpy as np

from rtjax.serial_interval import PROBE
from rtjax.series.completeness.fitting import Fitted
from rtjax.series.completeness.hazard import Hazard
from rtjax.series.completeness.intervals import Intervals
from rtjax.series.completeness.share import FACTORS, NOTHING_YET, Completeness, still_to_come
from rtjax.series.completeness.triangle import Triangle

LEAST_DOUBT, TAIL_DOUBT = 0.12, 0.3  # of the log odds of all dates at once, for what the hazard cannot know
NOISY_COUNT = 40.0  # cases from which a date's weight in the summary levels off
FINAL = 0.002  # the share still to come at which the table of the delay ends
DELAY_DRAWS = 160
DELAY_QUANTILES = (0.025, 0.5, 0.975)
TINY = 1e-12


def _with_right_upper_bounds(covariance: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Once most are in, the log odds are minus a log-normal hazard, whose upper bound a Gaussian would overshoot."""
    hazard = np.logaddexp(-log_odds, 0)
    reach = PROBE * np.sqrt(covariance.diagonal()) / hazard * (1 - still_to_come(log_odds)) ** 4 + TINY
    shrunk = -np.expm1(-reach) / reach
    return np.asarray(covariance * np.outer(shrunk, shrunk))


def _factors(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(factor, date): the few that take up most of the weighted covariance."""
    variances, directions = np.linalg.eigh(np.pad(covariance * np.outer(weights, weights), (0, FACTORS)))
    directions, variances = directions[:-FACTORS, -FACTORS:], np.maximum(variances[-FACTORS:], TINY)
    return np.asarray((directions * weights[:, None] / np.sqrt(variances)).T @ covariance)


def completeness_of(
    intervals: Intervals, triangle: Triangle, fitted: Fitted, falls: np.ndarray, ages: np.ndarray
) -> Completeness:
    """For dates of these ages. ``falls`` is by delay."""
    calendar, noise = intervals.hazard.calendar, fitted.noise
    last = intervals.last[np.clip(ages, 0, calendar.ages - 1)]
    is_final = ages >= min(calendar.ages, calendar.delays - 1)
    is_empty = (ages < 0) | ~intervals.is_later[last]
    is_open = ~is_final & ~is_empty
    log_odds = np.clip(intervals.log_odds(fitted.mean)[last], -NOTHING_YET, NOTHING_YET)
    log_odds = np.select([is_final, is_empty], [-NOTHING_YET, NOTHING_YET], log_odds)

    slopes = intervals.slopes(fitted.mean)[last]
    covariance = slopes @ fitted.covariance @ slopes.T
    unknowable = LEAST_DOUBT + TAIL_DOUBT * still_to_come(-log_odds) ** 8  # the last few cases come most erratically
    covariance = _with_right_upper_bounds(covariance, log_odds) + np.outer(unknowable, unknowable)
    covariance *= np.outer(is_open, is_open)
    to_come, so_far = is_open * still_to_come(log_odds), intervals.before(triangle)[last] + 1
    doubt = _factors(covariance, to_come * np.sqrt(so_far / (so_far + NOISY_COUNT)) + TINY)

    # What the factors leave counts as each date's own, like the noise of its reports.
    left = np.maximum(covariance.diagonal() - (doubt**2).sum(0), 0)
    falls = is_open * falls[intervals.delay[last - 1]]
    variance = to_come**2 * np.minimum(left + noise.scatter**2, 1) + (falls * noise.scatter) ** 2
    variance += (noise.lump - 1) * (to_come + falls) * (1 - to_come) / (so_far + noise.lump)
    return Completeness(log_odds, doubt, falls, np.sqrt(variance))


class DelayTable:
    """The share of a count that is in after each delay, over the last week's dates and on typical days."""

    def __init__(self, hazard: Hazard) -> None:
        self.shape = 7 // hazard.calendar.period, hazard.calendar.delays
        age, delay = np.indices(self.shape).reshape(2, -1)
        terms = hazard.terms(age, delay, np.ones(len(age)), typical=True)
        self.design = np.zeros((hazard.size, len(age)), np.float32)
        np.add.at(self.design, (terms.columns, np.arange(len(age))), terms.weights)
        normals = np.random.default_rng(0).standard_normal((DELAY_DRAWS // 2, hazard.size))
        self.normals = np.concatenate([normals, -normals])

    def shares(self, fitted: Fitted, falls: np.ndarray) -> np.ndarray:
        """(lower, median, upper; delay in rows), until the count is final."""
        draws = fitted.mean + self.normals @ np.linalg.cholesky(fitted.covariance).T
        log_hazards = np.minimum(draws.astype(np.float32) @ self.design, NOTHING_YET)
        reported = 1 - np.exp(-np.exp(log_hazards).reshape(-1, *self.shape).cumsum(-1))
        band = np.quantile((reported / reported[..., -1:]).mean(1) * np.exp(falls), DELAY_QUANTILES, axis=0)
        is_open = np.r_[True, np.abs(band[1] - 1) > FINAL]
        return np.asarray(band[:, : np.flatnonzero(is_open)[-1] + 1])
