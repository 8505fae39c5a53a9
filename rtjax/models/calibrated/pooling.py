"""--pool: a common part of log R, and how far each region departs from it.

Each region's reports are summed up as a Gaussian likelihood of its log R. The common part and each region's own
share then have a closed form. A region is only ever given what the others say, so no count is used twice.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtjax.errors import InputError
from rtjax.models.calibrated.design import first_design
from rtjax.models.calibrated.latent.mode import FEWEST_EARLIER_ROWS, Problem
from rtjax.models.calibrated.series import Pooled, ReportedSeries
from rtjax.reading import room

OWN_SHARES = np.array([0.15, 0.25, 0.4, 0.65, 1.0])  # of the usual sd of log R; a last choice is to stand alone
FIRST_SHARE, ALONE_SHARE = 2, 1.4  # the place that all start from, and the sd that standing alone counts for
ROUNDS = 3
REAL_NOISE = 0.3  # of the reports' variance, which goes on to infect
SUM_TOLERANCE, FEWEST_SUMMED = 0.03, 100  # of a total against its parts, and the cases that prove it
STRANGERS_WEIGHT = 0.5  # on a graph: all the other regions together, over the neighbours together
MATRICES_A_REGION, SPARE_MATRICES = 7.1, 12  # of knots by knots, held at once


class Evidence(NamedTuple):
    """Of one region's log R on the knots: the log-likelihood is ``pull`` x - x' ``precision`` x / 2."""

    precision: np.ndarray
    pull: np.ndarray
    prior: np.ndarray  # its usual covariance
    chance: np.ndarray  # the variance on each row from who happens to infect whom


def _evidence(series: ReportedSeries) -> Evidence:
    series = replace(series, latent=True)
    problem = Problem(series, first_design(series))
    mode, idle = problem.solve(), problem.first + 1
    to_knots = np.linalg.inv(mode.slopes)
    precision = to_knots.T @ mode.information @ to_knots
    pull = to_knots.T @ mode.score + precision @ mode.levels
    # The first knot's level is summed out.
    level_precision = problem.whiten[0, 0] ** 2
    pull[0] += level_precision * problem.prior_mean[0]
    through_level = precision[1:, 0] / (precision[0, 0] + level_precision)
    colour = np.linalg.inv(problem.whiten[1:, 1:])
    return Evidence(
        np.pad(precision[1:, 1:] - np.outer(through_level, precision[0, 1:]), (idle, 0)),
        np.pad(pull[1:] - through_level * pull[0], (idle, 0)),
        np.pad(colour @ colour.T, (idle, 0)),
        1 / (mode.infections + 1) + REAL_NOISE * np.mean(problem.noise**2),
    )


def _own(evidence: Evidence, share: float) -> np.ndarray:
    return np.asarray(share**2 * evidence.prior + np.diag(evidence.chance))


def _message(evidence: Evidence, share: float) -> np.ndarray:
    """What a region says about the common part: the precision, with the pull as a last column."""
    blur = np.eye(len(evidence.pull)) + evidence.precision @ _own(evidence, share)
    return np.linalg.solve(blur, np.c_[evidence.precision, evidence.pull])


def _log_evidence(evidence: Evidence, mean: np.ndarray, covariance: np.ndarray) -> float:
    blur, rest = np.eye(len(mean)) + covariance @ evidence.precision, evidence.pull - evidence.precision @ mean
    explained = rest @ np.linalg.solve(blur, covariance @ rest) - np.linalg.slogdet(blur)[1]
    return float(explained / 2 + (evidence.pull + rest) @ mean / 2)


def _week_variance(covariance: np.ndarray, rows: int) -> float:
    """Of the change over a week."""
    variance = np.diag(covariance)
    return float((variance[rows:] + variance[:-rows] - 2 * np.diag(covariance, rows)).sum())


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


def _check_memory(members: Sequence[ReportedSeries]) -> None:
    """Refuse at once what would run out of memory after minutes of work."""
    if not members:
        return
    series = members[0]
    knots = (
        series.fitted_steps + FEWEST_EARLIER_ROWS + (0 if series.delay is None else len(series.delay) // series.period)
    )
    needed = np.dtype(float).itemsize * knots**2 * (MATRICES_A_REGION * len(members) + SPARE_MATRICES)
    if needed > (free := room.free_bytes()):
        raise InputError(
            f"Pooling {len(members):,} regions over {len(series.reported) * series.period:,} days needs about "
            f"{needed / 1e9:,.1f} GB of memory, and there are {free / 1e9:,.1f} GB. Half as many --days need about "
            "a quarter of that. Or keep fewer regions in the file or the graph, or drop --pool and --graph."
        )


def pool(regions: Sequence[ReportedSeries], edges: np.ndarray | None) -> list[ReportedSeries]:
    """Each region with what it takes from the others. One that stands alone, or is their total, takes nothing."""
    totals = find_totals(regions)
    members = [k for k, series in enumerate(regions) if k not in totals and series.obstacle() is None]
    _check_memory([regions[k] for k in members])
    evidences = [_evidence(regions[k]) for k in members]
    rows = len(evidences[0].pull) if members else 0
    weights = None if edges is None else _weights(len(regions), edges)[np.ix_(members, members)]
    pooled = {k: Pooled(np.zeros(1), 1.0) for k in range(len(regions))}
    if len(members) > 1:
        prior = np.mean([evidence.prior for evidence in evidences], axis=0)
        chances = np.tile(np.eye(len(OWN_SHARES) + 1)[FIRST_SHARE], (len(members), 1))
        for _ in range(ROUNDS):
            shares = np.sqrt(chances @ np.r_[OWN_SHARES, ALONE_SHARE] ** 2)
            messages = np.array([_message(*pair) for pair in zip(evidences, shares, strict=True)])
            messages *= 1 - chances[:, -1, None, None]
            heard = messages.sum(0) - messages if weights is None else np.tensordot(weights, messages, 1)
            covariances = np.linalg.solve(np.eye(rows) + prior @ heard[..., :-1], prior)
            means = np.vecdot(covariances, heard[:, None, :, -1])
            chances = _chances(evidences, means, covariances, chances.sum(0) + 1)
        week = 7 // regions[0].period
        for k, evidence, mean, covariance, chance in zip(members, evidences, means, covariances, chances, strict=True):
            # Doubt about the common part adds to a region's own.
            doubt = _week_variance(covariance, week) / _week_variance(evidence.prior, week)
            share = float(np.sqrt(chance @ np.r_[OWN_SHARES, ALONE_SHARE] ** 2 + doubt))
            if chance[-1] < 0.5:
                pooled[k] = Pooled(mean, min(share, 1.0))
    return [replace(series, pooled=pooled[k]) for k, series in enumerate(regions)]


def _chances(evidences: list[Evidence], means: np.ndarray, covariances: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """For each region, of each own share and of standing alone. How common each choice is, is learned too."""
    logs = np.array([
        [*(_log_evidence(evidence, mean, covariance + _own(evidence, share)) for share in OWN_SHARES),
         _log_evidence(evidence, 0 * mean, _own(evidence, 1))]
        for evidence, mean, covariance in zip(evidences, means, covariances, strict=True)
    ])  # fmt: skip
    likelihoods = np.exp(logs - logs.max(1, keepdims=True))
    for _ in range(20):
        chances = likelihoods * usual / (likelihoods @ usual)[:, None]
        usual = chances.sum(0) + 1
    return np.asarray(chances)
