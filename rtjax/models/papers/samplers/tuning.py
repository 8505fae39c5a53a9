"""Warm-up of the Gibbs sampler: dispersed starts, and stand-ins refitted to what the chains saw.

This runs in NumPy between rounds, on one region's (days, chains) arrays.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers.gibbs import GibbsState, Latents, StandIn, SweepInfo
from rtjax.models.papers.samplers.mixture import MixingNoise
from rtjax.numerics.arrays import Rows, library_of

RELATIVE_STEP = 0.3  # the wall stiffens until (step / R)² averages this
WALL_CHANGE = (0.3, 3)  # in one round, of the square root of its stiffness
FIRMEST_FLOOR, SOFTEST_WALL, STIFFEST_WALL = 0.7, 1e-3, 8  # times 1 / R
CLEAR_OF_ZERO = 4  # sds of R, beyond which the wall has no floor
HARDEST_DAY = 0.25  # of a block, which leaves two free days between held pairs
FIRST_DIFFICULTY = 0.05  # of a day without cases
OLD_DIFFICULTY, NEW_DIFFICULTY = 0.3, 0.7  # their weights after a round
MOST_SHORT_STEPS = 0.3
COSTLY_OUTLIER = 0.5  # in log-density
START_WAVES, START_SDS, WIDEST_START = 4, 3, 0.5  # the last is of log R
NEAR_START = 0.4  # of that scatter, where the intensity must start with R: farther, the stand-in is of no use
LEAST_START_INTENSITY = 0.5


class Observations(NamedTuple):
    """Per-day statistics of a sweep, averaged over a round."""

    r: Rows
    r_squared: Rows
    intensity: Rows
    intensity_squared: Rows
    relative_step: Rows
    difficulty: Rows


def observe(state: GibbsState, info: SweepInfo) -> Observations:
    """What one sweep adds to a round's averages."""
    r, intensity = state.r, state.intensity
    relative_step, difficulty = jnp.minimum((info.step / r) ** 2, 1), jnp.minimum(info.errors**2, 1)
    return Observations(r, r * r, intensity, intensity * intensity, relative_step, difficulty)


def _follows_r(problem: Problem) -> Any:
    """Where a change of R moves the intensity, rather than being taken up by a cheap outlier."""
    return problem.lambda_o is None or problem.lambda_o * (problem.counts + 1) ** 0.5 > COSTLY_OUTLIER


def _stand_in(problem: Problem, intensity: Any, spread: Any, wall: Any, difficulty: Any) -> Any:
    """The Gaussian nearest the Poisson factor at an ``intensity`` with relative variance ``spread``."""
    library = library_of(problem.counts)
    intensity = library.maximum(intensity, 1e-9)
    counts = problem.counts * (1 + library.clip(spread, 0, 1 / (problem.counts + 1)))
    curvature = counts / intensity**2
    slope = library.where(problem.observed, 2 * counts / intensity - 1, 0)
    count_precision = library.where(counts > 0, curvature, library.maximum(intensity, 1e-3) ** -2)
    cumulative_difficulty = library.cumsum(library.minimum(difficulty, HARDEST_DAY), axis=0).astype(np.float32)
    short_step_chance = library.minimum((difficulty * _follows_r(problem)).sum(0) / 2, MOST_SHORT_STEPS).astype(
        np.float32
    )
    return StandIn._make(
        library.broadcast_arrays(slope, curvature, count_precision, wall, cumulative_difficulty, short_step_chance)
    )


def begin(problem: Problem, centre: Any, intensity: Any, rng: np.random.Generator) -> tuple[StandIn, GibbsState]:
    """Start each chain a few posterior deviations from ``centre``, a point well clear of R = 0.

    The MAP would not do: where it touches 0, a wall fitted to it freezes the chain.
    """
    shape = problem.counts.shape
    position = np.linspace(0, np.pi, shape[0]).reshape((-1,) + (1,) * (len(shape) - 1))
    wiggle = sum(rng.standard_normal(shape[1:]) * np.cos(k * position) for k in range(START_WAVES)) / 2
    typical = (problem.counts**2).sum(0) / np.maximum(problem.counts.sum(0), 1e-9)
    is_tied = problem.lambda_o is None or problem.lambda_o.min(0, where=problem.active, initial=1) > COSTLY_OUTLIER
    reach = np.where(is_tied, NEAR_START, 1)
    r = centre * np.exp(np.tanh(wiggle) * np.minimum(START_SDS / np.sqrt(1 + typical), WIDEST_START) * reach)

    def latent() -> Any:
        return MixingNoise(np.abs(rng.standard_normal(shape, np.float32)), rng.random(shape, np.float32))

    if problem.lambda_o is None:
        state = GibbsState(r, r * problem.infectiousness, Latents(latent(), latent(), None))
    else:
        intensity = np.where(problem.observed, np.maximum(intensity, LEAST_START_INTENSITY), 1)
        state = GibbsState(r, np.broadcast_to(intensity, shape), Latents(latent(), latent(), latent()))
    return _first_stand_in(problem, centre, intensity), state


def _first_stand_in(problem: Problem, r: Rows, intensity: Rows) -> Any:
    difficulty = library_of(problem.counts).where(problem.active, FIRST_DIFFICULTY / (1 + problem.counts), 0)
    return _stand_in(problem, intensity, 0.0 if problem.lambda_o is None else 1 / intensity, 1 / r, difficulty)


def begin_at(problem: Problem, r: Rows, intensity: Rows) -> tuple[StandIn, Latents]:
    """For a chain that starts at just this point, in JAX. The first sweeps make its latent variables random."""
    middle = MixingNoise(jnp.ones(r.shape, np.float32), jnp.full(r.shape, 1 / 2, np.float32))
    intensity = jnp.where(problem.observed, jnp.maximum(intensity, LEAST_START_INTENSITY), 1)
    stand_in = _first_stand_in(problem, jnp.maximum(r, SOFTEST_WALL), intensity)
    return stand_in, Latents(middle, middle, None if problem.lambda_o is None else middle)


def refit(problem: Problem, stand_in: StandIn, seen: Observations) -> StandIn:
    """A stand-in that is closer to where the chains have been."""
    library = library_of(problem.counts)
    mean = Observations(*(x.mean(-1, keepdims=True) for x in seen))
    spread = mean.intensity_squared / library.maximum(mean.intensity**2, 1e-300) - 1
    wall = stand_in.wall * library.clip(mean.relative_step / RELATIVE_STEP, *WALL_CHANGE) ** 2
    # Short blocks shorten the steps too, so R's own spread sets a floor under the wall.
    clearance = mean.r / library.sqrt(library.maximum(mean.r_squared - mean.r**2, 1e-300))
    floor = library.clip((CLEAR_OF_ZERO - clearance) / (CLEAR_OF_ZERO - 1), SOFTEST_WALL, FIRMEST_FLOOR)
    wall = library.clip(wall * mean.r, floor, STIFFEST_WALL) / mean.r
    so_far = library.diff(stand_in.cumulative_difficulty, axis=0, prepend=0)
    difficulty = OLD_DIFFICULTY * so_far + NEW_DIFFICULTY * mean.difficulty
    return _stand_in(problem, mean.intensity, spread, wall, difficulty)
