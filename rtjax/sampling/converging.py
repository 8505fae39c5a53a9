"""Chains on any density that warm up, and then run until they have converged."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from rtjax.engine.convergence import passes
from rtjax.errors import InputError, check_number
from rtjax.numerics.arrays import Tree
from rtjax.numerics.diagnostics import Diagnostics, diagnose
from rtjax.sampling import hmc
from rtjax.sampling.to_arviz import of_chains

ROUND = 128  # paths
WARM_UPS = (3, 12, 48)  # rounds in all; chains that mix badly after one go on to the next
POOR_MIXING = 0.05  # effective draws for each one
ACCEPTANCES = (hmc.ACCEPTANCE, 0.95, 0.99)  # chains whose paths diverge go on to the next
# For each effective draw. A path diverges where it cannot enter a part of the density, which the draws then lack.
MOST_DIVERGENT = 0.01
LEAPS_A_DRAW = 50  # on average, which bounds the time that a hopeless density takes
STATS = {"acceptance_rate": "acceptance_rate", "energy": "energy", "diverging": "is_divergent", "n_steps": "leaps"}


class ConvergenceWarning(UserWarning):
    """`sample` stopped before its chains had converged."""


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """What `sample` returns.

    Attributes:
        positions: The draws, as a tree like the start, whose arrays are shaped (chain, draw, ...).
        logdensity: At each of them, shaped (chain, draw).
        converged: Whether every variable has an R-hat of at most 1.01 and the bulk and tail ESS asked for, and
            hardly any path diverged.
        diagnostics: As `diagnose` gives them, for the variables in the order of the tree's leaves.
        stats: By ArviZ's name, each draw's ``acceptance_rate``, ``energy``, ``diverging`` and ``n_steps``.
        gradients: How many each chain took, with its warm-up.
    """

    positions: Tree
    logdensity: np.ndarray
    converged: bool
    diagnostics: Diagnostics
    stats: dict[str, np.ndarray]
    gradients: int

    def __repr__(self) -> str:
        (chains, draws), (rhat, *ess) = self.logdensity.shape, self.diagnostics.worst()
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Samples: {chains} chains of {draws} draws, {verdict}, R-hat {rhat:.3f}, ESS {min(ess):.0f}>"

    def to_arviz(self) -> Any:
        """As ``InferenceData``, or from ArviZ 1 on a ``DataTree``. Variables are named by their place in the tree."""
        return of_chains(self.positions, {"lp": self.logdensity, **self.stats})


def _name_of(start: Tree, variable: int) -> str:
    """Such as ``['theta'][3]``."""
    for path, leaf in jax.tree_util.tree_leaves_with_path(start):
        if variable < np.size(leaf):
            place = "".join(f"[{k}]" for k in np.unravel_index(variable, np.shape(leaf)))
            return f"start{jax.tree_util.keystr(path)}{place}"
        variable -= np.size(leaf)
    raise IndexError(variable)


def _dispersed(begin: Callable[[Array], hmc.HmcState], centre: Array, chains: int, key: Array) -> hmc.HmcState:
    """Chains in opposite pairs around the start, as far out as the density stays within reach of that there."""
    normals = jax.random.normal(key, (-(-chains // 2), len(centre)), centre.dtype)
    offsets = jnp.concatenate([normals, -normals])[:chains]
    at_centre = begin(centre + 0 * offsets).logdensity[0]
    if not np.isfinite(at_centre):
        raise InputError(f"The log-density is not finite at the start, but {at_centre}. Start inside the support.")
    for _ in range(40):
        state = begin(centre + offsets)
        is_near = (state.logdensity > at_centre - 10 - len(centre)) & jnp.isfinite(state.gradient).all(1)
        if is_near.all():
            break
        offsets = jnp.where(is_near[:, None], offsets, offsets / 4)
    return state


def _round(
    density: hmc.ValueAndGradient, key: Array, carry: Any, first: Array, burn_in: Array, acceptance: Array
) -> Any:
    def path(carry: Any, index: Array) -> Any:
        state, info = hmc.step(density, jax.random.fold_in(key, index), *carry)
        carry = lax.cond(
            index < burn_in,
            lambda: hmc.tune(state, carry[1], info, index, burn_in, acceptance),
            lambda: (state, carry[1]),
        )
        stats = {name: jnp.broadcast_to(getattr(info, x), info.energy.shape) for name, x in STATS.items()}
        return carry, stats | {"position": state.position, "lp": state.logdensity}

    return lax.scan(path, carry, first + jnp.arange(ROUND))


def _diverges(draws: dict[str, np.ndarray], diagnostics: Diagnostics, min_ess: float) -> bool:
    return bool(draws["diverging"].sum() > MOST_DIVERGENT * max(min(diagnostics.worst()[1:]), min_ess))


def _until_converged(
    advance: Callable[..., Any], state: hmc.HmcState, key: Array, min_ess: float, max_draws: int
) -> tuple[dict[str, np.ndarray], Diagnostics, int]:
    """The (chain, draw, ...) arrays since the last warm-up, their diagnostics, and a chain's gradients."""
    carry, rounds, gradients = (state, jnp.full_like(state.length, hmc.FRESH_STEP)), 0, 0
    warmed_up, warm_ups, acceptances = 0, list(WARM_UPS), list(ACCEPTANCES)
    budget, most, kept = LEAPS_A_DRAW * max_draws, -(-max_draws // ROUND), list[dict[str, np.ndarray]]()

    def run(first: int, burn_in: int) -> dict[str, np.ndarray]:
        nonlocal carry, rounds, gradients
        carry, draws = advance(jax.random.fold_in(key, rounds), carry, ROUND * first, ROUND * burn_in, acceptances[0])
        draws = {name: np.swapaxes(np.asarray(x), 0, 1) for name, x in draws.items()}
        rounds, gradients = rounds + 1, gradients + int(draws["n_steps"][0].sum())
        return draws

    while True:
        if not kept:
            earlier, warmed_up = warmed_up, max(warmed_up + 1, warm_ups[0])
            for first in range(earlier, warmed_up):
                run(first, warmed_up)
        kept += [run(0, 0) for _ in range(min(max(len(kept) // 3, 2), most - len(kept)))]
        draws = {name: np.concatenate([x[name] for x in kept], 1)[:, :max_draws] for name in kept[0]}
        diagnostics = diagnose(draws["position"])
        diverges, has_time = _diverges(draws, diagnostics, min_ess), 4 * gradients < budget
        is_poor = len(kept) >= warm_ups[0] and diagnostics.ess_bulk.min() < POOR_MIXING * draws["lp"].size
        if diverges and len(acceptances) > 1 and has_time:
            acceptances, kept = acceptances[1:], []
        elif passes(*diagnostics.worst(), min_ess) or len(kept) == most or gradients > budget:
            return draws, diagnostics, gradients
        elif is_poor and len(warm_ups) > 1 and has_time:
            warm_ups, kept = warm_ups[1:], []


def sample(
    logdensity: Callable[[Tree], Array],
    start: Tree,
    *,
    chains: int = 4,
    min_ess: int = 400,
    max_draws: int = 20_000,
    seed: int = 0,
) -> Samples:
    """Draw from any differentiable density by Hamiltonian Monte Carlo, which tunes itself and runs until it converges.

    If it has not converged by ``max_draws``, it raises a `ConvergenceWarning` that names the worst variable. It cannot
    know of a mode that none of its chains has reached.

    Args:
        logdensity: A JAX function from a position to one number, up to a constant, and -inf outside the support.
        start: A position at which it is finite: an array, or any tree of arrays and numbers.
        chains: How many to run. They learn their metric together.
        min_ess: The bulk and tail ESS that every variable must reach, beside an R-hat of at most 1.01.
        max_draws: Of each chain. It also stops once a chain has taken 50 times so many gradients.
        seed: The same seed gives the same draws.
    """
    ranges = {"chains": (chains, 2), "min_ess": (min_ess, 1), "max_draws": (max_draws, 8), "seed": (seed, 0)}
    chains, min_ess, max_draws, seed = (check_number(name, *x, 2**31 - 1, True) for name, x in ranges.items())
    try:
        start = jax.tree.map(lambda x: jnp.asarray(x, float), start)
    except (TypeError, ValueError) as error:
        raise InputError(f"The start must hold only numbers and arrays ({error}).") from None
    centre, unravel = ravel_pytree(start)
    if not len(centre) or (shape := getattr(jax.eval_shape(logdensity, start), "shape", "of a tree")) != ():
        cause = f"The log-density has the shape {shape}. Sum it" if len(centre) else "The start is empty. Give it"
        raise InputError(f"{cause} to one number for a position of at least one variable.")
    density = jax.jit(jax.vmap(jax.value_and_grad(lambda x: logdensity(unravel(x)))))
    keys = jax.random.split(jax.random.key(seed))
    state = _dispersed(partial(hmc.init, density), centre, chains, keys[0])
    for variable in np.flatnonzero(~np.isfinite(state.gradient).all(0) | ~np.isfinite(state.logdensity).all()).tolist():
        raise InputError(
            f"The log-density or its gradient in {_name_of(start, variable)} is not finite around the start. "
            "Start well inside the support, and keep both branches of any jnp.where finite."
        )
    draws, diagnostics, gradients = _until_converged(
        jax.jit(partial(_round, density)), state, keys[1], min_ess, max_draws
    )
    diverges = _diverges(draws, diagnostics, min_ess)
    if not (converged := passes(*diagnostics.worst(), min_ess) and not diverges):
        ess = np.minimum(diagnostics.ess_bulk, diagnostics.ess_tail)
        warnings.warn(
            f"The chains have not converged, so do not use their draws. R-hat reaches {diagnostics.rhat.max():.3g}, "
            f"{_name_of(start, int(ess.argmin()))} has {ess.min():.0f} effective draws, and {draws['diverging'].sum()} "
            "paths diverged. "
            + (
                "The density has a narrow neck. Write any hierarchy in non-centred form."
                if diverges
                else "Check that the density is proper and has one mode, or raise max_draws."
            ),
            ConvergenceWarning,
            stacklevel=2,
        )
    ends, flat = np.cumsum([x.size for x in jax.tree.leaves(start)]), draws.pop("position")
    parts = jax.tree.unflatten(jax.tree.structure(start), np.split(flat, ends[:-1], -1))
    positions = jax.tree.map(lambda part, x: part.reshape(*flat.shape[:2], *x.shape), parts, start)
    return Samples(positions, draws.pop("lp"), converged, diagnostics, draws, gradients)
