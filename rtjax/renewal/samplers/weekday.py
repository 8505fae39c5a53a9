"""Seven factors with mean 1 that multiply Φ, shrunk toward 1 by a learned amount."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.random import Stream
from rtjax.renewal.objective import Problem
from rtjax.renewal.samplers import gibbs
from rtjax.sampling import mixture

PRIOR_SHAPE, PRIOR_RATE = 0.25, 1e-6  # of the precision of the factors about 1
LOWEST = -0.25  # below 0, so that a weekday that never reports does not press the chain against a wall
DAYS_NEEDED = 14  # with fewer informative days the factors stay at 1
# Weekly waves are nearly independent directions of the posterior.
WAVES = np.array([wave(2 * np.pi * k * np.arange(7) / 7) for k in (1, 2, 3) for wave in (np.cos, np.sin)])


def learnable(problem: Problem) -> Array:
    return (problem.observed & (problem.infectiousness >= 1)).sum(0) >= DAYS_NEEDED


def log_prior(factors: Array) -> Array:
    """With the precision integrated out."""
    value = -(PRIOR_SHAPE + 3) * jnp.log(PRIOR_RATE + ((factors - 1) ** 2).sum(0) / 2)
    return jnp.where(factors.min(0) > LOWEST, value, gibbs.IMPOSSIBLE)


def by_day(factors: Array, days: int) -> Array:
    """Factor k belongs to the series' days k, k + 7, ..."""
    return jnp.tile(factors, (-(-days // 7),) + (1,) * (factors.ndim - 1))[:days]


def _by_weekday(daily: Array) -> Array:
    padded = jnp.pad(daily, [(0, -len(daily) % 7)] + [(0, 0)] * (daily.ndim - 1))
    return padded.reshape(-1, 7, *daily.shape[1:]).sum(0)


def update(
    stream: Stream, problem: Problem, stand_in: gibbs.StandIn, state: gibbs.State, factors: Array
) -> tuple[gibbs.State, Array]:
    """Move the factors as a sweep moves R. ``problem`` holds Φ without them."""
    days, plain = len(state.r), state.r * problem.infectiousness
    expected = plain * by_day(factors, days)
    variance = mixture.variance(mixture.fresh(stream, days), problem.lambda_o * (state.intensity - expected))
    precision = gibbs.outlier_precision(problem, variance)
    data_precision, data_gradient = gibbs.data_terms(stand_in, precision, expected, state.intensity)
    shrinkage = stream.gamma(jnp.full_like(factors[0], PRIOR_SHAPE + 3)) / (
        PRIOR_RATE + ((factors - 1) ** 2).sum(0) / 2
    )
    spread = 1 / (_by_weekday(data_precision * plain**2) + shrinkage)
    gradient = _by_weekday(data_gradient * plain) - shrinkage * (factors - 1)
    # Some steps are short, for small counts, where the stand-in is poor.
    kept = 1 - 1.5 * stream.uniform().astype(factors.dtype) ** 2
    step = (1 - kept) * spread * gradient + jnp.sqrt((1 - kept**2) * spread) * stream.normal(7)
    step -= spread * step.sum(0) / spread.sum(0)
    intensity = state.intensity + gibbs.carried_share(stand_in, precision) * plain * by_day(step, days)
    accepted = gibbs.stand_in_error(problem, stand_in, state.intensity, intensity).sum(0) > -stream.exponential()
    accepted &= learnable(problem) & ((factors + step).min(0) > LOWEST)
    state = state._replace(intensity=jnp.where(accepted, intensity, state.intensity))
    return state, jnp.where(accepted, factors + step, factors)
