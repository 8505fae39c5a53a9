"""Compiled programs, kept in the cache folder so that a later process neither traces nor compiles them.

JAX's own cache is found by the traced program. With it, the run of one region takes 3.2 seconds instead of 1.6.
"""

import functools
import hashlib
import os
import pickle
import platform
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from rtjax.atomic import atomic_write, cache_folder, remove_own
from rtjax.engine.fingerprint import FINGERPRINT, is_unchanged

UNUSED_SECONDS = 30 * 24 * 3600  # after which another build's programs are removed
CHECKSUM_BYTES = 32
LOADED_EARLY = 3, 8  # the programs of a usual run on a CPU, and on an accelerator
DAMAGED = "A compiled program in {} was damaged, and is compiled again."
UNWRITABLE = "Compiled programs cannot be kept in {}, which slows each start. RTJAX_CACHE_DIR moves them."
UNSERIALISABLE = "This JAX cannot save a compiled program ({}), which slows each start. The results are the same."
MIXED = (
    "rtjax was changed on the disk while this process ran, which may now hold parts of both versions. "
    "It keeps no compiled programs and no work to resume. Start it again."
)

_loading_early: dict[tuple[Path, Any], Future[Any]] = {}


def _processor() -> str:
    """Its instruction sets, since the machines of a cluster often share a home folder."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()


@functools.cache
def _build() -> str:
    """Names the code, the libraries and the machine."""
    versions = FINGERPRINT, jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    return hashlib.sha256(repr((versions, _processor(), os.environ.get("XLA_FLAGS"))).encode()).hexdigest()[:16]


def _folder() -> Path | None:
    """None if this process neither keeps programs nor loads them."""
    if not is_unchanged():
        warnings.warn(MIXED, RuntimeWarning, stacklevel=1)
        return None
    return cache_folder() / "programs" / _build() if jax.config.values["jax_enable_compilation_cache"] else None


def _jax_settings() -> list[tuple[str, str]]:
    """Any of them may change a program, except where JAX keeps its own cache."""
    return sorted((name, repr(value)) for name, value in jax.config.values.items() if "cache" not in name)


class _DamagedError(Exception):
    pass


class _Stored(NamedTuple):
    """It names no class of the models, so that reading it in another thread imports nothing."""

    code: bytes
    inputs: int  # arrays
    outputs: int
    output_tree: bytes  # pickled
    calls_lapack: bool


def _unpickled(path: Path) -> Any:
    """None if there is nothing to load."""
    try:
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None  # a program is code, so one that another user wrote does not count
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[CHECKSUM_BYTES:]).digest() != content[:CHECKSUM_BYTES]:
        raise _DamagedError
    return pickle.loads(content[CHECKSUM_BYTES:])


def _read(path: Path, device: Any, is_early: bool = False) -> Any:
    """XLA's program on flat arguments, and its pickled output tree; or None."""
    if (stored := _unpickled(path)) is None:
        return None
    if stored.calls_lapack:
        if is_early:  # linking LAPACK imports SciPy
            return None
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))  # JAX only links it when it lowers such a call
    inputs, outputs = jax.tree.structure(((0,) * stored.inputs, {})), jax.tree.structure([0] * stored.outputs)
    with jax.enable_x64(True):
        flat = serialize_executable.deserialize_and_load(stored.code, inputs, outputs, device.client, [device])
    return flat, stored.output_tree


def _executable(device: Any, path: Path) -> Any:
    early = _loading_early.pop((path, device), None)
    if (loaded := (early and early.result()) or _read(path, device)) is None:
        return None
    flat, output_tree = loaded[0], pickle.loads(loaded[1])
    return lambda *args: output_tree.unflatten(flat(*jax.tree.leaves(args)))


def load_early(device: Any) -> None:
    """Start loading the programs that were used last, on another core. That saves one region a fifth of its run."""
    folder = _folder()
    if folder is None:
        return
    with suppress(OSError):
        own = sorted(folder.glob(f"{device.platform}-*"), key=os.path.getmtime)
        latest = own[-LOADED_EARLY[device.platform != "cpu"] :]
        pool = ThreadPoolExecutor(1)
        _loading_early.update({(path, device): pool.submit(_read, path, device, is_early=True) for path in latest})
        pool.shutdown(wait=False)


def _serialisable(lowered: Any, compiled: Any) -> _Stored | None:
    if jax.config.values["jax_compilation_cache_dir"]:  # a program from JAX's own cache would lack its kernels
        return None
    try:
        code, inputs, outputs = serialize_executable.serialize(compiled)
        return _Stored(
            code, inputs.num_leaves, outputs.num_leaves, pickle.dumps(outputs), "lapack" in lowered.as_text()
        )
    except Exception as error:  # JAX calls this experimental, and raises errors of many kinds
        warnings.warn(UNSERIALISABLE.format(type(error).__name__), RuntimeWarning, stacklevel=2)
        return None


def _save(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, durable=False) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
    except OSError:
        warnings.warn(UNWRITABLE.format(cache_folder()), RuntimeWarning, stacklevel=2)
    with suppress(OSError):
        for build in path.parent.parent.iterdir():
            if re.fullmatch("[0-9a-f]{16}", build.name) and time.time() - build.stat().st_mtime > UNUSED_SECONDS:
                remove_own(build, r".+-[0-9a-f]{24}")


def _path(name: str, signature: Any) -> Path | None:
    folder, key = _folder(), hashlib.sha256(repr((signature, _jax_settings())).encode()).hexdigest()[:24]
    return folder and folder / f"{name}-{key}"


def _load(path: Path | None, read: Callable[[Path], Any]) -> Any:
    if path is None:
        return None
    with suppress(OSError):
        os.utime(path)
        os.utime(path.parent)
    try:
        return read(path)
    except Exception:  # a wrong checksum, or whatever JAX raises for a program that it cannot load
        warnings.warn(DAMAGED.format(path.parent), RuntimeWarning, stacklevel=2)
        return None


def load_or_compile(name: str, signature: str, device: Any, lower: Callable[[], Any]) -> Any:
    """XLA's program. ``signature`` holds whatever else it depends on, such as the shapes of its arguments."""
    path = _path(f"{device.platform}-{name}", (signature, device.id))
    if (compiled := _load(path, functools.partial(_executable, device))) is None:
        lowered = lower()
        compiled = lowered.compile()
        if path and _folder() and (stored := _serialisable(lowered, compiled)):  # tracing may have imported new code
            _save(path, pickle.dumps(stored))
    return compiled


def load_or_make(name: str, signature: str, make: Callable[[], Any]) -> Any:
    """The same for a program in vectors."""
    path = _path(f"vectors-{name}", signature)
    if (made := _load(path, _unpickled)) is None:
        made = make()
        if path and _folder():
            _save(path, pickle.dumps(made))
    return made
