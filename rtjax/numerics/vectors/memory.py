"""Where a graph's arrays lie in the one block of memory that its function works in."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rtjax.numerics.vectors.graph import PLACE_BITS, Operation

ALIGNMENT = 64  # bytes


class Place(NamedTuple):
    """Of an array."""

    start: int
    dtype: np.dtype
    shape: tuple[int, ...]  # with the lanes

    def within(self, memory: np.ndarray) -> np.ndarray:
        """As a view of those bytes."""
        return np.ndarray(self.shape, self.dtype, memory, self.start)


class Places(NamedTuple):
    """What a caller must know of the memory."""

    size: int
    arguments: list[Place]
    constants: list[tuple[Place, np.ndarray]]
    results: list[Place]


class Memory:
    """A node takes over the room that was freed last, which is still in the cache."""

    def __init__(self, nodes: int, lanes: int) -> None:
        self.size, self._lanes = 0, lanes
        self._starts, self._free = np.zeros(nodes, np.int64), defaultdict[int, list[int]](list)

    def _bytes(self, node: Operation) -> int:
        """An odd number of the cache's lines, or the arrays of one loop would all compete for the same few."""
        return (-(-node.numbers.size * node.dtype.itemsize * self._lanes // ALIGNMENT) | 1) * ALIGNMENT

    def allot(self, node: Operation) -> None:
        """Find room for it."""
        if free := self._free[self._bytes(node)]:
            self._starts[node.number] = free.pop()
        else:
            self._starts[node.number], self.size = self.size, self.size + self._bytes(node)

    def share(self, node: Operation, owner: Operation) -> None:
        """It is another name for the ``owner``."""
        self._starts[node.number] = self._starts[owner.number]

    def free(self, node: Operation) -> None:
        """Nothing reads it any more."""
        self._free[self._bytes(node)].append(self._starts[node.number])

    def offsets(self, numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Of these entries, in bytes."""
        return np.asarray(self._starts[numbers >> PLACE_BITS] + numbers % 2**PLACE_BITS * dtype.itemsize * self._lanes)

    def place(self, node: Operation, shape: tuple[int, ...]) -> Place:
        """``shape`` is that of one lane, and ends in a 1."""
        return Place(int(self._starts[node.number]), node.dtype, (*shape[:-1], self._lanes))
