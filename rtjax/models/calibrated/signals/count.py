"""The law of a count: ordinary or rough, both negative binomial, or wild."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.law import Weighed
from rtjax.numerics.arrays import Rows
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.mixtures import log_sum_and_shares
from rtjax.numerics.negative_binomial import misfit, poisson_peak, size_peak
from rtjax.numerics.sums import repeat

OUTLIER_RATE = Prior(0.06, 0.6, is_share=True)
WILD_SHARE = 0.15  # of the outliers
ROUGHNESS = 3.0  # times the usual noise


def sizes(noise: Rows) -> tuple[Rows, Rows]:
    """The negative-binomial sizes of an ordinary report and of a rough one."""
    return 1 + 1 / noise**2, 1 + 1 / (ROUGHNESS * noise) ** 2


def precision_of(mean: Rows, noise: Rows) -> Rows:
    """What an ordinary count says about the log of its mean."""
    size, _ = sizes(noise)
    return mean * size / (mean + size)


def wild_law(counts: Rows, mean: Rows) -> Rows:
    """The log probability under P(Z ≥ z) = s / (s + z) with s = mean + 1: a zero, or a hundredfold backlog."""
    scale = mean + 1
    return jnp.log(scale / (scale + counts) / (scale + counts + 1))


class Mixture(NamedTuple):
    """Counts, with all that their law depends on except the mean. The peaks include the log of each part's weight."""

    counts: Rows
    size: Rows
    ordinary_peak: Rows
    rough_size: Rows
    rough_peak: Rows
    wild_peak: Rows

    def weigh(self, mean: Rows) -> Weighed:
        """As `Law.weigh`."""
        ordinary = self.ordinary_peak - misfit(self.counts, mean, self.size)
        rough = self.rough_peak - misfit(self.counts, mean, self.rough_size)
        wild = self.wild_peak + wild_law(self.counts, mean)
        log_likelihood, (ordinary, rough, wild) = log_sum_and_shares((ordinary, rough, wild))
        rough_trust = (1 + mean / self.size) / (1 + mean / self.rough_size)
        return Weighed(log_likelihood, rough + wild, ordinary + rough_trust * rough)


class Count(NamedTuple):
    """A `Law`, whose methods say what these do."""

    values: Rows
    peak: Rows  # the log Poisson probability of each at its own mean

    @classmethod
    def of(cls, values: np.ndarray, bounds: np.ndarray) -> "Count":
        return cls(values, poisson_peak(values))

    @staticmethod
    def priors() -> dict[str, Prior]:
        return {"outlier_rate": OUTLIER_RATE}

    def precision(self, mean: Rows, noise: Rows, learned: Mapping[str, Rows]) -> Rows:
        return precision_of(mean, noise)

    def residual(self, mean: Rows, noise: Rows) -> Rows:
        return self.values / mean - 1

    def mixture(self, noise: Rows, learned: Mapping[str, Rows]) -> Mixture:
        """The part of `weigh` that a loop over the days need not repeat."""
        rows, rate = len(self.values), learned["outlier_rate"]
        size, rough_size = computed_once(sizes(noise))

        def peak(size: Rows, weight: Rows) -> Rows:
            return computed_once(self.peak + size_peak(self.values, size) + repeat(jnp.log(weight), rows))

        ordinary_peak, rough_peak = peak(size, 1 - rate), peak(rough_size, (1 - WILD_SHARE) * rate)
        wild_peak = repeat(computed_once(jnp.log(WILD_SHARE * rate)), rows)
        return Mixture(self.values, size, ordinary_peak, rough_size, rough_peak, wild_peak)

    def weigh(self, mean: Rows, noise: Rows, learned: Mapping[str, Rows]) -> Weighed:
        return self.mixture(noise, learned).weigh(mean)

    @staticmethod
    def draw(
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Mapping[str, Rows], bounds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The wild law is left out: nobody wants a forecast of backlogs."""
        is_rough = rng.random(mean.shape) < learned["outlier_rate"]
        size = np.where(is_rough, *sizes(noise)[::-1])
        return rng.poisson(mean * rng.gamma(size) / size), is_rough
