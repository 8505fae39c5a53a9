"""Programs compiled for a CPU, kept in the cache folder so that a later process neither traces nor compiles them."""

import functools
import hashlib
import os
import pickle
import platform
import shutil
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from rtjax.atomic import atomic_write, cache_folder

UNUSED_SECONDS = 30 * 24 * 3600  # after which another build's programs are removed
CHECKSUM_BYTES = 32
DAMAGED = "A compiled program in {} was damaged, and is compiled again."
UNWRITABLE = "Compiled programs cannot be kept in {}, which slows each start. RTJAX_CACHE_DIR moves them."


def _processor() -> str:
    """Its instruction sets, since the machines of a cluster often share a home folder."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()


@functools.cache
def _build() -> str:
    """Names the code, the libraries and the machine."""
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    sha = hashlib.sha256(repr((versions, _processor(), os.environ.get("XLA_FLAGS"))).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        sha.update(source.read_bytes())
    return sha.hexdigest()[:16]


def _jax_settings() -> list[tuple[str, str]]:
    """Any of them may change a program, except where JAX keeps its own cache."""
    return sorted((name, repr(value)) for name, value in jax.config.values.items() if "cache" not in name)


def _load(path: Path, device: Any) -> Any:
    """None if there is nothing to load. A program is code, so one that another user wrote does not count."""
    try:
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[CHECKSUM_BYTES:]).digest() != content[:CHECKSUM_BYTES]:
        warnings.warn(DAMAGED.format(path.parent), RuntimeWarning, stacklevel=2)
        return None
    (code, inputs, outputs), calls_lapack = pickle.loads(content[CHECKSUM_BYTES:])
    if calls_lapack:  # JAX only links it when it lowers such a call
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
    with suppress(OSError):
        os.utime(path.parent)
    return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])


def _save(path: Path, compiled: Any, calls_lapack: bool) -> None:
    content = pickle.dumps((serialize_executable.serialize(compiled), calls_lapack))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, durable=False) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
    except OSError:
        warnings.warn(UNWRITABLE.format(cache_folder()), RuntimeWarning, stacklevel=2)
    with suppress(OSError):
        for build in path.parent.parent.iterdir():
            if time.time() - build.stat().st_mtime > UNUSED_SECONDS:
                shutil.rmtree(build)


def load_or_compile(name: str, signature: str, device: Any, lower: Callable[[], Any]) -> Any:
    """``signature`` holds whatever else the program depends on, such as the shapes of its arguments."""
    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"]:
        return lower().compile()
    key = hashlib.sha256(repr((signature, device.id, _jax_settings())).encode()).hexdigest()[:24]
    path = cache_folder() / "programs" / _build() / f"{name}-{key}"
    compiled = _load(path, device)
    if compiled is None:
        lowered = lower()
        compiled = lowered.compile()
        # A program that came out of JAX's own cache is serialised without its kernels.
        if not settings["jax_compilation_cache_dir"]:
            _save(path, compiled, "lapack" in lowered.as_text())
    return compiled
