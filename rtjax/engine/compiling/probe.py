"""What this XLA can do on a CPU. A failed try may abort the process, so it is made in another, once a version."""

import functools
import hashlib
import json
import os
import platform
import re
import signal
import subprocess
import sys
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jaxlib

from rtjax.atomic import atomic_write, cache_folder
from rtjax.engine.fingerprint import FINGERPRINT, is_unchanged

PLAIN_LOOPS = "RTJAX_PLAIN_LOOPS"
PROBE_SECONDS = 120
# How a process ends by a fault of its own, and not by another's hand.
FAULTS = {
    *(-number for number in signal.Signals if number.name in ("SIGABRT", "SIGSEGV", "SIGILL", "SIGFPE", "SIGBUS")),
    *(3, 0xC0000005, 0xC000001D, 0xC0000409),  # the same on Windows
}
STARVED = re.compile("bad_alloc|MemoryError|out of memory|allocate memory|RESOURCE_EXHAUSTED|pthread_create", re.I)
SLOW_PATH = (
    "This version of JAX cannot compile rtjax's loops to single kernels, so it runs several times slower. "
    "The results are the same. JAX 0.10 to 0.12 are known to be fast."
)
CUT_SHORT = (
    "The check of what this JAX can compile was cut short, so this run may be several times slower. "
    "The next run checks again."
)


class Abilities(NamedTuple):
    """What the tries found."""

    options: dict[str, Any]  # of the compiler, those that it accepts
    fuses: bool  # whether a tagged loop becomes one kernel, and gives the right values


class _Answer(NamedTuple):
    found: Abilities
    is_final: bool  # false if the tries were stopped by what may be a passing matter, such as a kill


_asked_early: list[Future[_Answer]] = []


def environment_for_the_cpu() -> dict[str, str]:
    """That of another Python, which imports what this one does, and leaves any card alone."""
    path = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)])
    return os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": path}


def _ask_another_process() -> _Answer:
    environment = environment_for_the_cpu() | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-P", "-m", "rtjax.engine.compiling.trial"]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", env=environment, timeout=PROBE_SECONDS
        )
        # It answers anew after each try.
        found = Abilities(*json.loads(done.stdout.splitlines()[-1]))
    except (OSError, subprocess.SubprocessError, ValueError, IndexError, TypeError):
        return _Answer(Abilities({}, fuses=False), is_final=False)
    ended_by_itself = done.returncode == 0 or done.returncode in FAULTS
    return _Answer(found, is_final=ended_by_itself and not STARVED.search(done.stderr))


def _remembered() -> _Answer:
    digest = hashlib.sha256((FINGERPRINT + os.environ.get("XLA_FLAGS", "")).encode()).hexdigest()[:12]
    memo = cache_folder() / f"xla-{jaxlib.__version__}-{platform.machine()}-{digest}.json"
    with suppress(OSError, ValueError, TypeError):
        return _Answer(Abilities(*json.loads(memo.read_text())), is_final=True)
    answer = _ask_another_process()
    if answer.is_final and is_unchanged():  # the other process ran what is on the disk
        with suppress(OSError):
            memo.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(memo) as temporary:
                temporary.write_text(json.dumps(answer.found))
    return answer


def ask_early() -> None:
    """Start on `abilities` while this process is still busy importing and reading. A first run waits for it."""
    pool = ThreadPoolExecutor(1)
    _asked_early.append(pool.submit(_remembered))
    pool.shutdown(wait=False)


@functools.cache
def abilities() -> Abilities:
    """What CPU programs may use in this process. It warns once if they will be slow."""
    found, is_final = _asked_early.pop().result() if _asked_early else _remembered()
    if os.environ.get(PLAIN_LOOPS):
        return found._replace(fuses=False)
    if not is_final:
        warnings.warn(CUT_SHORT, RuntimeWarning, stacklevel=2)
    elif not found.fuses:
        warnings.warn(SLOW_PATH, RuntimeWarning, stacklevel=2)
    return found
