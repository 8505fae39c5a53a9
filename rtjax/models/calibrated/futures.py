"""Forecasts: the model run on from each posterior draw of its last day."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtjax.delays import mean_of
from rtjax.models.calibrated.design import imports_of
from rtjax.models.calibrated.infections.branching_day import ordinary_infects, outlier_infects
from rtjax.models.calibrated.infections.renewal import transmitted
from rtjax.models.calibrated.log_r import WEEK, YEAR, Walk, reproduction_number
from rtjax.models.calibrated.predicting import Drawn, band_of, picked, ratio_of
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.calibrated.signals.count import Count, sizes
from rtjax.models.forecast import PATHS, Paths

SEASON_WEEKS = 16
UNDEPLETED = 0.3  # of the largest earlier season
FEW_CASES = 3
PACE_DOUBT = 0.4  # the sd of its logarithm, from one future to another


class Habits(NamedTuple):
    """Left to itself the prior of log R gives forecasts too long an upper tail, so ahead it is damped harder."""

    kept: tuple[float, float]  # of log R over one serial interval, from below its rest and from above
    lasting: float  # of its trend, a day
    pace: float  # over the prior's usual one; a series' own past says little about the changes to come


DAILY, WEEKLY = Habits(kept=(0.68, 0.55), lasting=0.77, pace=1.65), Habits(kept=(0.5, 0.5), lasting=0.77, pace=1.4)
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


def _events(infections: np.ndarray, delay: np.ndarray, rows: int, period: int) -> np.ndarray:
    """(row, path) on the last ``rows``, from (day, path) infections."""
    ends = len(infections) - period * rows + np.arange(period * rows) + 1
    days = np.array([delay[::-1] @ infections[end - len(delay) : end] for end in ends])
    return np.asarray(days.reshape(rows, period, PATHS).sum(1))


def _run_on(
    main: Drawn, drawn: Mapping[str, np.ndarray], factors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """R, the main signal's means and its counts on the rows of its ``factors``, and the infections by day."""
    series, rows = main.series, len(factors)
    period, habits, beliefs = series.period, WEEKLY if series.period > 1 else DAILY, series.choices.beliefs
    centre, trend = np.log(beliefs.usual_r), drawn["trend"] / period
    # A row's R stands for all of its days, so the trend has had that long to move it on.
    level, trend = np.log(drawn["last_r"][-1]) - centre + (period - 1) * trend, habits.lasting * trend
    pace = habits.pace * beliefs.pace(1) * np.exp(PACE_DOUBT * rng.standard_normal(PATHS))
    past, intervals = len(drawn["recent"]), series.intervals
    infections = np.concatenate([drawn["recent"], np.empty((period * rows, PATHS))])
    imports = imports_of(series, past, period * rows)[:, None]
    r, means, counts = np.zeros((3, rows, PATHS))
    for row, era in enumerate(series.era(0, rows)):
        weights, generation = intervals[era][::-1], 1 + mean_of(intervals[era])
        (below, above), lasting, resting = np.power(habits.kept, 1 / generation), np.array(habits.lasting), 0.0
        if period > 1:
            resting = generation * _resting_growth(np.r_[series.history, np.median(means[:row], axis=1)])
        for now in range(past + period * row, past + period * (row + 1)):
            walk = Walk(np.where(level < resting, below, above), lasting, momentum=lasting, variance=pace**2)
            level, trend = walk.changed(*walk.carried(level - resting, trend), pace * rng.standard_normal(PATHS))
            level, recent = level + resting, slice(now - len(weights), now)
            today = reproduction_number(level, centre)
            infections[now] = transmitted(today, weights @ infections[recent] + weights @ imports[recent])
            r[row] += today / period
        mean = means[row] = factors[row] * _events(infections[: now + 1], series.delay, 1, period)[0]
        if not series.latent:
            counts[row], is_outlier = Count.draw(rng, mean, drawn["noise"], drawn, 0 * mean)
            usual = ordinary_infects(mean, sizes(drawn["noise"])[0], drawn["clustering"])
            infections[now] *= 1 + np.where(is_outlier, outlier_infects(mean, 0), usual) * (counts[row] / mean - 1)
    return r, means, counts, infections


def simulate(series: ReportedSeries, found: Mapping[str, np.ndarray], days: int, rng: np.random.Generator) -> Paths:
    """``found`` holds (chain, draw, ...) arrays. The first rows ahead may have been fitted, to another signal."""
    fitted, lead, wanted = series.fitted, series.lead, -(-days // series.period)
    rows = max(wanted - lead, 1)
    names = found.keys() & {"trend", "last_r", "recent", "noise", "clustering", "outlier_rate"}
    drawn = {name: picked(found[name], PATHS) for name in names}
    main, *others = Drawn.each(fitted, found, PATHS)
    main_lasting, factors = main.future_factors(rows, rng)
    r, means, counts, infections = _run_on(main, drawn, factors, rng)
    if fitted.latent:
        counts = main.future_reports(means, lead, rng)

    def with_lead(signal: Drawn, lasting: np.ndarray) -> np.ndarray:
        earlier, _ = signal.log_factors(signal.placed.measured.of_last(lead))
        return np.concatenate([np.broadcast_to(x, (len(x), PATHS)) for x in (earlier, lasting)])[:wanted]

    further = []
    for other in others:
        lasting, factors = other.future_factors(rows, rng)
        reports = other.future_reports(
            factors * _events(infections, other.placed.delay, rows, fitted.period), lead, rng
        )
        ratio = ratio_of(fitted, with_lead(other, lasting), with_lead(main, main_lasting))
        further.append((band_of(reports[:wanted]), ratio))
    return Paths(np.r_[drawn["last_r"][1:], r][:wanted], counts[:wanted], tuple(further))
