"""The loop that drives a kernel: adapt during burn-in, then keep thinned draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.errors import InputError
from rtjax.sampling import adaptation
from rtjax.sampling.kernels import Kernel
from rtjax.sampling.metropolis import State


class Chain(NamedTuple):
    """What `run_chain` returns.

    Attributes:
        positions: The draws, shaped (draw, variable).
        logdensity: At each of them, shaped (draw,).
        acceptance_rate: The share of proposals accepted after burn-in.
        step_size: As burn-in left it.
    """

    positions: Array
    logdensity: Array
    acceptance_rate: Array
    step_size: Array


def run_chain(
    key: Array,
    kernel: Kernel,
    position: Array,
    *,
    steps: int,
    burn_in: int | None = None,
    thin: int = 1,
    step_size: float = 1e-3,
    target_acceptance: float = adaptation.TARGET_ACCEPTANCE,
    keep_burn_in: bool = False,
) -> Chain:
    """Run one chain, adapting its step size during burn-in.

    Memory grows with the draws kept, not with the steps. The function is pure: `jax.vmap` it over keys, starts or data.

    Args:
        key: A JAX random key.
        kernel: What `kernel` returns.
        position: The start, shaped (variable,). One outside the support is refused, or under a trace gives NaN draws.
        steps: How many to take, with the burn-in.
        burn_in: How many of them adapt the step size. 30% by default.
        thin: The steps from one kept draw to the next.
        step_size: The first γ. A proposal has the variance 2γ.
        target_acceptance: The share of accepted proposals that the adaptation aims for.
        keep_burn_in: Whether to keep the draws of the burn-in too.
    """
    steps, thin = int(steps), int(thin)
    burn_in = int(0.3 * steps if burn_in is None else burn_in)
    skipped = 0 if keep_burn_in else burn_in
    if not (0 <= burn_in < steps < 2**31 and 1 <= thin <= steps - skipped):
        raise InputError("run_chain needs 0 <= burn_in < steps < 2**31, and 1 <= thin <= the steps that are kept.")
    if not 0 < target_acceptance < 1:
        raise InputError("target_acceptance must lie between 0 and 1.")
    start = kernel.init(position)
    valid = jnp.isfinite(start.logdensity)
    if not isinstance(valid, jax.core.Tracer) and not valid:
        raise InputError("The density is zero or undefined at the starting position. Start inside the support.")
    Carry = tuple[State, Array, Array]

    def advance(index: Array, carry: Carry) -> Carry:
        state, size, accepted = carry
        state, info = kernel.step(jax.random.fold_in(key, index), state, size)
        size = adaptation.adapt(size, info.acceptance_rate, adaptation.gain(index, burn_in), target_acceptance)
        return state, size.astype(state.logdensity.dtype), accepted + (info.is_accepted & (index >= burn_in))

    def draw(carry: Carry, first: Array) -> tuple[Carry, tuple[Array, Array]]:
        carry = advance(first, carry) if thin == 1 else lax.fori_loop(first, first + thin, advance, carry)
        return carry, (carry[0].position, carry[0].logdensity)

    kept = (steps - skipped) // thin
    unrecorded = steps - kept * thin
    carry = (start, jnp.asarray(step_size, start.logdensity.dtype), jnp.zeros((), int))
    if unrecorded:
        carry = lax.fori_loop(0, unrecorded, advance, carry)
    (_, size, accepted), (positions, logdensity) = lax.scan(draw, carry, unrecorded + thin * jnp.arange(kept))
    return Chain(jnp.where(valid, positions, jnp.nan), logdensity, accepted / (steps - burn_in), size)
