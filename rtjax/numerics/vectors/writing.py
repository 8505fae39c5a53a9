"""A planned graph as one LLVM function, ``run``, whose only argument is the memory that it works in."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtjax.numerics.vectors.graph import PLACE_BITS, Dataflow, Entries, Operation, Scan
from rtjax.numerics.vectors.instructions import Instructions
from rtjax.numerics.vectors.memory import Memory, Places
from rtjax.numerics.vectors.planning import Plan, members, turns_of

BYTE = np.dtype(np.uint8)  # holds a truth value in memory

Known = dict[int, str]  # the entries that are in registers


class Writer(Instructions):
    """Of the steps of a ``plan``."""

    def __init__(self, graph: Dataflow, plan: Plan, lanes: int) -> None:
        super().__init__(lanes)
        self.graph, self.plan, self.memory = graph, plan, Memory(len(graph.nodes), lanes)
        self.tables: dict[str, str] = {}  # the name of each
        self._turns: dict[Scan, str] = {}
        self._block = "entry"

    def _moved(self, pointer: str, gaps: Any, indices: tuple[str, ...]) -> str:
        for gap, index in zip(gaps, indices, strict=True):
            pointer = self.emit(f"getelementptr i8, ptr {pointer}, i64 {self.emit(f'mul i64 {index}, {gap}')}")
        return pointer

    def _pointer(self, numbers: np.ndarray, dtype: np.dtype, *indices: str) -> str:
        """To ``numbers[indices]``. Entries that are not evenly spaced are looked up in a table."""
        offsets = self.memory.offsets(numbers, dtype)
        first, gaps = offsets.flat[0], [np.diff(offsets, axis=k, append=0).flat[0] for k in range(len(indices))]
        if not indices or (offsets == first + np.tensordot(gaps, np.indices(offsets.shape), 1)).all():
            return self.emit(f"getelementptr i8, ptr {self._moved('%memory', gaps, indices)}, i64 {first}")
        table = f"private constant [{offsets.size} x i32] [{', '.join(f'i32 {x}' for x in offsets.flat)}]"
        name = self.tables.setdefault(table, f"@table{len(self.tables)}")
        offset = self.emit(f"load i32, ptr {self._moved(name, np.empty(offsets.shape, np.int32).strides, indices)}")
        return self.emit(f"getelementptr i8, ptr %memory, i32 {offset}")

    def _load(self, numbers: np.ndarray, dtype: np.dtype, *indices: str) -> str:
        held, pointer = BYTE if dtype.kind == "b" else dtype, self._pointer(numbers, dtype, *indices)
        return self.converted(self.emit(f"load {self.type_of(held)}, ptr {pointer}, align 1"), held, dtype)

    def _store(self, value: str, numbers: np.ndarray, dtype: np.dtype, *indices: str) -> None:
        held, pointer = BYTE if dtype.kind == "b" else dtype, self._pointer(numbers, dtype, *indices)
        self.lines.append(f"store {self.type_of(held)} {self.converted(value, dtype, held)}, ptr {pointer}, align 1")

    def _value(self, number: Any, known: Known) -> str:
        if number not in known:
            node = self.graph.nodes[number >> PLACE_BITS]
            if node.name == "constant":
                return self.constant(node.params["values"][number % 2**PLACE_BITS], node.dtype)
            known[number] = self._load(number, node.dtype)
        return known[number]

    @contextmanager
    def _loop(self, turns: int, totals: dict[Operation, tuple[str, str]]) -> Iterator[str]:
        """Gives the turn's number. The body enters the ``totals``, each by its names before and after it."""
        before, name = self._block, f"loop{len(self.lines)}"
        self.lines += f"br label %{name}", f"{name}: ; of {turns} turns", ""
        self._block, head = name, len(self.lines) - 1
        yield f"%{name}.turn"
        following = self.emit(f"add nuw nsw i64 %{name}.turn, 1")
        running = [("i64", f"%{name}.turn", following), *((self.type_of(x.dtype), *y) for x, y in totals.items())]
        self.lines[head] = "\n".join(
            f"{old} = phi {kind} [zeroinitializer, %{before}], [{new}, %{self._block}]" for kind, old, new in running
        )
        is_last, self._block = self.emit(f"icmp eq i64 {following}, {turns}"), f"{name}.end"
        self.lines += f"br i1 {is_last}, label %{self._block}, label %{name}", f"{self._block}:"

    def _entry(self, node: Operation, values: list[str], place: int | slice, *index: str) -> str:
        """That of a node at a ``place``; or, for a slice of all places, at the ``index`` of a loop."""
        if node.name == "stacked":
            own = node.numbers.reshape(node.scan.length, -1)[:, place]
            self._store(values[0], own, node.dtype, self._turns[node.scan], *index)
            return values[0]
        if node.name == "taken":
            value = self._load(node.inputs[0].numbers[:, place], node.dtype, self._turns[node.scan], *index)
        else:
            value = self.apply(node.name, node.dtype, [x.sources[0].dtype for x in node.inputs], *values, **node.params)
        if node in self.plan.stored:
            self._store(value, node.numbers[place], node.dtype, *index)
        return value

    def _unrolled(self, node: Operation, known: Known) -> None:
        for place in range(turns_of(node)):
            values = [self._value(x.numbers[place], known) for x in node.inputs if node.name != "taken"]
            value = self._entry(node, values, place)
            if node.name != "stacked":
                known[node.numbers[place]] = value

    def _rolled(self, nodes: tuple[Operation, ...], known: Known) -> None:
        inputs, totals = {x: [] if x.name == "taken" else x.inputs for x in nodes}, dict[Operation, tuple[str, str]]()
        fixed = (x for own in inputs.values() for x in own if x.is_one)
        values: dict[Entries | Operation, str] = {x: self._value(x.numbers[0], known) for x in fixed}
        with self._loop(turns_of(nodes[0]), totals) as index:
            for node, own in inputs.items():
                for x in own:
                    made = values.get(x) or (x.whole and values.get(x.whole))
                    values[x] = made or self._load(x.numbers, x.sources[0].dtype, index)
                if node.name == "total":
                    so_far = f"%total{node.number}"
                    totals[node] = so_far, self.apply("add", node.dtype, [node.dtype], so_far, values[own[0]])
                else:
                    values[node] = self._entry(node, [values[x] for x in own], slice(None), index)
        for node, (_, value) in totals.items():
            known[node.numbers[0]] = value
            if node in self.plan.stored:
                self._store(value, node.numbers[0], node.dtype)

    def _carry(self, node: Operation, entries: Entries, known: Known) -> None:
        if entries.whole is node:
            return
        if self.plan.is_rolled(node):
            same = entries.is_one and self._value(entries.numbers[0], known)
            with self._loop(turns_of(node), {}) as index:
                self._store(same or self._load(entries.numbers, node.dtype, index), node.numbers, node.dtype, index)
            return
        for own, number in zip(node.numbers, entries.numbers, strict=True):
            self._store(self._value(number, known), own, node.dtype)

    def _scan(self, scan: Scan, known: Known) -> None:
        carried, stacked, final = (
            [x for x in self.plan.nodes if x.scan is scan and x.name == name]
            for name in ("carried", "stacked", "final")
        )
        for node in carried + stacked:
            self.memory.allot(node)
        for node in final:
            self.memory.share(node, node.inputs[0].sources[0])
        for node in carried:
            self._carry(node, node.inputs[0], known)
        with self._loop(scan.length, {}) as turn:
            self._turns[scan] = self.emit(f"sub i64 {scan.length - 1}, {turn}") if scan.reverse else turn
            self.write(scan, within := dict(known))
            for node in carried:
                self._carry(node, node.inputs[1], within)

    def write(self, scan: Scan, known: Known) -> None:
        """One turn of it."""
        for step in self.plan.steps[scan]:
            for node in members(step):
                if node in self.plan.stored and isinstance(node, Operation) and node.name != "stacked":
                    self.memory.allot(node)
            if isinstance(step, Scan):
                self._scan(step, known)
            elif isinstance(step, Operation):
                self._unrolled(step, known)
            else:
                self._rolled(step, known)
            for node in self.plan.freed[step]:
                self.memory.free(node)


def written(closed: Any, lanes: int) -> tuple[str, Places]:
    """A traced function whose arguments and results all end in an axis of one lane."""
    graph = Dataflow()
    given = [(graph.add("argument", x.dtype, x.size, graph.top), x.shape) for x in closed.in_avals]
    found = graph.call(closed, graph.top, *(node.numbers.reshape(shape) for node, shape in given))
    results = [(graph.side_by_side(x, y.dtype), y.shape) for x, y in zip(found, closed.out_avals, strict=True)]
    plan = Plan([node for node, _ in results])
    writer = Writer(graph, plan, lanes)
    constants = [(x, x.params["values"][:, None]) for x in plan.nodes if x.name == "constant" and x in plan.stored]
    for node, _ in given + constants:
        writer.memory.allot(node)
    writer.write(graph.top, {})
    place = writer.memory.place
    if writer.memory.size >= 2**31:
        raise NotImplementedError("The tables cannot reach so much memory.")
    filled = [(place(node, values.shape), values) for node, values in constants]
    places = Places(writer.memory.size, [place(*x) for x in given], filled, [place(*x) for x in results])
    head = [*writer.declared, *(f"{name} = {text}" for text, name in writer.tables.items())]
    body = 'define void @run(ptr noalias %memory) nounwind "min-legal-vector-width"="512" {', "entry:", *writer.lines
    return "\n".join([*head, *body, "ret void", "}"]), places
