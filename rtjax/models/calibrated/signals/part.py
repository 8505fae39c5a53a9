"""The law of a part of a known total, such as visits for one disease among all: beta-binomial, ordinary or rough."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from rtjax.errors import InputError
from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.count import OUTLIER_RATE, WILD_SHARE, dispersions, precision_of
from rtjax.models.calibrated.signals.law import Law, Learned, Weighed
from rtjax.models.calibrated.signals.scaling import LONGEST_ODDS, Beside, Scaled
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.filters import filled
from rtjax.numerics.negative_binomial import misfit, poisson_peak, size_peak


def _shares(mean: Rows, totals: Rows) -> tuple[Rows, Rows]:
    """Of the part and of the rest. The ``mean`` is the total times their odds, which follow the infections."""
    odds = library_of(mean).clip(mean / totals, 1 / LONGEST_ODDS, LONGEST_ODDS)
    return odds / (1 + odds), 1 / (1 + odds)


class Part(Law):
    """The usual law of a share of known totals, which are its bounds: beta-binomial, with outliers.

    Its values are the parts, its mean is the total times their odds, and its noise is that of the log odds.
    """

    measures = ("share",)

    def __init__(self, values: np.ndarray, bounds: np.ndarray) -> None:
        self.values, self.totals = np.nan_to_num(np.asarray(values, float)), np.maximum(bounds, 1.0)
        # The log binomial probability of each at its own share.
        self.peak = poisson_peak(self.values) + poisson_peak(self.totals - self.values) - poisson_peak(self.totals)

    @classmethod
    def check(cls, values: np.ndarray, beside: Beside) -> None:
        if "totals" not in beside:
            raise InputError(f"The law {cls.__name__} needs the share's denominators. Give the Signal its totals.")

    @classmethod
    def scaled(cls, values: np.ndarray, beside: Beside, is_share: bool) -> Scaled:
        known = beside["totals"] >= 1
        totals = np.rint(filled(beside["totals"], known))
        parts, unit = np.where(known, np.rint(values * totals), np.nan), 1 / np.median(totals)
        levels = (parts + 1 / 2) / (totals - parts + 1 / 2) / unit
        return Scaled(parts, totals, unit, np.log(totals / np.median(totals)), levels, np.zeros(len(parts), bool))

    @staticmethod
    def as_read(drawn: np.ndarray, bounds: np.ndarray, unscaled: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.asarray(drawn / np.maximum(bounds, 1))

    @staticmethod
    def priors() -> dict[str, Prior]:
        return {"outlier_rate": OUTLIER_RATE}

    def precision(self, mean: Rows, noise: Rows, learned: Learned) -> Rows:
        return precision_of(mean, noise)

    def residual(self, mean: Rows, noise: Rows) -> Rows:
        share, rest = _shares(mean, self.totals)
        return (self.values / self.totals - share) / (share * rest)

    def weigh(self, mean: Rows, noise: Rows, learned: Learned) -> Weighed:
        (share, rest), totals, rate = _shares(mean, self.totals), self.totals, learned["outlier_rate"]

        def term(counts: Rows, share: Rows, size: Rows) -> Rows:
            return size_peak(counts, size) - misfit(counts, share * totals, size)

        def beta_binomial(size: Rows) -> Rows:
            """As two negative binomials given their sum, which holds in single precision."""
            parts = term(self.values, share, size / rest) + term(totals - self.values, rest, size / share)
            return self.peak + parts - term(totals, 1 + 0 * share, size / (share * rest))

        ordinary, rough = (beta_binomial(1 / x) for x in dispersions(noise))
        wild = jnp.log(WILD_SHARE * rate / (totals + 1))
        parts = jnp.stack([ordinary + jnp.log(1 - rate), rough + jnp.log((1 - WILD_SHARE) * rate), wild])
        log_likelihood = jax.nn.logsumexp(parts, 0)
        is_ordinary = jnp.exp(parts[0] - log_likelihood)
        worth = precision_of(totals * share * rest, noise) / precision_of(mean, noise)
        return Weighed(log_likelihood, 1 - is_ordinary, is_ordinary * jnp.sqrt(worth))

    @staticmethod
    def draw(
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Learned, bounds: np.ndarray
    ) -> np.ndarray:
        """As for a count, the wild law is left out."""
        is_rough, totals = rng.random(mean.shape) < learned["outlier_rate"], np.maximum(bounds, 1)
        (share, rest), size = _shares(mean, totals), 1 / np.where(is_rough, *dispersions(noise)[::-1])
        return rng.binomial(totals.astype(int), rng.beta(size / rest, size / share))
