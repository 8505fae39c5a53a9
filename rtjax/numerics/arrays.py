"""Arrays of either library, for formulas that run both on the host and in a compiled program."""

from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Rows: TypeAlias = jax.Array | np.ndarray  # (row, *lanes), unless a comment says otherwise
Tree: TypeAlias = Any  # tuples and dictionaries of such arrays, nested in whatever way their owner chooses


def library_of(array: Rows | float) -> ModuleType:
    """`jax.numpy` for its own arrays, and NumPy for anything else."""
    return jnp if isinstance(array, jax.Array) else np
