"""What the samplers of the papers' posterior share: where a chain starts, and what a draw records."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.engine.sampler import DRAWS_PER_ROUND
from rtjax.models.papers import weights
from rtjax.models.papers.objective import Problem, denoised, log_posterior
from rtjax.models.papers.weights import GammaPrior
from rtjax.numerics.arrays import Rows


class StartingPoint(NamedTuple):
    """One posterior and a point inside it; arrays have no chain axis yet."""

    problem: Problem
    r: Rows
    intensity: Rows
    prior: GammaPrior | None = None


def draw_of(
    problem: Problem, r: Rows, intensity: Rows, acceptance_rate: Array, prior: GammaPrior | None, multipliers: Any
) -> dict[str, Array]:
    """``problem`` holds the current weights."""
    draw = {
        "r": r,
        "denoised": denoised(problem, r, intensity),
        "lp": log_posterior(problem, r, intensity),
        "acceptance_rate": acceptance_rate,
    }
    if prior is not None:
        draw["multipliers"] = multipliers
        draw["lp"] += weights.log_prior(problem, prior, multipliers)
    return draw


def for_storage(draw: dict[str, Array]) -> dict[str, Array]:
    """Single precision, except for the log-density: a large country's is too large for it."""
    return {name: x if name == "lp" else x.astype(jnp.float32) for name, x in draw.items()}


def run_round(
    step: Callable[[Any], tuple[Any, Any]], record: Callable[[Any, Any], Any], position: Any, thin: Array
) -> Any:
    """Take ``thin`` steps a draw. ``record`` returns the draw, and statistics to average over the round."""
    # Tracing a step is slow, so one trace serves for the shapes too.
    step = jax.jit(step)
    info = jax.tree.map(jnp.zeros_like, step.eval_shape(position)[1])
    totals = jax.tree.map(jnp.zeros_like, jax.eval_shape(record, position, info)[1])

    def draw(carry: tuple[Any, Any, Any], _: None) -> tuple[tuple[Any, Any, Any], Any]:
        position, info = lax.fori_loop(0, thin, lambda _, last: step(last[0]), carry[:2])
        values, seen = record(position, info)
        totals = jax.tree.map(lambda total, x: total + x / DRAWS_PER_ROUND, carry[2], seen)
        return (position, info, totals), for_storage(values)

    (position, _, totals), draws = lax.scan(draw, (position, info, totals), length=DRAWS_PER_ROUND)
    return position, draws, totals
