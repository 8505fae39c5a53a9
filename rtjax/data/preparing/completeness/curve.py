"""A smooth curve through the last dates' final counts. It stands in for the renewal model while the hazard is fitted.

Without it, nothing would tell the hazard that a date with no cases yet must have slow reports.
"""

import numpy as np

DATES_TIED = 42
BEND, STIFF_BEND = 0.12, 0.005  # the sd of a day's change in the growth rate
WEEKDAY_SPREAD = 0.3
GROWTH_KEPT = 0.85  # from one day to the next
DATE_NOISE = 0.2  # the sd of a date's log count about the curve
LEVEL_SD = 100.0  # the sd of the curve itself, which is to say none is known
NEWTON_STEPS, LONGEST_MOVE = 3, 2.0


class Curve:
    """Of the log counts, the newest first. Only the ``counts`` that are ``used`` have had any report."""

    def __init__(self, counts: np.ndarray, used: np.ndarray, period: int) -> None:
        self.counts, self.used = counts, used
        growth = np.diff(np.eye(len(counts)), axis=0)
        bends = (growth[:-1] - GROWTH_KEPT**period * growth[1:]) / period
        ages = np.arange(len(counts))
        weekdays = (period == 1) * WEEKDAY_SPREAD**2 * ((ages[:, None] - ages) % 7 == 0)
        smooth = (bends.T @ bends / sd**2 + np.eye(len(counts)) / LEVEL_SD**2 for sd in (BEND, STIFF_BEND))
        self.prior, self.stiff_prior = (np.linalg.inv(np.linalg.inv(precision) + weekdays) for precision in smooth)
        self.logs = np.full(len(counts), np.log(counts.mean() + 1))

    def refit(self, log_shares: np.ndarray, is_stiff: bool) -> tuple[np.ndarray, np.ndarray]:
        """Fit it to counts of which these shares are in. Returns the gradient and curvature left in their logs."""
        prior = self.stiff_prior if is_stiff else self.prior
        for _ in range(NEWTON_STEPS):
            mean = np.exp(self.logs + log_shares)
            damping = self.used / (1 + mean * DATE_NOISE**2)
            score, weights = damping * (self.counts - mean), damping * np.maximum(mean, self.counts / 2)
            covariance = np.linalg.inv(prior + np.diag(weights))
            move = covariance @ (score - prior @ self.logs)
            self.logs = self.logs + move / max(np.abs(move).max() / LONGEST_MOVE, 1)
        return score - weights * move, np.diag(weights) - weights[:, None] * covariance * weights
