"""`sample`, on densities whose law is known."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toolkit import assert_mean

from benchmarks.densities import SCHOOLS, badly_scaled, schools
from rtjax import InputError
from rtjax.sampling import ConvergenceWarning, sample

pytestmark = pytest.mark.filterwarnings("error::rtjax.sampling.ConvergenceWarning")


def test_it_finds_a_badly_scaled_gaussian_from_far_away(x64):
    logdensity, start, standardised = badly_scaled(20)
    found = sample(logdensity, start)
    normals = standardised(found.positions)
    assert found.converged
    assert_mean(normals, 0)
    assert_mean(normals**2, 1)
    np.testing.assert_allclose(found.logdensity, -(normals**2).sum(-1) / 2, rtol=1e-6)


def schools_by_quadrature():
    """The means of mu, log tau and their squares. Given tau, all else is Gaussian."""
    (effects, errors), log_tau = SCHOOLS, np.linspace(-12, 6, 4000)
    weights = 1 / (errors**2 + np.exp(2 * log_tau)[:, None])
    precision = weights.sum(1) + 1 / 25
    mean = weights @ effects / precision
    logs = (np.log(weights).sum(1) - np.log(precision) - weights @ effects**2 + precision * mean**2) / 2
    chances = np.exp(logs + log_tau) / (25 + np.exp(2 * log_tau))
    return np.average([mean, log_tau, mean**2 + 1 / precision, log_tau**2], 1, chances)


def test_a_hierarchical_model_as_a_tree_in_single_precision_meets_its_quadrature():
    found = sample(*schools(), min_ess=1500)
    mu, log_tau = found.positions["mu"], found.positions["log_tau"]
    assert_mean(np.stack([mu, log_tau, mu**2, log_tau**2], -1), schools_by_quadrature())
    data = found.to_arviz()
    assert (mu.dtype, data.posterior["effects"].shape) == (np.float32, (4, mu.shape[1], 8))
    assert float(arviz.ess(data)["mu"]) == pytest.approx(found.diagnostics.ess_bulk[-1], rel=1e-3)
    kinetic = data.sample_stats["energy"] + data.sample_stats["lp"]
    assert_mean(kinetic.to_numpy(), 10 / 2)


@pytest.mark.long
def test_it_keeps_to_a_support_with_walls_and_needs_no_matrix_for_many_variables(x64):
    found = sample(lambda x: jnp.where(x[0] > 0, -x[0], -jnp.inf) + jnp.where(abs(x[1]) < 50, 0, -jnp.inf), np.ones(2))
    assert_mean(np.c_[found.positions, found.positions**2], [1, 0, 2, 2500 / 3])
    sds = np.geomspace(0.01, 100, 1000)
    found = sample(lambda x: -jnp.sum((x / sds) ** 2) / 2, np.zeros(1000))
    assert_mean((found.positions / sds) ** 2, 1, errors=5.5)


def two_modes(x):
    return jnp.logaddexp(-((x["a"] - 12) ** 2) / 2, -((x["a"] + 12) ** 2) / 2) - jnp.sum(x["b"] ** 2)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        ((two_modes, {"a": 0, "b": np.zeros(2)}), r"start\['a'\] has \d effective draws.*one mode"),
        pytest.param(schools(centred=True), "paths diverged. The density has a narrow neck", marks=pytest.mark.long),
    ],
    ids=["two modes", "a funnel"],
)
def test_it_says_so_when_it_has_not_converged(density, message, x64):
    with pytest.warns(ConvergenceWarning, match=message):
        found = sample(*density, max_draws=3000)
    assert (found.converged, "NOT converged" in repr(found)) == (False, True)


@pytest.mark.parametrize(
    ("logdensity", "start", "message"),
    [
        (jnp.log, -1.0, "not finite at the start, but nan"),
        (lambda x: -(x**2), np.ones(3), r"has the shape \(3,\). Sum it"),
        (
            lambda x: jnp.where(x[0] > 0, -x[0], jnp.sqrt(-x[1] - 9)),
            (5.0, 1.0),
            r"gradient in start\[1\] is not finite",
        ),
        (jnp.sum, {"a": "one"}, "only numbers"),
        (lambda x: 0.0, {}, "empty"),
    ],
)
def test_a_faulty_density_is_named(logdensity, start, message):
    with pytest.raises(InputError, match=message):
        sample(logdensity, start)


def test_the_same_seed_gives_the_same_draws():
    first, again, other = (sample(jax.scipy.stats.norm.logpdf, 0, seed=seed).positions for seed in (1, 1, 2))
    assert (first.tobytes() == again.tobytes(), first.tobytes() == other.tobytes()) == (True, False)
