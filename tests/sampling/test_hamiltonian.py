"""The Hamiltonian paths on laws that are known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special
from toolkit import assert_mean

from rtjax.engine.sampler import new_keys
from rtjax.numerics.random import Stream
from rtjax.sampling import hamiltonian

pytestmark = pytest.mark.usefixtures("x64")
CHAINS, BURN_IN = 16, 50


def sample(log_density, spread, step_size, steps=1000):
    """Draws shaped (chain, draw, entry), and the acceptance rates."""

    def value_and_gradient(x):
        return log_density(x).sum(0), jax.grad(lambda x: log_density(x).sum())(x)

    def step(carry, _):
        stream = Stream(carry[0])
        state, _ = hamiltonian.advance(stream, lambda x, _: value_and_gradient(x), carry[1], step_size, spread)
        return (stream.key, state), (state.held.position, state.acceptance_rate)

    start = new_keys(np.random.default_rng(0), CHAINS), hamiltonian.init(np.zeros((len(spread), CHAINS)))
    _, (draws, rates) = jax.device_get(jax.lax.scan(step, start, length=steps))
    return draws[BURN_IN:].transpose(2, 0, 1), rates[BURN_IN:]


def test_every_path_is_accepted_on_a_normal_law_of_the_expected_spread():
    spread = np.geomspace(0.01, 100, 300)[:, None]
    _, rates = sample(lambda x: -((x / spread) ** 2) / 2, spread, step_size=1.0, steps=100)
    assert rates.min() > 1 - 1e-5


def test_a_skewed_law_is_exact_under_a_wrong_spread():
    """The logarithms of Gamma variables."""
    shape = np.array([1.0, 3.0, 10.0])
    draws, rates = sample(lambda x: shape[:, None] * x - jnp.exp(x), np.full((3, 1), 0.6), step_size=0.8)
    assert 0.3 < rates.mean() < 0.9  # so the correction matters
    assert_mean(draws, special.digamma(shape))
    assert_mean((draws - special.digamma(shape)) ** 2, special.polygamma(1, shape))


def test_a_few_draws_give_the_spread_of_a_normal_variable_exactly():
    sd = np.array([[0.5], [3.0]])
    draws = sd * np.random.default_rng(0).standard_normal((5, 2, 4))
    variance = draws.var(0).mean(-1, keepdims=True)
    np.testing.assert_allclose(
        hamiltonian.measured_spread(variance, (draws / sd**2).var(0).mean(-1, keepdims=True)), sd, rtol=1e-4
    )
