"""Rounds of the banded Gibbs sampler for independent regions, with or without learned weights."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.compilation import program
from rtjax.numerics.random import Stream
from rtjax.renewal import weights
from rtjax.renewal.objective import Problem
from rtjax.renewal.samplers import gibbs, tuning, weekday
from rtjax.renewal.samplers.rounds import Start, draw_of, run_round
from rtjax.renewal.samplers.transport import transport
from rtjax.scheduler.sampler import Schedule, accelerator_lanes, new_keys, with_chains

CPU_LANES = 32  # four AVX-512 vectors a day, and 70 days of them stay in the L2 cache
THIN = 4
JUMP_ODDS = (2, 4, 1, 1, 1, 1, 1, 1)  # the weights of R and O, then the six weekly waves
JUMP_ACCEPTANCE = 0.35
FIRST_JUMPS = np.array([0.3, 0.5, 0.03, 0.03, 0.015, 0.015, 0.015, 0.015])


class Position(NamedTuple):
    key: Any
    state: gibbs.State
    multipliers: Any  # (2, chain), or None for fixed weights
    factors: Any  # (7, chain), or None without weekday factors


class Setup(NamedTuple):
    problem: Problem
    stand_in: gibbs.StandIn
    prior: weights.Prior | None
    jump_sizes: Any  # (2 or 8, chain) for `_jump`, or None where the prior is tight


def _current(setup: Setup, position: Position, weekdays: bool = True) -> Problem:
    problem = setup.problem
    if position.multipliers is not None:
        problem = weights.weighted(problem, position.multipliers)
    if position.factors is not None and weekdays:
        daily = weekday.by_day(position.factors, len(problem.counts))
        problem = problem._replace(infectiousness=problem.infectiousness * daily)
    return problem


def _learn(stream: Stream, setup: Setup, position: Position) -> tuple[Position, Array | None]:
    """Update what the model learns beside R and O; also return the signed success of each jump."""
    if setup.prior is None:
        return position, None
    if position.factors is not None:
        problem = _current(setup, position, weekdays=False)
        state, factors = weekday.update(stream, problem, setup.stand_in, position.state, position.factors)
        position = position._replace(state=state, factors=factors)
    r, intensity, _ = position.state
    outliers = intensity - r * _current(setup, position).infectiousness
    rate = weights.conditional_rate(setup.problem, setup.prior, r, outliers)
    position = position._replace(multipliers=weights.unit_gammas(stream, setup.problem, setup.prior) / rate)
    if setup.jump_sizes is None:
        return position, None
    return _jump(stream, setup, setup.prior, position)


def _jump(stream: Stream, setup: Setup, prior: weights.Prior, position: Position) -> tuple[Position, Array]:
    """Move one log weight or one weekly wave, chosen at random."""
    edges = np.cumsum([0, *JUMP_ODDS[: len(setup.jump_sizes)]])[:, None]
    pick = stream.uniform() * edges[-1]
    chosen = (edges[:-1] <= pick) & (pick < edges[1:])
    # Jumps of nearly constant size travel further than Gaussian ones at the same acceptance.
    jump = chosen * setup.jump_sizes * (jnp.where(stream.uniform() < 0.5, 1, -1) + 0.3 * stream.normal())
    growth = jnp.exp(jump[:2])
    new = position._replace(multipliers=position.multipliers * growth)
    log_ratio = weights.conditional_shape(setup.problem, prior) * jump[:2]
    log_ratio = (log_ratio - prior.rate * (new.multipliers - position.multipliers)).sum(0)
    if position.factors is not None:
        waves = (weekday.WAVES[..., None] * jump[2:, None]).sum(0)
        new = new._replace(factors=position.factors + waves * weekday.learnable(setup.problem))
        log_ratio += weekday.log_prior(new.factors) - weekday.log_prior(position.factors)
    new_phi = _current(setup, new).infectiousness
    state, rest = transport(stream, _current(setup, position), setup.stand_in, position.state, growth, new_phi)
    accepted = log_ratio + rest > -stream.exponential()
    position = jax.tree.map(
        lambda x, y: x if x is y else jnp.where(accepted, x, y), new._replace(state=state), position
    )
    return position, chosen * (accepted - JUMP_ACCEPTANCE) * (edges[-1] / np.diff(edges, axis=0))


def centring(problem: Problem, r: Array, intensity: Array) -> Array:
    """The factor on R that makes the relative errors average to zero (Duan's smearing, 1983).

    Laplace errors fit the median count. Reporting noise is skewed, and R is about the mean.
    """
    weight = jnp.where(problem.observed & (problem.infectiousness >= 1), problem.lambda_o, 0)
    total = (weight * jnp.abs(r * problem.infectiousness)).sum(0) + weight.max(0) + 1e-300
    return jnp.clip(1 + (weight * (intensity - r * problem.infectiousness)).sum(0) / total, 0.5, 2)


@program()
def gibbs_round(setup: Setup, position: Position, thin: Array) -> Any:
    def step(position: Position) -> tuple[Position, Any]:
        stream = Stream(position.key)
        state, info = gibbs.sweep(stream, _current(setup, position), setup.stand_in, position.state)
        position, success = _learn(stream, setup, position._replace(state=state))
        return position._replace(key=stream.key), (info, success)

    def record(position: Position, info: Any) -> Any:
        r, intensity, _ = position.state
        draws = draw_of(
            _current(setup, position), r, intensity, info[0].acceptance_rate, setup.prior, position.multipliers
        )
        if position.factors is not None:
            draws["weekday"] = position.factors
        if setup.jump_sizes is not None:
            draws["centring"] = centring(_current(setup, position), r, intensity)
            draws["r"] = r * draws["centring"]
            draws["denoised"] = draws["r"] * setup.problem.infectiousness
        return draws, (tuning.observe(position.state, info[0]), info[1])

    return run_round(step, record, position, thin)


@dataclass(frozen=True)
class GibbsSampler:
    schedule: Schedule
    days: int
    jumps: bool = False
    weekdays: bool = False

    def lanes(self, device: Any) -> int:
        return CPU_LANES if device.platform == "cpu" else accelerator_lanes(device, self.days)

    def begin(self, start: Start, chains: int, rng: np.random.Generator) -> tuple[Setup, Position]:
        problem, centre, intensity, prior = with_chains(start, chains)
        stand_in, state = tuning.begin(problem, centre, intensity, rng)
        spread = 0.5 if self.jumps else 0.05
        multipliers = None if prior is None else np.exp(spread * rng.standard_normal((2, chains)))
        jump_sizes = with_chains(FIRST_JUMPS[: 8 if self.weekdays else 2], chains) if self.jumps else None
        setup = Setup(problem, stand_in, prior, jump_sizes)
        return setup, Position(
            new_keys(rng, chains), state, multipliers, np.ones((7, chains)) if self.weekdays else None
        )

    def advance(self, carry: tuple[Setup, Position], device: Any) -> tuple[Any, dict[str, np.ndarray], Any]:
        position, draws, seen = gibbs_round(*carry, self.schedule.thin, device=device)
        return (carry[0], position), draws, seen

    def retune(self, carry: tuple[Setup, Position], seen: Any) -> tuple[Setup, Position]:
        setup, position = carry
        setup = setup._replace(stand_in=tuning.refit(setup.problem, setup.stand_in, seen[0]))
        if setup.jump_sizes is not None:
            setup = setup._replace(jump_sizes=setup.jump_sizes * np.exp(1.5 * seen[1].mean(-1, keepdims=True)))
        return setup, position
