"""JAX's primitives as LLVM's instructions on vectors."""

import struct
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from rtjax.numerics.elementary import COMPOSED
from rtjax.numerics.rearranging import CALLS

# Products may join the sums that follow them. Nothing else is rounded otherwise than it is written.
_ON_FLOATS = {name: f"f{name} contract" for name in ("add", "sub", "mul", "div")}
_ON_INTEGERS = {name: name for name in ("add", "sub", "mul", "and", "or", "xor")}
_ON_INTEGERS |= {"shift_left": "shl", "shift_right_logical": "lshr", "shift_right_arithmetic": "ashr"}
_FUNCTIONS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor"}
_COMPARISONS = "lt", "le", "gt", "ge", "eq", "ne"
_OTHERS = "add_any", "neg", "not", "select_n", "convert_element_type", "bitcast_convert_type"
KNOWN = {*_ON_FLOATS, *_ON_INTEGERS, *_FUNCTIONS, *_COMPARISONS, *_OTHERS, *COMPOSED}


@cache
def _traced(name: str, dtypes: tuple[np.dtype, ...], **params: Any) -> Any:
    return jax.make_jaxpr(partial(COMPOSED[name], **params))(*(jax.ShapeDtypeStruct((), x) for x in dtypes))


class Instructions:
    """The lines of one function. A value is the name of a vector of so many ``lanes``, or a constant."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.lines, self.declared = lanes, list[str](), dict[str, None]()

    def emit(self, text: str) -> str:
        """The name of what this line gives."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def type_of(self, dtype: np.dtype) -> str:
        """Of a vector."""
        return f"<{self.lanes} x {_scalar(dtype)}>"

    def constant(self, value: Any, dtype: np.dtype) -> str:
        """The same in every lane."""
        value = np.asarray(value, dtype).item()
        text = f"0x{struct.pack('>d', value).hex()}" if dtype.kind == "f" else int(value)
        return f"splat ({_scalar(dtype)} {text})"

    def apply(self, name: str, dtype: np.dtype, given: list[np.dtype], *values: str, **params: Any) -> str:
        """A primitive whose result has that ``dtype``, and whose operands have the ``given`` ones."""
        kind, vector, operands = given[0].kind, self.type_of(given[0]), ", ".join(values)
        if name in COMPOSED:
            return self._call(_traced(name, tuple(given), **params), *values)
        if name in (known := _ON_FLOATS if kind == "f" else _ON_INTEGERS):
            return self.emit(f"{known[name]} {vector} {operands}")
        if name in _COMPARISONS:
            if kind == "f":
                return self.emit(f"fcmp {'u' if name == 'ne' else 'o'}{name} {vector} {operands}")
            sign = "" if name in ("eq", "ne") else "s" if kind == "i" else "u"
            return self.emit(f"icmp {sign}{name} {vector} {operands}")
        if name in _FUNCTIONS and kind == "f":
            function = f"{vector} @llvm.{_FUNCTIONS[name]}.v{self.lanes}f{8 * dtype.itemsize}"
            self.declared[f"declare {function}({vector})"] = None
            return self.emit(f"call {function}({vector} {operands})")
        if name == "neg":
            return self.emit(
                f"fneg {vector} {operands}" if kind == "f" else f"sub {vector} zeroinitializer, {operands}"
            )
        if name == "not":
            return self.emit(f"xor {vector} {operands}, {self.constant(~np.zeros((), dtype), dtype)}")
        if name == "select_n" and kind == "b":
            result = self.type_of(dtype)
            return self.emit(f"select {vector} {values[0]}, {result} {values[2]}, {result} {values[1]}")
        if name == "bitcast_convert_type" and given[0].itemsize == dtype.itemsize:
            return self.emit(f"bitcast {vector} {operands} to {self.type_of(dtype)}")
        if name in ("convert_element_type", "copy"):
            return self.converted(values[0], given[0], dtype)
        raise NotImplementedError(f"There is no instruction for {name} of {given[0]}.")

    def converted(self, value: str, old: np.dtype, new: np.dtype) -> str:
        """To another type of number."""
        if _scalar(old) == _scalar(new):
            return value
        if new.kind == "b":
            return self.apply("ne", new, [old], value, "zeroinitializer")
        grows, signs = (
            old.kind == "b" or new.itemsize > old.itemsize,
            ["s" if x.kind == "i" else "u" for x in (old, new)],
        )
        how = {
            (True, True): "fpext" if grows else "fptrunc",
            (True, False): f"fpto{signs[1]}i",
            (False, True): f"{signs[0]}itofp",
            (False, False): ("sext" if old.kind == "i" else "zext") if grows else "trunc",
        }[old.kind == "f", new.kind == "f"]
        return self.emit(f"{how} {self.type_of(old)} {value} to {self.type_of(new)}")

    def _call(self, closed: Any, *arguments: str) -> str:
        values = dict(zip(closed.jaxpr.invars, arguments, strict=True))

        def read(var: Any) -> str:
            return self.constant(value.val, var.aval.dtype) if isinstance(value := var, Literal) else values[var]

        for equation in closed.jaxpr.eqns:
            name, (found,), operands = equation.primitive.name, equation.outvars, map(read, equation.invars)
            if name in CALLS:
                values[found] = self._call(equation.params[CALLS[name]], *operands)
            else:
                values[found] = self.apply(name, found.aval.dtype, [x.aval.dtype for x in equation.invars], *operands)
        return read(closed.jaxpr.outvars[0])


def _scalar(dtype: np.dtype) -> str:
    if dtype.kind not in "fiub":
        raise NotImplementedError(f"There are no vectors of {dtype}.")
    if dtype.kind == "f":
        return {4: "float", 8: "double"}[dtype.itemsize]
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"
