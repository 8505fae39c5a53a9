"""--pool: a common part of log R, and how far each region departs from it. The cost is linear in the time steps.

Each region's reports are summed up as one noisy reading a date. The preconditioner's filter then gives the common part,
and the evidence for each share of its own. A region is only ever given what the others say, so no count is used twice.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from rtjax.epidemiology.delays import mean_of
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.design import design
from rtjax.models.calibrated.log_r import Walk, walk_of
from rtjax.models.calibrated.measures import WEATHER
from rtjax.models.calibrated.posterior import Posterior, pooled_readings
from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.series import Pooled, ReportedSeries
from rtjax.models.calibrated.signals.law import typical_precision
from rtjax.models.calibrated.signals.signal import ReportMoments, SignalModel
from rtjax.models.calibrated.totals import find_totals
from rtjax.numerics.arrays import Rows
from rtjax.numerics.constants import WEEK
from rtjax.sampling.preconditioned.preconditioner import Linear, plain_filter, trajectory_of

OWN_SHARES = np.geomspace(0.07, 1, 7)  # of the usual sd of log R; a further choice is to stand alone
COMMON_WIDTH = Prior(0.5, 0.6)  # the same for the common part
REACHES = 1, 1 / 2, 1 / 4  # of the spread of the plants' common part, whose waves may be brief and yet steep
SAME_DIGITS, FEWEST_SHARED = 6, 3  # of the growth between two dates, and the dates, that prove a copy
LARGEST_MISS = 3.0  # of a sample's log against the first guess
SHARED_WEATHER = 0.16  # as `measures.WEATHER`, of the lasting noise that all plants share
UNKNOWN_STOCK = 10.0  # the sd of its logarithm
STRANGERS_WEIGHT = 0.5  # on a graph: all the other regions together, over the neighbours together


class Readings(NamedTuple):
    """Of a level with a stock that it feeds, as `preconditioner.Linear` has them. Arrays are (time, region, choice)."""

    values: np.ndarray
    precision: np.ndarray
    feedback: float  # without any, the values are of the level itself
    reach: float
    weather: float  # the usual noise of a wastewater sample, and 0 for other reports

    def timesteps(self, walk: Walk) -> Linear:
        """With one time step in front, whose change only sets where the stock starts."""
        values, precision = np.broadcast_arrays(self.values, self.precision)
        timesteps = np.broadcast_arrays(
            *walk[:3], 1 / walk.variance, precision, precision * values, self.reach, self.feedback, 1, 0
        )
        first = dict.fromkeys(Linear._fields, 0.0) | {"precision": UNKNOWN_STOCK**-2, "feedback": self.feedback > 0}
        return Linear(*(np.insert(x, 0, y, axis=0) for x, y in zip(timesteps, first.values(), strict=True)))

    def log_evidence(self, walk: Walk) -> np.ndarray:
        """(region, choice)."""
        return np.asarray(plain_filter(self.timesteps(walk))[1] - (self.precision * self.values**2).sum(0) / 2)


def _samples(series: ReportedSeries, signal: SignalModel, report: ReportMoments) -> tuple[Rows, ...]:
    """As `_reading`, with each sample on its mean day of infection, and with the scatter that the samples show.

    Spreading each over all its days of infection would blur them by the shedding once more, and hide a turn for weeks.
    """
    noise = np.full(len(report.mean), series.weather / WEATHER * (1 if signal.scatter is None else signal.scatter))
    values = report.log_events + signal.law.residual(report.mean, noise).clip(-LARGEST_MISS, LARGEST_MISS)
    trust = (signal.timesteps_covered > 0) * signal.law.first_trust(np.asarray(report.mean), noise, np.ones(len(noise)))
    delay, precision = series.delay_timesteps, trust**2 * typical_precision(signal.law, report.mean, noise)
    return np.pad(values[delay:], (0, delay), "edge"), np.pad(precision[delay:], (0, delay)), noise


def _reading(series: ReportedSeries) -> tuple[Rows, ...]:
    """By date: the region's level of log R, or its log latent infections; that one's precision; and the noise."""
    start, moments = design(replace(series, weather=0.0))
    posterior = cast(Posterior, start.target)
    if series.weather and not series.further:
        return _samples(series, posterior.signals[0], moments.reports[0])
    precision, pull = pooled_readings(posterior.readings(moments))
    residual = pull / (precision + 1e-30)
    values = (moments.trajectory.log_infections if series.latent else posterior.approximation.level) + residual
    return values, precision, moments.reports[0].noise


def _readings(members: Sequence[ReportedSeries]) -> Readings:
    first, period = members[0], members[0].period
    values, precision, noise = np.transpose([_reading(series) for series in members], (1, 2, 0))[..., None]
    daily = first.latent / (1 + mean_of(first.intervals[-1]))  # the growth for each unit of log R
    usual_growth = period * daily * np.log(first.choices.beliefs.usual_r) * np.arange(len(values))[:, None, None]
    # A change of R compounds within a week, so a week's total shows it more plainly.
    reach, weather = 1 + (period - 1) / 2 * daily, float(np.median(noise)) * (first.choices.measure == "concentration")
    return Readings(values - usual_growth, precision, period * daily, reach, weather)


def _walk(beliefs: Beliefs, period: int, timesteps: int, shares: np.ndarray, reach: Any = 1.0) -> Walk:
    """(time, region, share): gradual changes, with their sd multiplied by each share, and their spread by the reach."""
    first, spread = np.eye(timesteps, 1)[..., None], shares * reach * beliefs.spread
    return walk_of(shares * beliefs.pace(period), spread, first * spread**2)


def _common(walk: Walk, told: Readings, week: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its posterior mean, what would be read of that, and the variance of its change over a week that is left."""
    timesteps = told.timesteps(walk)
    conditional, _ = plain_filter(timesteps)
    normals = np.random.default_rng(0).standard_normal((len(timesteps.pull), 1, WEEK))
    (mean, read), (drawn, _) = (trajectory_of(timesteps, x)[:, 1:] for x in (conditional, conditional.shifted(normals)))
    errors = drawn - mean
    return mean, read, ((errors[week:] - errors[:-week]) ** 2).mean((0, 2))


def _common_shape(log_evidences: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The posterior means of its width and its reach. A few calm months do not rule out a wave."""
    log_chances = log_evidences - COMMON_WIDTH.normal(shapes[0]) ** 2 / 2
    return np.exp(np.average(np.log(shapes), 1, np.exp(log_chances - log_chances.max()), keepdims=True))


def _chances(log_evidences: np.ndarray) -> np.ndarray:
    """(region, choice). How common each choice is, is learned too."""
    likelihoods = np.exp(log_evidences - log_evidences.max(1, keepdims=True))
    chances = np.ones_like(likelihoods)
    for _ in range(20):
        usual = chances.sum(0) + 1
        chances = likelihoods * usual / (likelihoods @ usual)[:, None]
    return np.asarray(chances)


def _shared(members: Sequence[ReportedSeries], heeded: np.ndarray | None) -> list[Pooled | None]:
    """What each takes from the others, or None if it stands alone. ``heeded`` says how much it heeds each."""
    beliefs, period, timesteps = members[0].choices.beliefs, members[0].period, members[0].fitted_timesteps
    readings, week, shares = _readings(members), WEEK // period, np.r_[OWN_SHARES, 1]
    follows, precision = np.arange(len(shares)) < len(OWN_SHARES), readings.precision
    chances, read = np.tile(follows / follows.sum(), (len(members), 1)), np.zeros(1)
    # To the common part, a region's own counts as further noise, which lasts about a week.
    lasting_noise = week * beliefs.change**2 * (1 + (2 * week * readings.feedback) ** 2)
    shared_noise, own_noise = 2 * week * readings.weather**2 * np.square([SHARED_WEATHER, WEATHER])

    shapes = np.reshape(np.meshgrid(OWN_SHARES, REACHES if readings.weather else 1), (2, -1))

    def of_others(values: np.ndarray) -> np.ndarray:
        return np.asarray(values.sum(1, keepdims=True) - values if heeded is None else heeded @ values)

    for _ in range(3):
        own = (chances @ shares**2)[:, None]
        weights = chances[:, follows].sum(1)[:, None] * precision / (1 + precision * own * lasting_noise) + 1e-9
        sizes = (readings.feedback > 0) * np.average(readings.values - read, 0, weights)  # regions differ in size
        heard = of_others(weights)
        told = of_others(weights * (readings.values - sizes)) / heard
        told = readings._replace(values=told, precision=heard / (1 + heard * shared_noise))
        shape = _common_shape(told.log_evidence(_walk(beliefs, period, timesteps, *shapes)).mean(0), shapes)
        common, read, uncertainty = _common(_walk(beliefs, period, timesteps, *shape), told, week)
        weather = (told.values - read) * told.precision * shared_noise
        read = read + weather
        own_precision = precision / (1 + precision * own_noise)
        departures = readings._replace(values=readings.values - sizes - follows * read, precision=own_precision)
        chances = _chances(departures.log_evidence(_walk(beliefs, period, timesteps, shares)))
    # Uncertainty about the common part adds to a region's own.
    own_shares = np.minimum(np.sqrt(chances @ shares**2 + uncertainty / beliefs.change**2), 1)
    weather = weather[np.maximum(np.arange(timesteps) - members[0].delay_timesteps, 0)]  # by the day of the sample
    return [
        Pooled(common[:, k, 0], float(own_shares[k]), weather[:, k, 0]) if chances[k, -1] < 1 / 2 else None
        for k in range(len(members))
    ]


def find_copies(regions: Sequence[ReportedSeries]) -> dict[int, int]:
    """For each region whose values are mostly an earlier one's, or a fixed share of those, that one.

    Publishers give one area's values to each of its counties.
    """
    first_with, copies = dict[tuple[int, float], int](), {}
    for number, series in enumerate(regions):
        dates = np.flatnonzero(series.reported > 0)
        growth = np.diff(np.log(series.reported[dates])).round(SAME_DIGITS)
        moves = list(zip(dates[1:][growth != 0].tolist(), growth[growth != 0].tolist(), strict=True))
        others = Counter(first_with[move] for move in moves if move in first_with)
        for original, shared in others.most_common(1):
            if shared > max(len(moves) / 2, FEWEST_SHARED):
                copies[number] = original
        if number not in copies:
            for move in moves:
                first_with.setdefault(move, number)
    return copies


def _weights(regions: int, edges: np.ndarray) -> np.ndarray:
    """How much each region, by time step, heeds each other one."""
    near = np.zeros((regions, regions), bool)
    near[edges[:, 0], edges[:, 1]] = near[edges[:, 1], edges[:, 0]] = True
    neighbours = near.sum(1, keepdims=True)
    stranger = np.minimum(STRANGERS_WEIGHT * neighbours / np.maximum(regions - 1 - neighbours, 1), STRANGERS_WEIGHT)
    return np.where(near, 1, np.where(neighbours > 0, stranger, 1)) * (1 - np.eye(regions))


def pool(regions: Sequence[ReportedSeries], edges: np.ndarray | None) -> list[ReportedSeries]:
    """Each region with what it takes from the others. One that stands alone, or is their total, takes nothing.

    A copy tells nothing, and takes what its original does.
    """
    copies = find_copies(regions)
    own = [k for k in range(len(regions)) if k not in copies]
    reported = np.array([series.reported for series in regions])
    totals = [*find_totals(reported), *(own[k] for k in find_totals(reported[own]))]
    members = [k for k in own if k not in totals and regions[k].obstacle() is None]
    heeded = None if edges is None else _weights(len(regions), edges)[np.ix_(members, members)]
    shared = dict(zip(members, _shared([regions[k] for k in members], heeded), strict=True)) if len(members) > 1 else {}
    return [
        replace(series, pooled=shared.get(copies.get(k, k)) or Pooled(np.zeros(1), 1.0))
        for k, series in enumerate(regions)
    ]
