"""`rtjax.posterior_target`, the samplers' statistics, and the help that an editor shows."""

from functools import partial

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toolkit import assert_mean, assert_same_law, dated, estimate, infectiousness, outbreaks, quickly_jitted, robust

import rtjax
from benchmarks.baselines.nuts_numpyro import run_nuts
from rtjax import InputError
from rtjax.sampling import Target, diagnose, kernel, prox_kl, run_chain, sample, soft_threshold

COUNTS = outbreaks(1, days=41, cases=40).iloc[:, 0]


@pytest.mark.long
def test_nuts_on_the_target_meets_the_reference(shared, jhu, x64):
    expected = pd.read_csv(shared / "reference" / "posterior.csv").query("region == 'Ireland'").reset_index()
    target = rtjax.posterior_target(jhu, "Ireland", end="2021-05-01")
    np.testing.assert_array_equal(target.dates, pd.to_datetime(expected["date"]))
    # Any linear change of coordinates will do. That of a rough Gaussian fit spares NUTS a long warm-up.
    rows = target.operator.matrix
    weights = jax.grad(target.penalty.value)(jnp.ones(len(rows)))
    precision = jax.jit(jax.hessian(target.smooth))(target.start) + rows.T * weights**2 / 2 @ rows
    root = np.linalg.cholesky(np.linalg.inv(precision))
    free, _ = run_nuts(
        lambda free: -target.logdensity(target.start + root @ free), 140, 9000, 2, warm_up=300, dense_mass=False
    )
    draws = target.unpack(target.start + free @ root.T)[0]
    assert diagnose(draws).ess_bulk.min() > 4000
    found = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
    assert (np.abs(found - expected[["r_lower", "r", "r_upper"]].T) <= 0.35 * expected["r_sd"]).all(axis=None)
    assert (found[2] - found[0]).sum() == pytest.approx((expected["r_upper"] - expected["r_lower"]).sum(), rel=0.03)


def test_the_density_is_the_papers(x64):
    target, rng = rtjax.posterior_target(COUNTS, days=16), np.random.default_rng(0)
    z, phi = COUNTS.to_numpy()[25:], infectiousness(COUNTS.to_numpy())
    points = [(rng.uniform(0.8, 1.2, 16), rng.uniform(-3, 3, 16)) for _ in range(3)]
    exact = [
        stats.poisson.logpmf(z, r * phi + o).sum()
        - 3.5 * z.std(ddof=1) / 4 * abs(np.diff(r, 2)).sum()
        - 0.05 * abs(o).sum()
        for r, o in points
    ]
    assert isinstance(target, Target)
    np.testing.assert_allclose(np.diff([target.logdensity(target.pack(*point)) for point in points]), np.diff(exact))
    np.testing.assert_array_equal(target.unpack(target.pack(*points[0])), points[0])
    assert target.logdensity(target.pack(-points[0][0], np.full(16, 500.0))) == -np.inf
    assert target.logdensity(target.pack(points[0][0], np.full(16, -500.0))) == -np.inf


@pytest.mark.parametrize("model", ["robust", "penalized", "debiased"])
def test_its_map_is_the_point_estimate_also_with_zeros_and_gaps(model, x64):
    counts = dated([4, 6, 3, 0, 7, np.nan, 9, 5, 0, 0, 0, 0])
    target = rtjax.posterior_target(counts, model=model)
    result = estimate(counts, model=model, sampler="none", reporting="as-is")
    np.testing.assert_allclose(target.unpack(target.map)[0], result.estimates["r"][1:], atol=1e-9)
    assert -target.logdensity(target.map) == pytest.approx(result.regions["objective"][0])
    assert np.isfinite(jax.grad(target.logdensity)(target.start)).all()
    assert len(target.map) == (21 if model == "robust" else 11)


@pytest.mark.long
def test_the_published_kernels_and_the_default_sampler_agree_on_it(x64):
    options = {"days": 4, "lambda_o": 0.5}
    target = rtjax.posterior_target(COUNTS, **options)
    sampler = kernel("mala", target)
    keys = jax.random.split(jax.random.key(0), 4)
    chains = jax.vmap(lambda key: run_chain(key, sampler, target.start, steps=300_000, thin=100))(keys)
    result = robust(COUNTS, reporting="as-is", min_ess=8000, chains=32, **options)
    ours = result.draws["simulated"]["r"], result.sample_stats["simulated"]["lp"]
    for theirs, draws in zip((target.unpack(chains.positions)[0], chains.logdensity), ours, strict=True):
        assert_mean(theirs, draws.mean((0, 1)), expected_error=draws.std((0, 1)) / np.sqrt(4000))


def test_a_target_is_pure_in_its_weights_and_its_data(x64):
    target, z = rtjax.posterior_target(COUNTS, days=16), COUNTS.to_numpy()[25:]
    r, outliers = target.unpack(x := target.start + 0.01 * np.sin(np.arange(32)))
    by_weight = -z.std(ddof=1) / 4 * abs(np.diff(r, 2)).sum()
    slopes = jax.jit(jax.grad(lambda target: target.logdensity(x)))(target)
    np.testing.assert_allclose((slopes.lambda_r, slopes.lambda_o), (by_weight, -abs(outliers).sum()))
    np.testing.assert_allclose(slopes.infectiousness, r * (z / (r * target.infectiousness + outliers) - 1), atol=1e-12)
    made = jax.grad(lambda weight: rtjax.posterior_target(COUNTS, days=16, lambda_r=weight).logdensity(x))(3.5)
    assert made == pytest.approx(by_weight)
    slow = rtjax.posterior_target(COUNTS, days=16, lambda_r=50)
    np.testing.assert_allclose(target.replace(lambda_r=50.0).map, slow.map, atol=1e-6)


def test_regions_can_be_stacked_and_sampled_under_vmap(x64):
    table = outbreaks(2, days=41, cases=40)
    targets = [rtjax.posterior_target(table, name, days=16) for name in table]

    def r_of(target):
        chain = run_chain(jax.random.key(0), kernel("pgdual", target), target.start, steps=200)
        return target.unpack(chain.positions)["r"]

    together = quickly_jitted(jax.vmap(r_of))(jax.tree.map(lambda *leaves: jnp.stack(leaves), *targets))
    assert np.ptp(together, axis=1).min() > 0
    np.testing.assert_allclose(together[1], quickly_jitted(r_of)(targets[1]), rtol=1e-4)  # the steps amplify rounding


def test_the_hierarchical_density_has_the_gamma_priors_of_its_weights(x64):
    target, rng = rtjax.posterior_target(COUNTS, model="hierarchical", days=16), np.random.default_rng(0)
    z, phi, shapes = COUNTS.to_numpy()[25:], infectiousness(COUNTS.to_numpy()), np.array([2500, 4444])
    points = [(rng.uniform(0.8, 1.2, 16), rng.uniform(-3, 3, 16), rng.uniform(0.9, 1.1, 2)) for _ in range(3)]
    exact = [
        stats.poisson.logpmf(z, r * phi + o).sum()
        + stats.laplace.logpdf(np.diff(r, 2), scale=4 / (3.5 * m[0] * z.std(ddof=1))).sum()
        + stats.laplace.logpdf(o, scale=1 / (0.05 * m[1])).sum()
        + (stats.gamma.logpdf(m, shapes, scale=1 / shapes) + np.log(m)).sum()
        for r, o, m in points
    ]
    np.testing.assert_allclose(np.diff([target.logdensity(target.pack(*point)) for point in points]), np.diff(exact))
    assert target.unpack(target.pack(*points[0]))["lambda_r"] == pytest.approx(3.5 * points[0][2][0])


@pytest.mark.long
def test_one_loop_runs_the_kernels_that_learn_and_they_agree_with_sample(x64):
    target = rtjax.posterior_target(COUNTS, model="hierarchical", days=5, lambda_o=0.5)
    expected, keys = (
        sample(target.logdensity, target.start, min_ess=2000).positions,
        jax.random.split(jax.random.key(0), 4),
    )
    for name, steps in {"gibbs": 4000, "hmc": 4000, "pgdual-joint": 400_000}.items():
        run = partial(run_chain, kernel=kernel(name, target), position=target.start, steps=steps, thin=steps // 4000)
        chains = jax.jit(jax.vmap(run))(keys)
        assert_same_law(np.asarray(chains.positions), expected)
        np.testing.assert_allclose(chains.logdensity[0, -1], target.logdensity(chains.positions[0, -1]))
    assert chains.to_arviz().posterior["x"].shape == (4, 2800, 12)


def test_what_has_no_target_says_why():
    with pytest.raises(InputError, match="jax_enable_x64"):
        rtjax.posterior_target(COUNTS).logdensity(np.ones(80))
    with pytest.raises(InputError, match="Name one"):
        rtjax.posterior_target(outbreaks(2))
    with pytest.raises(InputError, match="No cases"):
        rtjax.posterior_target(np.zeros(30))
    with pytest.raises(InputError, match="Use robust"):
        rtjax.posterior_target(COUNTS, model="epiestim")
    with pytest.raises(InputError, match="prior_steps=0"):
        rtjax.posterior_target(COUNTS, model="calibrated", disease="rsv", prior_steps=1)
    with pytest.raises(InputError, match="serial interval"):
        rtjax.posterior_target(COUNTS, model="calibrated")
    with pytest.raises(InputError, match="Did you mean 'lambda_r'"):
        rtjax.posterior_target(COUNTS).replace(lambda_R=1)


@pytest.mark.parametrize("sampler", ["gibbs", "pgdual"])
def test_the_saved_statistics_are_those_of_the_draws(sampler, tmp_path, x64):
    options = {"model": "penalized", "days": 16, "reporting": "as-is"}
    robust(COUNTS, sampler=sampler, steps=6400, out=tmp_path, **options)
    result, target = rtjax.load(tmp_path), rtjax.posterior_target(COUNTS, **options)
    expected = jax.vmap(jax.vmap(target.logdensity))(result.draws["simulated"]["r"].astype(float))
    for data in (result.to_arviz(), arviz.from_netcdf(next((tmp_path / "draws").iterdir()))):
        np.testing.assert_allclose(data.sample_stats["lp"], expected, atol=1e-3)
        acceptance = float(data.sample_stats["acceptance_rate"].mean())
        assert 0.6 < acceptance < 1 if sampler == "gibbs" else 0.15 < acceptance < 0.35


@pytest.mark.long
def test_the_log_density_on_a_graph_is_the_joint_one(x64):
    table, options = outbreaks(3, days=41, cases=40), {"model": "penalized", "days": 16, "reporting": "as-is"}
    result = robust(table, graph=[tuple(table.columns[:2])], steps=256, **options)
    r = [result.draws[name]["r"].astype(float) for name in table]
    own = [jax.vmap(jax.vmap(rtjax.posterior_target(table, name, **options).logdensity)) for name in table]
    edge = 0.025 * np.sqrt(table[-16:].std()[:2].prod()) * np.abs(r[0] - r[1]).sum(-1)
    expected = sum(density(x) for density, x in zip(own, r, strict=True)) - edge
    np.testing.assert_allclose(result.sample_stats["simulated 3"]["lp"], expected, atol=1e-3)


def test_the_prox_operators_are_public():
    assert soft_threshold(np.array([-3.0, 0.5, 2]), 1.0).tolist() == [-2, 0, 1]
    assert prox_kl(np.array([2.0]), np.array([6.0]), 1.0).tolist() == [3]  # 1 - 6/u + u - 2 = 0
