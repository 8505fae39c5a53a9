"""A recursion over the days as one GPU kernel, through Pallas. Each lane is a thread, with its state in registers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.numerics.accelerator import traced_kernels

WARP = 32  # lanes a block


def uses_lane_kernels() -> bool:
    """Whether `scan_days` will make a kernel, in which a window must be a list."""
    return traced_kernels() in ("triton", "interpreted")


def scan_days(
    step: Callable[..., tuple[Any, Any]], state: Any, days: Any, *constants: Any, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan` of ``step(state, day, *constants)``, which must take every array as an argument.

    All the leaves that ``step`` sees hold one number a lane, and are of one type. The constants get no gradient.
    """
    if not uses_lane_kernels():
        return lax.scan(lambda state, day: step(state, day, *constants), state, days, reverse=reverse)
    return _scan_in_kernel(step, reverse, state, days, constants)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _scan_in_kernel(step: Callable[..., Any], reverse: bool, state: Any, days: Any, constants: Any) -> tuple[Any, Any]:
    from jax.experimental import pallas
    from jax.experimental.pallas import triton

    given, given_tree = jax.tree.flatten((state, constants))
    inputs, input_tree = jax.tree.flatten(days)
    last, found = jax.eval_shape(step, state, jax.tree.map(lambda x: x[0], days), *constants)
    (length, lanes), dtype = inputs[0].shape, inputs[0].dtype
    if lanes % WARP and WARP % lanes:  # the kernel has no masks, so a last block would reach out of bounds
        raise ValueError(f"A kernel needs a multiple of {WARP} lanes, or a smaller power of two, not {lanes}.")

    def kernel(given_rows: Any, input_rows: list[Any], last_rows: Any, found_rows: list[Any]) -> None:
        state, constants = jax.tree.unflatten(given_tree, [given_rows[k] for k in range(len(given))])

        def advance(number: Array, state: Any) -> Any:
            day = length - 1 - number if reverse else number
            state, values = step(state, jax.tree.unflatten(input_tree, [rows[day] for rows in input_rows]), *constants)
            for rows, value in zip(found_rows, jax.tree.leaves(values), strict=True):
                rows[day] = value
            return state

        for k, value in enumerate(jax.tree.leaves(lax.fori_loop(0, length, advance, state))):
            last_rows[k] = value

    def block(array: Any) -> Any:
        return pallas.BlockSpec((array.shape[0], min(lanes, WARP)), lambda number: (0, number))

    arguments = jnp.stack(given), inputs
    results = (
        jax.ShapeDtypeStruct((len(jax.tree.leaves(last)), lanes), dtype),
        [jax.ShapeDtypeStruct((length, lanes), dtype) for _ in jax.tree.leaves(found)],
    )
    last_rows, found_rows = pallas.pallas_call(
        kernel,
        results,
        grid=(-(-lanes // WARP),),
        in_specs=jax.tree.map(block, arguments),
        out_specs=jax.tree.map(block, results),
        interpret=traced_kernels() == "interpreted",
        compiler_params=triton.CompilerParams(num_warps=1),
    )(*arguments)
    last = jax.tree.unflatten(jax.tree.structure(last), last_rows)
    return last, jax.tree.unflatten(jax.tree.structure(found), found_rows)


def _scan_and_keep(step: Callable[..., Any], reverse: bool, state: Any, days: Any, constants: Any) -> tuple[Any, Any]:
    def keeping(state: Any, day: Any, *constants: Any) -> tuple[Any, Any]:
        after, values = step(state, day, *constants)
        return after, (state, values)

    last, (states, found) = _scan_in_kernel(keeping, reverse, state, days, constants)
    return (last, found), (states, days, constants)


def _scan_back(step: Callable[..., Any], reverse: bool, kept: Any, slopes: Any) -> tuple[Any, Any, None]:
    """The gradient is a second kernel, which takes each step again from the state that the first one kept."""
    states, days, constants = kept

    def step_back(by_after: Any, inputs: Any, *constants: Any) -> Any:
        state, day, by_values = inputs
        return jax.vjp(lambda state, day: step(state, day, *constants), state, day)[1]((by_after, by_values))

    return *_scan_in_kernel(step_back, not reverse, slopes[0], (states, days, slopes[1]), constants), None


_scan_in_kernel.defvjp(_scan_and_keep, _scan_back)
