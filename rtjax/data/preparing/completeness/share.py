"""The share reported so far, with its uncertainty, and the cases where the user states it."""

from typing import NamedTuple

import numpy as np

from rtjax.numerics.arrays import Rows, library_of

FACTORS = 4  # independent ways in which the shares may be off
NOTHING_YET = 20.0  # the log odds that stand for a count of which nothing is in; their negative, for a final one
STATED_SD, STATED_SCATTER = 0.2, 0.15  # of a reporting delay that the user gave


def log_share_of(log_odds: Rows, falls: Rows) -> Rows:
    """The log of a count so far over the final one."""
    return falls - library_of(log_odds).logaddexp(log_odds, 0)


def still_to_come(log_odds: np.ndarray) -> np.ndarray:
    """The share of the cases that these log odds stand for."""
    return np.asarray(1 / (1 + np.exp(-log_odds)))


class Completeness(NamedTuple):
    """Of one region's last time steps."""

    log_odds: np.ndarray  # of the cases still to come, against those that are in
    loadings: np.ndarray  # (factor, time): what each standard normal variable adds to those
    falls: np.ndarray  # minus the log of the share of a count that corrections will leave
    scatter: np.ndarray  # the sd of each time step's own share, relative to it

    def of_last(self, timesteps: int) -> "Completeness":
        """Earlier time steps are complete."""
        extra = max(timesteps - len(self.scatter), 0)
        return Completeness(
            np.pad(self.log_odds[-timesteps:], (extra, 0), constant_values=-NOTHING_YET),
            np.pad(self.loadings[:, -timesteps:], [(0, 0), (extra, 0)]),
            *(np.pad(x[-timesteps:], (extra, 0)) for x in (self.falls, self.scatter)),
        )

    def share(self, normals: np.ndarray | None = None) -> np.ndarray:
        """By time step, after any leading axes of ``normals``."""
        log_odds = self.log_odds if normals is None else self.log_odds + normals @ self.loadings
        return np.asarray(np.exp(log_share_of(log_odds, self.falls)))


class Delay(NamedTuple):
    """What is known of one region's reporting delay. All but the first field are only known from report dates."""

    completeness: Completeness
    shares: np.ndarray | None = None  # (lower, median, upper; delay in time steps) of a count that is in
    silence: int = 0  # how many of the latest reports are missing
    followed_cases: float = np.inf  # those of dates that more than one report has shown, in all regions
    is_found: bool = True  # whether the fit of the hazard came to rest


def _stated(share: np.ndarray) -> Completeness:
    log_odds = np.clip(np.log((1 - share + 1e-30) / (share + 1e-30)), -NOTHING_YET, NOTHING_YET)
    loadings = np.eye(FACTORS, 1) * STATED_SD * np.ones(len(share))
    return Completeness(log_odds, loadings, 0 * share, STATED_SCATTER * (1 - share))


def of_stated_delay(weights: np.ndarray, period: int, last_age: int) -> Completeness:
    """``weights`` are of delays from 0 days on, and the last day of the last time step is ``last_age`` days old."""
    timesteps = len(weights) // period + 2
    ages = last_age + np.arange(timesteps * period)[::-1]
    share = (ages >= 0) * np.minimum(np.cumsum(weights), 1)[np.clip(ages, 0, len(weights) - 1)]
    return _stated(share.reshape(timesteps, period).mean(1))


def of_incomplete_timesteps(timesteps: int) -> Completeness:
    """Their counts are only a lower bound."""
    return _stated(np.zeros(timesteps))
