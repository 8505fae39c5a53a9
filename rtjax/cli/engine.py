"""Process-wide settings, which the command may make and the library may not."""

import gc
import os
import warnings
from pathlib import Path

import platformdirs


def start_engine() -> None:
    """Import JAX, and keep its compiled programs between runs."""
    gc.disable()  # imports and tracing make a million objects that all stay alive
    import jax

    import rtjax.estimation  # noqa: F401

    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = Path(os.environ.get("RTJAX_CACHE_DIR") or platformdirs.user_cache_dir("rtjax")) / "compiled"
        jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")  # it only costs time
