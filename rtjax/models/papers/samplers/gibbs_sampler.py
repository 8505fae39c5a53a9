"""Rounds of the banded Gibbs sampler for independent regions, with or without learned weights."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.engine.compiling.program import lane_program
from rtjax.engine.sampler import Schedule, accelerator_lanes, new_keys, with_chains
from rtjax.models.papers import weights
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers import gibbs, tuning
from rtjax.models.papers.samplers.rounds import StartingPoint, draw_of, run_round
from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.arrays import Rows
from rtjax.numerics.hints import single_kernel
from rtjax.numerics.random import Stream

CPU_LANES = 32  # four AVX-512 vectors a day, and 70 days of them stay in the L2 cache
THIN = 4
WEIGHT_SCATTER = 0.05  # of the chains' first log multipliers


class GibbsChain(NamedTuple):
    """What moves during a round."""

    key: Rows
    state: gibbs.GibbsState
    multipliers: Rows | None  # (2, chain), or None for fixed weights


class GibbsSetup(NamedTuple):
    """What stays the same through a round."""

    problem: Problem
    stand_in: gibbs.StandIn
    prior: weights.GammaPrior | None


def _current(setup: GibbsSetup, position: GibbsChain) -> Problem:
    return setup.problem if position.multipliers is None else weights.weighted(setup.problem, position.multipliers)


def _new_multipliers(stream: Stream, setup: GibbsSetup, state: gibbs.GibbsState) -> Array | None:
    if setup.prior is None:
        return None
    outliers = state.intensity - state.r * setup.problem.infectiousness
    rate = weights.conditional_rate(setup.problem, setup.prior, state.r, outliers)
    return weights.unit_gammas(stream, setup.problem, setup.prior) / rate


@lane_program
@single_kernel
def gibbs_round(setup: GibbsSetup, position: GibbsChain, thin: Array) -> Any:
    """The chains after a round, its (draw, ..., lane) draws, and what warm-up learns from them."""

    def step(position: GibbsChain) -> tuple[GibbsChain, gibbs.SweepInfo]:
        stream = Stream(jnp.asarray(position.key))
        state, info = gibbs.sweep(stream, _current(setup, position), setup.stand_in, position.state)
        multipliers = _new_multipliers(stream, setup, state)
        return GibbsChain(stream.key, state, multipliers), info

    def record(position: GibbsChain, info: gibbs.SweepInfo) -> Any:
        r, intensity, _ = position.state
        problem = _current(setup, position)
        draws = draw_of(problem, r, intensity, info.acceptance_rate, setup.prior, position.multipliers)
        return draws, tuning.observe(position.state, info)

    return run_round(step, record, position, thin)


@dataclass(frozen=True)
class GibbsSampler:
    """A `Sampler` of the papers' posterior, for windows padded to so many ``days``."""

    schedule: Schedule
    days: int

    def lanes(self, device: Any) -> int:
        return accelerator_lanes(device, self.days) if is_accelerator(device) else CPU_LANES

    def begin(self, start: StartingPoint, chains: int, rng: np.random.Generator) -> tuple[GibbsSetup, GibbsChain]:
        problem, centre, intensity, prior = with_chains(start, chains)
        stand_in, state = tuning.begin(problem, centre, intensity, rng)
        multipliers = None if prior is None else np.exp(WEIGHT_SCATTER * rng.standard_normal((2, chains)))
        return GibbsSetup(problem, stand_in, prior), GibbsChain(new_keys(rng, chains), state, multipliers)

    def advance(self, carry: tuple[GibbsSetup, GibbsChain], device: Any) -> tuple[Any, dict[str, np.ndarray], Any]:
        position, draws, seen = gibbs_round(*carry, self.schedule.thin, device=device)
        return (carry[0], position), draws, seen

    def retune(self, carry: tuple[GibbsSetup, GibbsChain], seen: Any, is_last: bool) -> tuple[GibbsSetup, GibbsChain]:
        setup, position = carry
        return setup._replace(stand_in=tuning.refit(setup.problem, setup.stand_in, seen)), position
