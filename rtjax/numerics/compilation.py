"""How the hot loops are handed to XLA. Nothing here changes a result or a global setting."""

import functools
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

P = ParamSpec("P")
T = TypeVar("T")

# Level 1 stops LLVM from unrolling the 32 lanes and then vectorising across days with gathers.
# Library fusions cannot sit inside a `single_kernel`, and gain nothing at these sizes.
_CPU_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1, "xla_cpu_experimental_ynn_fusion_type": ""}
if platform.machine().lower() in ("x86_64", "amd64"):
    _CPU_OPTIONS["xla_cpu_prefer_vector_width"] = 512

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
        with plain_loops():
            touched, result = jax.jit(touching)(*args, **kwargs)
        tagged = set_xla_metadata(touched, xla_cpu_small_call="true", inlineable="false")
        kept: T = jax.lax.optimization_barrier((tagged, result))[1]
        return kept

    return call


class Program:
    """A function jitted in 64 bits for one device, with NumPy arrays in and out."""

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...] = ()) -> None:
        self.portable = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def tuned(*args: Any, **kwargs: Any) -> Any:
            with plain_loops(not jax.__version__.startswith("0.10.") or bool(os.environ.get("RTJAX_PLAIN_LOOPS"))):
                return function(*args, **kwargs)

        self.cpu = jax.jit(tuned, static_argnames=static, compiler_options=_CPU_OPTIONS)

    def __call__(self, *args: Any, device: Any = None, **kwargs: Any) -> Any:
        device = device or jax.local_devices()[0]
        with jax.enable_x64(True), jax.default_device(device):
            return jax.device_get((self.cpu if device.platform == "cpu" else self.portable)(*args, **kwargs))


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    return lambda function: Program(function, static)


@jax.custom_vjp
def computed_once(arrays: T) -> T:
    """The same finite arrays. XLA stores them and their gradients, instead of computing them again for each use."""
    # It ignores its own barriers here, but never repeats a division, and cannot know that this divisor is 1.
    same: T = jax.tree.map(lambda x: x / (0 * x + 1), arrays)
    return same


computed_once.defvjp(lambda arrays: (computed_once(arrays), None), lambda _, slopes: (computed_once(slopes),))
