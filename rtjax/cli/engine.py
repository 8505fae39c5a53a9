"""Process-wide settings, which the command may make and the library may not."""

import functools
import gc
import os
import warnings

from rtjax.cli.terminal import say

_DASK_LOGGERS = (
    "distributed.client", "distributed.core", "distributed.batched", "distributed.utils", "distributed.comm.tcp",
    "tornado.application", "asyncio",
)  # fmt: skip


def start_no_blas_threads() -> None:
    """NumPy would start one a core as it is imported, and they spin. Only a large graph has work for them."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def start_engine(needs_xla: bool = True) -> None:
    """Import JAX, while its programs that were kept are loaded. On a CPU, the default model needs none of those."""
    gc.disable()  # imports and tracing make a million objects that stay alive; searching them costs a region 25% more
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or JAX takes three quarters of a card
    import logging

    from rtjax.engine.compiling.executables import load_early
    from rtjax.engine.compiling.probe import ask_early
    from rtjax.engine.compiling.program import chosen_devices

    device = chosen_devices()[0]
    if needs_xla or device.platform != "cpu":
        ask_early()
        load_early(device)
    import rtjax.workflows.estimation  # noqa: F401

    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    say_once = functools.cache(say)
    warnings.showwarning = lambda message, *_, **__: say_once(f"Warning: {message}")
    for name in _DASK_LOGGERS:  # Dask logs a traceback for each try to reach a lost scheduler, which the run reports
        logging.getLogger(name).addFilter(lambda record: not record.exc_info)
