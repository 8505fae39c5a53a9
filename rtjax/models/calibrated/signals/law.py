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
    trust: Rows  # what it says about its mean, over what an ordinary report would


class Law(Protocol):
    """A named tuple of (row, *lanes) arrays. ``noise`` is a report's sd over its mean, beyond any chance of its own."""

    @property
    def values(self) -> Rows:
        """The reports, each on the last row that it covers, and 0 on the other rows."""

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """The law of these reports."""

    @staticmethod
    def priors() -> dict[str, Prior]:
        """Of whatever it learns beside the noise. The values come back as ``learned``, one a lane."""

    @staticmethod
    def precision(mean: Rows, noise: Rows) -> Rows:
        """What an ordinary report says about the log of its mean. It only guides the sampler, so it may be rough."""

    def weigh(self, mean: Rows, noise: Rows, learned: Mapping[str, Rows]) -> Weighed:
        """Finite on every row, with a report or without."""

    @staticmethod
    def draw(
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Mapping[str, Rows]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A report for each mean, as a forecast should have it, and whether it is an outlier."""
