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
from rtjax.numerics.arrays import Rows, Tree, library_of
from rtjax.numerics.compilation import Program, computed_once
from rtjax.numerics.kernels import single_kernel
from rtjax.numerics.packing import Packed
from rtjax.numerics.probe import abilities
from rtjax.numerics.random import Stream
from rtjax.sampling import hamiltonian
from rtjax.scheduler.sampler import DRAWS_PER_ROUND, FEW_LANES, Schedule, accelerator_lanes, new_keys, with_chains

THIN, BUDGET = 2, 48_000  # steps a draw, and steps a chain; a step is `hamiltonian.LEAPS` gradients
WARM_UP, REVIEW, SECOND_WARM_UP = 3, 28, 12  # rounds
# The rounds after which the proposals for the switches are learned again. That frees a chain from a switch that the
# sketch took for unlikely. They grow rarer, and end, so that the chains keep their law.
REFITS = tuple(round(5 + 2 * number + 0.08 * number**2) for number in range(64))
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

    def describe(self, position: Any, switches: Array) -> tuple[dict[str, Rows], Any]:
        """What to record of a draw, and what `refitted` needs to see of it."""

    def refitted(self, seen: Any, weight: Rows | float) -> Self:
        """The same law in better coordinates, given the mean of what was seen and its weight against earlier ones.

        Neither has an axis for the lanes. The arrays are NumPy's, or on an accelerator JAX's.
        """


class Start(NamedTuple):
    """One density, and the position around which its chains set out. Neither has an axis for the lanes."""

    target: Target
    position: Tree
    switches: Rows


class Setup(NamedTuple):
    """What stays the same through a round."""

    target: Target
    spread: Tree  # of each entry of the position
    switching: Switching | None
    gain: Rows  # of the step size's adaptation; 0 after warm-up
    rounds: Rows  # of warm-up so far


class Chain(NamedTuple):
    """What moves during a round."""

    state: hamiltonian.State
    step_size: Rows
    tally: Tally | None


class Carry(NamedTuple):
    """Chains between two rounds."""

    setup: Packed[Setup]
    chain: Packed[Chain]
    key: Rows


class Lessons(NamedTuple):
    """Each chain's means and variances over a round, or over the second half of its first."""

    seen: Tree
    position: Tree
    position_variance: Tree
    gradient: Tree
    gradient_variance: Tree

    def plus(self, seen: Any, held: hamiltonian.Point, weight: Array) -> "Lessons":
        """With one more draw of that weight. At 1, all earlier ones are forgotten."""

        def mean(so_far: Array, new: Array) -> Array:
            return jnp.where(weight < 1, so_far + weight * (new - so_far), new)

        def variance(so_far: Array, centre: Array, new: Array) -> Array:
            return jnp.where(weight < 1, (1 - weight) * (so_far + weight * (new - centre) ** 2), 0)

        return Lessons(
            seen=jax.tree.map(mean, self.seen, seen),
            position=jax.tree.map(mean, self.position, held.position),
            position_variance=jax.tree.map(variance, self.position_variance, self.position, held.position),
            gradient=jax.tree.map(mean, self.gradient, held.gradient),
            gradient_variance=jax.tree.map(variance, self.gradient_variance, self.gradient, held.gradient),
        )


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


def _draw(setup: Setup, chain: Chain, key: Rows, thin: Array) -> tuple[Chain, Rows, dict[str, Rows], Any]:
    target, careful = setup.target, jnp.where(setup.rounds > WARM_UP, *CAREFUL_PATHS[::-1])
    switching = setup.switching

    def placed(coordinates: Any, switches: Array) -> Any:
        return coordinates if switching is None else switching.placed(coordinates, switches, target.reach)

    def density(coordinates: Any, switches: Array) -> tuple[Array, Any]:
        return value_and_gradient(target, computed_once(placed(coordinates, switches)), switches)

    def step(_: Array, carry: tuple[Chain, Array]) -> tuple[Chain, Array]:
        chain, stream = carry[0], Stream(carry[1])
        propose = hamiltonian.unchanged if switching is None else partial(switching.propose, stream, reach=target.reach)
        state, ended = hamiltonian.advance(
            stream, density, chain.state, chain.step_size, setup.spread, careful, propose
        )
        growth = jnp.exp(ended * setup.gain * (state.acceptance_rate - TARGET_ACCEPTANCE))
        return Chain(state, jnp.clip(chain.step_size * growth, SMALLEST_STEP_SIZE, 1), chain.tally), stream.key

    chain, key = lax.fori_loop(0, thin, step, (chain, key))
    held = chain.state.held
    position = computed_once(placed(held.position, held.switches))
    if chain.tally is not None:
        # For a normal variable this is its mean exactly, so it needs far fewer draws than the position itself.
        centre = jax.tree.map(lambda x, sd, slope: x + sd**2 * slope, position, setup.spread, held.gradient)
        chain = chain._replace(tally=chain.tally.plus(centre, held.switches, target.reach))
    draw, seen = target.describe(position, held.switches)
    draw |= {"lp": held.log_density, "acceptance_rate": chain.state.acceptance_rate}
    return chain, key, draw, seen


@single_kernel
def guided_round(carry: Carry, thin: Array) -> tuple[Packed[Chain], Rows, dict[str, Rows], Packed[Lessons]]:
    """The chains and their keys after a round, its (draw, ..., lane) draws, and what warm-up learns from them."""
    setup, chain = carry.setup.unpacked(), carry.chain.unpacked()
    # One trace serves for the shapes too. It is of a new function, or JAX would reuse that for another kind of device.
    draw = jax.jit(partial(_draw))
    held, seen = chain.state.held, draw.eval_shape(setup, chain, carry.key, thin)[-1]
    unsettled = jnp.where(setup.rounds == 0, DRAWS_PER_ROUND // 2, 0)

    def advance(so_far: tuple[Chain, Rows, Lessons], number: Array) -> Any:
        chain, key, values, seen = draw(setup, *so_far[:2], thin)
        weight = (1 / jnp.maximum(number - unsettled + 1, 1)).astype(chain.step_size.dtype)
        return (chain, key, so_far[2].plus(seen, chain.state.held, weight)), values

    nothing = jax.tree.map(jnp.zeros_like, Lessons(seen, held.position, held.position, held.gradient, held.gradient))
    (chain, key, lessons), draws = lax.scan(advance, (chain, carry.key, nothing), jnp.arange(DRAWS_PER_ROUND))
    return Packed.of(chain), key, draws, Packed.of(lessons)


_PROGRAMS = {kept: Program(guided_round, kept=kept, rolled=True) for kept in (False, True)}


def _over_chains(values: Rows) -> Rows:
    """Their mean. NumPy's own is slow along so short an axis."""
    if isinstance(values, Array):
        return values.mean(-1)
    return np.asarray(values @ np.full(values.shape[-1], 1 / values.shape[-1], values.dtype))


def _without_strays(packed: Packed[Chain], lessons: Packed[Lessons]) -> tuple[Chain, Lessons]:
    """A refit can throw a chain far out, where the density is too steep to leave. It then copies the best one."""
    chain, library = packed.unpacked(), library_of(packed.values)
    log_density = library.nan_to_num(chain.state.held.log_density, nan=-np.inf)
    strayed = log_density < log_density.max() - STRAYED * sum(map(len, jax.tree.leaves(chain.state.held.position)))
    if library is jnp or strayed.any():
        copied = library.where(strayed, log_density.argmax(), np.arange(len(strayed)))
        packed, lessons = jax.tree.map(lambda x: x[..., copied], (packed, lessons))
        chain = packed.unpacked()
    return chain, lessons.unpacked()


def _with_switching_learned(setup: Setup, chain: Chain, key: Rows) -> Carry:
    """The chains stay where they are, in the new coordinates."""
    position, switches, reach = chain.state.held.position, chain.state.held.switches, setup.target.reach
    if setup.switching is not None and chain.tally is not None:
        learned = Switching.learned(setup.target.log_odds[:, 0], chain.tally, setup.spread, reach)
        position = learned.coordinates_from(setup.switching, position, switches, reach)
        setup = setup._replace(switching=with_chains(learned, len(key)))
    return Carry(Packed.of(setup), Packed.of(chain._replace(state=hamiltonian.init(position, switches))), key)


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

    def begin(self, start: Start, chains: int, rng: np.random.Generator) -> Carry:
        ones = np.ones(chains)
        position = jax.tree.map(lambda x: rng.normal(x, FIRST_SPREAD), with_chains(start.position, chains))
        spread = jax.tree.map(lambda x: np.full_like(x, FIRST_SPREAD), position)
        switches, tally, switching = with_chains(start.switches, chains), None, None
        if reach := start.target.reach:
            tally = Tally.of_nothing(position, switches)
            switching = with_chains(Switching.learned(start.target.log_odds, tally, spread, reach), chains)
        setup = Setup(with_chains(start.target, chains), spread, switching, gain=ones, rounds=0 * ones)
        chain = Chain(hamiltonian.init(position, switches), FIRST_STEP_SIZE * ones, tally)
        return Carry(Packed.of(setup), Packed.of(chain), new_keys(rng, chains))

    def advance(self, carry: Carry, device: Any) -> tuple[Carry, dict[str, np.ndarray], Packed[Lessons]]:
        chain, key, draws, lessons = _PROGRAMS[self.kept](carry, self.schedule.thin, device=device)
        return Carry(carry.setup, chain, key), draws, lessons

    def refit(self, carry: Carry) -> Carry:
        setup = carry.setup.unpacked()
        return carry if setup.switching is None else _with_switching_learned(setup, carry.chain.unpacked(), carry.key)

    def retune(self, carry: Carry, lessons: Packed[Lessons], is_last: bool) -> Carry:
        setup, (chain, seen) = carry.setup.unpacked(), _without_strays(carry.chain, lessons)
        library = library_of(setup.gain)
        if is_last:
            step_size = library.minimum(chain.step_size * STEP_SIZE_LEEWAY, library.median(chain.step_size))
            chain = chain._replace(step_size=step_size)
            return _with_switching_learned(setup._replace(gain=0 * setup.gain), chain, carry.key)
        rounds = setup.rounds[0] + 1 if library is jnp else int(setup.rounds[0]) + 1
        target = jax.tree.map(lambda x: x[..., 0], setup.target)
        target = target.refitted(jax.tree.map(_over_chains, seen.seen), 1 / library.sqrt(rounds))

        def blend(old: Rows, centre: Rows, variance: Rows, of_gradient: Rows) -> Any:
            within, between = _over_chains(variance), _over_chains((centre - _over_chains(centre)[..., None]) ** 2)
            variance = within + library.minimum(between, MOST_BETWEEN * within)
            measured = hamiltonian.measured_spread(variance, _over_chains(of_gradient))[..., None]
            return library.minimum(
                old * (measured / old) ** (1 / library.sqrt(library.maximum(rounds, 2))), WIDEST_SPREAD
            )

        setup = Setup(
            target=with_chains(target, len(carry.key)),
            spread=jax.tree.map(blend, setup.spread, seen.position, seen.position_variance, seen.gradient_variance),
            switching=setup.switching,
            gain=library.full_like(setup.gain, 1 / (1 + rounds)),
            rounds=setup.rounds + 1,
        )
        # In its first rounds, a chain that was held back by a poor sketch must not stay slow under a better one.
        step_size = library.maximum(chain.step_size, FIRST_STEP_SIZE * (rounds < WARM_UP))
        tally = jax.tree.map(lambda x: x * (1 - 1 / rounds), chain.tally)  # it was seen in other coordinates
        return _with_switching_learned(setup, chain._replace(step_size=step_size, tally=tally), carry.key)
