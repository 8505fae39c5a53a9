"""A traced function as a graph. An array is a NumPy array of its entries' numbers, so rearranging it costs nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jax.extend.core import Literal

from rtjax.numerics.rearranging import CALLS, REARRANGEMENTS
from rtjax.numerics.vectors.instructions import KNOWN

PLACE_BITS = 32  # of an entry's number; those above hold its node's
REDUCTIONS = {"reduce_sum": "add", "reduce_max": "max"}
MOST_ADDED = 32  # terms that are summed without a loop


@dataclass(eq=False)
class Scan:
    """A loop with a state. The function itself is one of a single turn."""

    outer: tuple["Scan", ...] = ()  # the outermost first
    length: int = 1
    reverse: bool = False


@dataclass(eq=False)
class Entries:
    """What a node reads, in the order of its own entries. Equal ones are the same object."""

    numbers: np.ndarray
    sources: list["Operation"]

    @cached_property
    def is_one(self) -> bool:
        """Whether they are all the same entry."""
        return bool((self.numbers == self.numbers.flat[0]).all())

    @cached_property
    def whole(self) -> "Operation | None":
        """The node of which they are all the entries, in order."""
        return self.sources[0] if self.sources and np.array_equal(self.numbers, self.sources[0].numbers) else None


@dataclass(eq=False)
class Operation:
    """A node: a primitive that works entry by entry, a total, an argument, a constant, or a part of a scan.

    A scan has ``carried`` nodes, which read their first and their next value, and are ``final`` after it. It reads
    one turn's ``taken`` entries, and gives all turns' ``stacked`` ones.
    """

    number: int
    name: str
    dtype: np.dtype
    numbers: np.ndarray  # of its entries
    scan: Scan  # in which it is computed
    inputs: list[Entries]
    params: dict[str, Any] = field(default_factory=dict)

    @property
    def known_in(self) -> Scan:
        """The outermost scan in which its value can be read."""
        return self.scan.outer[-1] if self.name in ("final", "stacked") else self.scan


class Dataflow:
    """Work that was done before is not done again, and work that no turn of a scan changes is done before it."""

    def __init__(self) -> None:
        self.top = Scan()
        self.nodes: list[Operation] = []
        self._entries: dict[Any, Entries] = {}
        self._made: dict[Any, Operation] = {}

    def _read(self, numbers: np.ndarray) -> Entries:
        if (key := (numbers.shape, numbers.tobytes())) not in self._entries:
            sources = [self.nodes[k] for k in np.unique(numbers >> PLACE_BITS).tolist()]
            self._entries[key] = Entries(numbers, sources)
        return self._entries[key]

    def add(self, name: str, dtype: Any, size: int, scan: Scan, *inputs: np.ndarray, **params: Any) -> Operation:
        """A new node."""
        numbers = (len(self.nodes) << PLACE_BITS) + np.arange(size)
        self.nodes.append(
            Operation(len(self.nodes), name, np.dtype(dtype), numbers, scan, list(map(self._read, inputs)), params)
        )
        return self.nodes[-1]

    def _constant(self, values: Any, dtype: Any) -> np.ndarray:
        values = np.asarray(values, dtype)
        distinct = values.ravel()[:1] if values.size and (values == values.flat[0]).all() else values.ravel()
        if (key := (values.dtype, distinct.tobytes())) not in self._made:
            self._made[key] = self.add("constant", dtype, distinct.size, self.top, values=distinct)
        return np.resize(self._made[key].numbers, values.shape)

    def _computed(self, name: str, dtype: Any, *inputs: np.ndarray, **params: Any) -> np.ndarray:
        read = list(map(self._read, inputs))
        if (key := (name, np.dtype(dtype), *read, *params.items())) not in self._made:
            scan = max((x.known_in for entries in read for x in entries.sources), key=lambda scan: len(scan.outer))
            self._made[key] = self.add(name, dtype, 1 if name == "total" else len(inputs[0]), scan, *inputs, **params)
        return self._made[key].numbers

    def _each(self, name: str, dtype: Any, *operands: np.ndarray, **params: Any) -> np.ndarray:
        shape = np.broadcast_shapes(*(x.shape for x in operands))
        inputs = [(x if x.shape == shape else np.broadcast_to(x, shape)).ravel() for x in operands]
        if 0 in shape:
            return inputs[0].reshape(shape)
        for own, other in (inputs, inputs[::-1]) if name in ("add", "mul") else ():
            if (other == self._constant(name == "mul", dtype)).all():
                return own.reshape(shape)
        if all(self._read(x).is_one for x in inputs):
            return np.full(shape, self._computed(name, dtype, *(x[:1] for x in inputs), **params)[0])
        return self._computed(name, dtype, *inputs, **params).reshape(shape)

    def _reduced(self, name: str, terms: np.ndarray, axes: Sequence[int], found: Any) -> np.ndarray:
        if not terms.size:
            return self._constant(np.zeros(found.shape), found.dtype)
        terms = np.moveaxis(terms, axes, range(len(axes))).reshape(-1, found.size)
        if name == "add" and len(terms) > max(MOST_ADDED, found.size):
            return np.reshape([self._computed("total", found.dtype, x) for x in terms.T], found.shape)
        parts = list(terms)
        while len(parts) > 1:  # in pairs, so that the additions need not wait for each other
            parts = [*parts[2:], self._each(name, found.dtype, *parts[:2])]
        return np.reshape(parts[0], found.shape)

    def _scan(self, within: Scan, equation: Any, *operands: np.ndarray) -> list[np.ndarray]:
        params, dtypes = equation.params, [var.aval.dtype for var in equation.invars]
        scan = Scan((*within.outer, within), params["length"], params["reverse"])
        groups = params["ft_in"].unpack() if "ft_in" in params else None  # as newer versions of JAX count them
        first, carried = map(len, groups[:2]) if groups else (params["num_consts"], params["num_carry"])
        last = first + carried
        state = [
            self.add("carried", dtypes[k], operands[k].size, scan, operands[k].ravel()) for k in range(first, last)
        ]
        arguments = [
            *operands[:first],
            *(x.numbers.reshape(y.shape) for x, y in zip(state, operands[first:], strict=False)),
        ]
        for x, dtype in zip(operands[last:], dtypes[last:], strict=True):
            changes = not (x == x[:1]).all()
            turn = self.add("taken", dtype, x[0].size, scan, x.reshape(len(x), -1)).numbers if changes else x[0]
            arguments.append(np.reshape(turn, x.shape[1:]))
        results, found = self.call(params["jaxpr"], scan, *arguments), []
        for node, after in zip(state, results, strict=False):
            # Another state's entries may be overwritten before they are read.
            read = self._read(after.ravel())
            is_safe = read.whole is node or not any(x.name == "carried" and x.scan is scan for x in read.sources)
            node.inputs.append(
                read if is_safe else self._read(self.add("copy", node.dtype, after.size, scan, read.numbers).numbers)
            )
            found.append(self.add("final", node.dtype, after.size, scan, node.numbers))
        for y, var in zip(results[len(state) :], equation.outvars[len(state) :], strict=True):
            found.append(self.add("stacked", var.aval.dtype, var.aval.size, scan, y.ravel()))
        return [x.numbers.reshape(var.aval.shape) for x, var in zip(found, equation.outvars, strict=True)]

    def side_by_side(self, numbers: np.ndarray, dtype: Any) -> Operation:
        """A node with just these entries."""
        return self._read(numbers.ravel()).whole or self.add("copy", dtype, numbers.size, self.top, numbers.ravel())

    def call(self, closed: Any, within: Scan, *arguments: np.ndarray) -> list[np.ndarray]:
        """The results of a traced function. It raises `NotImplementedError` for what it cannot follow."""
        jaxpr: Any = closed.jaxpr
        constants = [self._constant(x, var.aval.dtype) for x, var in zip(closed.consts, jaxpr.constvars, strict=True)]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(var: Any) -> np.ndarray:
            return self._constant(value.val, var.aval.dtype) if isinstance(value := var, Literal) else values[var]

        for equation in jaxpr.eqns:
            found = self._apply(within, equation, *map(read, equation.invars))
            values.update(zip(equation.outvars, found, strict=True))
        return list(map(read, jaxpr.outvars))

    def _apply(self, within: Scan, equation: Any, *operands: np.ndarray) -> list[np.ndarray]:
        name, params = equation.primitive.name, equation.params
        if name in CALLS:
            return self.call(params[CALLS[name]], within, *operands)
        if name in REARRANGEMENTS:
            return list(REARRANGEMENTS[name](params, *operands))
        if name in ("stop_gradient", "copy"):
            return list(operands)
        if name == "scan" and params["length"]:
            return self._scan(within, equation, *operands)
        if name not in (*KNOWN, *REDUCTIONS, "iota"):
            raise NotImplementedError(f"There is no instruction for {name}.")
        found = equation.outvars[0].aval
        if name == "iota":
            return [self._constant(np.indices(found.shape)[params["dimension"]], found.dtype)]
        if name in REDUCTIONS:
            return [self._reduced(REDUCTIONS[name], operands[0], params["axes"], found)]
        own = {"y": params["y"]} if name == "integer_pow" else {}
        return [self._each(name.removesuffix("_any"), found.dtype, *operands, **own)]
