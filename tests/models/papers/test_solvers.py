import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toolkit import dated, estimate, outbreaks, robust

import rtjax
from benchmarks.baselines.clarabel_cvxpy import minimise
from benchmarks.published import apure_regret
from rtjax.engine.compiling.program import Program
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.solvers import apure, interior_point
from rtjax.models.papers.solvers.packing import solve_each


def random_problem(seed, days, lambda_o):
    rng = np.random.default_rng(seed)
    phi = 10 ** rng.uniform(0.5, 5) * rng.uniform(0.7, 1.3, days)
    counts = rng.poisson(phi * rng.gamma(3, 1 / 3, days) * (rng.random(days) > 0.15)).astype(float)
    counts[0] += 1
    rows = 3.5 / 4 * counts.std(ddof=1) * (np.arange(days) < days - 2)
    return Problem(counts, phi, phi > 0, phi > 0, rows, None if lambda_o is None else np.full(days, lambda_o))


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(5, 24), st.sampled_from([None, 0.05, 0.6, 3.0]))
def test_both_solvers_reach_clarabels_minimum_and_their_gaps_bound_it(seed, days, lambda_o):
    problem = random_problem(seed, days, lambda_o)
    minimum, _ = minimise(problem.counts, problem.infectiousness, lambda_o=lambda_o)
    slack = 1e-6 * problem.counts.std()  # Clarabel's own tolerance
    for solver in ("interior-point", "chambolle-pock"):
        (found,) = solve_each([problem], 24, solver)
        assert found.converged
        assert found.objective == pytest.approx(minimum, rel=2e-6, abs=slack)
        assert found.objective - found.gap <= minimum + slack


def test_the_gap_exposes_a_point_that_is_not_the_minimum():
    problem = random_problem(0, 24, 0.05)
    (early,), (best,) = solve_each([problem], 24, barrier=1.0), solve_each([problem], 24)
    assert not early.converged
    assert early.objective - early.gap <= best.objective < early.objective


@pytest.mark.parametrize("lambda_o", [None, 0.3])
def test_the_implicit_derivative_matches_finite_differences(lambda_o):
    problem = random_problem(4, 24, lambda_o)
    d_counts, d_phi = np.random.default_rng(0).normal(size=(2, 24)) * problem.counts / 1e5

    def derivative(problem):
        return apure.derivative(
            problem, interior_point.follow_path(problem, None, 1e-9 * problem.counts.mean())[0], d_counts, d_phi
        )

    moved = [
        problem._replace(counts=problem.counts + s * d_counts, infectiousness=problem.infectiousness + s * d_phi)
        for s in (1, -1)
    ]
    up, down = solve_each(moved, 24)
    expected = (up.r - down.r) / 2
    np.testing.assert_allclose(Program(derivative)(problem), expected, atol=2e-3 * np.abs(expected).max())


def test_apure_chooses_a_weight_within_a_quarter_of_the_best_risk():
    assert (apure_regret(40).median() <= 1.25).all()


def test_auto_smooths_noise_more_than_signal():
    def chosen(r):
        counts = rtjax.simulate(r, cases=2000, seed=1)["count"]
        return estimate(dated(counts), model="penalized", sampler="none", lambda_r="auto", scale=1).regions["lambda_r"][
            0
        ]

    assert chosen(np.ones(100)) > 10 * chosen(1 + 0.4 * np.sin(np.arange(100) / 2))


@pytest.mark.parametrize("model", ["penalized", "robust"])
@pytest.mark.long
def test_a_small_graph_matches_clarabel(model):
    table, edges = outbreaks(4, cases=60, dispersion=10), [(0, 1), (1, 2), (0, 2)]
    options = {"model": model, "sampler": "none", "reporting": "as-is", "days": 16, "lambda_space": 0.1}
    named = [(table.columns[i], table.columns[j]) for i, j in edges]
    mle = robust(table, **options | {"model": "mle"}).estimates
    counts = mle["count"].to_numpy().reshape(4, 16)
    spread = counts.std(1, ddof=1, keepdims=True)
    r, outliers = cp.Variable((4, 16), nonneg=True), cp.Variable((4, 16))
    intensity = cp.multiply(counts / mle["r"].to_numpy().reshape(4, 16) / spread, r) + (model == "robust") * outliers
    value = cp.sum(cp.kl_div(counts / spread, intensity)) + 0.05 * cp.sum(cp.abs(outliers))
    value += 3.5 / 4 * cp.sum(cp.abs(cp.diff(r, 2, axis=1))) + 0.1 * sum(cp.norm1(r[i] - r[j]) for i, j in edges)
    minimum = cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL)
    for solver in ("interior-point", "chambolle-pock"):
        regions = robust(table, graph=named, solver=solver, **options).regions
        assert set(regions["status"]) == {"ok"}
        assert regions["objective"].sum() == pytest.approx(minimum, rel=1e-5)
