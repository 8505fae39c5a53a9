"""The law of a report: all that the model must know of it, with defaults for whatever is not particular to one."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.scaling import Beside, Scaled, as_levels
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.filters import filled
from rtjax.numerics.trees import Node
from rtjax.options.reading import MEASURES

Learned = Mapping[str, Rows]  # by the names of the priors, with one value a lane


class Weighed(NamedTuple):
    """What a law makes of each report.

    Attributes:
        log_likelihood: Up to a term that depends on the report alone.
        outlier: The chance that it is one, which sets its flag.
        trust: Its square is what the preconditioner takes the report to be worth, against an ordinary one.
    """

    log_likelihood: Rows
    outlier: Any = 0.0
    trust: Any = 1.0


class Law(Node):
    """How a report scatters about its mean. A subclass must write `weigh` and `draw`, and may write the rest.

    All arrays have the time steps first, and the chains may follow, so work entry by entry. ``mean`` is in the unit
    of ``values``, and ``noise`` is a learned sd over the mean, which a law is free to ignore. Every attribute must be
    an array.

    Args:
        values: The reports, with NaN on the time steps without one. Those get a harmless value, and no weight.
        bounds: For each, a detection limit or the number that a suppressed count is under, and else 0.
    """

    measures: ClassVar[tuple[str, ...]] = MEASURES
    """The kinds of signal that it suits."""

    def __init__(self, values: np.ndarray, bounds: np.ndarray | float = 0.0) -> None:
        self.values: Rows = filled(np.asarray(values, float), np.isfinite(values))
        self.bounds: Rows = bounds + np.zeros(len(values))

    def weigh(self, mean: Rows, noise: Rows, learned: Learned) -> Weighed:
        """The log-likelihood of each report, in JAX. It is compiled, so it must be a pure function."""
        raise NotImplementedError

    @staticmethod
    def draw(
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Learned, bounds: np.ndarray
    ) -> np.ndarray:
        """A report for each mean, in NumPy, for the forecast and the predicted ranges."""
        raise NotImplementedError

    @classmethod
    def draw_alike(
        cls,
        rng: np.random.Generator,
        plain: np.ndarray,
        mean: np.ndarray,
        noise: Rows,
        learned: Learned,
        bounds: np.ndarray,
    ) -> np.ndarray:
        """For a scenario: a report for each ``mean``, by the same chance as `draw` has for the ``plain`` ones."""
        return cls.draw(rng, mean, noise, learned, bounds)

    @staticmethod
    def priors() -> dict[str, Prior]:
        """Of whatever it learns beside the noise. The values come back as ``learned``."""
        return {}

    @classmethod
    def check(cls, values: np.ndarray, beside: Beside) -> None:
        """Raise `rtjax.InputError` if it cannot take these values, which are as they were read."""

    @classmethod
    def scaled(cls, values: np.ndarray, beside: Beside, is_share: bool) -> Scaled:
        """Shares or concentrations in its unit. By default their median is 1,000, and a share becomes its odds."""
        return as_levels(values, beside, is_share)

    @staticmethod
    def as_read(drawn: np.ndarray, bounds: np.ndarray, unscaled: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Its values back in the unit of the file. ``unscaled`` undoes the unit and the odds of `scaled`."""
        return unscaled(drawn)

    @staticmethod
    def as_drawn(values: np.ndarray, bounds: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """The reports as `draw` would give them. Of several that one may be, the nearest under the ``highest``."""
        return values

    def precision(self, mean: Rows, noise: Rows, learned: Learned) -> Rows:
        """What an ordinary report says about the log of its mean. It only guides the sampler, so it may be rough.

        By default it is the curvature of `weigh` where the mean meets the report, or else that of a noisy count.
        """
        in_jax = jax.tree.map(jnp.asarray, self)

        def slope_of(function: Callable[[Array], Rows]) -> Callable[[Array], Rows]:
            return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]

        bend = slope_of(slope_of(lambda x: in_jax.weigh(jnp.exp(x), noise, learned).log_likelihood))
        curvature = -bend(jnp.log(jnp.maximum(in_jax.values, 1 / 2)))
        return library_of(mean).asarray(
            jnp.where((curvature > 0) & (curvature < np.inf), curvature, mean / (1 + noise**2 * mean))
        )

    def residual(self, mean: Rows, noise: Rows) -> Rows:
        """Roughly by how much each report would raise the log of its mean. This too only guides the sampler."""
        return library_of(mean).log((self.values + 1 / 2) / (mean + 1 / 2))

    def first_trust(self, mean: np.ndarray, noise: np.ndarray, rough: np.ndarray) -> Rows:
        """`Weighed.trust` where the chains start, given a ``rough`` one from the residuals."""
        return rough

    @classmethod
    def branches(cls) -> bool:
        """Whether its reports can correct the infections, and be nowcast. That takes the methods of `Count`."""
        return False


def typical(law: Law | type[Law]) -> dict[str, Rows]:
    """All that it learns, at its median."""
    return {name: np.asarray(prior.median) for name, prior in law.priors().items()}


def typical_precision(law: Law, mean: Rows, noise: Rows) -> Rows:
    """Its `Law.precision` there."""
    return law.precision(mean, noise, typical(law))
