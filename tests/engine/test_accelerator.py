"""The accelerators' path, run on the CPU and lowered for CUDA. Other tests hold it to the references too."""

from fractions import Fraction

import arviz
import jax
import numpy as np
import plain_model as plain
import pytest
from jax.flatten_util import ravel_pytree
from scipy.signal import lfilter
from toolkit import assert_same_law, estimate, outbreaks

from benchmarks import depth
from rtjax.engine.compiling.program import Program
from rtjax.engine.device_diagnostics import diagnose_entries
from rtjax.engine.sampler import DRAWS_PER_ROUND, with_chains
from rtjax.models.papers.samplers import gibbs
from rtjax.numerics import banded, lane_kernels
from rtjax.sampling.preconditioned.sampler import value_and_gradient

DELAY = {"delay_mean": 8, "delay_sd": 4}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gibbs_round", {"model": "robust"}),
        ("hamiltonian_round", {"model": "calibrated"}),
        ("hamiltonian_round", {"model": "calibrated", **DELAY}),
    ],
)
@pytest.mark.long
def test_a_step_lowered_for_cuda_has_no_loop_over_the_days_and_a_tenth_of_the_depth(name, options):
    call = depth.first_call(name, **options)
    before, after = (depth.lowered_for_cuda(*call, day_loops=loops) for loops in (True, False))
    assert depth.longest_loop(before) >= 70
    assert depth.longest_loop(after) == DRAWS_PER_ROUND
    assert 0 < depth.of_one_step(after, depth.operations) <= depth.of_one_step(before, depth.operations) / 10
    assert "xla_cpu" not in after.as_text()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("solve", {}),
        ("solve", {"graph": [("simulated 1", "simulated 2")]}),
        ("graph_round", {"graph": [("simulated 1", "simulated 2")]}),
        ("proximal_round", {"sampler": "pgdual", "model": "hierarchical"}),
        ("risks", {"lambda_r": "auto"}),
        ("diagnose_kept", {"steps": 128}),
    ],
)
@pytest.mark.long
def test_the_other_programs_lower_for_cuda(name, options, accelerator):
    module = depth.lowered_for_cuda(*depth.first_call(name, **{"model": "robust"} | options)).as_text()
    assert f"jit_{name}" in module
    assert "xla_cpu" not in module
    assert "lapack" not in module


def exact_solution(diagonal, weights, rhs):
    """By Gauss's elimination in rational numbers."""
    days, as_fractions = len(rhs), np.vectorize(Fraction, otypes=[object])
    bends = np.diff(np.eye(days, dtype=int), 2, axis=0).astype(object)
    system = np.c_[np.diag(as_fractions(diagonal)) + bends.T * as_fractions(weights[:-2]) @ bends, as_fractions(rhs)]
    for day in range(days):
        system[day] /= system[day, day]
        others = np.flatnonzero((system[:, day] != 0) & (np.arange(days) != day))
        system[others] -= np.outer(system[others, day], system[day])
    return system[:, -1].astype(float)


@pytest.mark.parametrize("seed", range(6))
def test_doubling_is_accurate_with_stiff_bends_and_held_days(seed, accelerator):
    rng, days = np.random.default_rng(seed), 37
    diagonal, weights = 10 ** rng.uniform(-6, 6, days), 10 ** rng.uniform(-3, 4 * seed + 2, days)
    for day in rng.choice(days, seed % 3, replace=False):
        diagonal[day : day + 2] = gibbs.HELD
    weights[-2:], rhs = 0, rng.normal(size=days)
    expected = exact_solution(diagonal, weights, rhs)
    found = Program(banded.solve)(diagonal, weights, rhs)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_block_totals_stop_at_held_days(either_path):
    values, free = np.array([1, 2, 50, -1e30, 4, 60, 70, 5, 6, 7]), np.array([1, 1, 0, 1, 1, 0, 0, 1, 1, 1.0])
    totals = Program(gibbs.block_totals)(values, free)
    assert totals[free > 0].tolist() == [3, 3, -1e30, -1e30, 18, 18, 18]


@pytest.mark.parametrize("options", [{}, DELAY])
@pytest.mark.long
def test_the_density_of_the_reports_is_the_same_on_both_paths(options, monkeypatch):
    counts = outbreaks(1, weekday=True, errors=True, cases=80).iloc[:, 0].astype(float)
    counts.iloc[84] += counts.iloc[80:84].sum()
    counts.iloc[80:84], counts.iloc[60] = 0, np.nan
    start, rng, lanes = plain.start_for(counts, **options), np.random.default_rng(0), 2 * lane_kernels.WARP
    assert start.target.signals[0].timesteps_covered.max() > 1
    position = jax.tree.map(lambda x: rng.normal(0, 0.3, (len(x), lanes)), start.position)
    target, switches = jax.tree.map(lambda x: x.astype(float), with_chains((start.target, start.switches), lanes))
    evaluate = Program(value_and_gradient)
    expected = evaluate(target, position, switches)
    monkeypatch.setenv("RTJAX_ACCELERATOR_PATH", "1")
    with jax.enable_x64(True):
        found, expected = (ravel_pytree(values)[0] for values in (evaluate(target, position, switches), expected))
    assert len(evaluate.compiled) == 2
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7, equal_nan=False)


def test_kernels_that_do_not_compile_give_way_to_loops(accelerator, monkeypatch):
    def running_total(rows):
        return lane_kernels.scan_days(lambda total, row: (total + row,) * 2, rows[0] * 0, rows)[1]

    rows = np.arange(20.0).reshape(5, 4)
    assert Program(running_total)(rows).tolist() == rows.cumsum(0).tolist()
    monkeypatch.setattr("rtjax.engine.compiling.program.kernels_for", lambda _: "triton")  # which no CPU can run
    with pytest.warns(RuntimeWarning, match="cannot compile rtjax's Pallas kernels"):
        assert Program(running_total)(rows).tolist() == rows.cumsum(0).tolist()


@pytest.mark.long
def test_diagnostics_on_the_device_are_arviz():
    rng, groups = np.random.default_rng(0), []
    for length, memory, decimals in [(8, 0, 9), (97, -0.7, 1), (160, 0.5, 9), (333, 0.995, 0), (512, 0.9, 9)]:
        draws = lfilter([1], [1, -memory], rng.standard_t(4, (4, length, 3)), axis=1).round(decimals)
        groups.append(draws.astype(np.float32))
    broken = groups[2].copy()
    broken[..., 0], broken[1, 7, 1] = 1, np.nan
    padded = [np.pad(x, [(0, 0), (0, 512 - x.shape[1]), (0, 0)]) for x in (*groups, broken)]
    kept = np.split(np.concatenate(padded).transpose(1, 2, 0), [1], axis=1)
    wanted = [(np.arange(3), 4 * number, x.shape[1]) for number, x in enumerate((*groups, broken))]
    *sound, flawed = diagnose_entries(kept, wanted, 4, jax.devices()[0])
    for draws, found in zip(groups, sound, strict=True):
        dataset = arviz.convert_to_dataset(draws)
        expected = arviz.rhat(dataset), arviz.ess(dataset, method="bulk"), arviz.ess(dataset, method="tail")
        np.testing.assert_allclose(found, [x["x"] for x in expected], rtol=1e-4)
    assert np.array(flawed)[:, :2].tolist() == [[np.inf] * 2, [0, 0], [0, 0]]


@pytest.mark.long
def test_calibrated_converges_to_the_same_law(monkeypatch):
    counts = outbreaks(2, cases=100, weekday=True, dispersion=30)
    expected = estimate(counts, model="calibrated")
    monkeypatch.setenv("RTJAX_ACCELERATOR_PATH", "1")
    monkeypatch.setattr("rtjax.engine.sampler.FEW_LANES", 8)
    found = estimate(counts, model="calibrated")
    assert set(found.regions["status"]) == {"ok"}
    for name in counts:
        assert_same_law(*(result.draws[name]["r"][..., ::-10] for result in (found, expected)))
