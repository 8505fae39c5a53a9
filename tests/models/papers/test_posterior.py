"""The epidemic samplers against quadrature, importance sampling, simulation from the prior, and NUTS."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from toolkit import assert_mean, assert_same_law

from benchmarks.baselines.nuts_numpyro import run_nuts
from rtjax.engine.driver import Driver, Job
from rtjax.engine.sampler import Schedule
from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers import gibbs
from rtjax.models.papers.samplers.gibbs_sampler import GibbsSampler
from rtjax.models.papers.samplers.graph_sampler import GraphSampler, arrange
from rtjax.models.papers.samplers.proximal import Variant
from rtjax.models.papers.samplers.proximal_sampler import ProximalSampler
from rtjax.models.papers.samplers.rounds import StartingPoint
from rtjax.models.papers.solvers.packing import CENTRE, solve_each, solve_jointly
from rtjax.models.papers.weights import GammaPrior
from rtjax.numerics.arrays import stack


def problem_of(counts, phi, lambda_r, lambda_o, observed=None):
    counts, days = np.asarray(counts, float), len(counts)
    observed = np.ones(days, bool) if observed is None else np.asarray(observed, bool)
    rows = lambda_r * (np.arange(days) < days - 2.0)
    outliers = None if lambda_o is None else lambda_o * np.ones(days)
    return Problem(counts * observed, np.asarray(phi, float), observed, np.ones(days, bool), rows, outliers)


def sample(sampler, problem, chains, prior=None):
    (centre,) = solve_each([problem], 24, barrier=CENTRE)
    job = Job(StartingPoint(problem, centre.r, centre.intensity, prior), {"r": problem.active}, (0,), "")
    return next(Driver(sampler, chains, 400).run({0: job}, lambda _, sampled: sampled.draws))


TINY = {
    "small counts": problem_of([2, 0, 5], [3, 2.5, 4], 1.5, 0.6),
    "large counts": problem_of([60, 90, 45], [50, 55, 60], 4.0, 0.2),
    "no outliers": problem_of([2, 0, 5], [3, 2.5, 4], 1.5, None),
    "a missing day": problem_of([6, 0, 9], [5, 6, 7], 2.0, 0.8, [1, 0, 1]),
}


def daily_evidence(problem, day, r, lambda_o):
    """The likelihood of each R on one day, with the intensity integrated out, and its mean there."""
    count, expected = problem.counts[day], r * problem.infectiousness[day]
    if not problem.observed[day]:
        return np.ones_like(r), 0 * r
    if lambda_o is None:
        return stats.poisson.pmf(count, expected), count + 0 * r
    p = (np.arange(1500) + 0.5) / 1500 * (count + 8 * np.sqrt(count) + 15)
    joint = stats.poisson.pmf(count, p) * lambda_o * np.exp(-lambda_o * np.abs(p - expected[:, None]))
    return joint.sum(1), joint @ p / joint.sum(1)


@functools.cache
def quadrature(name):
    """The means of R, R² and Z - O."""
    problem = TINY[name]
    r = (np.arange(220) + 0.5) / 220 * 11
    lambda_o = None if problem.lambda_o is None else problem.lambda_o[0]
    (a, b, c), intensities = zip(*(daily_evidence(problem, day, r, lambda_o) for day in range(3)), strict=True)
    bend = r[:, None, None] - 2 * r[:, None] + r
    density = a[:, None, None] * b[:, None] * c * np.exp(-problem.lambda_r[0] * np.abs(bend))
    marginals = np.array([density.sum(axes) for axes in ((1, 2), (0, 2), (0, 1))]) / density.sum()
    denoised = problem.counts[:, None] - np.array(intensities) + r * problem.infectiousness[:, None]
    return marginals @ r, marginals @ r**2, (marginals * denoised).sum(1)


def assert_matches_quadrature(draws, name):
    for values, expected in zip((draws["r"], draws["r"] ** 2, draws["denoised"]), quadrature(name), strict=True):
        assert_mean(values, expected, expected_error=5e-4 * expected)


@pytest.mark.parametrize("name", TINY)
@pytest.mark.usefixtures("either_path")
def test_gibbs_agrees_with_quadrature(name):
    """The draws are far apart, since a chain lingers in the Poisson tail, which the ESS of the ranks does not show."""
    assert_matches_quadrature(sample(GibbsSampler(Schedule(24, 4, 100, True), 3), TINY[name], 32), name)


def test_that_check_fails_without_the_metropolis_test(monkeypatch):
    from rtjax.engine.compiling.program import Program
    from rtjax.models.papers.samplers import gibbs_sampler
    from rtjax.numerics.hints import single_kernel

    untraced = single_kernel(gibbs_sampler.gibbs_round.function.__wrapped__)
    monkeypatch.setattr(gibbs, "stand_in_error", lambda problem, stand_in, old, new: jnp.where(new > 0, 0, -1e30))
    monkeypatch.setattr(gibbs_sampler, "gibbs_round", Program(untraced))
    with pytest.raises(AssertionError, match="standard errors"):
        test_gibbs_agrees_with_quadrature("small counts")


@pytest.mark.parametrize(
    ("variant", "name"),
    [(Variant("pgdual"), name) for name in TINY]
    + [(Variant(method), "small counts") for method in ("mdual", "rwdual", "moreau", "pgdec", "mala", "rw")]
    + [(Variant("pgdual", "invert"), "small counts"), (Variant("pgdual", joint=True), "small counts")],
)
@pytest.mark.long
def test_published_samplers_agree_with_quadrature(variant, name):
    assert_matches_quadrature(sample(ProximalSampler(Schedule(32, 8, 60, True), 3, variant), TINY[name], 4), name)


@pytest.mark.long
def test_chains_under_vmap_agree_with_quadrature(accelerator):
    draws = sample(ProximalSampler(Schedule(32, 8, 40, True), 3, Variant("pgdual")), TINY["small counts"], 8)
    assert_matches_quadrature(draws, "small counts")


@pytest.mark.parametrize(
    "sampler",
    [GibbsSampler(Schedule(8, 4, 60, True), 3), ProximalSampler(Schedule(32, 8, 30, True), 3, Variant("pgdual"))],
)
@pytest.mark.long
def test_hierarchical_weights_agree_with_quadrature(sampler):
    problem, prior = TINY["small counts"], GammaPrior(np.array([4.0, 8.0]), np.array([4.0, 6.0]))
    r, multipliers = (np.arange(130) + 0.5) / 130 * 20, (np.arange(60) + 0.5) / 60 * 4.5
    roughness = prior.rate[0] + 1.5 * np.abs(r[:, None, None] - 2 * r[:, None] + r)
    smoothness, totals = roughness ** -(prior.shape[0] + 1), np.zeros(4)
    for multiplier in multipliers:
        a, b, c = (daily_evidence(problem, day, r, 0.6 * multiplier)[0] for day in range(3))
        density = a[:, None, None] * b[:, None] * c * smoothness * stats.gamma.pdf(multiplier, 8, scale=1 / 6)
        totals += [(density * value).sum() for value in (1, r, (prior.shape[0] + 1) / roughness, multiplier)]
    draws = sample(sampler, problem, 32, prior)
    expected = totals[1:] / totals[0]
    assert_mean(
        np.concatenate([draws["r"][..., 2:], draws["multipliers"]], axis=-1), expected, expected_error=3e-3 * expected
    )


@pytest.mark.parametrize("level", [3.0, 200.0])
@pytest.mark.long
def test_simulation_based_calibration(level):
    """The prior is flat along straight lines, so a first and a last observed day make it proper."""
    rng, days, lambda_r, lambda_o, trials = np.random.default_rng(0), 24, 25.0, 3 / np.sqrt(level), 400
    anchors, phi = np.array([0, days - 1]), np.full(days, level)
    size = 40 * trials
    # Given Z on an anchor day alone, its intensity is Gamma(Z + 1), and RΦ is that less a Laplace error.
    ends = (rng.gamma(level + 1, size=(size, 2)) - rng.laplace(0, 1 / lambda_o, (size, 2))) / level
    curve = np.pad(rng.laplace(0, 1 / lambda_r, (size, days - 2)), [(0, 0), (2, 0)]).cumsum(1).cumsum(1)
    truth = curve + (ends - curve[:, anchors]) @ [np.linspace(1, 0, days), np.linspace(0, 1, days)]
    intensity = truth * phi + rng.laplace(0, 1 / lambda_o, truth.shape)
    possible = (truth > 0).all(1) & (intensity[:, 1:-1] > 0).all(1)
    truth, counts = truth[possible][:trials], rng.poisson(np.abs(intensity[possible][:trials]))
    counts[:, anchors] = level
    assert len(truth) == trials

    problems = [problem_of(z, phi, lambda_r, lambda_o) for z in counts]
    centres = solve_each(problems, days, barrier=CENTRE)
    jobs = {
        k: Job(StartingPoint(p, c.r, c.intensity), {"r": p.active}, (k,), "")
        for k, (p, c) in enumerate(zip(problems, centres, strict=True))
    }

    def features(r):
        return np.stack([r[..., 0], r[..., 9], r[..., -1], r.mean(-1), np.abs(np.diff(r, 2)).sum(-1)], axis=-1)

    def rank(index, sampled):
        return (features(sampled.draws["r"][0]) < features(truth[index])).mean(0)

    ranks = np.array(list(Driver(GibbsSampler(Schedule(16, 2, 10, True), days), 1, 400).run(jobs, rank)))
    for column in ranks.T:
        assert stats.kstest(column, "uniform").pvalue > 1e-3


def nuts_moments(potential, dimension, transform):
    with jax.enable_x64(True):
        return transform(run_nuts(potential, dimension, draws=1500, chains=2, warm_up=600)[0])


@pytest.mark.long
def test_the_graph_sampler_agrees_with_nuts():
    rng, days, edges = np.random.default_rng(0), 6, np.array([[0, 1], [1, 2], [0, 2], [2, 3], [3, 4]])
    phi = rng.uniform(0.5, 1.5, (days, 5)) * [3, 10, 50, 4, 20]
    counts, weights = rng.poisson(phi * [0.6, 1, 1.3, 1, 2]).astype(float), np.array([1.0, 2, 3, 1.5, 0.5])
    problems = [problem_of(z, f, 3.0, 0.4) for z, f in zip(counts.T, phi.T, strict=True)]
    coupling = Coupling(edges, np.tile(weights, (days, 1)))

    def potential(x):
        log_r, log_p = 0.3 * x.reshape(2, days, 5) + np.stack([0 * phi, np.log(counts + 1)])
        r, p = jnp.exp(log_r), jnp.exp(log_p)
        penalty = 3 * jnp.abs(jnp.diff(r, 2, axis=0)).sum() + 0.4 * jnp.abs(p - r * phi).sum()
        return (
            jnp.sum(p - (counts + 1) * log_p - log_r)
            + penalty
            + jnp.sum(weights * jnp.abs(r[:, edges[:, 0]] - r[:, edges[:, 1]]))
        )

    centre = solve_jointly(problems, coupling, barrier=CENTRE)
    job = Job(StartingPoint(stack(problems), centre.r, centre.intensity), {"r": phi > 0}, (0,), "")
    sampler = GraphSampler(Schedule(8, 4, 50, True), arrange(coupling, 5))
    ours = next(Driver(sampler, 4, 400).run({0: job}, lambda _, sampled: sampled.draws["r"]))
    theirs = nuts_moments(potential, 10 * days, lambda x: np.exp(0.3 * x[..., : 5 * days]))
    assert_same_law(ours.reshape(*ours.shape[:2], -1), theirs)
