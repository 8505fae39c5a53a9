"""The steps of fitting, which regions take separately or together on a graph."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from rtjax.data.preparing.series import Series
from rtjax.engine.driver import Sampled
from rtjax.engine.sampler import Schedule
from rtjax.models.fit import Fit
from rtjax.models.papers.fitting.design import Design, Weights
from rtjax.models.papers.samplers import gibbs_sampler, proximal_sampler
from rtjax.models.papers.solvers.solution import Solution

GIBBS_BUDGET, PROXIMAL_BUDGET = 100_000, 10_000_000  # steps a chain
SHORT_WARM_UP, LONG_WARM_UP, PROXIMAL_WARM_UP = 4, 8, 16  # rounds
LONG_WINDOW = 200  # days


class Sampling(NamedTuple):
    """The options that choose a sampler and say how long it runs."""

    sampler: str
    augmentation: str
    steps: int | None
    chains: int
    min_ess: int
    seed: int

    def schedule(self, days: int, on_graph: bool = False) -> Schedule:
        if self.steps:
            return Schedule.of_length(self.steps)
        if self.sampler != "gibbs":
            return Schedule.until_converged(proximal_sampler.THIN, PROXIMAL_WARM_UP, PROXIMAL_BUDGET, self.min_ess)
        warm_up = LONG_WARM_UP if days > LONG_WINDOW or on_graph else SHORT_WARM_UP
        return Schedule.until_converged(gibbs_sampler.THIN, warm_up, GIBBS_BUDGET, self.min_ess)


class Fitter(Protocol):
    """Lists have one entry a region."""

    def designs(self, regions: Sequence[Series], weights: Weights) -> list[Design]: ...

    def minimise(self, designs: Sequence[Design]) -> list[Solution]: ...

    def point_fits(self, regions: Sequence[Series], designs: Sequence[Design], weights: Weights) -> list[Fit]: ...

    def sample(
        self, regions: Sequence[Series], designs: Sequence[Design], finish: Callable[[int, Sampled | None], Fit]
    ) -> Iterator[tuple[int, Fit]]:
        """Yield each region's index and what ``finish`` makes of its draws, or of None if it cannot be sampled."""
