"""Process-wide settings, which the command may make and the library may not."""

import ctypes
import gc
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtjax.atomic import cache_folder
from rtjax.cli.terminal import say

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w<>.-]+)'")
_DASK_LOGGERS = (
    "distributed.client", "distributed.core", "distributed.batched", "distributed.utils", "distributed.comm.tcp",
    "tornado.application", "asyncio",
)  # fmt: skip


def _show_warnings_plainly(cache: Path) -> None:
    """JAX never overwrites an entry of its cache, so a damaged one is removed here, and then written afresh."""
    from rtjax.engine.compiling.executables import DAMAGED, UNWRITABLE

    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = str(message)
        if damaged := _UNREADABLE.match(text):
            with suppress(OSError):
                for entry in list(cache.iterdir()):
                    if re.fullmatch(rf"{re.escape(damaged[1])}-[0-9a-f]{{32,}}(-\w+)?", entry.name):
                        entry.unlink()
            text = DAMAGED.format(cache)
        elif text.startswith("Error writing persistent compilation cache"):
            text = UNWRITABLE.format(cache)
        if text not in said:
            said.add(text)
            say(f"Warning: {text}")

    warnings.filterwarnings("always", "Error (reading|writing) persistent compilation cache")
    warnings.showwarning = show


def _hide_dask_tracebacks() -> None:
    """Dask's own thread logs one for each try to reach a lost scheduler. The run's error says what happened."""
    import logging

    for name in _DASK_LOGGERS:
        logging.getLogger(name).addFilter(lambda record: not record.exc_info)


def _keep_freed_memory() -> None:
    """glibc would hand each large temporary array back to the system, and fault its pages in again for the next."""
    with suppress(AttributeError, OSError, TypeError):
        for parameter, size in ((_M_TRIM_THRESHOLD, 2**28), (_M_MMAP_THRESHOLD, 2**25)):
            ctypes.CDLL(None).mallopt(parameter, size)


def start_no_blas_threads() -> None:
    """NumPy would start one a core as it is imported, and they spin. Only a large graph has work for them."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def start_engine() -> None:
    """Import JAX, and have it keep an accelerator's programs between runs. `executables` keeps a CPU's."""
    _keep_freed_memory()
    gc.disable()  # imports and tracing make a million objects that all stay alive
    import jax

    from rtjax.engine.compiling.executables import load_early
    from rtjax.engine.compiling.probe import ask_early
    from rtjax.engine.compiling.program import chosen_devices
    from rtjax.numerics.accelerator import is_accelerator

    device = chosen_devices()[0]
    if not is_accelerator(device):
        ask_early()
        load_early(device)
    import rtjax.workflows.estimation  # noqa: F401

    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(cache_folder() / "compiled")
    if is_accelerator(device):
        jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _show_warnings_plainly(Path(cache))
    _hide_dask_tracebacks()
