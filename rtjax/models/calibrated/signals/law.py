"""What the law of a report provides. A new law is one file with such a class, and one line in `LAWS`."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

import numpy as np

from rtjax.models.calibrated.priors import Prior
from rtjax.numerics.arrays import Rows


class Weighed(NamedTuple):
    """What a law makes of each report."""

    log_likelihood: Rows
    outlier: Rows  # the chance that it is one
    trust: Rows  # its square is what the preconditioner takes the report to be worth, against an ordinary one


class Law(Protocol):
    """A named tuple of (time, *lanes) arrays.

    ``noise`` is a report's sd over its mean, beyond any chance of its own. ``bounds`` are what else the law must know
    of each report, such as a detection limit or a denominator.
    """

    @property
    def values(self) -> Rows:
        """The reports, each on the last time step that it covers."""

    @classmethod
    def of(cls, values: np.ndarray, bounds: np.ndarray) -> Self:
        """The law of these reports. The values are 0 on the time steps without one."""

    @staticmethod
    def priors() -> dict[str, Prior]:
        """Of whatever it learns beside the noise. The values come back as ``learned``, one a lane."""

    def precision(self, mean: Rows, noise: Rows, learned: Mapping[str, Rows]) -> Rows:
        """What an ordinary report says about the log of its mean. It only guides the sampler, so it may be rough."""

    def residual(self, mean: Rows, noise: Rows) -> Rows:
        """Roughly by how much each report would raise the log of its mean. The arrays are NumPy's or JAX's."""

    def weigh(self, mean: Rows, noise: Rows, learned: Mapping[str, Rows]) -> Weighed:
        """Finite on every time step, with a report or without."""

    @staticmethod
    def draw(
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Mapping[str, Rows], bounds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A report for each mean, as a forecast should have it, and whether it is an outlier."""


def typical(law: Law) -> dict[str, Rows]:
    """All that it learns, at its median."""
    return {name: np.asarray(prior.median) for name, prior in law.priors().items()}


def typical_precision(law: Law, mean: Rows, noise: Rows) -> Rows:
    """Its `Law.precision` there."""
    return law.precision(mean, noise, typical(law))
