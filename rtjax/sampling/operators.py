"""The linear map C inside a penalty g(Cx), and its completion to an invertible one."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.errors import InputError

AUGMENTATIONS = ("ortho", "invert")
DENSE_UP_TO = 256  # days; beyond, two cumulative sums beat a matrix product


class Basis(NamedTuple):
    """Coordinates ``u = C̄x``: the first ``free`` are the added rows, and the rest are Cx."""

    free: int
    to_coordinates: Callable[[Array], Array]
    to_position: Callable[[Array], Array]


class Operator(Protocol):
    """What a sampler needs from C."""

    def apply(self, x: Array) -> Array: ...

    def transpose(self, y: Array) -> Array: ...

    def groups(self) -> tuple[Any, Any]:
        """Each row's group, such that rows of a group do not overlap, and each row's squared norm."""

    def basis(self, augmentation: str) -> Basis: ...


class Identity:
    """For a penalty on the position itself."""

    def apply(self, x: Array) -> Array:
        return x

    transpose = apply

    def groups(self) -> tuple[Any, Any]:
        return np.zeros((), int), 1.0

    def basis(self, augmentation: str) -> Basis:
        return Basis(0, self.apply, self.apply)


class Matrix:
    """Any C, as a dense (penalised term, variable) array."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = np.asarray(matrix, float)
        if self.matrix.ndim != 2 or not np.isfinite(self.matrix).all() or not self.matrix.any(axis=1).all():
            raise InputError("The operator must be a finite matrix, one row a penalised term, with no row of zeros.")

    def apply(self, x: Array) -> Array:
        return jnp.dot(self.matrix, x)

    def transpose(self, y: Array) -> Array:
        return jnp.dot(y, self.matrix)

    def groups(self) -> tuple[Any, Any]:
        touched = (self.matrix != 0).astype(float)
        overlap = touched @ touched.T > 0
        group = np.zeros(len(touched), int)
        for row in range(len(touched)):
            group[row] = min(set(range(row + 1)) - set(group[:row][overlap[row, :row]]))
        return group, (self.matrix**2).sum(1)

    def completed(self, augmentation: str) -> Any:
        """The square matrix C̄."""
        rows, size = self.matrix.shape
        free = size - rows
        if np.linalg.matrix_rank(self.matrix) < rows:
            raise InputError("The dual samplers need an operator with independent rows. Use rw, mala, moreau or pgdec.")
        null_space = np.linalg.svd(self.matrix)[2][rows:]
        if augmentation == "ortho":
            return np.vstack([null_space, self.matrix])
        # Slide the first row off the left edge, which continues a difference operator's band upward.
        added = np.array([np.r_[self.matrix[0, free - k :], np.zeros(free - k)] for k in range(free)]).reshape(-1, size)
        if np.linalg.matrix_rank(np.vstack([added, self.matrix])) < size:
            from scipy.linalg import qr

            added = np.eye(size)[qr(null_space, pivoting=True)[2][:free]]
        return np.vstack([added / np.linalg.norm(added, axis=1, keepdims=True), self.matrix])

    def basis(self, augmentation: str) -> Basis:
        square = self.completed(augmentation)
        inverse = np.linalg.inv(square)
        return Basis(len(square) - len(self.matrix), lambda x: jnp.dot(square, x), lambda u: jnp.dot(inverse, u))


class SecondDifference:
    """The papers' D2, with rows (1, -2, 1) / √6, in O(days)."""

    def __init__(self, days: int) -> None:
        self.days = days

    def apply(self, x: Array) -> Array:
        return (x[:-2] - 2 * x[1:-1] + x[2:]) / math.sqrt(6)

    def transpose(self, y: Array) -> Array:
        return self.apply(jnp.pad(y, 2))

    def groups(self) -> tuple[Any, Any]:
        return np.arange(self.days - 2) % 3, 1.0

    def _added_rows(self, augmentation: str) -> Any:
        if augmentation == "ortho":
            ramp = np.arange(self.days) - (self.days - 1) / 2
            return np.array([np.full(self.days, self.days**-0.5), ramp / np.linalg.norm(ramp)])
        return np.pad([[1, 0], [-2 / math.sqrt(5), 1 / math.sqrt(5)]], [(0, 0), (0, self.days - 2)])

    def completed(self, augmentation: str) -> Any:
        """The square matrix C̄."""
        rows = np.diff(np.eye(self.days), 2, axis=0) / math.sqrt(6)
        return np.vstack([self._added_rows(augmentation), rows])

    def basis(self, augmentation: str) -> Basis:
        added = self._added_rows(augmentation)
        lines = np.array([np.ones(self.days), np.linspace(-1, 1, self.days)]).T
        line_for = lines @ np.linalg.inv(added @ lines)

        def to_position(u: Array) -> Array:
            curve = math.sqrt(6) * jnp.cumsum(jnp.cumsum(jnp.pad(u[2:], (2, 0))))
            return curve + jnp.dot(line_for, u[:2] - jnp.dot(added, curve))

        return Basis(2, lambda x: jnp.concatenate([jnp.dot(added, x), self.apply(x)]), to_position)
