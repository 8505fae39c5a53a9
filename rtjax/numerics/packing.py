"""Many small arrays as one. Python pays for each array that it hands to a program, joins or splits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from rtjax.numerics.accelerator import in_vectors, on_accelerator
from rtjax.numerics.arrays import Rows, library_of

T = TypeVar("T")


def overwritten(room: Rows, parts: Sequence[Rows]) -> Rows:
    """The ``parts`` joined, which fill the ``room``. A CPU vectorises badly all that leads to a plain join."""
    parts = [part.reshape(-1, room.shape[-1]) for part in parts]
    if on_accelerator() or in_vectors():
        return jax.numpy.concatenate(parts)
    for part, start in zip(parts, accumulate(map(len, parts), initial=0), strict=False):
        room = jax.lax.dynamic_update_slice_in_dim(room, part, start, 0)
    return room


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed(Generic[T]):
    """A tree of (..., lane) arrays, in single precision. To JAX it is a tree with one leaf."""

    values: Rows  # (entry, lane)
    structure: Any = field(metadata={"static": True})
    shapes: tuple[tuple[int, ...], ...] = field(metadata={"static": True})  # without the lanes

    @classmethod
    def of(cls, tree: T) -> "Packed[T]":
        """From NumPy's arrays or JAX's."""
        leaves, structure = jax.tree.flatten(tree)
        rows = [x.reshape(-1, x.shape[-1]) for x in leaves]
        values = library_of(leaves[0]).concatenate(rows, dtype=np.float32)
        return cls(values, structure, tuple(x.shape[:-1] for x in leaves))

    def holding(self, values: Rows) -> "Packed[T]":
        """Other values of the same tree."""
        return Packed(values, self.structure, self.shapes)

    def unpacked(self) -> T:
        """On the host, its arrays are views."""
        ends, lanes = list(accumulate(map(math.prod, self.shapes))), self.values.shape[-1]
        parts = zip([0, *ends], ends, self.shapes, strict=False)
        tree: T = self.structure.unflatten([self.values[start:end].reshape(*x, lanes) for start, end, x in parts])
        return tree
