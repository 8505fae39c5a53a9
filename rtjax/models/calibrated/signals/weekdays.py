"""Habits of reporting change, so each season, counted back from the end, has its own weekday factors and noise."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows
from rtjax.numerics.constants import WEEK
from rtjax.numerics.sums import repeat, total

SEASON = 105  # time steps; a whole number of weeks
SOFTNESS = 0.1  # factors are linear in their coordinates above this, so that a batch constrains them to a plane
FEWEST_WEEKS = 2.5  # of daily reports; with fewer, a weekday pattern cannot be told from a short outbreak


def seasons_in(timesteps: int) -> int:
    """The first may be shorter than the others."""
    return -(-timesteps // SEASON)


def calendar(timesteps: int) -> tuple[np.ndarray, np.ndarray]:
    """Each date's season, and its place in the week. The last date has the last place."""
    position = np.arange(-timesteps, 0) + seasons_in(timesteps) * SEASON
    return position // SEASON, position % WEEK


def factors_of(contrasts: Rows, coordinates: Rows) -> Array:
    """(season, 7, *lanes) with mean 1, from (season, 6, 7, *lanes) and (season, 6, *lanes)."""
    positive = jax.nn.softplus((1 + (contrasts * coordinates[:, :, None]).sum(1)) / SOFTNESS)
    return positive / positive.mean(1, keepdims=True)


def by_timestep(values: Rows, timesteps: int) -> Array:
    """From (season, 7, *lanes), or from (season, 1, *lanes) for values that last the whole season."""
    # Each is made at its own length: the gradient of a cut would keep XLA from vectorising all that leads to it.
    lengths = np.bincount(calendar(timesteps)[0]).tolist()
    return jnp.concatenate([
        repeat(season, -(-length // len(season))).reshape(-1, *season.shape[1:])[-length:]
        for season, length in zip(values, lengths, strict=True)
    ])  # fmt: skip


def season_totals(values: Rows) -> Array:
    """From (time, *lanes) to (season, *lanes)."""
    ends = len(values) - SEASON * np.arange(seasons_in(len(values)))[::-1]
    return jnp.stack([total(part) for part in jnp.split(values, ends[:-1])])


def informed_contrasts(last: np.ndarray, precision: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each season, the directions in which the reports inform the factors, and their share of the information.

    The other directions are left out, so weekdays that always share a report share a factor. ``last`` is the last day
    of each day's report, ``precision`` is 0 except on those days, and ``factors`` is a first guess.
    """
    # Orthonormal contrasts: each weekday against those before it.
    helmert = np.tri(WEEK - 1, WEEK) - np.eye(WEEK - 1, WEEK, 1) * np.arange(WEEK)
    helmert /= np.linalg.norm(helmert, axis=1, keepdims=True)
    season, place = calendar(len(last))
    shares = np.zeros((len(last), WEEK))  # of each report's days
    np.add.at(shares, (last, place), 1 / np.bincount(last)[last])
    effects = shares @ helmert.T / np.maximum((shares * factors[season]).sum(1), 2 * SOFTNESS)[:, None]
    contrasts, informations = [], []
    for number in range(len(factors)):
        weights = (season == number) * precision
        weights = weights / max(weights.sum(), 1e-9)
        information, directions = np.linalg.eigh(effects.T * weights @ effects)
        kept = information > FEWEST_WEEKS * (weights @ weights) + 1e-9  # one over the reports that count
        contrasts.append(kept[:, None] * (directions.T @ helmert))
        informations.append(kept * information)
    return np.array(contrasts), np.array(informations)
