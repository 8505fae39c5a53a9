"""What a fitted hazard says: for the renewal model, each date's share so far; for the user, a table of the delay."""

import numpy as np

from rtjax.data.preparing.completeness.fitting import Fitted
from rtjax.data.preparing.completeness.hazard import Hazard
from rtjax.data.preparing.completeness.intervals import Intervals
from rtjax.data.preparing.completeness.share import FACTORS, NOTHING_YET, Completeness, still_to_come
from rtjax.data.preparing.completeness.tail import Tail
from rtjax.data.preparing.completeness.triangle import Triangle
from rtjax.numerics.constants import NORMAL_95, QUANTILES

# What no past report can show, as the sd of a logarithm.
LEAST_SD = 0.14  # of the odds of all dates at once
TAIL_SD = 0.45  # of the stragglers, of all dates at once and of each by itself
WEEKDAYS_FADE = 4  # days, after which a count no longer depends much on the weekdays of its reports
CHANGED_GROWTH = 0.7  # the log of the factor between two estimates of a count's growth, from which one is out of date
NOISY_COUNT = 40.0  # cases from which a date's weight in the summary levels off
FINAL = 0.002  # the share still to come at which the table of the delay ends
DELAY_DRAWS = 160
TINY = 1e-12


def _with_right_upper_bounds(covariance: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Once most are in, the log odds are minus a log-normal hazard, whose upper bound a Gaussian would overshoot."""
    hazard = np.logaddexp(-log_odds, 0)
    reach = NORMAL_95 * np.sqrt(covariance.diagonal()) / hazard * (1 - still_to_come(log_odds)) ** 4 + TINY
    shrunk = -np.expm1(-reach) / reach
    return np.asarray(covariance * np.outer(shrunk, shrunk))


def _factors(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(factor, date): the few that take up most of the weighted covariance."""
    variances, directions = np.linalg.eigh(np.pad(covariance * np.outer(weights, weights), (0, FACTORS)))
    directions, variances = directions[:-FACTORS, -FACTORS:], np.maximum(variances[-FACTORS:], TINY)
    return np.asarray((directions * weights[:, None] / np.sqrt(variances)).T @ covariance)


def _until_settled(
    intervals: Intervals, fitted: Fitted, last: np.ndarray, fickleness: float
) -> tuple[np.ndarray, np.ndarray]:
    """The log of the factor by which the hazard has yet to raise each count, and the covariance of that."""
    log_odds = np.clip(intervals.log_odds(fitted.mean)[last], -NOTHING_YET, NOTHING_YET)
    slopes = intervals.slopes(fitted.mean)[last]
    to_come = still_to_come(log_odds)
    unknowable = fickleness * (LEAST_SD + TAIL_SD * (1 - to_come) ** 8)  # the last few cases are like stragglers
    covariance = _with_right_upper_bounds(slopes @ fitted.covariance @ slopes.T, log_odds)
    covariance += np.outer(unknowable, unknowable)
    return np.logaddexp(log_odds, 0), covariance * np.outer(to_come, to_come)


def _weekday_spread(intervals: Intervals, fitted: Fitted, ages: np.ndarray) -> np.ndarray:
    """At these ages, how far apart last week's dates were in the growth that they had ahead: the sd of its log."""
    rises = np.zeros(intervals.ends.shape)
    rises[intervals.ends] = intervals.is_later * np.logaddexp(intervals.log_odds(fitted.mean), 0)
    ahead = rises.sum(1, keepdims=True) - rises.cumsum(1) + FINAL
    earlier = ages[:, None] + np.arange(1, 7 // intervals.hazard.calendar.period + 1)
    week = ahead[np.clip(earlier, 0, len(ahead) - 1), np.clip(ages, 0, ahead.shape[1] - 1)[:, None]]
    return np.asarray(np.log(week).std(1))


def completeness_of(
    intervals: Intervals, triangle: Triangle, fitted: Fitted, tail: Tail, ages: np.ndarray, fickleness: float
) -> Completeness:
    """For dates of these ages. The ``triangle`` holds the hazard's delays.

    ``fickleness`` multiplies the uncertainty about what no past report can show.
    """
    calendar, noise = intervals.hazard.calendar, fitted.noise
    last = intervals.last[np.clip(ages, 0, calendar.ages - 1)]
    is_settling = ages < min(calendar.ages, calendar.delays - 1)
    is_empty = is_settling & ((ages < 0) | ~intervals.is_later[last])
    reached = np.where(is_settling, intervals.delay[last - 1], np.minimum(ages, len(tail.falls) - 1))
    stragglers, falls, usual_growth = ~is_empty * np.array(tail)[:, reached]

    growth, covariance = _until_settled(intervals, fitted, last, fickleness)
    gap, is_weekly = np.log((usual_growth + FINAL) / (growth + FINAL)), calendar.period > 1
    # A young outbreak has no usual reporting yet.
    maturity = (1 - triangle.youth(calendar.period)) ** 4
    trust = np.clip(ages * calendar.period / WEEKDAYS_FADE, 0, 1) * maturity
    trust /= 1 + (_weekday_spread(intervals, fitted, ages) / CHANGED_GROWTH) ** 4  # the usual growth knows no weekdays
    trust /= 1 + (gap / CHANGED_GROWTH) ** 4  # where the two are far apart, the reporting has changed
    trust = np.where(is_weekly & (gap < 0), maturity, trust)  # a few weekly reports cannot show that it has slowed
    growth = growth * np.exp(trust / 2 * gap)
    is_open = is_settling & ~is_empty
    growth, covariance = is_open * growth + stragglers, np.outer(is_open, is_open) * covariance
    covariance += (fickleness * TAIL_SD) ** 2 * np.outer(stragglers, stragglers)
    log_odds = np.where(is_empty, NOTHING_YET, np.log(np.expm1(growth) + np.exp(-NOTHING_YET)))
    to_come = ~is_empty * still_to_come(log_odds)
    covariance /= np.outer(to_come, to_come) + TINY**2
    # One week's report says little of the next, so each has an uncertainty of its own, which is skewed as odds are.
    covariance += np.diag(is_weekly * is_open * (noise.scatter**2 + np.clip(gap / 2, -1, 1) ** 2))
    so_far = intervals.before(triangle)[last] + 1
    loadings = _factors(covariance, to_come * np.sqrt(so_far / (so_far + NOISY_COUNT)) + TINY)

    # What the factors leave counts as each date's own, like the noise of its reports.
    left = np.maximum(covariance.diagonal() - (loadings**2).sum(0), 0)
    variance = to_come**2 * np.minimum(left + (not is_weekly) * noise.scatter**2, 1) + (falls * noise.scatter) ** 2
    variance += (TAIL_SD * stragglers) ** 2
    variance += (noise.lump - 1) * (to_come + falls) * (1 - to_come) / (so_far + noise.lump)
    return Completeness(log_odds, loadings, falls, np.sqrt(variance))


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

    def shares(self, fitted: Fitted, tail: Tail) -> np.ndarray:
        """(lower, median, upper; delay in time steps), until the count is final."""
        draws = fitted.mean + self.normals @ np.linalg.cholesky(fitted.covariance).T
        log_hazards = np.minimum(draws.astype(np.float32) @ self.design, NOTHING_YET)
        reported = 1 - np.exp(-np.exp(log_hazards).reshape(-1, *self.shape).cumsum(-1))
        settled = np.quantile((reported / reported[..., -1:]).mean(1), QUANTILES, axis=0)
        settled = np.pad(settled, [(0, 0), (0, len(tail.falls) - self.shape[1])], "edge")
        stragglers = np.exp(NORMAL_95 * TAIL_SD * np.array([[1], [0], [-1]])) * tail.stragglers
        band = settled * np.exp(tail.falls - stragglers)
        is_open = np.r_[True, np.abs(band[1] - 1) > FINAL]
        return np.asarray(band[:, : np.flatnonzero(is_open)[-1] + 1])
