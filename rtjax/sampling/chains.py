"""The loop that drives a kernel: adapt during burn-in, then keep thinned draws."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.errors import InputError
from rtjax.sampling import adaptation
from rtjax.sampling.kernels import Adapting, Kernel
from rtjax.sampling.to_arviz import of_chains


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

    def to_arviz(self) -> Any:
        """As ``InferenceData``, or from ArviZ 1 on a ``DataTree``. Under one `jax.vmap` it holds several chains."""
        if self.logdensity.ndim > 2:
            raise InputError(
                "ArviZ takes the chains of one density. Pick one with jax.tree.map(lambda x: x[k], chains)."
            )
        chains = self if self.logdensity.ndim == 2 else jax.tree.map(lambda x: x[None], self)
        return of_chains(chains.positions, {"lp": chains.logdensity})


class _Usual(float):
    """An acceptance rate that the user did not give."""


USUAL_ACCEPTANCE = _Usual(adaptation.TARGET_ACCEPTANCE)


def run_chain(
    key: Array,
    kernel: Kernel,
    position: Array,
    *,
    steps: int,
    burn_in: int | None = None,
    thin: int = 1,
    step_size: float = 1e-3,
    target_acceptance: float = USUAL_ACCEPTANCE,
    keep_burn_in: bool = False,
) -> Chain:
    """Run one chain, adapting its step size, and whatever else its kernel learns, during burn-in.

    Memory grows with the draws kept, not with the steps. The function is pure: `jax.vmap` it over keys, starts or data.

    Args:
        key: A JAX random key.
        kernel: What `kernel` returns.
        position: The start, shaped (variable,). One outside the support is refused, or under a trace gives NaN draws.
        steps: How many to take, with the burn-in.
        burn_in: How many of them adapt the step size. 30% by default.
        thin: The steps from one kept draw to the next.
        step_size: The first γ. A proposal has the variance 2γ. For hmc it is a leap's size, and gibbs has none.
        target_acceptance: The share of accepted proposals that the adaptation aims for. Unless given, hmc takes 0.8.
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
    Carry = tuple[Any, Array, Array]
    if isinstance(kernel, Adapting) and target_acceptance is USUAL_ACCEPTANCE:
        target_acceptance = kernel.acceptance

    def tuned(state: Any, size: Array, info: Any, index: Array) -> tuple[Any, Array]:
        if not isinstance(kernel, Adapting):
            return state, adaptation.adapt(
                size, info.acceptance_rate, adaptation.gain(index, burn_in), target_acceptance
            )
        tune = partial(kernel.tune, state, size, info, index, burn_in, target_acceptance)
        found: tuple[Any, Array] = lax.cond(index < burn_in, tune, lambda: (state, size))
        return found

    def advance(index: Array, carry: Carry) -> Carry:
        state, size, accepted = carry
        state, info = kernel.step(jax.random.fold_in(key, index), state, size)
        state, size = tuned(state, size, info, index)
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
