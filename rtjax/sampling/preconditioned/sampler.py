"""Rounds of Hamiltonian Monte Carlo on a `Density`, which refits its own coordinates during warm-up."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.engine.compiling.program import Program
from rtjax.engine.sampler import DRAWS_PER_ROUND, FEW_LANES, Schedule, accelerator_lanes, new_keys, with_chains
from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.arrays import Rows, Tree, library_of
from rtjax.numerics.hints import computed_once, single_kernel
from rtjax.numerics.packing import Packed, overwritten
from rtjax.numerics.random import Stream
from rtjax.sampling import hamiltonian
from rtjax.sampling.preconditioned.offsets import Tally
from rtjax.sampling.preconditioned.switches import Switching

T = TypeVar("T")

THIN, BUDGET = 2, 48_000  # steps a draw, and steps a chain; a step is `hamiltonian.LEAPS` gradients
WARM_UP, REVIEW, SECOND_WARM_UP = 3, 28, 12  # rounds
# The rounds after which the proposals for the switches are learned again. That frees a chain from a switch that the
# approximation took for unlikely. They grow rarer, and end, so that the chains keep their law.
REFITS = tuple(round(5 + 2 * number + 0.08 * number**2) for number in range(64))
TARGET_ACCEPTANCE = 0.78
FIRST_SPREAD = 0.5  # of the chains' starts, and their first guess at each sd
FIRST_STEP_SIZE, SMALLEST_STEP_SIZE = 0.3, 0.003
STEP_SIZE_LEEWAY = 1.3  # a chain whose own step size is this much under the region's keeps a smaller one
WIDEST_SPREAD = 1.2
MOST_BETWEEN = 4  # times the variance within the chains; beyond that, a chain has yet to arrive
STRAYED = 2.0  # in log-density for each entry of the position, below the best chain
LONG_WINDOW = 400  # time steps


class Density(Protocol):
    """A tree of arrays that holds the data of a density. A position is a tree of (entry, lane) arrays."""

    @property
    def log_odds(self) -> Rows:
        """Roughly, of its switches."""

    @property
    def reach(self) -> int:
        """Two switches are more than twice so many time steps apart. It is 0 if none can be on."""

    def log_density(self, position: Any, switches: Array) -> Array:
        """One value a lane. Each entry of the position should be roughly standard normal under it."""

    def describe(self, position: Any, switches: Array) -> tuple[dict[str, Rows], Any]:
        """What to record of a draw, and what `refitted` needs to see of it."""

    def refitted(self, moments: Any, weight: Rows | float) -> Self:
        """The same law in better coordinates, given the mean of what was seen and its weight against earlier ones.

        Neither has an axis for the lanes. The arrays are NumPy's, or on an accelerator JAX's.
        """


class Start(NamedTuple):
    """One density, and the position around which its chains set out. Neither has an axis for the lanes."""

    target: Density
    position: Tree
    switches: Rows


class Setup(NamedTuple):
    """What stays the same after warm-up."""

    target: Density
    spread: Packed  # of each entry of the position
    gain: Rows  # of the step size's adaptation; 0 after warm-up
    rounds: Rows  # of warm-up so far


class Particle(NamedTuple):
    """What moves during a round. Its positions are packed, so that a leap is a few operations on one array."""

    state: hamiltonian.PathState
    step_size: Rows
    tally: Tally | None


class Carry(NamedTuple):
    """Chains between two rounds."""

    setup: Packed[Setup]
    switching: Packed[Switching] | None
    chain: Packed[Particle]
    key: Rows


class WarmUpStats(NamedTuple):
    """Each chain's means and variances over a round, or over the second half of its first."""

    moments: Tree
    position: Rows
    position_variance: Rows
    gradient_variance: Rows
    gradient: Rows

    def plus(self, moments: Any, held: hamiltonian.Point, weight: Array) -> "WarmUpStats":
        """With one more draw of that weight. At 1, all earlier ones are forgotten."""

        def mean(so_far: Rows, new: Rows) -> Array:
            return jnp.where(weight < 1, so_far + weight * (new - so_far), new)

        def variance(so_far: Rows, centre: Rows, new: Rows) -> Array:
            return jnp.where(weight < 1, (1 - weight) * (so_far + weight * (new - centre) ** 2), 0)

        return WarmUpStats(
            moments=jax.tree.map(mean, self.moments, moments),
            position=mean(self.position, held.position.values),
            position_variance=variance(self.position_variance, self.position, held.position.values),
            gradient=mean(self.gradient, held.gradient.values),
            gradient_variance=variance(self.gradient_variance, self.gradient, held.gradient.values),
        )

    def spread(self, old: Rows, weight: Rows | float) -> Rows:
        """Of each entry of the position: the ``old`` one, moved that share of the way to what these show."""
        library, within = library_of(old), _over_chains(self.position_variance)
        between = _over_chains((self.position - _over_chains(self.position)[..., None]) ** 2)
        variance = within + library.minimum(between, MOST_BETWEEN * within)
        measured = hamiltonian.measured_spread(variance, _over_chains(self.gradient_variance))[..., None]
        return library.minimum(old * (measured / old) ** weight, WIDEST_SPREAD)


def schedule(steps: int | None, min_ess: float) -> Schedule:
    """Of so many ``steps``, or else until the chains have converged."""
    if steps:
        return Schedule.of_length(steps)
    usual = Schedule.until_converged(THIN, WARM_UP, BUDGET, min_ess)
    return usual._replace(review=REVIEW, second_warm_up=SECOND_WARM_UP, refits=REFITS)


def value_and_gradient(target: Density, position: Any, switches: Array) -> tuple[Array, Any]:
    """Of the log-density, lane by lane."""
    value, to_position = jax.vjp(lambda position: target.log_density(position, switches), position)
    return value, to_position(jnp.ones_like(value))[0]


def _draw(setup: Setup, switching: Switching | None, chain: Particle, key: Rows, thin: Array) -> tuple[Any, ...]:
    """The chain and its key after one more draw, that draw, and what was seen in it."""
    target = setup.target

    def density(position: Packed, switches: Array) -> tuple[Array, Packed]:
        value, gradient = value_and_gradient(target, position.unpacked(), switches)
        return value, position.holding(overwritten(position.values, jax.tree.leaves(gradient)))

    def step(_: Array, carry: tuple[Particle, Array]) -> tuple[Particle, Array]:
        chain, stream = carry[0], Stream(carry[1])
        propose = switching and partial(switching.propose, stream, reach=target.reach)
        state, ended = hamiltonian.advance(stream, density, chain.state, chain.step_size, setup.spread, propose)
        growth = jnp.exp(ended * setup.gain * (state.acceptance_rate - TARGET_ACCEPTANCE))
        return Particle(state, jnp.clip(chain.step_size * growth, SMALLEST_STEP_SIZE, 1), chain.tally), stream.key

    chain, key = lax.fori_loop(0, thin, step, (chain, key))
    held = chain.state.held
    if chain.tally is not None:
        # For a normal variable this is its mean exactly, so it needs far fewer draws than the position itself.
        centre = jax.tree.map(lambda x, sd, slope: x + sd**2 * slope, held.position, setup.spread, held.gradient)
        chain = chain._replace(tally=chain.tally.plus(computed_once(centre), held.switches, target.reach))
    draw, moments = target.describe(held.position.unpacked(), held.switches)
    draw |= {"lp": held.log_density, "acceptance_rate": chain.state.acceptance_rate, "energy": chain.state.energy}
    return chain, key, draw, moments


@single_kernel
def hamiltonian_round(carry: Carry, thin: Array) -> tuple[Packed[Particle], Rows, dict[str, Rows], Packed[WarmUpStats]]:
    """The chains and their keys after a round, its (draw, ..., lane) draws, and what warm-up learns from them."""
    setup, chain = carry.setup.unpacked(), carry.chain.unpacked()
    switching = carry.switching and carry.switching.unpacked()
    # One trace serves for the shapes too. It is of a new function, or JAX would reuse that for another kind of device.
    draw = jax.jit(partial(_draw, thin=thin))
    moments = draw.eval_shape(setup, switching, chain, carry.key)[-1]
    unsettled = jnp.where(setup.rounds == 0, DRAWS_PER_ROUND // 2, 0)

    def advance(so_far: tuple[Particle, Rows, WarmUpStats], number: Array) -> Any:
        chain, key, values, moments = draw(setup, switching, *so_far[:2])
        weight = (1 / jnp.maximum(number - unsettled + 1, 1)).astype(chain.step_size.dtype)
        return (chain, key, so_far[2].plus(moments, chain.state.held, weight)), values

    nothing = jax.tree.map(jnp.zeros_like, WarmUpStats(moments, *[setup.spread.values] * 4))
    (chain, key, warm_up_stats), draws = lax.scan(advance, (chain, carry.key, nothing), jnp.arange(DRAWS_PER_ROUND))
    return Packed.of(chain), key, draws, Packed.of(warm_up_stats)


_PROGRAMS = {kept: Program(hamiltonian_round, kept=kept, in_lanes=True) for kept in (False, True)}


def _over_chains(values: Rows) -> Rows:
    """Their mean. NumPy's own is slow along so short an axis."""
    if isinstance(values, Array):
        return values.mean(-1)
    return np.asarray(values @ np.full(values.shape[-1], 1 / values.shape[-1], values.dtype))


def _without_strays(packed: Packed[Particle], warm_up_stats: Packed[WarmUpStats]) -> tuple[Particle, WarmUpStats]:
    """A refit can throw a chain far out, where the density is too steep to leave. It then copies the best one."""
    chain, library = packed.unpacked(), library_of(packed.values)
    log_density = library.nan_to_num(chain.state.held.log_density, nan=-np.inf)
    strayed = log_density < log_density.max() - STRAYED * len(chain.state.held.position.values)
    if library is jnp or strayed.any():
        copied = library.where(strayed, log_density.argmax(), np.arange(len(strayed)))
        packed, warm_up_stats = jax.tree.map(lambda x: x[..., copied], (packed, warm_up_stats))
        chain = packed.unpacked()
    return chain, warm_up_stats.unpacked()


def _switching(setup: Setup, chain: Particle) -> Packed[Switching] | None:
    if chain.tally is None:
        return None
    learned = Switching.learned(setup.target.log_odds[:, 0], chain.tally, setup.spread, setup.target.reach)
    return _for_each_chain(learned, len(chain.step_size))


def _for_each_chain(tree: T, chains: int) -> Packed[T]:
    alone = Packed.of(jax.tree.map(lambda x: library_of(x).asarray(x)[..., None], tree))
    return alone.holding(alone.values.repeat(chains, -1))


def _setting_out(setup: Setup, chain: Particle, key: Rows) -> Carry:
    """The chains stay where they are, and begin new paths."""
    state = hamiltonian.init(chain.state.held.position, chain.state.held.switches, chain.tally is not None)
    return Carry(Packed.of(setup), _switching(setup, chain), Packed.of(chain._replace(state=state)), key)


@dataclass(frozen=True)
class PreconditionedSampler:
    """For densities of so many ``timesteps``. Their program is ``kept`` only if all of their code is rtjax's."""

    schedule: Schedule
    timesteps: int
    kept: bool = True

    def lanes(self, device: Any) -> int:
        """On a CPU, one widest vector; or half of one where that keeps a long window's arrays in the cache."""
        if is_accelerator(device):
            return accelerator_lanes(device, 3 * self.timesteps)
        return FEW_LANES // (4 if self.timesteps > LONG_WINDOW else 2)

    def begin(self, start: Start, chains: int, rng: np.random.Generator) -> Carry:
        ones, centre = np.ones(chains), _for_each_chain(start.position, chains)
        position = centre.holding(rng.normal(centre.values, FIRST_SPREAD))
        spread = centre.holding(np.full_like(centre.values, FIRST_SPREAD))
        switches, reach = with_chains(start.switches, chains), start.target.reach
        tally = Tally.of_nothing(position, switches, reach) if reach else None
        setup = Setup(with_chains(start.target, chains), spread, gain=ones, rounds=0 * ones)
        chain = Particle(hamiltonian.init(position, switches, tally is not None), FIRST_STEP_SIZE * ones, tally)
        return Carry(Packed.of(setup), _switching(setup, chain), Packed.of(chain), new_keys(rng, chains))

    def advance(self, carry: Carry, device: Any) -> tuple[Carry, dict[str, np.ndarray], Packed[WarmUpStats]]:
        chain, key, draws, warm_up_stats = _PROGRAMS[self.kept](carry, self.schedule.thin, device=device)
        return carry._replace(chain=chain, key=key), draws, warm_up_stats

    def refit(self, carry: Carry) -> Carry:
        """A path that is under way carries all of its proposal, so it goes on."""
        return carry._replace(switching=carry.switching and _switching(carry.setup.unpacked(), carry.chain.unpacked()))

    def retune(self, carry: Carry, warm_up_stats: Packed[WarmUpStats], is_last: bool) -> Carry:
        setup, (chain, moments) = carry.setup.unpacked(), _without_strays(carry.chain, warm_up_stats)
        library = library_of(setup.gain)
        if is_last:
            step_size = library.minimum(chain.step_size * STEP_SIZE_LEEWAY, library.median(chain.step_size))
            chain = chain._replace(step_size=step_size)
            return _setting_out(setup._replace(gain=0 * setup.gain), chain, carry.key)
        rounds = setup.rounds[0] + 1 if library is jnp else int(setup.rounds[0]) + 1
        target = jax.tree.map(lambda x: x[..., 0], setup.target)
        target = target.refitted(jax.tree.map(_over_chains, moments.moments), 1 / library.sqrt(rounds))
        setup = Setup(
            target=with_chains(target, len(carry.key)),
            spread=setup.spread.holding(
                moments.spread(setup.spread.values, 1 / library.sqrt(library.maximum(rounds, 2)))
            ),
            gain=library.full_like(setup.gain, 1 / (1 + rounds)),
            rounds=setup.rounds + 1,
        )
        # In its first rounds, a chain that was held back by a poor approximation must not stay slow under a better one.
        step_size = library.maximum(chain.step_size, FIRST_STEP_SIZE * (rounds < WARM_UP))
        tally = jax.tree.map(lambda x: x * (1 - 1 / rounds), chain.tally)  # it was seen in other coordinates
        return _setting_out(setup, chain._replace(step_size=step_size, tally=tally), carry.key)
