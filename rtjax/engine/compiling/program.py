"""How the hot loops are handed to XLA. Nothing here changes a result or a global setting."""

import os
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import jax
import numpy as np

from rtjax.engine.compiling.executables import load_or_compile, load_or_make
from rtjax.engine.compiling.probe import PLAIN_LOOPS, abilities
from rtjax.numerics.accelerator import is_accelerator, runs_kernels, tracing_for_accelerator
from rtjax.numerics.hints import NEWER_EMITTERS, plain_loops

NO_KERNELS = (
    "This JAX or this GPU cannot compile rtjax's kernels ({}), so plain loops over the days are used. "
    "The results follow the same law, but come much more slowly. JAX_PLATFORMS=cpu may be faster."
)
NO_VECTORS = "This version of JAX cannot be compiled to rtjax's vectors ({}), so runs take about twice as long."
# A round's loops run on the card without asking the host.
CARD_OPTIONS = {"xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUSTOM_CALL,WHILE"}

_probing = threading.Lock()


def usual_semantics() -> ExitStack:
    """64 bits, and NumPy's promotion of types and ranks, whatever the caller has set for their own code."""
    stack = ExitStack()
    for setting in (jax.enable_x64(True), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow")):
        stack.enter_context(setting)
    stack.enter_context(jax.default_matmul_precision("highest"))  # a card would round single precision to 10 bits
    return stack


def chosen_devices() -> list[Any]:
    """The one that `jax.default_device` names, if any; else all the local ones. It holds for the calling thread."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def _host() -> Any:
    """The CPU, unless JAX has been told to do without it."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return chosen_devices()[0]


def _shape_of(leaf: Any) -> Any:
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf)


class Program:
    """A function compiled in 64 bits for one device, with NumPy arrays in and out. Keywords are static.

    On an accelerator, the results stay there if the first argument is there. Within another program it is inlined.
    A program that is ``kept`` between processes must depend on nothing but rtjax's code and its arguments.
    If it is ``in_lanes``, its arrays all end in an axis of lanes that never meet, and a CPU runs it in vectors.
    If it is ``hasty``, it compiles in half the time, but may run more slowly outside its single kernels.
    If it is ``small``, it stays on the CPU beside an accelerator, which would take longer to hear of it.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        kept: bool = False,
        in_lanes: bool = False,
        hasty: bool = False,
        small: bool = False,
    ) -> None:
        self.function, self._kept, self._in_lanes, self._hasty, self._small = function, kept, in_lanes, hasty, small
        self.compiled: dict[Any, Any] = {}
        self._compiling = threading.Lock()  # otherwise every worker would compile the same program

    def jitted(self, tracing: Callable[[], Any], options: Any = None, **static: Any) -> Any:
        """``tracing`` gives the context that says how loops are written."""

        def traced(*args: Any) -> Any:
            with tracing():
                return self.function(*args, **static)

        traced.__name__ = self.function.__name__
        return jax.jit(traced, compiler_options=options)

    def _in_vectors(self, device: Any, signature: Any, args: Any, static: dict[str, Any]) -> Any:
        from rtjax.engine.compiling import native  # the papers' solvers need no LLVM

        make = partial(native.compiled, partial(self.function, **static), *args)
        try:
            described = repr((self.function.__module__, signature, native.llvm.llvm_version_info))
            return native.Loaded(load_or_make(self.function.__name__, described, make) if self._kept else make())
        except Exception as error:  # a user's code may do anything that JAX can, and a later JAX may trace otherwise
            compiled = self._for_cpu(device, signature, args, static)
            if self._kept:
                warnings.warn(NO_VECTORS.format(repr(error)), RuntimeWarning, stacklevel=2)
            return compiled

    def _for_cpu(self, device: Any, signature: Any, args: Any, static: dict[str, Any]) -> Any:
        with _probing:
            options, fuses = abilities()
        options = {name: value for name, value in options.items() if self._hasty or name != NEWER_EMITTERS}
        lower = partial(self.jitted(partial(plain_loops, not fuses), options, **static).lower, *args)
        if not self._kept:
            try:
                return lower().compile()
            except jax.errors.JaxRuntimeError:  # a user's code may sort or scatter, which a single kernel cannot
                return self.jitted(plain_loops, options, **static).lower(*args).compile()
        described = repr((self.function.__module__, signature, options, fuses))
        return load_or_compile(self.function.__name__, described, device, lower)

    def _for_accelerator(self, device: Any, signature: Any, args: Any, static: dict[str, Any]) -> Any:
        def build(kernels: bool) -> Any:
            options = CARD_OPTIONS if kernels else None
            lower = partial(self.jitted(partial(tracing_for_accelerator, kernels), options, **static).lower, *args)
            if not self._kept or kernels != runs_kernels(device):
                return lower().compile()
            described = repr((self.function.__module__, signature, device.device_kind, device.client.platform_version))
            return load_or_compile(self.function.__name__, described, device, lower)

        try:
            return build(runs_kernels(device))
        except Exception as error:  # XLA does not promise to go on taking kernels this way
            compiled = build(False)
            warnings.warn(NO_KERNELS.format(type(error).__name__), RuntimeWarning, stacklevel=2)
            return compiled

    def __call__(self, *args: Any, device: Any = None, **static: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        if isinstance(leaves[0], jax.core.Tracer):
            return self.function(*args, **static)
        device = device or chosen_devices()[0]
        device = _host() if self._small and device.platform != "cpu" else device
        build = self._for_accelerator if is_accelerator(device) else self._for_cpu
        fixed = tuple(static.items())
        if self._in_lanes and (self._small or not is_accelerator(device)) and not os.environ.get(PLAIN_LOOPS):
            build, fixed = self._in_vectors, (*fixed, *(x for x in leaves if not hasattr(x, "shape")))
        signature = tree, tuple(map(_shape_of, leaves)), fixed
        key = device, build, signature
        with usual_semantics(), jax.default_device(device):
            if key not in self.compiled:
                with self._compiling:
                    if key not in self.compiled:
                        self.compiled[key] = build(device, signature, args, static)
            found = self.compiled[key](*args)
            if is_accelerator(device) and isinstance(leaves[0], jax.Array):
                return found
            # On a CPU the arrays are already in place, and `device_get` only adds overhead.
            return jax.tree.map(np.asarray, found) if device.platform == "cpu" else jax.device_get(found)


def program(function: Callable[..., Any]) -> Program:
    """Decorates a function of rtjax's own as a `Program` that is kept between processes."""
    return Program(function, kept=True)


def lane_program(function: Callable[..., Any]) -> Program:
    """The same for one that is ``in_lanes``."""
    return Program(function, kept=True, in_lanes=True)
