"""Forecasts: the model run on from each posterior draw of its last day."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtjax.delays import mean_of
from rtjax.models.calibrated.design import imports_of
from rtjax.models.calibrated.infections.branching_day import ordinary_infects, outlier_infects
from rtjax.models.calibrated.infections.renewal import transmitted
from rtjax.models.calibrated.log_r import WEEK, YEAR, Walk, reproduction_number
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.calibrated.signals.count import sizes
from rtjax.models.forecast import PATHS, Paths
from rtjax.numerics.picking import draw_of_each

SEASON_WEEKS = 16
UNDEPLETED = 0.3  # of the largest earlier season
FEW_CASES = 3
PACE_DOUBT = 0.4  # the sd of its logarithm, from one future to another


class Habits(NamedTuple):
    """Left to itself the prior of log R gives forecasts too long an upper tail, so ahead it is damped harder."""

    kept: float  # of log R, over one serial interval
    lasting: float  # of its trend, a day
    pace: float  # over the prior's usual one; a series' own past says little about the changes to come


DAILY, WEEKLY = Habits(kept=0.635, lasting=0.77, pace=2.05), Habits(kept=0.5, lasting=0.77, pace=1.8)
SEASONAL = 0.7  # the share of earlier years' growth at this season that log R turns toward
DEPLETION = 0.2  # how far the size of this season turns it down


def _resting_growth(weeks: np.ndarray) -> float:
    """The daily growth that R heads for after these weekly counts. It is 0 without earlier seasons to go by."""
    year, reach = YEAR // WEEK, SEASON_WEEKS // 2
    if len(weeks) < year + SEASON_WEEKS:
        return 0.0
    logs = np.log(weeks + FEW_CASES)
    a_year_ago = np.arange(len(weeks) - year, reach, -year)
    rises = [logs[week : week + reach].mean() - logs[week - reach : week].mean() for week in a_year_ago]
    growth = np.mean(rises) / reach  # a week
    # The largest earlier season stands for how many people one season can reach.
    sizes = np.convolve(weeks, np.ones(SEASON_WEEKS), "valid") + FEW_CASES
    spent = np.clip(sizes[-1] / sizes[:-SEASON_WEEKS].max() - UNDEPLETED, 0, 1)
    return float((SEASONAL * growth - DEPLETION * spent) / WEEK)


def simulate(series: ReportedSeries, last_day: Mapping[str, np.ndarray], days: int, rng: np.random.Generator) -> Paths:
    """``last_day`` holds (chain, draw, ...) arrays."""
    period, rows, picks = series.period, -(-days // series.period), draw_of_each(PATHS, last_day["last_r"].size)
    drawn = {name: x.reshape(-1, *x.shape[2:])[picks].T.astype(float) for name, x in last_day.items() if x.ndim > 1}
    habits, beliefs = WEEKLY if period > 1 else DAILY, series.choices.beliefs
    centre, trend = np.log(beliefs.usual_r), drawn["trend"] / period
    # A row's R stands for all of its days, so the trend has had that long to move it on.
    level, trend = np.log(drawn["last_r"]) - centre + (period - 1) * trend, habits.lasting * trend
    pace = habits.pace * beliefs.pace(1) * np.exp(PACE_DOUBT * rng.standard_normal(PATHS))
    past, delay, intervals = len(drawn["recent"]), series.delay[::-1], series.intervals
    infections = np.concatenate([drawn["recent"], np.empty((period * rows, PATHS))])
    imports = imports_of(series, past, period * rows)[:, None]
    holidays = series.holidays(0, rows)
    r, counts = np.zeros((2, rows, PATHS))
    for row, era in enumerate(series.era(0, rows)):
        weights, generation = intervals[era][::-1], 1 + mean_of(intervals[era])
        kept, lasting = np.array([habits.kept ** (1 / generation), habits.lasting])
        walk = Walk(kept, lasting, momentum=lasting, variance=pace**2)
        mean, resting = np.zeros(PATHS), 0.0
        if period > 1:
            resting = generation * _resting_growth(np.r_[series.history, np.median(counts[:row], axis=1)])
        for day in range(period * row, period * (row + 1)):
            level, trend = walk.changed(*walk.carried(level - resting, trend), pace * rng.standard_normal(PATHS))
            level, now, recent = level + resting, past + day, slice(past + day - len(weights), past + day)
            today = reproduction_number(level, centre)
            infections[now] = transmitted(today, weights @ infections[recent] + weights @ imports[recent])
            factor = drawn["weekday"][day % WEEK] * drawn.get("holiday", 1) ** holidays[day]
            mean += factor * (delay @ infections[now + 1 - len(delay) : now + 1])
            r[row] += today / period
        counts[row], is_outlier = series.choices.law.draw(rng, mean, drawn["noise"], drawn)
        if not series.latent:
            usual = ordinary_infects(mean, sizes(drawn["noise"])[0], drawn["clustering"])
            infections[now] *= 1 + np.where(is_outlier, outlier_infects(mean, 0), usual) * (counts[row] / mean - 1)
    return Paths(r, counts)
