"""The model's stages as plain JAX functions, for a density of the user's own. Arrays have the days first."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rtjax.epidemiology.diseases import DISEASES
from rtjax.epidemiology.serial_interval import choose
from rtjax.errors import InputError
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.infections.step import BACKGROUND, Epidemic
from rtjax.models.calibrated.log_r import Walk, pace_for, walk_of
from rtjax.options.settings import Settings


def serial_interval(disease: str | None = None, *, mean: float | None = None, sd: float | None = None) -> np.ndarray:
    """The weights of the lags 1, 2, ... days, as `rtjax.estimate` has them.

    Args:
        disease: For its published interval.
        mean: Or else the mean, in days.
        sd: With its standard deviation.
    """
    settings = Settings.checked({"disease": disease, "si_mean": mean, "si_sd": sd})
    if settings.disease is not None:
        return choose(DISEASES[settings.disease].mean, DISEASES[settings.disease].sd)[0].weights
    if settings.si_mean is None:
        raise InputError("A serial interval needs a disease, or a mean and an sd. Give one of the two.")
    return choose(settings.si_mean, settings.si_sd)[0].weights


def random_walk(normals: ArrayLike, change: float = Beliefs().change, spread: float = Beliefs().spread) -> Array:
    """Log R by day under the model's gradual changes: a level and a trend that both fade toward 0.

    Args:
        normals: Standard normal variables, shaped (day, ...). The first sets where it starts.
        change: The sd of its change over a week, as ``prior_change``.
        spread: Its sd on the first day. In the long run it strays from 0 by a little over half as much.
    """
    normals = jnp.asarray(normals)
    first = jnp.eye(len(normals), 1, dtype=normals.dtype)[:, 0]
    walk = walk_of(jnp.full_like(first, pace_for(change, spread, 1)), jnp.full_like(first, spread), first * spread**2)

    def day(state: tuple[Array, Array], today: tuple[Walk, Array]) -> tuple[tuple[Array, Array], Array]:
        walk, normal = today
        level, trend = walk.changed(*walk.carried(*state), walk.variance**0.5 * normal)
        return (jnp.asarray(level), jnp.asarray(trend)), jnp.asarray(level)

    return jax.lax.scan(day, (0 * normals[0],) * 2, (walk, normals))[1]


def infections(
    r: ArrayLike,
    weights: ArrayLike,
    earlier: ArrayLike,
    *,
    outside: float = BACKGROUND,
    population: ArrayLike | None = None,
) -> Array:
    """The expected infections of each day, by a scan of `Epidemic.step`.

    Args:
        r: R, shaped (day, ...). Further axes are separate epidemics.
        weights: The `serial_interval`.
        earlier: The infections of the days before: one level for all of them, or one row a lag, the oldest first.
        outside: The infections a day that no earlier one explains.
        population: The susceptibles at the start, if they are to run out. ``r`` is then stated among those.
    """
    r, weights = jnp.asarray(r, float), jnp.asarray(weights, float)
    shape = len(weights), *r.shape[1:]
    longest_first = jnp.broadcast_to(weights[::-1], shape[::-1]).T
    people = None if population is None else jnp.broadcast_to(jnp.asarray(population, float), shape[1:])
    first = Epidemic(jnp.broadcast_to(jnp.asarray(earlier, float), shape), people, people)
    return jnp.asarray(
        jax.lax.scan(lambda state, today: state.step(today, state.load(longest_first), outside), first, r)[1]
    )


def delayed(infections: ArrayLike, weights: ArrayLike) -> Array:
    """The events of each day. Infections before the first day are taken as on that day.

    Args:
        infections: Shaped (day, ...).
        weights: Of the delays of 0, 1, 2, ... days.
    """
    infections, weights = jnp.asarray(infections, float), jnp.asarray(weights, float)
    back = np.maximum(np.arange(len(infections))[:, None] - np.arange(len(weights)), 0)
    return jnp.tensordot(weights, infections[back], (0, 1))
