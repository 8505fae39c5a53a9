"""A traced function as instructions. An array is a NumPy array of `Held` entries, so slicing or joining costs nothing.

Where a block of threads shares a lane, a long last axis is spread over them, an entry each.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from rtjax.numerics.elementary import COMPOSED
from rtjax.numerics.kernels.ptx import Assembly, Held, bits_of, type_of
from rtjax.numerics.rearranging import CALLS, REARRANGEMENTS

LONGEST_OWN = 8  # entries on a last axis that each thread of a block holds in full
_COMPARISONS = "lt", "le", "gt", "ge", "eq", "ne"
_SHIFTS = {"shift_left": "shl.b", "shift_right_logical": "shr.u", "shift_right_arithmetic": "shr.s"}
# For integers, and then for floats.
_ARITHMETIC = {
    **{name: (name, name) for name in ("add", "sub", "neg", "abs", "rem")},
    "add_any": ("add", "add"),
    "mul": ("mul.lo", "mul"),
    "div": ("div", "div.full"),  # as XLA's in single precision, within 2 units of the last place
    "sqrt": ("", "sqrt.approx"),
}


class InMemory(NamedTuple):
    """A matrix, which can only multiply a vector. The parameters hold it and its transpose."""

    parameters: tuple[int, int]


def entries_of(held: Sequence[Held], shape: tuple[int, ...]) -> np.ndarray:
    """As an array. NumPy would take the tuples for a further axis."""
    return np.fromiter(held, object, len(held)).reshape(shape)


def _constant(values: Any, dtype: Any) -> np.ndarray:
    values = np.asarray(values, dtype)
    return entries_of([Held(x) for x in values.flat], values.shape)


class Translator:
    """Writes into the ``assembly``. Unless lanes are ``shared`` by a block, each thread has a whole lane."""

    def __init__(self, assembly: Assembly, shared: bool) -> None:
        self.assembly, self._shared = assembly, shared

    def is_spread(self, shape: tuple[int, ...]) -> bool:
        """Whether each thread has one entry of the last axis."""
        return self._shared and shape[-1:] > (LONGEST_OWN,)

    def registers(self, entries: np.ndarray, dtype: Any) -> list[str]:
        """One for each entry, or for each row that is spread."""
        is_spread = self.is_spread(entries.shape)
        rows = entries.reshape(-1, entries.shape[-1] if is_spread else 1)
        return [self.assembly.aligned(type_of(dtype), list(row), is_spread) for row in rows]

    def array(self, registers: Sequence[str], shape: tuple[int, ...]) -> np.ndarray:
        """The inverse of `registers`."""
        threads: Sequence[int | None] = range(shape[-1]) if self.is_spread(shape) else [None]
        if len(threads) > self.assembly.threads:
            raise NotImplementedError(f"{len(threads)} entries do not fit a block of {self.assembly.threads} threads.")
        return entries_of([Held(register, thread) for register in registers for thread in threads], shape)

    def call(self, closed: Any, *arguments: Any) -> list[Any]:
        """The results of a traced function, which closes over nothing but constants."""
        jaxpr: Any = closed.jaxpr
        constants = [_constant(x, x.dtype) for x in closed.consts]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(var: Any) -> Any:
            return _constant(value.val, var.aval.dtype) if isinstance(value := var, Literal) else values[var]

        for equation in jaxpr.eqns:
            values.update(zip(equation.outvars, self._apply(equation, *map(read, equation.invars)), strict=True))
        return list(map(read, jaxpr.outvars))

    def _apply(self, equation: Any, *operands: Any) -> list[Any]:
        name, params = equation.primitive.name, equation.params
        given, found = [var.aval for var in equation.invars], equation.outvars[0].aval
        if name in CALLS:
            return self.call(params[CALLS[name]], *operands)
        if name in REARRANGEMENTS:
            return list(REARRANGEMENTS[name](params, *operands))
        if name == "iota":
            return [_constant(np.indices(found.shape)[params["dimension"]], found.dtype)]
        if name in COMPOSED:
            shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in given]
            return self.call(jax.make_jaxpr(partial(COMPOSED[name], **params))(*shapes), *operands)
        if name == "reduce_sum":
            registers = self._summed(operands[0], found, params["axes"])
        elif name == "dot_general":
            registers = [self._product(operands, given, params["dimension_numbers"][0])]
        else:
            spread = (np.broadcast_to(x, found.shape) for x in operands)
            columns = zip(*(self.registers(x, y.dtype) for x, y in zip(spread, given, strict=True)), strict=True)
            kinds = type_of(given[0].dtype), type_of(found.dtype)
            registers = [self._instruction(name, *kinds, *column) for column in columns]
        return [self.array(registers, found.shape)]

    def _summed(self, entries: np.ndarray, found: Any, axes: Sequence[int]) -> list[str]:
        kind, assembly = type_of(found.dtype), self.assembly
        if self.is_spread(entries.shape) and tuple(axes) == (entries.ndim - 1,):
            return [assembly.block_total(kind, x, entries.shape[-1]) for x in self.registers(entries, found.dtype)]
        terms = np.moveaxis(entries, axes, range(len(axes))).reshape(-1, *found.shape)
        by_term = [self.registers(terms[k, ...], found.dtype) for k in range(len(terms))]
        return [assembly.added(kind, column) for column in zip(*by_term, strict=True)]

    def _product(self, operands: Sequence[Any], given: Sequence[Any], axes: Any) -> str:
        side = int(isinstance(operands[1], InMemory))
        matrix, vector, dtype = operands[side], operands[1 - side], given[1 - side].dtype
        if not isinstance(matrix, InMemory) or vector.ndim != 1:
            raise NotImplementedError("A kernel can only multiply a vector by one of its matrices.")
        value = self.assembly.aligned(type_of(dtype), list(vector), is_spread=True)
        return self.assembly.product(type_of(dtype), value, matrix.parameters[axes[side][0]], len(vector))

    def _instruction(self, name: str, kind: str, result: str, *operands: str) -> str:
        assembly, is_float = self.assembly, kind[0] == "f"
        if name in ("div", "sqrt") and kind == "f64":
            return assembly.quotient(*operands) if name == "div" else assembly.root(*operands)
        if name in _ARITHMETIC:
            return assembly.emit(f"{_ARITHMETIC[name][is_float]}.{kind}", kind, *operands)
        if name in _COMPARISONS and kind == "pred":
            kind, operands = "u32", tuple(assembly.convert(kind, "u32", x) for x in operands)
        if name in _COMPARISONS:
            return assembly.emit(f"setp.{name}{'u' * (is_float and name == 'ne')}.{kind}", result, *operands)
        if name in ("and", "or", "xor", "not"):
            return assembly.emit(f"{name}.{bits_of(kind)}", kind, *operands)
        if name in _SHIFTS:
            places = assembly.convert(kind, "u32", operands[1])
            return assembly.emit(_SHIFTS[name] + kind[1:], kind, operands[0], places)
        if name == "floor":
            return assembly.emit(f"cvt.rmi.{kind}.{kind}", kind, *operands)
        if name == "select_n" and kind == "pred":
            return assembly.select(result, operands[0], operands[2], operands[1])
        if name == "convert_element_type":
            return assembly.convert(kind, result, *operands)
        if name in ("bitcast_convert_type", "stop_gradient", "copy"):
            return operands[0]
        raise NotImplementedError(f"A kernel has no instruction for {name}.")
