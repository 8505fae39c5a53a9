"""Which programs take the accelerators' path, where the days are done by doubling, or in one kernel."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, TypeAlias

# How `lane_kernels` runs a recursion that doubling cannot: on a GPU, emulated, or as XLA's own loop.
Kernels: TypeAlias = Literal["triton", "interpreted", "none"]

STAND_IN = "RTJAX_ACCELERATOR_PATH"

_kernels: ContextVar[Kernels | None] = ContextVar("kernels", default=None)


def is_accelerator(device: Any) -> bool:
    """RTJAX_ACCELERATOR_PATH lets a CPU stand in for one."""
    return device.platform != "cpu" or bool(os.environ.get(STAND_IN))


def kernels_for(device: Any) -> Kernels:
    """How this device runs a recursion over the days."""
    if device.platform == "gpu":
        return "triton"
    return "interpreted" if device.platform == "cpu" else "none"


@contextmanager
def tracing_for_accelerator(kernels: Kernels) -> Iterator[None]:
    """Within it, the functions that loop over the days take an accelerator's form."""
    token = _kernels.set(kernels)
    try:
        yield
    finally:
        _kernels.reset(token)


def traced_kernels() -> Kernels | None:
    """None unless a program is being traced for an accelerator."""
    return _kernels.get()


def on_accelerator() -> bool:
    """Whether the program being traced is an accelerator's."""
    return traced_kernels() is not None
