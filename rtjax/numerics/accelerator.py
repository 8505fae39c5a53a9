"""Which programs take an accelerator's form, and whether their loops are kernels."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

STAND_IN = "RTJAX_ACCELERATOR_PATH"

_kernels: ContextVar[bool | None] = ContextVar("kernels", default=None)
_vectors: ContextVar[bool] = ContextVar("vectors", default=False)


def is_accelerator(device: Any) -> bool:
    """RTJAX_ACCELERATOR_PATH lets a CPU stand in for one."""
    return device.platform != "cpu" or bool(os.environ.get(STAND_IN))


def runs_kernels(device: Any) -> bool:
    """Only NVIDIA's cards read PTX."""
    return "cuda" in device.client.platform_version


@contextmanager
def tracing_for_accelerator(kernels: bool) -> Iterator[None]:
    """Within it, functions take an accelerator's form."""
    token = _kernels.set(kernels)
    try:
        yield
    finally:
        _kernels.reset(token)


@contextmanager
def tracing_for_vectors() -> Iterator[None]:
    """Within it, functions take their plain form, for `numerics.vectors`."""
    token = _vectors.set(True)
    try:
        yield
    finally:
        _vectors.reset(token)


def in_vectors() -> bool:
    """Whether the program being traced is for `numerics.vectors`."""
    return _vectors.get()


def on_accelerator() -> bool:
    """Whether the program being traced is an accelerator's."""
    return _kernels.get() is not None


def has_kernels() -> bool:
    """Whether the loops of the program being traced are kernels."""
    return bool(_kernels.get())
