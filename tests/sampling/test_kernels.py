"""The public samplers, on densities whose law is known exactly."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy import sparse, stats
from toolkit import assert_mean, quickly_jitted

from rtjax import InputError
from rtjax.sampling import Target, kernel, l1, metropolis, run_chain
from rtjax.sampling.drifts import METHODS, proximal_gradient
from rtjax.sampling.operators import Matrix, SecondDifference

pytestmark = pytest.mark.usefixtures("x64")
D2 = np.diff(np.eye(5), 2, axis=0) / np.sqrt(6)
CENTRE = np.array([0.5, 0, 1, 0.2, -0.3])
KERNELS = [(name, way) for name, method in METHODS.items() for way in ("ortho", "invert")[: 1 + method.dual]]


def target(weight=2.0, constrained=False):
    support = (lambda x: x >= 0) if constrained else None
    return Target(lambda x: jnp.sum((x - CENTRE) ** 2) / 2, penalty=l1(weight), operator=D2, support=support)


@functools.cache
def exact_draws(constrained, size=30_000):
    """By rejection from the Gaussian part."""
    rng, low = np.random.default_rng(0), -CENTRE if constrained else -np.inf
    x = stats.truncnorm.rvs(low, np.inf, loc=CENTRE, size=(25 * size, 5), random_state=rng)
    return x[rng.random(len(x)) < np.exp(-2 * np.abs(x @ D2.T).sum(1))][:size]


def drift_from_the_target(name, augmentation, constrained):
    """Start at exact draws, step, and see by how many standard errors the moments have moved."""
    start = exact_draws(constrained)
    init, step = kernel(name, target(constrained=constrained), augmentation=augmentation)
    size = {"invert": 0.004, "ortho": 0.04}[augmentation] if METHODS[name].dual else 0.1

    def walk(key, x):
        state, info = jax.lax.scan(lambda state, key: step(key, state, size), init(x), jax.random.split(key, 30))
        return state.position, info.is_accepted.mean()

    end, accepted = jax.jit(jax.vmap(walk))(jax.random.split(jax.random.key(1), len(start)), start)
    assert accepted.mean() > 0.1
    before, after = (np.c_[x, x**2, np.abs(x @ D2.T)] for x in (start, np.asarray(end)))
    return np.abs(stats.ttest_rel(before, after).statistic).max()


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize(("name", "augmentation"), KERNELS)
@pytest.mark.long
def test_every_kernel_leaves_its_target_invariant(name, augmentation, constrained):
    assert drift_from_the_target(name, augmentation, constrained) < 4.5


@pytest.mark.parametrize(("name", "augmentation"), [pair for pair in KERNELS if not pair[0].startswith("rw")])
@pytest.mark.long
def test_that_check_fails_without_the_proposal_correction(name, augmentation, monkeypatch):
    monkeypatch.setattr(metropolis, "proposal_correction", lambda *_: 0.0)
    assert drift_from_the_target(name, augmentation, constrained=True) > 6


@pytest.mark.parametrize("names", [("mala", "moreau", "pgdec"), ("mdual", "pgdual")])
@pytest.mark.long
def test_samplers_coincide_without_a_penalty(names):
    first, *others = (
        run_chain(jax.random.key(0), kernel(name, target(0.0)), jnp.ones(5), steps=200).positions for name in names
    )
    assert len(np.unique(first[:, 0])) > 10
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-7)


def test_pgdec_applies_the_exact_prox_of_three_groups():
    import cvxpy as cp

    matrix, x = 3 * np.diff(np.eye(9), 2, axis=0), np.random.default_rng(0).normal(size=9)
    assert Matrix(matrix).groups()[0].tolist() == [0, 1, 2, 0, 1, 2, 0]
    for group in range(3):
        u = cp.Variable(9)
        cp.Problem(cp.Minimize(0.1 * cp.norm1(matrix[group::3] @ u) + cp.sum_squares(u - x) / 2)).solve(cp.CLARABEL)
        found = proximal_gradient(Target(jnp.sum, penalty=l1(0.5), operator=matrix), x, 0 * x, 0.2, (group + 0.5) / 3)
        np.testing.assert_allclose(found, u.value, atol=1e-6)


@pytest.mark.parametrize("name", ["moreau", "pgdec", "pgdual"])
def test_an_operator_may_be_traced_sparse_or_a_function(name):
    def end(operator, weight=2.0):
        own = Target(
            Partial(lambda centre, x: jnp.sum((x - centre) ** 2) / 2, CENTRE), penalty=l1(weight), operator=operator
        )
        sampler = kernel(name, own, augmentation="invert")
        return run_chain(jax.random.key(0), sampler, jnp.ones(5), steps=60).positions[-1]

    @quickly_jitted
    def ends(matrix, weight):
        return end(D2), end(matrix, weight), end(sparse.csr_array(D2)), end(lambda x: jnp.diff(x, 2) / np.sqrt(6))

    dense, *others = ends(D2, 2.0)
    assert (dense != 1).all()
    np.testing.assert_allclose(others, [dense] * 3, atol=1e-8)


def test_targets_of_one_form_can_be_stacked():
    targets = [Target(Partial(jnp.dot, k * CENTRE), penalty=l1(k), operator=k * D2) for k in (1.0, 2.0)]
    stacked, x = jax.tree.map(lambda *leaves: jnp.stack(leaves), *targets), np.arange(5.0) ** 2
    expected = [-k * CENTRE @ x - k * k * abs(D2 @ x).sum() for k in (1, 2)]
    np.testing.assert_allclose(jax.vmap(Target.logdensity, (0, None))(stacked, x), expected)


def test_augmentations_are_those_of_the_slides():
    np.testing.assert_allclose(Matrix(D2).completed("invert")[:2], [[1, 0, 0, 0, 0], np.r_[-2, 1, 0, 0, 0] / 5**0.5])
    ortho = Matrix(D2).completed("ortho")
    np.testing.assert_allclose(ortho[:2] @ ortho.T, np.eye(5)[:2], atol=1e-12)
    for way in ("ortho", "invert"):
        fast, inverse = SecondDifference(5).basis(way), Matrix(D2).basis(way).to_position(np.eye(5))
        by_sums = jax.vmap(fast.to_position, out_axes=1)(np.eye(5))
        np.testing.assert_allclose(by_sums @ by_sums.T, inverse @ inverse.T, atol=1e-10)
        np.testing.assert_allclose(by_sums, np.linalg.inv(SecondDifference(5).completed(way)), atol=1e-10)
        np.testing.assert_allclose(fast.to_position(fast.to_coordinates(CENTRE)), CENTRE, atol=1e-12)


@pytest.mark.long
def test_the_driver_adapts_in_burn_in_only_and_finds_a_gamma_law():
    gamma = Target(lambda x: jnp.sum(x - 2 * jnp.log(x)), penalty=l1(1.0), support=lambda x: x > 0)

    def chains(steps):
        def one(key):
            return run_chain(
                key, kernel("pgdual", gamma), jnp.ones(2), steps=steps, burn_in=5000, thin=5, step_size=1e-12
            )

        return jax.vmap(one)(jax.random.split(jax.random.key(0), 8))

    long = chains(25_000)
    assert_mean(long.positions, [1.5, 1.5])
    assert_mean(long.positions**2, [3, 3])
    assert long.acceptance_rate.mean() == pytest.approx(0.25, abs=0.03)
    np.testing.assert_allclose(chains(5005).step_size, long.step_size, rtol=1e-9)


def test_memory_does_not_grow_with_the_steps():
    def needs(steps):
        chain = jax.jit(
            lambda key: run_chain(key, kernel("pgdual", target()), jnp.ones(5), steps=steps, thin=steps // 100)
        )
        return chain.lower(jax.random.key(0)).compile().memory_analysis().temp_size_in_bytes

    assert needs(10**7) == needs(10**4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernel("pgduel", target()), "Did you mean 'pgdual'"),
        (lambda: kernel("gibbs", target()), "conditionals of the papers' posterior"),
        (lambda: kernel("hmc", jnp.sum), "needs a Target"),
        (lambda: kernel("pgdual", Target(jnp.sum, operator=np.ones((2, 3)))), "independent rows"),
        (
            lambda: run_chain(jax.random.key(0), kernel("rw", target(constrained=True)), -jnp.ones(5), steps=9),
            "support",
        ),
        (lambda: run_chain(jax.random.key(0), kernel("rw", target()), jnp.ones(5), steps=9, burn_in=9), "burn_in"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
