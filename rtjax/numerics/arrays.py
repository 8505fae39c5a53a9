"""Arrays of either library, for formulas that run both on the host and in a compiled program."""

from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Rows: TypeAlias = jax.Array | np.ndarray  # (row, *lanes), unless a comment says otherwise


def library_of(array: Rows | float) -> ModuleType:
    """`jax.numpy` for its own arrays, and NumPy for anything else."""
    return jnp if isinstance(array, jax.Array) else np
