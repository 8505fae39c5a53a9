"""The tries that `probe` runs in a process of their own. Each line printed is the answer so far."""

import json
import platform
import traceback
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from rtjax.numerics.hints import NEWER_EMITTERS, plain_loops, single_kernel

# Level 1 stops LLVM from unrolling the 32 lanes and then vectorising across days with gathers.
# Library fusions cannot sit inside a `single_kernel`, and gain nothing at these sizes.
OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1, "xla_cpu_experimental_ynn_fusion_type": ""}
OPTIONS[NEWER_EMITTERS] = False  # only for the programs that ask for it
if platform.machine().lower() in ("x86_64", "amd64"):
    OPTIONS["xla_cpu_prefer_vector_width"] = 512
ROWS = np.random.default_rng(0).random((200, 256), np.float32)  # too many for XLA to fuse the loop unasked


def _passes(attempt: Callable[[dict[str, Any]], bool], options: dict[str, Any]) -> bool:
    """An error is a no. `probe` reads it, since one for want of memory says nothing of XLA."""
    try:
        return attempt(options)
    except Exception:
        traceback.print_exc()
        return False


def _accepts(options: dict[str, Any]) -> bool:
    jax.jit(lambda x: x + 1).lower(ROWS[0]).compile(options)
    return True


def _running_total(rows: Array) -> Array:
    return lax.scan(lambda total, row: (total + row, total + row), 0 * rows[0], rows)[1]


def _fuses(options: dict[str, Any]) -> bool:
    with plain_loops(False):
        compiled = jax.jit(single_kernel(_running_total)).lower(ROWS).compile(options)
    entry = str(compiled.as_text()).partition("\nENTRY")[2]
    return "xla_cpu_small_call" in entry and " while(" not in entry and np.allclose(compiled(ROWS), ROWS.cumsum(0))


def _answer(*so_far: Any) -> None:
    print(json.dumps(so_far), flush=True)


if __name__ == "__main__":
    jax.devices()  # a failure to start is no answer
    _answer({}, False)
    accepted = OPTIONS
    if not _passes(_accepts, accepted):
        accepted = {name: x for name, x in OPTIONS.items() if _passes(_accepts, {name: x})}
    _answer(accepted, False)
    _answer(accepted, _passes(_fuses, accepted))
