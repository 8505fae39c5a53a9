"""Compiles what `numerics.vectors` writes, and runs it on the calling thread, without Python's lock."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import llvmlite.binding as llvm
import numpy as np

from rtjax.numerics.accelerator import tracing_for_vectors
from rtjax.numerics.vectors.memory import ALIGNMENT, Places
from rtjax.numerics.vectors.writing import written

# Intel's processors take a hundred times as long over numbers that are about to underflow. XLA takes them as 0 too.
_WITHOUT_DENORMALS = """
define void @start(ptr %memory) {
  %usual = alloca i32
  %flushing = alloca i32
  store i32 40896, ptr %flushing
  call void @llvm.x86.sse.stmxcsr(ptr %usual)
  call void @llvm.x86.sse.ldmxcsr(ptr %flushing)
  call void @run(ptr %memory)
  call void @llvm.x86.sse.ldmxcsr(ptr %usual)
  ret void
}
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
"""
_IS_X86 = llvm.get_process_triple().startswith("x86")


class MachineCode(NamedTuple):
    """A compiled function, as it is kept between processes."""

    code: bytes
    places: Places
    result_tree: Any


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*processor, reloc="pic", codemodel="small", jit=True)


def traced(function: Callable[..., Any], *args: Any) -> tuple[str, Places, Any]:
    """For LLVM, with the tree of its results."""
    leaves, tree = jax.tree.flatten(args)
    arrays = [x for x in leaves if hasattr(x, "shape")]

    def of_one_lane(*own: Any) -> Any:
        given = iter(own)
        return function(*jax.tree.unflatten(tree, [next(given) if hasattr(x, "shape") else x for x in leaves]))

    with tracing_for_vectors():
        shapes = (jax.ShapeDtypeStruct((*x.shape[:-1], 1), x.dtype) for x in arrays)
        closed, results = jax.make_jaxpr(of_one_lane, return_shape=True)(*shapes)
    return *written(closed, lanes=arrays[0].shape[-1]), jax.tree.structure(results)


def compiled(function: Callable[..., Any], *args: Any) -> MachineCode:
    """The last axis of each array runs over lanes that never meet. Other arguments become part of the code."""
    text, places, result_tree = traced(function, *args)
    module = llvm.parse_assembly(text + _WITHOUT_DENORMALS * _IS_X86)
    module.verify()
    return MachineCode(_machine().emit_object(module), places, result_tree)


class Loaded:
    """Takes the arguments that it was compiled for. Each thread has a memory of its own."""

    def __init__(self, machine_code: MachineCode) -> None:
        code, self.places, self._result_tree = machine_code
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(), use_lmm=True)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        address = self._engine.get_function_address("start" if _IS_X86 else "run")
        self._run, self._own = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address), threading.local()

    def _views(self) -> tuple[int, list[np.ndarray], list[np.ndarray]]:
        """The address of the memory, and the arguments and the results in it."""
        size, arguments, constants, results = self.places
        memory = np.empty(size + ALIGNMENT, np.uint8)
        memory = memory[-memory.ctypes.data % ALIGNMENT :]
        for place, values in constants:
            place.within(memory)[...] = values
        return memory.ctypes.data, [x.within(memory) for x in arguments], [x.within(memory) for x in results]

    def __call__(self, *args: Any) -> Any:
        if not hasattr(self._own, "views"):
            self._own.views = self._views()
        address, arguments, results = self._own.views
        for place, values in zip(arguments, (x for x in jax.tree.leaves(args) if hasattr(x, "shape")), strict=True):
            place[...] = values
        self._run(address)
        return self._result_tree.unflatten([x.copy() for x in results])
