"""A prior for one positive quantity, as a function of a standard normal variable."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rtjax.numerics.arrays import Rows, library_of


class Prior(NamedTuple):
    """The prior of a positive number: log-normal, or for a share logit-normal.

    Attributes:
        median: Its median.
        sd: The standard deviation of its logarithm, or of its logit.
        is_share: Whether it lies between 0 and 1.
    """

    median: Rows | float
    sd: Rows | float
    is_share: bool = False

    def value(self, normal: Rows) -> Rows:
        """The quantity at which a standard normal variable has this value."""
        library = library_of(normal)
        if self.is_share:
            return 1 / (1 + (1 / self.median - 1) * library.exp(-self.sd * normal))
        return self.median * library.exp(self.sd * normal)

    def normal(self, value: np.ndarray | float) -> np.ndarray:
        """The inverse of `value`."""
        odds = (1 - self.median) / (1 - value) if self.is_share else 1
        return np.asarray(np.log(odds * value / self.median) / self.sd)


def values_of(priors: Mapping[str, Prior], normals: Rows) -> dict[str, Any]:
    """By name, from one row of ``normals`` for each prior."""
    return {name: prior.value(normals[timestep]) for timestep, (name, prior) in enumerate(priors.items())}
