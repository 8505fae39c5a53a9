"""The robust posterior under NumPyro's NUTS: what a Bayesian user would reach for instead."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

MOST_STRETCHES = 12  # of so many draws each, for chains that run until they are done


def run_nuts(potential, dimension, draws, chains, warm_up, seed=0, dense_mass=True, is_done=lambda _: True):
    """Draws shaped (chain, draw, dimension), and the processor seconds they took without compilation or warm-up.

    The chains go on by so many ``draws`` at a time until ``is_done`` of them all.
    """
    init, step = hmc(potential, algo="NUTS")

    @jax.jit
    def begin(key):
        return init(jnp.zeros(dimension), warm_up, dense_mass=dense_mass, rng_key=key)

    @jax.jit
    def advance(state, length):
        """The length is a variable, so that the warm-up compiles the program for the draws."""

        def record(index, carry):
            state = step(carry[0])
            return state, carry[1].at[index % draws].set(state.z)

        return jax.lax.fori_loop(0, length, record, (state, jnp.zeros((draws, dimension))))

    def warmed_up(key):
        state = jax.tree.map(np.asarray, begin(key))  # without JAX's weak types, which would compile again
        return jax.tree.map(np.asarray, advance(state, warm_up)[0])

    states = [warmed_up(key) for key in jax.random.split(jax.random.PRNGKey(seed), chains)]
    positions, seconds = np.zeros((chains, 0, dimension)), 0.0
    for _ in range(MOST_STRETCHES):
        start = time.process_time()
        states, stretches = zip(*(jax.tree.map(np.asarray, advance(state, draws)) for state in states), strict=True)
        seconds += time.process_time() - start
        if is_done(positions := np.concatenate([positions, stretches], axis=1)):
            break
    return positions, seconds


def sample(counts, infectiousness, r_map, outliers_map, draws=2000, chains=4, warm_up=2000, is_done=lambda _: True):
    """Draws of R and of O under the default weights, and their seconds. ``is_done`` sees those of R. Needs 64 bits."""
    days = len(counts)
    weight = 3.5 * counts.std(ddof=1) / 4
    r_start = np.maximum(r_map, 1e-3)
    p_start = np.maximum(r_start * infectiousness + outliers_map, 0.5)
    r_scale, p_scale = 1 / (3 * np.sqrt(infectiousness + 1)), 1 / np.sqrt(counts + 1)

    def potential(x):
        log_r, log_p = r_scale * x[:days], p_scale * x[days:]
        r, p = r_start * jnp.exp(log_r), p_start * jnp.exp(log_p)
        penalty = weight * jnp.abs(jnp.diff(r, 2)).sum() + 0.05 * jnp.abs(p - r * infectiousness).sum()
        return jnp.sum(p - p_start - counts * log_p) + penalty - log_r.sum() - log_p.sum()

    def r_of(x):
        return r_start * np.exp(r_scale * x[..., :days])

    x, seconds = run_nuts(potential, 2 * days, draws, chains, warm_up, is_done=lambda x: is_done(r_of(x)))
    r = r_of(x)
    return r, p_start * np.exp(p_scale * x[..., days:]) - r * infectiousness, seconds
