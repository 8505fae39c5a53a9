"""Rounds of the published samplers, started at the MAP, in memory that does not grow with the steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.engine.compiling.program import program
from rtjax.engine.sampler import DRAWS_PER_ROUND, Schedule, accelerator_lanes, new_keys, with_chains
from rtjax.models.papers import weights
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers.proximal import Matrices, Stepper, Variant
from rtjax.models.papers.samplers.rounds import StartingPoint, draw_of, for_storage
from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.arrays import Rows, pad
from rtjax.numerics.hints import plain_loops, single_kernel
from rtjax.numerics.random import Stream
from rtjax.sampling.drifts import METHODS
from rtjax.sampling.metropolis import Noise
from rtjax.sampling.operators import DENSE_UP_TO, SecondDifference

THIN = 1024
VECTOR, SINGLE_VECTOR = 8, 16  # days that fill a register, in double precision and in single
NOISE_BLOCK = 64  # steps whose random numbers are drawn together, outside the step


class ProximalChain(NamedTuple):
    """What moves during a round."""

    key: Rows
    r: Rows
    outliers: Rows
    step_sizes: Rows
    multipliers: Rows | None  # or None for fixed weights
    steps_taken: Rows


def _one_chain(
    variant: Variant, problem: Problem, prior: Any, position: ProximalChain, matrices: Any, thin: Array, burn_in: Array
) -> Any:
    days = len(position.r)

    def take_steps(problem: Problem, prior: Any, matrices: Any, carry: Any, noise: Any, span: Any) -> Any:
        first, count, burn_in = span

        def step(k: Array, carry: Any) -> Any:
            walker, multipliers = carry
            now, gammas = jax.tree.map(lambda x: x[k], noise)
            current = problem if prior is None else weights.weighted(problem, multipliers)
            walker = Stepper(variant, current, matrices).step(walker, now, first + k, burn_in)
            if prior is not None:
                multipliers = gammas / weights.conditional_rate(problem, prior, walker.fit.r, walker.fit.outliers)
            return walker, multipliers

        return lax.fori_loop(0, count, step, carry)

    def block(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, key, index = carry
        stream = Stream(key)
        normal = stream.normal(NOISE_BLOCK * 2 * days).reshape(NOISE_BLOCK, 2, days) * problem.active
        noise = Noise(normal, stream.exponential(NOISE_BLOCK, 2), stream.uniform(NOISE_BLOCK, 2))
        gammas = None
        if prior is not None:
            gammas = weights.unit_gammas(stream.fork(NOISE_BLOCK), problem, prior).T
        count = jnp.minimum(NOISE_BLOCK, thin - number * NOISE_BLOCK)
        run = single_kernel(take_steps) if 16 <= days <= DENSE_UP_TO else take_steps
        return run(problem, prior, matrices, state, (noise, gammas), (index, count, burn_in)), stream.key, index + count

    def draw(carry: tuple[Any, Array, Array], _: None) -> Any:
        carry = lax.fori_loop(0, -(-thin // NOISE_BLOCK), block, carry)
        walker, multipliers = carry[0]
        current = problem if prior is None else weights.weighted(problem, multipliers)
        r = walker.fit.r
        intensity = r * problem.infectiousness + walker.fit.outliers
        return carry, for_storage(draw_of(current, r, intensity, walker.acceptance_rate, prior, multipliers))

    walker = Stepper(variant, problem, matrices).init(position.r, position.outliers, position.step_sizes)
    start = ((walker, position.multipliers), jnp.asarray(position.key), jnp.asarray(position.steps_taken))
    ((walker, multipliers), key, index), draws = lax.scan(draw, start, length=DRAWS_PER_ROUND)
    return ProximalChain(key, walker.fit.r, walker.fit.outliers, walker.step_sizes, multipliers, index), draws


@program
def proximal_round(carry: Any, matrices: Any, thin: Array, burn_in: Array, *, variant: Variant) -> Any:
    """The chains after a round, and its (draw, ..., lane) draws."""

    def one(carry: Any) -> Any:
        problem, prior, position = carry
        return _one_chain(variant, problem, prior, position, matrices, thin, burn_in)

    if carry[2].key.shape == (1,):
        return jax.tree.map(lambda x: x[..., None], one(jax.tree.map(lambda x: x[..., 0], carry)))
    with plain_loops():
        return jax.vmap(one, in_axes=-1, out_axes=-1)(carry)


@dataclass(frozen=True)
class ProximalSampler:
    """A `Sampler` that runs PGdual or one of its relatives."""

    schedule: Schedule
    days: int
    variant: Variant

    @property
    def padded_days(self) -> int:
        """With matrices, whole vector registers: a few days left over would cost half as much as all the rest."""
        return self.days if self.matrices is None else len(self.matrices.forward)

    @cached_property
    def matrices(self) -> Matrices | None:
        if not METHODS[self.variant.method].dual or self.days > DENSE_UP_TO:
            return None
        forward = SecondDifference(self.days).completed(self.variant.augmentation)
        forward, inverse = (np.pad(x, (0, -self.days % VECTOR)) for x in (forward, np.linalg.inv(forward)))
        rough_inverse = np.pad(inverse, [(0, 0), (0, -len(inverse) % SINGLE_VECTOR)]).astype(np.float32)
        return Matrices(forward, inverse, rough_inverse)

    def lanes(self, device: Any) -> int:
        # On a CPU one chain's days already fill the vector registers, and each core takes its own chain.
        return accelerator_lanes(device, 3 * self.days) if is_accelerator(device) else 1

    def begin(self, start: StartingPoint, chains: int, rng: np.random.Generator) -> Any:
        problem, r = start.problem, np.maximum(start.r, 1e-3)  # the MAP may lie on the edge of the support
        outliers = np.zeros_like(r)
        if problem.lambda_o is not None:
            outliers = np.where(problem.observed, np.maximum(start.intensity, 0.5) - r * problem.infectiousness, 0)
        step_sizes = np.array([1e-3 / (1 + problem.lambda_r.max()) ** 2, 1e-2])
        problem, r, outliers = pad((problem, r, outliers), self.padded_days)
        zero = np.zeros((), int)
        position = ProximalChain(zero, r, outliers, step_sizes, None if start.prior is None else np.ones(2), zero)
        problem, prior, position = with_chains((problem, start.prior, position), chains)
        return problem, prior, position._replace(key=new_keys(rng, chains))

    def advance(self, carry: Any, device: Any) -> tuple[Any, dict[str, np.ndarray], Any]:
        thin = self.schedule.thin
        burn_in = self.schedule.warm_up * DRAWS_PER_ROUND * thin
        position, draws = proximal_round(carry, self.matrices, thin, burn_in, variant=self.variant, device=device)
        draws |= {name: draws[name][:, : self.days] for name in ("r", "denoised")}
        return (*carry[:2], position), draws, None

    def retune(self, carry: Any, seen: Any, is_last: bool) -> Any:
        return carry  # the step sizes adapt inside the round
