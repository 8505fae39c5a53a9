"""The banded Gibbs sampler as a `Kernel`: one chain, whose stand-in is refitted during burn-in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.engine.sampler import with_chains
from rtjax.models.papers import weights
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers import gibbs, tuning
from rtjax.numerics.random import Stream
from rtjax.sampling.kernels import Adapting, Kernel

REFIT_EVERY = 128  # sweeps


class Swept(NamedTuple):
    """A chain between two sweeps. All but the first two have an axis of one lane."""

    position: Array
    logdensity: Array
    latents: gibbs.Latents
    stand_in: gibbs.StandIn
    seen: tuning.Observations  # since the last refit


class SweepOutcome(NamedTuple):
    """The share of the days whose block was accepted, and whether that of the middle day was."""

    acceptance_rate: Array
    is_accepted: Array
    seen: tuning.Observations


def gibbs_kernel(
    problem: Problem, prior: weights.GammaPrior | None, split: Any, pack: Any, logdensity: Callable[[Array], Array]
) -> Kernel:
    """``split`` and ``pack`` are the target's, between a position and its R, O and multipliers."""
    problem, prior = with_chains(jax.tree.map(jnp.asarray, (problem, prior)), 1)

    def parts(position: Array) -> tuple[Array, Array, Array]:
        r, outliers, multipliers = with_chains(split(position), 1)
        return r, r * problem.infectiousness + outliers, multipliers

    def init(position: Array) -> Swept:
        r, intensity, _ = parts(position)
        stand_in, latents = tuning.begin_at(problem, r, intensity)
        nothing = tuning.Observations(*[jnp.zeros_like(r)] * len(tuning.Observations._fields))
        return Swept(jnp.asarray(position, float), logdensity(position), latents, stand_in, nothing)

    def step(key: Array, state: Swept, step_size: Array) -> tuple[Swept, SweepOutcome]:
        stream, (r, intensity, multipliers) = Stream(jax.random.bits(key, (1,), jnp.uint64)), parts(state.position)
        current = problem if prior is None else weights.weighted(problem, multipliers)
        swept, info = gibbs.sweep(stream, current, state.stand_in, gibbs.GibbsState(r, intensity, state.latents))
        outliers = swept.intensity - swept.r * problem.infectiousness
        if prior is not None:
            rate = weights.conditional_rate(problem, prior, swept.r, outliers)
            multipliers = weights.unit_gammas(stream, problem, prior) / rate
        position = pack(swept.r[:, 0], outliers[:, 0], multipliers[:, 0])
        outcome = SweepOutcome(info.acceptance_rate[0], info.accepted[len(r) // 2, 0], tuning.observe(swept, info))
        return state._replace(position=position, logdensity=logdensity(position), latents=swept.latents), outcome

    def tune(state: Swept, size: Array, info: SweepOutcome, index: Array, *_: Any) -> tuple[Swept, Array]:
        state = state._replace(seen=jax.tree.map(lambda total, x: total + x / REFIT_EVERY, state.seen, info.seen))

        def refitted() -> Swept:
            stand_in = tuning.refit(problem, state.stand_in, state.seen)
            return state._replace(stand_in=stand_in, seen=jax.tree.map(jnp.zeros_like, state.seen))

        return lax.cond((index + 1) % REFIT_EVERY == 0, refitted, lambda: state), size

    return Adapting.of(init, step, tune)
