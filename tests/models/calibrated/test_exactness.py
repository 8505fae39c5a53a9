"""For both forms of the infections: the density against its plain definition, and the sampler against NUTS and
simulation from the prior."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import plain_model as plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy import stats
from toolkit import assert_same_law, dated, outbreaks, quickly_jitted

import rtjax
from benchmarks.baselines.nuts_numpyro import run_nuts
from rtjax.engine.driver import Driver, Job
from rtjax.engine.sampler import Schedule, with_chains
from rtjax.models.calibrated import design
from rtjax.models.calibrated.infections.renewal import plain_log_density
from rtjax.models.calibrated.signals.count import Count, wild_law
from rtjax.numerics import negative_binomial
from rtjax.parts import Intervention
from rtjax.sampling.preconditioned.sampler import PreconditionedSampler, value_and_gradient

DELAY = {"delay_mean": 8, "delay_sd": 4}
CLOSURE = Intervention("closure", "2024-01-25")
RUNNING_OUT = {"terms": CLOSURE, "people_a_case": 2.5}


def messy(cases):
    """Weekdays, a batch, a missing day, a backlog and imports, from a file that starts in mid-epidemic."""
    counts = outbreaks(1, days=40, cases=cases, weekday=True, dispersion=30).iloc[:, 0].astype(float)
    counts.iloc[14] += counts.iloc[11:14].sum()
    counts.iloc[11:14], counts.iloc[22], counts.iloc[30] = 0, np.nan, 8 * counts.iloc[30]
    return pd.DataFrame({"date": counts.index, "local": counts.to_numpy(), "imported": 2})


def weekly(cases):
    return outbreaks(1, days=84, cases=cases, dispersion=30).iloc[:, 0].resample("W").sum()


def position_near(start, rng, scatter=0.5):
    return jax.tree.map(lambda x: rng.normal(x, scatter), start.position)


def in_a_lane(tree, dtype=float):
    return jax.tree.map(lambda x: np.asarray(x, dtype), with_chains(tree, 1))


@given(st.floats(-3, 3), st.floats(-4, 3))
def test_each_part_of_the_law_of_a_report_is_normalised(log_mean, log_size):
    counts, mean, size = np.arange(40_000.0), 10**log_mean, 10**log_size
    law, peak = stats.nbinom(size, size / (size + mean)), negative_binomial.poisson_peak(counts)
    with jax.enable_x64(True):
        found, _ = negative_binomial.chance_and_slope(counts, peak, mean, size)
        under = negative_binomial.chance_among(jnp.arange(12) < 5, mean, size)
    np.testing.assert_allclose(found, law.pmf(counts), rtol=5e-6, atol=1e-200)
    assert under == pytest.approx(law.cdf(4), rel=1e-6, abs=1e-200)
    assert wild_law(counts, mean).sum() == pytest.approx(1 - (mean + 1) / (mean + 1 + len(counts)))


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        (messy, {}),
        (messy, DELAY),
        (weekly, DELAY | RUNNING_OUT),
        pytest.param(messy, RUNNING_OUT, marks=pytest.mark.long),
    ],
    ids=["branching", "delayed", "weekly with a term and a population", "branching with those"],
)
def test_the_density_is_its_plain_definition_in_other_coordinates(counts, options, x64):
    series = plain.series_for(counts(60), si_change="2024-01-29=3.5,2.4", **options)
    start, rng, rows = design.design(series)[0], np.random.default_rng(0), series.fitted_timesteps
    data, steps = start.target, np.eye(rows)[-18] * (not series.latent)
    if not series.latent:
        data = data._replace(infections=data.infections._replace(followed=np.eye(rows)[-10]))
    assert set(data.infections.renewal.era) == {0, 1}
    assert counts is weekly or {0, 1, 4} <= set(data.signals[0].timesteps_covered)
    (target, switches), (flat, unflatten) = in_a_lane((data, steps)), ravel_pytree(in_a_lane(start.position))

    def to_normals(flat):
        position = unflatten(flat)
        preconditioned, signals = target.preconditioned(position, switches)
        change, reporting = (
            target.infections.trajectory(position.infections, preconditioned, signals).change,
            signals[0][1],
        )
        weekday = reporting.coordinates[0] / reporting.learned["weekday_spread"]
        standard = position._replace(signals=(target.signals[0].standard(position.signals[0]),))
        standard = standard._replace(terms=target.terms and target.terms.normals(position.terms))
        normals = plain.Normals.like(standard)._replace(
            changes=change / preconditioned.walk.variance**0.5, weekday=weekday
        )
        return jax.tree.map(lambda x: x[:, 0], normals)

    @quickly_jitted
    def expected(flat):
        jacobian = jax.jacrev(lambda flat: ravel_pytree(to_normals(flat))[0])(flat)
        return plain.log_density(to_normals(flat), steps, data, series.delay) + jnp.linalg.slogdet(jacobian)[1]

    ours = quickly_jitted(lambda flat: value_and_gradient(target, unflatten(flat), switches))
    constant = len(flat) * np.log(2 * np.pi) / 2 - (np.linalg.slogdet(data.terms.root)[1] if data.terms else 0)
    for _ in range(3):
        flat, direction = ravel_pytree(position_near(start, rng))[0], rng.standard_normal(len(flat))
        value, gradient = ours(flat)
        assert float(value[0]) - constant == pytest.approx(float(expected(flat)), abs=1e-3)
        slope = (ours(flat + 1e-5 * direction)[0] - ours(flat - 1e-5 * direction)[0]) / 2e-5
        assert float(ravel_pytree(gradient)[0] @ direction) == pytest.approx(float(slope[0]), rel=1e-5)


def test_the_written_out_gradient_of_the_branching_process_is_that_of_its_plain_statement(x64):
    start = plain.start_for(messy(60), si_change="2024-01-29=3.5,2.4", terms=CLOSURE)
    target, position, switches = in_a_lane(
        (start.target, position_near(start, np.random.default_rng(0)), start.switches)
    )

    def density(position, is_plain):
        parts = position.infections, *target.preconditioned(position, switches)
        if is_plain:
            return plain_log_density(target.infections.trajectory(*parts), *parts[1:])[0]
        return target.infections.log_density(*parts)[0]

    fast, slow = (quickly_jitted(jax.value_and_grad(partial(density, is_plain=x)))(position) for x in (False, True))
    np.testing.assert_allclose(ravel_pytree(fast)[0], ravel_pytree(slow)[0], rtol=1e-9, atol=1e-9)


def test_single_precision_holds_for_millions_of_cases_over_several_seasons(x64):
    counts = dated(np.random.default_rng(0).poisson(3e6 * (2 + np.sin(np.arange(240) / 20))))
    start, evaluate = plain.start_for(counts, days="all"), quickly_jitted(value_and_gradient)
    inputs = start.target, position_near(start, np.random.default_rng(1), 0.2), start.switches
    (single, rough), (double, fine) = (evaluate(*in_a_lane(inputs, dtype)) for dtype in (np.float32, float))
    assert single.dtype == np.float32
    assert abs(single - double) < 0.05
    assert np.abs(ravel_pytree(rough)[0] - ravel_pytree(fine)[0]).max() < 0.05


def features(draws):
    """Of arrays whose last axis, if any, runs over the rows or the weekdays."""
    r = [np.log(draws["r"][..., row]) for row in (-11, -5, -1)]
    learned = [np.log(draws[x]) for x in ("pace", "noise", "outlier_rate", "clump", "outside")]
    return np.stack([*r, *(x for x in learned if np.ptp(x) > 0)], -1)  # latent infections have a fixed rate


def sample(starts, chains, schedule, finish):
    rows = len(starts[0].switches)
    jobs = {k: Job(start, {"r": np.arange(rows) == rows - 1}, (k,), "") for k, start in enumerate(starts)}
    return list(Driver(PreconditionedSampler(schedule, rows), chains, 400).run(jobs, finish))


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, DELAY], ids=["branching", "latent"])
def test_the_sampler_agrees_with_nuts_and_with_sample_on_the_public_target(options, x64):
    """Those keep the first approximation and 64 bits, while ours refits it and has 32. They can take no steps of R."""
    start = plain.start_for(messy(12), prior_steps=0, **options)
    (ours,) = sample([start], 32, Schedule(2, 5, 25, True), lambda _, sampled: features(sampled.draws))
    target = rtjax.posterior_target(messy(12), model="calibrated", disease="covid-19", **options)
    offsets, _ = run_nuts(
        lambda x: -target.logdensity(target.start + x), len(target.start), 600, 1, 120, dense_mass=False
    )
    assert_same_law(ours, features(target.unpack(target.start + offsets)))
    if not options:
        found = rtjax.sampling.sample(target.logdensity, target.start)
        assert found.converged
        assert_same_law(ours, features(target.unpack(found.positions)))


@pytest.mark.long
def test_the_public_target_can_be_stacked_and_runs_in_blackjax():
    import blackjax

    table = outbreaks(2, cases=500, weekday=True)
    targets = [rtjax.posterior_target(table, name, model="calibrated", disease="covid-19") for name in table]

    def moved(target):
        hmc = blackjax.hmc(target.logdensity, 0.01, jnp.ones_like(target.start), 3)
        state, info = hmc.step(jax.random.key(0), hmc.init(target.start))
        return info.acceptance_rate, target.unpack(state.position)

    rates, found = quickly_jitted(jax.vmap(moved))(jax.tree.map(lambda *leaves: jnp.stack(leaves), *targets))
    result = rtjax.estimate(table, disease="covid-19")
    assert (rates.min() > 0.5, list(targets[0].dates)) == (True, list(table.index[-70:]))
    assert np.abs(found["r"].ravel() / result.estimates["r"].to_numpy() - 1).mean() < 0.05
    np.testing.assert_allclose(found["weekday"][1], result.draws[table.columns[1]]["weekday"].mean((0, 1)), atol=0.1)


def refitted_to(counts, series, start):
    """The same model with other counts. Only its approximation and its start are made anew, from those."""
    data, reported = start.target, start.target.signals[0].timesteps_covered
    guess = design.infections_of(series)[1]
    by_row = np.interp(
        np.arange(len(counts)), np.flatnonzero(reported), (counts / np.maximum(reported, 1))[reported > 0]
    )
    modelled = np.flatnonzero(np.repeat(data.infections.renewal.modelled, series.period)) - series.period * len(counts)
    guess[modelled] = series.by_day(by_row + 0.1)[modelled]
    start, _ = design.approximated(
        data.log_r,
        data.infections,
        [data.signals[0]._replace(law=Count(counts, 0 * counts))],
        guess,
        [series.period == 1],
    )
    (old,), (new,) = data.signals, start.target.signals
    weekday = np.vecdot(old.contrasts, (new.contrasts * new.approximation.weekday[..., None]).sum(1)[:, None])
    approximation = new.approximation._replace(
        weekday=weekday, weekday_information=old.approximation.weekday_information
    )
    return start._replace(
        target=start.target._replace(signals=(new._replace(contrasts=old.contrasts, approximation=approximation),))
    )


@pytest.mark.parametrize("counts", [messy, weekly], ids=["branching", "latent"])
@pytest.mark.long
def test_simulation_based_calibration(counts):
    """The design is fixed, as the model conditions on it: the days covered and the earlier cases."""
    series, trials, rng = plain.series_for(counts(60), prior_steps=5), 256, np.random.default_rng(0)
    start = design.design(series)[0]
    normals = jax.tree.map(lambda x: rng.standard_normal((trials, len(x))), plain.Normals.like(start.position))
    steps = np.array([plain.draw_steps(rng, start.target) for _ in range(trials)])
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), trials)
        simulate = quickly_jitted(jax.vmap(lambda *drawn: plain.simulate(*drawn, start.target)))
        log_r, p, simulated = jax.device_get(simulate(keys, normals, steps))
    kept = np.flatnonzero(simulated.max(1) < 1e7)  # a choice by the data alone leaves the ranks uniform
    truth = features(p | {"r": np.exp(log_r)})[kept]

    def rank(index, sampled):
        ranks = (features(sampled.draws)[0] < truth[index]).mean(0)
        return *ranks, sampled.draws["step"].sum(-1).mean() - steps[kept[index]].sum()

    starts = [refitted_to(simulated[k].astype(float), series, start) for k in kept]
    *ranks, extra_steps = np.transpose(sample(starts, 1, Schedule(2, 6, 12, True), rank))
    assert len(kept) > 200
    for column in ranks:
        assert stats.kstest(column, "uniform").pvalue > 1e-3
        assert 0.9 < np.mean(np.abs(column - 0.5) < 0.475) < 0.99
    assert (steps.sum() > trials / 5) == (not series.latent)
    assert abs(extra_steps.mean()) <= 4 * stats.sem(extra_steps)
