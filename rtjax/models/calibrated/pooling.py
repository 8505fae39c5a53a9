"""--pool: a common part of log R, and how far each region departs from it. The cost is linear in the rows.

Each region's reports are summed up as a noisy reading of its log R on each row. The guide's filter then gives the
common part, and the evidence for each share of its own. A region is only ever given what the others say, so no count
is used twice.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rtjax.delays import mean_of
from rtjax.guided.guide import Linear, Steering, plain_filter
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.design import design
from rtjax.models.calibrated.log_r import WEEK, Walk, levels_of, walk_of
from rtjax.models.calibrated.posterior import Posterior
from rtjax.models.calibrated.series import Pooled, ReportedSeries
from rtjax.numerics.arrays import Rows

OWN_SHARES = np.geomspace(0.15, 1, 5)  # of the usual sd of log R; a further choice is to stand alone
SUM_TOLERANCE, FEWEST_SUMMED = 0.03, 100  # of a total against its parts, and the cases that prove it
STRANGERS_WEIGHT = 0.5  # on a graph: all the other regions together, over the neighbours together


def _reading(series: ReportedSeries) -> tuple[Rows, Rows]:
    """The region's level of log R on each row, and the precision of that."""
    start, seen = design(series)
    posterior = cast(Posterior, start.target)
    (signal,) = posterior.signals
    # A change of R compounds within a week, so a week's total shows it more plainly.
    reach = 1 + (series.period - 1) / 2 / (1 + mean_of(series.intervals[-1]))
    return posterior.sketch.level + signal.sketch.residual / reach, signal.precision(seen.reports[0].noise) * reach**2


def _filtered(walk: Walk, readings: np.ndarray, precision: np.ndarray) -> tuple[Steering, np.ndarray]:
    """The posterior of a level that is read with noise, and the readings' log evidence."""
    zero = np.zeros(1)
    rows = Linear(*walk[:3], 1 / walk.variance, precision, precision * readings, zero + 1, zero, zero, zero)
    steering, log_evidence = plain_filter(rows)
    return steering, log_evidence - (precision * readings**2).sum(0) / 2


def _walk(beliefs: Beliefs, period: int, rows: int, shares: np.ndarray) -> Walk:
    """(row, region, share): gradual changes at the usual pace, with their sd multiplied by each share."""
    first = np.eye(rows, 1)[..., None]
    return walk_of(shares * beliefs.pace(period), shares * beliefs.spread, first * (shares * beliefs.spread) ** 2)


def _common(walk: Walk, readings: np.ndarray, precision: np.ndarray, week: int) -> tuple[np.ndarray, np.ndarray]:
    """Its posterior mean, and the variance of its change over a week that is left. Arrays are (row, region, 1)."""
    steering, _ = _filtered(walk, readings, precision)
    normals = np.random.default_rng(0).standard_normal((len(readings), 1, WEEK))
    mean = levels_of(walk, steering)
    errors = levels_of(walk, steering.shifted(normals)) - mean
    return mean, ((errors[week:] - errors[:-week]) ** 2).mean((0, 2))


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
    beliefs, period, rows = members[0].choices.beliefs, members[0].period, members[0].fitted_rows
    readings, precision = np.transpose([_reading(series) for series in members], (1, 2, 0))
    week, shares = WEEK // period, np.r_[OWN_SHARES, 1]
    follows = np.arange(len(shares)) < len(OWN_SHARES)
    chances = np.tile(follows / follows.sum(), (len(members), 1))

    def of_others(values: np.ndarray) -> np.ndarray:
        return np.asarray(values.sum(1, keepdims=True) - values if heeded is None else values @ heeded.T)

    for _ in range(3):
        own = chances @ shares**2
        # To the common part, a region's own counts as further noise, which lasts about a week.
        weights = chances[:, follows].sum(1) * precision / (1 + precision * own * week * beliefs.change**2)
        heard = of_others(weights) + 1e-9
        told = (of_others(weights * readings) / heard)[..., None]
        common, doubt = _common(_walk(beliefs, period, rows, np.ones(1)), told, heard[..., None], week)
        departures = readings[..., None] - follows * common
        chances = _chances(_filtered(_walk(beliefs, period, rows, shares), departures, precision[..., None])[1])
    # Doubt about the common part adds to a region's own.
    own_shares = np.minimum(np.sqrt(chances @ shares**2 + doubt / beliefs.change**2), 1)
    return [
        Pooled(common[:, k, 0], float(own_shares[k])) if chances[k, -1] < 1 / 2 else None for k in range(len(members))
    ]


def find_totals(regions: Sequence[ReportedSeries]) -> list[int]:
    """The regions that are the sum of all the smaller ones, such as a nation among its states."""
    counts = np.nan_to_num([series.reported for series in regions])
    order, totals = list(np.argsort(counts.sum(1))), []
    while len(order) > 2:
        largest = order.pop()
        size = counts[largest].sum()
        if size < FEWEST_SUMMED or np.abs(counts[largest] - counts[order].sum(0)).sum() > SUM_TOLERANCE * size:
            break
        totals.append(int(largest))
    return totals


def _weights(regions: int, edges: np.ndarray) -> np.ndarray:
    """How much each region, by row, heeds each other one."""
    near = np.zeros((regions, regions), bool)
    near[edges[:, 0], edges[:, 1]] = near[edges[:, 1], edges[:, 0]] = True
    neighbours = near.sum(1, keepdims=True)
    stranger = np.minimum(STRANGERS_WEIGHT * neighbours / np.maximum(regions - 1 - neighbours, 1), STRANGERS_WEIGHT)
    return np.where(near, 1, np.where(neighbours > 0, stranger, 1)) * (1 - np.eye(regions))


def pool(regions: Sequence[ReportedSeries], edges: np.ndarray | None) -> list[ReportedSeries]:
    """Each region with what it takes from the others. One that stands alone, or is their total, takes nothing."""
    totals = find_totals(regions)
    members = [k for k, series in enumerate(regions) if k not in totals and series.obstacle() is None]
    heeded = None if edges is None else _weights(len(regions), edges)[np.ix_(members, members)]
    shared = dict(zip(members, _shared([regions[k] for k in members], heeded), strict=True)) if len(members) > 1 else {}
    return [replace(series, pooled=shared.get(k) or Pooled(np.zeros(1), 1.0)) for k, series in enumerate(regions)]
