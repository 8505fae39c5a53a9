"""Two hints to XLA: make a loop one native kernel on a CPU, and store a value. Neither changes a result."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax

from rtjax.numerics.accelerator import in_vectors, on_accelerator

P = ParamSpec("P")
T = TypeVar("T")

NEWER_EMITTERS = "xla_cpu_use_fusion_emitters"  # the option for how all other operations are compiled

_may_fuse: ContextVar[bool] = ContextVar("may_fuse", default=False)


@contextmanager
def plain_loops(plain: bool = True) -> Iterator[None]:
    """While tracing, make `single_kernel` do nothing."""
    token = _may_fuse.set(not plain)
    try:
        yield
    finally:
        _may_fuse.reset(token)


def single_kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Inside a CPU `Program`, compile ``function``, loops included, to one native kernel.

    XLA's CPU runtime otherwise dispatches each operation of each iteration separately, which costs
    ten times the arithmetic of a scan over days. The tag is the one XLA gives its own small loops.
    Tagged calls cannot nest, or contain sorts, scatters or library calls. ``function`` must take every
    traced array as an argument.
    """

    @functools.wraps(function)
    def touching(*args: Any, **kwargs: Any) -> tuple[Any, T]:
        # XLA aborts on a tagged call with an argument that nothing reads, so one output reads them all.
        corners = [x[(0,) * x.ndim].astype("float32") for x in jax.tree.leaves((args, kwargs))]
        return sum(corners), function(*args, **kwargs)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if not _may_fuse.get():
            return function(*args, **kwargs)
        from jax.experimental.xla_metadata import set_xla_metadata  # only once the probe has found it

        with plain_loops():
            touched, result = jax.jit(touching)(*args, **kwargs)
        tagged = set_xla_metadata(touched, xla_cpu_small_call="true", inlineable="false")
        kept: T = jax.lax.optimization_barrier((tagged, result))[1]
        return kept

    return call


def computed_once(arrays: T) -> T:
    """The same finite arrays. XLA stores them and their gradients, instead of computing them for each use."""
    traced = [leaf for leaf in jax.tree.leaves(arrays) if isinstance(leaf, jax.Array)]
    if not on_accelerator():
        return _stored(arrays) if traced and not in_vectors() else arrays
    # There, storing one number a lane would cost a launch, and save nothing.
    stored: T = jax.lax.optimization_barrier(arrays) if any(x.ndim > 1 for x in traced) else arrays
    return stored


@jax.custom_vjp
def _stored(arrays: T) -> T:
    # XLA ignores its own barriers here, but never repeats a division, and cannot know that this divisor is 1.
    same: T = jax.tree.map(lambda x: x / (0 * x + 1), arrays)
    return same


_stored.defvjp(lambda arrays: (_stored(arrays), None), lambda _, slopes: (_stored(slopes),))
