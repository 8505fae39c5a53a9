"""How the hot loops are handed to XLA. Nothing here changes a result or a global setting."""

import functools
import os
import platform
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

P = ParamSpec("P")
T = TypeVar("T")

# Level 1 stops LLVM from unrolling the 32 lanes and then vectorising across days with gathers.
_CPU_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1}
if platform.machine().lower() in ("x86_64", "amd64"):
    _CPU_OPTIONS["xla_cpu_prefer_vector_width"] = 512

_may_fuse: ContextVar[bool] = ContextVar("may_fuse", default=False)


def single_kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Inside a CPU `Program`, compile ``function``, loops included, to one native kernel.

    XLA's CPU runtime otherwise dispatches each operation of each iteration separately, which costs
    ten times the arithmetic of a scan over days. The tag is the one XLA gives its own small loops.
    Tagged calls cannot nest, or contain sorts, scatters or library calls.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if not _may_fuse.get():
            return function(*args, **kwargs)
        token = _may_fuse.set(False)
        try:
            leaves, tree = jax.tree.flatten(jax.jit(lambda: function(*args, **kwargs))())
        finally:
            _may_fuse.reset(token)
        leaves[0] = set_xla_metadata(leaves[0], xla_cpu_small_call="true", inlineable="false")
        result: T = tree.unflatten(leaves)
        return result

    return call


class Program:
    """A function jitted in 64 bits for one device, with NumPy arrays in and out."""

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...] = ()) -> None:
        self.portable = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def tuned(*args: Any, **kwargs: Any) -> Any:
            token = _may_fuse.set(not os.environ.get("RTJAX_PLAIN_LOOPS"))
            try:
                return function(*args, **kwargs)
            finally:
                _may_fuse.reset(token)

        self.cpu = jax.jit(tuned, static_argnames=static, compiler_options=_CPU_OPTIONS)

    def __call__(self, *args: Any, device: Any = None, **kwargs: Any) -> Any:
        device = device or jax.local_devices()[0]
        with jax.enable_x64(True), jax.default_device(device):
            return jax.device_get((self.cpu if device.platform == "cpu" else self.portable)(*args, **kwargs))


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    return lambda function: Program(function, static)
