import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize, special, stats
from toolkit import PHI, infectiousness

from rtjax.engine.compiling.program import Program
from rtjax.epidemiology import serial_interval
from rtjax.models.papers.objective import Problem, log_posterior, objective
from rtjax.models.papers.samplers import mixture
from rtjax.numerics import banded, block_banded, filters, prox, random
from rtjax.numerics.negative_binomial import chance_and_slope, poisson_peak, size_peak, slope_in_mean
from rtjax.numerics.packing import Packed
from rtjax.numerics.special import log

pytestmark = pytest.mark.usefixtures("x64")
seeds = st.integers(0, 2**32)
solve = Program(banded.solve)


def dense(diagonal, weights):
    d2 = np.diff(np.eye(len(diagonal)), 2, axis=0)
    return np.diag(diagonal) + d2.T @ np.diag(weights[:-2]) @ d2


@given(seeds, st.sampled_from([3, 9, 40]))
def test_banded_solve_matches_a_dense_one(seed, days):
    rng = np.random.default_rng(seed)
    diagonal, weights = 10 ** rng.uniform(-2, 3, (2, days, 4))
    weights[-2:], rhs = 0, rng.normal(size=(days, 4))
    expected = np.array([np.linalg.solve(dense(diagonal[:, k], weights[:, k]), rhs[:, k]) for k in range(4)]).T
    np.testing.assert_allclose(solve(diagonal, weights, rhs), expected, rtol=1e-7, atol=1e-9)


def test_banded_solve_stays_accurate_when_the_penalty_dwarfs_the_data():
    days, y = np.arange(40), np.random.default_rng(0).normal(size=40)
    found = solve(np.ones(40), np.r_[np.full(38, 1e22), 0, 0], y)
    np.testing.assert_allclose(found, np.polyval(np.polyfit(days, y, 1), days), atol=1e-10)


def test_block_solve_matches_a_dense_one():
    rng, edges = np.random.default_rng(1), np.array([[0, 1], [1, 2], [3, 0]])
    diagonal, weights, rhs = rng.uniform(0.1, 2, (3, 6, 4))
    weights[-2:], edge_weights = 0, rng.uniform(0, 3, (6, 3))
    matrix = sum(np.kron(dense(diagonal[:, k], weights[:, k]), np.diag(np.eye(4)[k])) for k in range(4))
    for (i, j), weight in zip(edges, edge_weights.T, strict=True):
        matrix += np.kron(np.diag(weight), np.outer(*[np.eye(4)[i] - np.eye(4)[j]] * 2))
    found = block_banded.factor(*map(jnp.asarray, (diagonal, weights, edges, edge_weights)))(rhs)
    np.testing.assert_allclose(np.ravel(found), np.linalg.solve(matrix, rhs.ravel()), rtol=1e-10)


@pytest.mark.parametrize(("dtype", "span", "tolerance"), [(np.float64, 300, 1e-15), (np.float32, 30, 4e-7)])
def test_logarithm(dtype, span, tolerance):
    rng = np.random.default_rng(0)
    x = np.r_[10 ** rng.uniform(-span, span, 5000), rng.uniform(0.5, 2, 5000), 1 + rng.normal(0, 1e-6, 500)].astype(
        dtype
    )
    np.testing.assert_allclose(log(x), np.log(x.astype(float)), rtol=tolerance)


@given(st.floats(-50, 50), st.sampled_from([0.0, 1.0, 37.0]), st.floats(1e-3, 20))
def test_prox_operators_minimise_their_definitions(x, count, step):
    def minimiser(function, low):
        bounded = {"bounds": (low, 200), "method": "bounded", "options": {"xatol": 1e-10}}
        return optimize.minimize_scalar(lambda u: step * function(u) + (u - x) ** 2 / 2, **bounded).x

    assert prox.soft_threshold(x, step) == pytest.approx(minimiser(abs, -200), abs=1e-5)
    assert prox.prox_kl(x, count, step) == pytest.approx(minimiser(lambda u: special.kl_div(count, u), 0), abs=1e-5)


def test_a_fork_s_keys_are_splitmix64():
    # The first outputs for seed 0 of Vigna's reference implementation.
    keys = random.Stream(jnp.uint64(0)).fork(2).key
    assert keys.tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_variates_follow_their_laws_and_are_unrelated():
    stream = random.Stream(jnp.asarray(np.random.default_rng(0).integers(0, 2**64, 500, dtype=np.uint64)))
    draws = {
        stats.norm(): stream.normal(2000),
        stats.uniform(): stream.uniform(2000),
        stats.expon(): stream.exponential(2000),
    }
    for law, values in draws.items():
        assert stats.kstest(np.ravel(values), law.cdf).pvalue > 1e-3
    normal, *others = map(np.asarray, draws.values())
    assert (np.abs(normal) > 4).sum() == pytest.approx(63.3, abs=4 * 8)
    shifted = [np.roll(normal, 1, 0), np.roll(normal, 1, 1), *others]
    assert np.abs(np.corrcoef([x.ravel() for x in (normal, *shifted)])[0, 1:]).max() < 4.5e-3
    for shape in (1.0, 3.25, 2568.0):
        gammas = stream.fork(100).gamma(jnp.asarray(shape))
        assert stats.kstest(np.ravel(gammas), stats.gamma(shape).cdf).pvalue > 1e-3


def test_the_variates_of_one_step_say_nothing_of_the_next_step_s_or_of_a_neighbouring_key_s():
    def cells(key):
        stream = random.Stream(jnp.asarray(key))
        return np.ravel(16 * stream.uniform(300)).astype(int), stream.key

    keys = np.random.default_rng(1).integers(0, 2**63, 1000, dtype=np.uint64)
    first, next_keys = cells(keys)
    for other in (next_keys, keys + np.uint64(1), keys + np.uint64(2**32), keys + np.uint64(2**63)):
        assert stats.chisquare(np.bincount(16 * first + cells(other)[0])).pvalue > 1e-3


def test_a_normal_s_one_hash_leaves_its_tails_whole():
    normals = np.ravel(random.Stream(jnp.arange(2000, dtype=jnp.uint64) << 32).normal(5000))
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 181), np.inf]
    expected = len(normals) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(normals, edges)[0], expected).pvalue > 1e-3


def test_the_slopes_of_a_negative_binomial_are_those_of_its_closed_form():
    counts, mean, size = np.meshgrid([0.0, 1, 7, 1e5], [0.01, 3, 9e4], [1e-3, 0.4, 30, 4e3])
    _, by_size = chance_and_slope(counts, poisson_peak(counts), mean, size)
    excess = (counts - mean) / (mean + size)
    exact = special.digamma(counts + size) - special.digamma(size) - np.log1p(mean / size) - excess
    np.testing.assert_allclose(
        slope_in_mean(counts, mean, size), counts / mean - (counts + size) / (mean + size), atol=1e-9
    )
    np.testing.assert_allclose(by_size, exact, atol=5e-6)


@given(seeds, st.integers(1, 9))
def test_the_median_of_the_known_values_is_numpy_s(seed, length):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((20, length)) < 0.4, np.nan, rng.integers(0, 9, (20, length)))
    expected = np.ma.median(np.ma.masked_invalid(values), 1).filled(np.nan)
    np.testing.assert_array_equal(filters.median_of_known(values), expected)


@pytest.mark.parametrize("a", [0.0, 0.01, 1.0, 300.0])
def test_mixture_variance_keeps_its_law_under_over_relaxation(a):
    stream = random.Stream(jnp.asarray(np.random.default_rng(1).integers(0, 2**64, 100, dtype=np.uint64)))
    weighted = jnp.full((400, 100), a)
    law = stats.geninvgauss(0.5, a, scale=a) if a else stats.chi2(1)
    levels = np.linspace(0.02, 0.98, 15)
    variance = mixture.variance(mixture.MixingNoise(jnp.abs(stream.normal(400)), stream.uniform(400)), weighted)
    for _ in range(3):
        below = (np.ravel(variance)[:, None] < law.ppf(levels)).mean(0)
        assert np.abs((below - levels) / np.sqrt(levels * (1 - levels) / variance.size)).max() < 4.5
        variance = mixture.variance(mixture.overrelax(stream, mixture.recover(stream, variance, weighted)), weighted)


def test_serial_interval_and_infectiousness_follow_the_conventions():
    counts = np.random.default_rng(0).poisson(50, 60).astype(float)
    np.testing.assert_allclose(serial_interval.covid().weights, PHI, rtol=1e-12)
    found = serial_interval.covid().infectiousness(counts)
    np.testing.assert_allclose(found[25:], infectiousness(counts), rtol=1e-12)
    np.testing.assert_allclose(found[:3], [0, counts[0], PHI[:2] @ counts[1::-1] / PHI[:2].sum()], rtol=1e-12)


def test_log_posterior_is_the_poisson_likelihood_less_the_penalties():
    rng = np.random.default_rng(2)
    counts, phi = np.array([3.0, 0, 9, 4]), rng.uniform(2, 6, 4)
    problem = Problem(counts, phi, counts >= 0, counts >= 0, np.array([2.0, 2, 0, 0]), np.full(4, 0.3))
    points = [(rng.uniform(0.5, 2, 4), rng.uniform(-0.5, 0.5, 4)) for _ in range(2)]
    exact = [
        stats.poisson.logpmf(counts, r * phi + o).sum() - 2 * abs(np.diff(r, 2)).sum() - 0.3 * abs(o).sum()
        for r, o in points
    ]
    assert np.diff([log_posterior(problem, r, r * phi + o) for r, o in points]) == pytest.approx(np.diff(exact))
    assert objective(problem, -points[0][0], np.full(4, 50.0)) == np.inf
    assert objective(problem, points[0][0], np.array([1, -50.0, 1, 1])) == np.inf


@given(seeds, st.integers(1, 60), st.sampled_from([1, 3, 7, 43]))
def test_running_statistics_are_scipys(seed, days, width):
    x = np.random.default_rng(seed).standard_normal(days)
    np.testing.assert_allclose(filters.running_mean(x, width), ndimage.uniform_filter1d(x, width), atol=1e-12)
    np.testing.assert_array_equal(filters.running_max(x, width), ndimage.maximum_filter1d(x, width))
    for ours, theirs in (("symmetric", "reflect"), ("reflect", "mirror")):
        if width <= days:
            np.testing.assert_array_equal(
                filters.running_median(x, width, ours), ndimage.median_filter(x, width, mode=theirs)
            )


@given(seeds, st.integers(1, 5))
def test_a_packed_tree_unpacks_to_itself_lane_by_lane(seed, lanes):
    rng = np.random.default_rng(seed)
    tree = {"a": rng.random(lanes, np.float32), "b": (None, rng.random((3, 2, lanes), np.float32))}
    last_lane = jax.tree.map(lambda x: x[..., -1:], Packed.of(tree)).unpacked()
    assert jax.tree.all(jax.tree.map(lambda x, y: np.array_equal(x[..., -1:], y), tree, last_lane))


def test_the_slope_of_the_size_s_peak_is_that_of_the_gamma_function(x64):
    counts, size = np.meshgrid([0.0, 1, 7, 1e5], [1.0, 1.7, 30, 4e3])
    exact = scipy.special.digamma(counts + size) - scipy.special.digamma(size) - np.log1p(counts / size)
    np.testing.assert_allclose(jax.grad(lambda x: size_peak(counts, x).sum())(size), exact, atol=5e-6)
