"""Rounds of Hamiltonian Monte Carlo on a `Target`, which refits its own coordinates during warm-up."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.guided.switches import Switching, Tally
from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.arrays import Rows
from rtjax.numerics.compilation import Program, computed_once
from rtjax.numerics.kernels import single_kernel
from rtjax.numerics.probe import abilities
from rtjax.numerics.random import Stream
from rtjax.sampling import hamiltonian
from rtjax.scheduler.sampler import DRAWS_PER_ROUND, FEW_LANES, Schedule, accelerator_lanes, new_keys, with_chains

THIN, BUDGET = 2, 48_000  # steps a draw, and steps a chain; a step is `hamiltonian.LEAPS` gradients
WARM_UP, REVIEW, SECOND_WARM_UP = 3, 28, 12  # rounds
REFITS = (6, 10, 15, 22, 34, 50, 75)  # the rounds after which the proposals for the switches are learned again
CAREFUL_PATHS = (0.05, 0.25)  # their share, and that after a longer warm-up
TARGET_ACCEPTANCE = 0.78
FIRST_SPREAD = 0.5  # of the chains' starts, and their first guess at each sd
FIRST_STEP_SIZE, SMALLEST_STEP_SIZE = 0.3, 0.003
STEP_SIZE_LEEWAY = 1.3  # a chain whose own step size is this much under the region's keeps a smaller one
WIDEST_SPREAD = 1.2
MOST_BETWEEN = 4  # times the variance within the chains; beyond that, a chain has yet to arrive
STRAYED = 2.0  # in log-density for each entry of the position, below the best chain
LONG_WINDOW = 400  # rows


class Target(Protocol):
    """A tree of arrays that holds the data of a density. A position is a tree of (entry, lane) arrays."""

    @property
    def log_odds(self) -> Rows:
        """Roughly, of its switches."""

    @property
    def reach(self) -> int:
        """Two switches are more than twice so many rows apart. It is 0 if none can be on."""

    def log_density(self, position: Any, switches: Array) -> Array:
        """One value a lane. Each entry of the position should be roughly standard normal under it."""

    def describe(self, position: Any, switches: Array) -> tuple[dict[str, Array], Any]:
        """What to record of a draw, and what `refitted` needs to see of it."""

    def refitted(self, seen: Any, weight: float) -> Self:
        """The same law in better coordinates, given the mean of what was seen and its weight against earlier ones.

        Neither has an axis for the lanes.
        """


class Start(NamedTuple):
    """One density, and the position around which its chains set out. Neither has an axis for the lanes."""

    target: Target
    position: Any
    switches: np.ndarray


class Setup(NamedTuple):
    """What stays the same through a round."""

    target: Target
    spread: Any  # of each entry of the position
    switching: Switching | None
    gain: Rows  # of the step size's adaptation; 0 after warm-up
    rounds: Rows  # of warm-up so far


class Chain(NamedTuple):
    """What moves during a round."""

    key: Rows
    state: hamiltonian.State
    step_size: Array
    tally: Tally | None


def schedule(steps: int | None, min_ess: float) -> Schedule:
    """Of so many ``steps``, or else until the chains have converged."""
    if steps:
        return Schedule.of_length(steps)
    usual = Schedule.until_converged(THIN, WARM_UP, BUDGET, min_ess)
    return usual._replace(review=REVIEW, second_warm_up=SECOND_WARM_UP, refits=REFITS)


def value_and_gradient(target: Target, position: Any, switches: Array) -> tuple[Array, Any]:
    """Of the log-density, lane by lane."""
    value, to_position = jax.vjp(lambda position: target.log_density(position, switches), position)
    return value, to_position(jnp.ones_like(value))[0]


@single_kernel
def _draw(setup: Setup, chain: Chain, thin: Array) -> tuple[Chain, Any]:
    target, careful = setup.target, jnp.where(setup.rounds > WARM_UP, *CAREFUL_PATHS[::-1])
    switching = setup.switching

    def placed(coordinates: Any, switches: Array) -> Any:
        return coordinates if switching is None else switching.placed(coordinates, switches, target.reach)

    def density(coordinates: Any, switches: Array) -> tuple[Array, Any]:
        return value_and_gradient(target, computed_once(placed(coordinates, switches)), switches)

    def step(_: Array, chain: Chain) -> Chain:
        stream = Stream(jnp.asarray(chain.key))
        propose = hamiltonian.unchanged if switching is None else partial(switching.propose, stream, reach=target.reach)
        state, ended = hamiltonian.advance(
            stream, density, chain.state, chain.step_size, setup.spread, careful, propose
        )
        growth = jnp.exp(ended * setup.gain * (state.acceptance_rate - TARGET_ACCEPTANCE))
        return Chain(stream.key, state, jnp.clip(chain.step_size * growth, SMALLEST_STEP_SIZE, 1), chain.tally)

    chain = lax.fori_loop(0, thin, step, chain)
    held = chain.state.held
    position = computed_once(placed(held.position, held.switches))
    if chain.tally is not None:
        # For a normal variable this is its mean exactly, so it needs far fewer draws than the position itself.
        centre = jax.tree.map(lambda x, sd, slope: x + sd**2 * slope, position, setup.spread, held.gradient)
        chain = chain._replace(tally=chain.tally.plus(centre, held.switches, target.reach))
    draw, seen = target.describe(position, held.switches)
    draw |= {"lp": held.log_density, "acceptance_rate": chain.state.acceptance_rate}
    return chain, (draw, (seen, held.position, held.gradient))


def guided_round(setup: Setup, chain: Chain, thin: Array) -> Any:
    """The chains after a round, its draws, and what warm-up learns from them."""
    chain, (draws, seen) = lax.scan(lambda chain, _: _draw(setup, chain, thin), chain, length=DRAWS_PER_ROUND)
    return chain, draws, seen


_PROGRAMS = {kept: Program(guided_round, kept=kept, rolled=True) for kept in (False, True)}


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x, np.float32), tree)


def _without_strays(chain: Chain, seen: Any) -> tuple[Chain, Any]:
    """A refit can throw a chain far out, where the density is too steep to leave. It then copies the best one."""
    held = chain.state.held
    log_density = np.nan_to_num(held.log_density, nan=-np.inf)
    strayed = log_density < log_density.max() - STRAYED * sum(map(len, jax.tree.leaves(held.position)))
    copied = np.where(strayed, log_density.argmax(), np.arange(len(strayed)))
    copies, seen = jax.tree.map(lambda x: x[..., copied], (chain, seen))
    return copies._replace(key=chain.key), seen


def _with_switching_learned(setup: Setup, chain: Chain) -> tuple[Setup, Chain]:
    """The chains stay where they are, in the new coordinates."""
    held, reach = chain.state.held, setup.target.reach
    if setup.switching is None or chain.tally is None:
        return setup, chain._replace(state=hamiltonian.init(held.position, held.switches))
    learned = Switching.learned(np.asarray(setup.target.log_odds)[:, 0], chain.tally, setup.spread, reach)
    switching = _single(with_chains(learned, len(chain.key)))
    moved = switching._replace(offsets=jax.tree.map(np.subtract, setup.switching.offsets, switching.offsets))
    state = hamiltonian.init(moved.placed(held.position, held.switches, reach), held.switches)
    return setup._replace(switching=switching), chain._replace(state=state)


@dataclass(frozen=True)
class GuidedSampler:
    """For targets of so many ``rows``. Their program is ``kept`` on the disk only if all of their code is rtjax's."""

    schedule: Schedule
    rows: int
    kept: bool = True

    def lanes(self, device: Any) -> int:
        """The fewer, the sooner a slow or lone region ends. But if LLVM unrolls them, half as many take as long."""
        if is_accelerator(device):
            return accelerator_lanes(device, 3 * self.rows)
        if self.rows > LONG_WINDOW:
            return FEW_LANES // 4
        return FEW_LANES // 2 if abilities().rolls else FEW_LANES

    def begin(self, start: Start, chains: int, rng: np.random.Generator) -> tuple[Setup, Chain]:
        ones = np.ones(chains)
        position = jax.tree.map(lambda x: rng.normal(x, FIRST_SPREAD), with_chains(start.position, chains))
        spread = jax.tree.map(lambda x: np.full_like(x, FIRST_SPREAD), position)
        switches, tally, switching = with_chains(start.switches, chains), None, None
        if reach := start.target.reach:
            tally = Tally.of_nothing(position, switches)
            switching = with_chains(Switching.learned(start.target.log_odds, tally, spread, reach), chains)
        setup = Setup(with_chains(start.target, chains), spread, switching, gain=ones, rounds=0 * ones)
        state = hamiltonian.init(*_single((position, switches)))
        return _single(setup), Chain(new_keys(rng, chains), state, *_single((FIRST_STEP_SIZE * ones, tally)))

    def advance(self, carry: tuple[Setup, Chain], device: Any) -> tuple[Any, dict[str, np.ndarray], Any]:
        chain, draws, seen = _PROGRAMS[self.kept](*carry, self.schedule.thin, device=device)
        return (carry[0], chain), draws, seen

    def refit(self, carry: tuple[Setup, Chain]) -> tuple[Setup, Chain]:
        return carry if carry[0].switching is None else _with_switching_learned(*carry)

    def retune(self, carry: tuple[Setup, Chain], seen: Any, is_last: bool) -> tuple[Setup, Chain]:
        setup, chain = carry
        chain, seen = _without_strays(chain, seen)
        if is_last:
            typical = np.median(chain.step_size)
            step_size = np.minimum(chain.step_size * STEP_SIZE_LEEWAY, typical)
            return _with_switching_learned(setup._replace(gain=0 * setup.gain), chain._replace(step_size=step_size))
        rounds = int(setup.rounds[0]) + 1
        unsettled = DRAWS_PER_ROUND // 2 if rounds == 1 else 0
        seen, positions, gradients = jax.tree.map(lambda x: x[unsettled:], seen)
        target = jax.tree.map(lambda x: x[..., 0], setup.target)
        target = target.refitted(jax.tree.map(lambda x: x.mean((0, -1)), seen), 1 / np.sqrt(rounds))

        def blend(old: np.ndarray, draws: np.ndarray, gradients: np.ndarray) -> np.ndarray:
            within = draws.var(0).mean(-1, keepdims=True)
            between = draws.mean(0).var(-1, keepdims=True)
            measured = hamiltonian.measured_spread(within + np.minimum(between, MOST_BETWEEN * within), gradients)
            return np.minimum(old * (measured / old) ** (1 / np.sqrt(max(rounds, 2))), WIDEST_SPREAD)

        setup = Setup(
            target=with_chains(target, len(chain.key)),
            spread=jax.tree.map(blend, setup.spread, positions, gradients),
            switching=setup.switching,
            gain=np.full_like(setup.gain, 1 / (1 + rounds)),
            rounds=setup.rounds + 1,
        )
        # In its first rounds, a chain that was held back by a poor sketch must not stay slow under a better one.
        step_size = np.maximum(chain.step_size, _single(FIRST_STEP_SIZE * (rounds < WARM_UP)))
        tally = jax.tree.map(lambda x: x * (1 - 1 / rounds), chain.tally)  # it was seen in other coordinates
        return _with_switching_learned(_single(setup), chain._replace(step_size=step_size, tally=tally))
