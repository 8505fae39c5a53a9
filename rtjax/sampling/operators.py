"""The linear map C inside a penalty g(Cx), and its completion to an invertible one."""

import math
from collections.abc import Callable
from operator import matmul
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.errors import InputError
from rtjax.numerics.arrays import library_of
from rtjax.numerics.trees import Node, as_tree

AUGMENTATIONS = ("ortho", "invert")
DENSE_UP_TO = 256  # days; beyond, two cumulative sums beat a matrix product


class Basis(NamedTuple):
    """Coordinates ``u = C̄x``: the first ``free`` are the added rows, and the rest are Cx."""

    free: int
    to_coordinates: Callable[[Array], Array]
    to_position: Callable[[Array], Array]


class Operator(Node):
    """What a sampler needs from C. The dual samplers and PGdec need it `explicit`."""

    def apply(self, x: Array) -> Array:
        raise NotImplementedError

    def transpose(self, y: Array, like: Array) -> Array:
        """Cᵀy, which is shaped ``like`` a position."""
        transposed: Array = jax.vjp(self.apply, like)[1](y)[0]
        return transposed

    def explicit(self, like: Array) -> "Operator":
        """The same map in a form that has `groups` and a `basis`."""
        return self

    def groups(self) -> tuple[Any, Any]:
        """Each row's group, such that rows of a group do not overlap, and each row's squared norm."""
        raise NotImplementedError

    def basis(self, augmentation: str) -> Basis:
        raise NotImplementedError


class Identity(Operator):
    """For a penalty on the position itself."""

    def apply(self, x: Array) -> Array:
        return x

    def transpose(self, y: Array, like: Array) -> Array:
        return y

    def groups(self) -> tuple[Any, Any]:
        return np.zeros((), int), 1.0

    def basis(self, augmentation: str) -> Basis:
        return Basis(0, self.apply, self.apply)


class LinearFunction(Operator):
    """Any C, as a linear JAX function of the position."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = as_tree(function)

    def apply(self, x: Array) -> Array:
        return jnp.ravel(self.function(x))

    def explicit(self, like: Array) -> "Matrix":
        with jax.ensure_compile_time_eval():
            return Matrix(jax.jacfwd(self.apply)(jnp.zeros(like.shape, like.dtype)))


def _on_host(array: Any) -> Any:
    """NumPy's, unless it is traced. Whatever follows from it is then a constant of the program."""
    return array if isinstance(array, jax.core.Tracer) else np.asarray(array, float)


class Matrix(Operator):
    """Any C, as a dense (penalised term, variable) array. One that is traced cannot be checked."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix = _on_host(matrix)
        if matrix.ndim != 2 or (library_of(matrix) is np and not (np.isfinite(matrix).all() and matrix.any(1).all())):
            raise InputError("The operator must be a finite matrix, one row a penalised term, with no row of zeros.")

    def apply(self, x: Array) -> Array:
        return jnp.dot(self.matrix, x)

    def transpose(self, y: Array, like: Array) -> Array:
        return jnp.dot(y, self.matrix)

    def groups(self) -> tuple[Any, Any]:
        matrix = _on_host(self.matrix)
        numbers = np.arange(len(matrix))

        def place(row: Array, group: Array) -> Array:
            """In the first group that holds no earlier row which it overlaps."""
            return group.at[row].set(((group == numbers[:, None]) & overlap[row]).any(1).argmin().astype(group.dtype))

        with jax.ensure_compile_time_eval():
            overlap = jnp.asarray(abs(matrix) @ abs(matrix).T > 0)
            group = jax.lax.fori_loop(0, len(matrix), place, jnp.full(len(matrix), -1))
        return library_of(matrix).asarray(group), (matrix**2).sum(1)

    def completed(self, augmentation: str) -> Any:
        """The square matrix C̄."""
        matrix = _on_host(self.matrix)
        library, (rows, size) = library_of(matrix), matrix.shape
        if rows > size or (library is np and np.linalg.matrix_rank(matrix) < rows):
            raise InputError("The dual samplers need an operator with independent rows. Use rw, mala, moreau or pgdec.")
        ortho = library.vstack([library.linalg.svd(matrix)[2][rows:], matrix])
        if augmentation == "ortho" or rows == size:
            return ortho
        # Slide the first row off the left edge, which continues a difference operator's band upward.
        added = library.array([library.pad(matrix[0, k:], (0, k)) for k in range(size - rows, 0, -1)])
        norms = library.linalg.norm(added, axis=1, keepdims=True)
        slid = library.vstack([added / library.where(norms > 0, norms, 1), matrix])
        return library.where(library.linalg.matrix_rank(slid) == size, slid, ortho)

    def basis(self, augmentation: str) -> Basis:
        square = self.completed(augmentation)
        inverse = library_of(square).linalg.inv(square)
        return Basis(len(square) - len(self.matrix), lambda x: jnp.dot(square, x), lambda u: jnp.dot(inverse, u))


def as_operator(given: Any) -> Operator:
    """From nothing, a function, a sparse matrix of SciPy's or JAX's, or a dense one."""
    if given is None or isinstance(given, Operator):
        return Identity() if given is None else given
    if hasattr(given, "tocoo"):
        from jax.experimental.sparse import BCOO

        given = BCOO.from_scipy_sparse(given.astype(float))
    if hasattr(given, "todense"):
        return LinearFunction(jax.tree_util.Partial(matmul, given))
    return LinearFunction(given) if callable(given) else Matrix(given)


class SecondDifference(Operator):
    """The papers' D2, with rows (1, -2, 1) / √6, in O(days)."""

    static = ("days",)

    def __init__(self, days: int) -> None:
        self.days = days

    def apply(self, x: Array) -> Array:
        return (x[:-2] - 2 * x[1:-1] + x[2:]) / math.sqrt(6)

    def transpose(self, y: Array, like: Array) -> Array:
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
