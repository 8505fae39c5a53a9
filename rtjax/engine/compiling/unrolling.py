"""Compiling with LLVM's loop unrolling off.

LLVM unrolls a loop over 16 lanes before it can vectorise it. XLA's option against that is an entry of a map, which
neither `compiler_options` nor `jax.extend.backend.get_compile_options` can set. XLA_FLAGS can, but only before JAX
starts, and for the user's own programs too. So it is added to the serialised options of a single compilation.
"""

import importlib
import threading
from typing import Any

OPTION = b"xla_cpu_disable_loop_unrolling"
# Protobuf field numbers, from the inside out: a map's key, xla_backend_extra_options, debug_options, build options.
FIELDS = (1, 500, 3, 3)
LENGTH_DELIMITED = 2  # a wire type

_one_at_a_time = threading.Lock()


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)


def _with_option(options: Any) -> Any:
    """Protobuf merges two messages that follow each other."""
    message = OPTION
    for field in FIELDS:
        message = _varint(field << 3 | LENGTH_DELIMITED) + _varint(len(message)) + message
    return type(options).ParseFromString(options.SerializeAsString() + message)


def compile_rolled(lowered: Any) -> Any:
    """``lowered.compile()``. It relies on JAX's internals, so `probe` tries it first. Other threads see no change."""
    compiler: Any = importlib.import_module("jax._src.compiler")
    caller = threading.get_ident()
    with _one_at_a_time:
        usual = compiler.get_compile_options

        def amended(*args: Any, **kwargs: Any) -> Any:
            options = usual(*args, **kwargs)
            return _with_option(options) if threading.get_ident() == caller else options

        compiler.get_compile_options = amended
        try:
            return lowered.compile()
        finally:
            compiler.get_compile_options = usual
