"""Fit regions together on a graph."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.engine.checkpoints import WorkFolder, digest
from rtjax.engine.compiling.program import program
from rtjax.engine.driver import Driver, Job, Sampled
from rtjax.errors import InputError
from rtjax.models.fit import Fit
from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.fitting.collecting import point_fit
from rtjax.models.papers.fitting.design import Design, Weights, design
from rtjax.models.papers.fitting.fitter import Sampling
from rtjax.models.papers.objective import objective
from rtjax.models.papers.samplers.graph_sampler import GraphSampler, arrange
from rtjax.models.papers.samplers.rounds import StartingPoint
from rtjax.models.papers.solvers.packing import CENTRE, solve_jointly
from rtjax.models.papers.solvers.solution import Solution
from rtjax.numerics.arrays import stack
from rtjax.numerics.diagnostics import Diagnostics
from rtjax.options.estimating import FAST, SLOW

LARGEST_FACTOR = 6e7  # days x regions², at 16 bytes each in the interior point's factorisation

_objective = program(objective)


def check_size(regions: int, days: int) -> None:
    """Refuse a graph whose joint factorisation would not fit in memory."""
    if days * regions**2 > LARGEST_FACTOR:
        raise InputError(
            f"{regions} regions by {days} days is too large a graph to factorise (days x regions² may reach "
            f"{LARGEST_FACTOR:g}). Use fewer, or add --solver chambolle-pock --sampler none."
        )


def posterior_coupling(designs: Sequence[Design], coupling: Coupling) -> Coupling:
    """Edge weights in units of counts: each times the geometric mean of its regions' std(Z)."""
    spreads = np.array([chosen.spread for chosen in designs])
    return coupling._replace(weights=coupling.weights * np.sqrt(spreads[coupling.edges].prod(1)))


@dataclass(frozen=True)
class OnGraph:
    """A `Fitter` of all regions together, with neighbours drawn toward each other."""

    edges: np.ndarray
    lambda_space: float
    solver: str
    sampling: Sampling
    work: WorkFolder | None = None

    def designs(self, regions: Sequence[Series], weights: Weights) -> list[Design]:
        first = min(series.first for series in regions)
        return [design(series, weights, first) for series in regions]

    def minimise(self, designs: Sequence[Design]) -> list[Solution]:
        """Each region's part of the joint minimiser. Its objective takes half of each of its edges."""
        problems, coupling = [chosen.normalised() for chosen in designs], self._coupling(designs)
        joint = solve_jointly(problems, coupling, self.solver)
        shares = np.array(_objective(stack(problems), joint.r, joint.intensity))
        edge_terms = (coupling.weights * np.abs(coupling.difference(joint.r))).sum(0)
        np.add.at(shares, self.edges, edge_terms[:, None] / 2)
        return [
            joint._replace(r=joint.r[:, k], intensity=joint.intensity[:, k] * chosen.spread, objective=shares[k])
            for k, chosen in enumerate(designs)
        ]

    def point_fits(self, regions: Sequence[Series], designs: Sequence[Design], weights: Weights) -> list[Fit]:
        own = float(weights.lambda_r)
        minima = {
            weight: self.minimise([chosen.with_lambda_r(weight) for chosen in designs]) for weight in {own, FAST, SLOW}
        }
        shown = np.pad(self._shown(regions, designs), [(designs[0].first, 0), (0, 0)])
        return [
            point_fit(chosen, minima[own][k], minima[FAST][k], minima[SLOW][k], shown[:, k])
            for k, chosen in enumerate(designs)
        ]

    def sample(
        self, regions: Sequence[Series], designs: Sequence[Design], finish: Callable[[int, Sampled | None], Fit]
    ) -> Iterator[tuple[int, Fit]]:
        problems = [chosen.problem for chosen in designs]
        coupling = posterior_coupling(designs, self._coupling(designs))
        centre = solve_jointly(problems, coupling, barrier=CENTRE)
        shown = self._shown(regions, designs)
        sampler = GraphSampler(self.sampling.schedule(len(centre.r), on_graph=True), arrange(coupling, len(designs)))
        key = digest(self.edges, *(series.key for series in regions))
        job = Job(StartingPoint(stack(problems), centre.r, centre.intensity), {"r": shown}, (self.sampling.seed,), key)
        driver = Driver(sampler, self.sampling.chains, self.sampling.min_ess, self.work)
        (joint,) = driver.run({0: job}, lambda _, sampled: sampled)
        region_of = np.nonzero(shown)[1]
        for k in range(len(designs)):
            draws = {name: x[..., k] for name, x in joint.draws.items()}
            diagnostics = Diagnostics(*(x[region_of == k] for x in joint.diagnostics))
            yield k, finish(k, Sampled(draws, diagnostics, joint.steps))

    def _coupling(self, designs: Sequence[Design]) -> Coupling:
        return Coupling(self.edges, np.full((len(designs[0].problem.counts), len(self.edges)), self.lambda_space))

    def _shown(self, regions: Sequence[Series], designs: Sequence[Design]) -> np.ndarray:
        """Neighbours inform a region even on days when none of its own cases is infectious."""
        alone = stack([series.shown[designs[0].first :] for series in regions])
        return alone | np.isin(np.arange(len(designs)), self.edges)
