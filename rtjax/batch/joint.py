"""Fit regions together on a graph."""

from collections.abc import Sequence

import numpy as np

from rtjax.batch.collecting import debiased_fit, point_fit, with_draws
from rtjax.batch.design import Design, design, without_outliers
from rtjax.batch.driver import Driver, Job, Sampled
from rtjax.batch.fit import Fit, fingerprint
from rtjax.batch.fitting import schedule
from rtjax.batch.solving import CENTRE, solve_jointly, stack
from rtjax.batch.work import WorkFolder
from rtjax.data.series import Series
from rtjax.errors import InputError
from rtjax.models.graph import Coupling
from rtjax.models.renewal import objective
from rtjax.numerics.compilation import Program
from rtjax.optimize.solution import Solution
from rtjax.posterior.graph_sampler import GraphSampler, arrange
from rtjax.posterior.sampler import Start
from rtjax.sampling.diagnostics import Diagnostics
from rtjax.settings import FAST, SLOW, Settings

LARGEST_FACTOR = 6e7  # days x regions², at 16 bytes each in the interior point's factorisation

_objective = Program(objective)


def reachable(regions: Sequence[Series], edges: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The regions with counts of their own or a path to one that has, and the edges among them, renumbered."""
    obstacles = [series.obstacle() for series in regions]
    sound = np.array([obstacle is None or obstacle[0] != "failed" for obstacle in obstacles])
    reached = np.array([obstacle is None for obstacle in obstacles])
    edges = edges[sound[edges].all(1)]
    while (crossing := reached[edges].sum(1) == 1).any():
        reached[edges[crossing]] = True
    return np.flatnonzero(reached).tolist(), (np.cumsum(reached) - 1)[edges[reached[edges].all(1)]]


def _point_estimates(designs: list[Design], coupling: Coupling, solver: str) -> list[Solution]:
    """Each region's part of the joint minimiser. Its objective takes half of each of its edges."""
    problems = [chosen.normalised() for chosen in designs]
    joint = solve_jointly(problems, coupling, solver)
    shares = np.array(_objective(stack(problems), joint.r, joint.intensity))
    np.add.at(shares, coupling.edges, (coupling.weights * np.abs(coupling.difference(joint.r))).sum(0)[:, None] / 2)
    return [
        joint._replace(r=joint.r[:, k], intensity=joint.intensity[:, k] * chosen.spread, objective=shares[k])
        for k, chosen in enumerate(designs)
    ]


def posterior_coupling(designs: list[Design], coupling: Coupling) -> Coupling:
    """Edge weights in units of counts: each times the geometric mean of its regions' std(Z)."""
    spreads = np.array([chosen.spread for chosen in designs])
    return coupling._replace(weights=coupling.weights * np.sqrt(spreads[coupling.edges].prod(1)))


def _sample(
    designs: list[Design], coupling: Coupling, settings: Settings, key: str, work: WorkFolder | None
) -> list[Sampled]:
    problems, coupling = [chosen.problem for chosen in designs], posterior_coupling(designs, coupling)
    centre = solve_jointly(problems, coupling, barrier=CENTRE)
    judged = _shown(designs, coupling.edges)
    sampler = GraphSampler(schedule(settings, len(centre.r)), arrange(coupling, len(designs)))
    job = Job(Start(stack(problems), centre.r, centre.intensity), judged, (settings.seed,), key)
    (joint,) = Driver(sampler, settings.chains, settings.min_ess, work).run({0: job}, lambda _, sampled: sampled)
    region_of = np.nonzero(judged)[1]
    return [
        Sampled(
            {name: draws[..., k] for name, draws in joint.draws.items()},
            Diagnostics(*(x[region_of == k] for x in joint.diagnostics)),
            joint.steps,
        )
        for k in range(len(designs))
    ]


def _shown(designs: list[Design], edges: np.ndarray) -> np.ndarray:
    """Neighbours inform a region even on days when none of its own cases is infectious."""
    return (stack([chosen.problem.infectiousness for chosen in designs]) > 0) | np.isin(np.arange(len(designs)), edges)


def fit_jointly(
    regions: list[Series], edges: np.ndarray, settings: Settings, work: WorkFolder | None = None
) -> list[Fit]:
    first, window = min(series.first for series in regions), len(regions[0].reported)
    if window * len(regions) ** 2 > LARGEST_FACTOR and (settings.solver == "interior-point" or settings.samples):
        raise InputError(
            f"{len(regions)} regions by {window} days is too large a graph to factorise (days x regions² may reach "
            f"{LARGEST_FACTOR:g}). Use fewer, or add --solver chambolle-pock --sampler none."
        )
    coupling = Coupling(edges, np.full((window - first, len(edges)), settings.lambda_space))
    used, solved = regions, True
    if settings.model == "debiased":
        stage = [design(series, settings, "robust", first) for series in regions]
        robust = _point_estimates(stage, coupling, settings.solver)
        used = [without_outliers(s, d, x.r, x.intensity) for s, d, x in zip(regions, stage, robust, strict=True)]
        solved = robust[0].converged
    designs = [design(series, settings, settings.model, first) for series in used]
    solutions = {
        weight: _point_estimates([chosen.with_lambda_r(weight) for chosen in designs], coupling, settings.solver)
        for weight in {float(settings.lambda_r), FAST, SLOW}
    }
    shown = np.pad(_shown(designs, edges), [(first, 0), (0, 0)])
    fits = [
        point_fit(chosen, solutions[float(settings.lambda_r)][k], solutions[FAST][k], solutions[SLOW][k], shown[:, k])
        for k, chosen in enumerate(designs)
    ]
    if settings.samples:
        sampled = _sample(designs, coupling, settings, fingerprint(regions, settings, edges), work)
        fits = [with_draws(*parts) for parts in zip(fits, designs, sampled, strict=True)]
    if settings.model == "debiased":
        fits = [debiased_fit(fit, series, bool(solved)) for fit, series in zip(fits, used, strict=True)]
    return fits
