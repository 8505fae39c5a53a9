"""The law of a count: ordinary or rough, both negative binomial, or wild."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.law import Law, Learned, Weighed
from rtjax.numerics.arrays import Rows
from rtjax.numerics.hints import computed_once
from rtjax.numerics.negative_binomial import chance_among, chance_and_slope, poisson_peak, slope_in_mean
from rtjax.numerics.sums import repeat, total

OUTLIER_RATE = Prior(0.06, 0.6, is_share=True)
CLUMP = Prior(0.7, 1.5)  # the further cases that come with each one, from a household or a laboratory's batch
WILD_SHARE = 0.15  # of the outliers
ROUGHNESS = 3.0  # times the usual noise
USUAL_BOUND, LARGEST_BOUND = 12, 200  # of a suppressed count; each has a program, and one beyond says nothing


def dispersions(noise: Rows) -> tuple[Rows, Rows]:
    """Of an ordinary report and of a rough one: the variance over the squared mean, where cases are many."""
    return noise**2 / (1 + noise**2), noise**2 / (ROUGHNESS**-2 + noise**2)


def size_of(mean: Rows, dispersion: Rows, clump: Rows | float) -> Rows:
    """That of the negative binomial whose variance is ``mean (1 + clump) + dispersion mean²``."""
    return mean / (clump + dispersion * mean)


def precision_of(mean: Rows, noise: Rows, clump: Rows | float = 0.0) -> Rows:
    """What an ordinary count says about the log of its mean."""
    return mean / (1 + clump + dispersions(noise)[0] * mean)


def wild_law(counts: Rows, mean: Rows) -> Rows:
    """The probability under P(Z ≥ z) = s / (s + z) with s = mean + 1: a zero, or a hundredfold backlog."""
    scale = mean + 1
    return scale / ((scale + counts) * (scale + counts + 1))


def _wild_under(bounds: Rows, mean: Rows) -> Rows:
    return jnp.maximum(bounds, 1) / (mean + 1 + bounds)


def _weights(rate: Rows) -> tuple[Rows, Rows, Rows]:
    """Of an ordinary report, a rough one and a wild one."""
    return 1 - rate, (1 - WILD_SHARE) * rate, WILD_SHARE * rate


class Chances(NamedTuple):
    """What it takes logarithms to know of a count, so that they are taken once."""

    whole: Rows  # its probability; the wild law keeps that far from underflow
    ordinary: Rows  # the chance that it is
    rough: Rows
    by_sizes: tuple[Rows, ...]  # the slopes of those two laws' logarithms in their sizes


@jax.custom_jvp
def _mixed(known: Chances, counts: Rows, mean: Rows, sizes: tuple[Rows, Rows], rate: Rows) -> tuple[Rows, Rows, Rows]:
    """The log-likelihood and the two chances, as functions of what they are ``known`` from."""
    return jnp.log(known.whole), known.ordinary, known.rough


@_mixed.defjvp
def _mixed_derivative(primals: Any, tangents: Any) -> Any:
    """From the slopes of the parts' logarithms. JAX's own would overflow, and takes several times the divisions."""
    (known, counts, mean, sizes, rate), (_, _, by_mean, by_sizes, by_rate) = primals, tangents
    _, ordinary, rough = found = _mixed(*primals)
    of_ordinary, of_rough = (
        computed_once(slope_in_mean(counts, mean, size)) * by_mean + slope * by_size
        for size, slope, by_size in zip(sizes, known.by_sizes, by_sizes, strict=True)
    )
    of_wild = computed_once(1 / (mean + 1) - 1 / (mean + 1 + counts) - 1 / (mean + 2 + counts)) * by_mean
    of_rate = by_rate / rate
    of_ordinary, of_rough, of_wild = of_ordinary - by_rate / (1 - rate), of_rough + of_rate, of_wild + of_rate
    of_all = ordinary * of_ordinary + rough * of_rough + (1 - ordinary - rough) * of_wild
    return found, (of_all, ordinary * (of_ordinary - of_all), rough * (of_rough - of_all))


class Mixture(NamedTuple):
    """Counts, with all that their law depends on except the mean."""

    counts: Rows
    peak: Rows
    dispersion: Rows
    rough_dispersion: Rows
    clump: Rows
    outlier_rate: Rows
    possible: Rows | None  # as in `Count`

    def _sizes(self, mean: Rows) -> tuple[Rows, Rows]:
        return size_of(mean, self.dispersion, self.clump), size_of(mean, self.rough_dispersion, self.clump)

    def chances(self, mean: Rows) -> Chances:
        """They have no gradient. That of `weigh` is written out."""
        law, mean = jax.lax.stop_gradient((self, mean))
        chances, by_sizes = zip(
            *(chance_and_slope(law.counts, law.peak, mean, x) for x in law._sizes(mean)), strict=True
        )
        parts = zip(_weights(law.outlier_rate), (*chances, wild_law(law.counts, mean)), strict=True)
        ordinary, rough, wild = computed_once([x * y for x, y in parts])
        whole = ordinary + rough + wild
        return Chances(whole, ordinary / whole, rough / whole, by_sizes)

    def weigh(self, mean: Rows, known: Chances | None = None) -> Weighed:
        """As `Law.weigh`. The `chances` at that mean may be ``known``."""
        sizes = self._sizes(mean)
        log_likelihood, ordinary, rough = _mixed(
            known or self.chances(mean), self.counts, mean, sizes, self.outlier_rate
        )
        rough_trust = (1 + self.clump + mean * self.dispersion) / (1 + self.clump + mean * self.rough_dispersion)
        exact = Weighed(log_likelihood, 1 - ordinary, ordinary + rough_trust * rough)
        if self.possible is None:
            return exact
        under = self._under(self.possible, mean, sizes)
        return Weighed(*(jnp.where(self.possible[0] > 0, x, y) for x, y in zip(under, exact, strict=True)))

    def _under(self, possible: Rows, mean: Rows, sizes: tuple[Rows, Rows]) -> Weighed:
        """Of counts that are only known to be under their bounds."""
        chances = (*(chance_among(possible, mean, size) for size in sizes), _wild_under(total(possible), mean))
        ordinary, rough, wild = (x * y for x, y in zip(_weights(self.outlier_rate), chances, strict=True))
        whole = ordinary + rough + wild
        # A bound that the count could hardly have reached tells the preconditioner nothing.
        return Weighed(jnp.log(whole), 1 - ordinary / whole, ordinary / whole * jnp.sqrt(jnp.maximum(1 - whole, 1e-6)))


class Count(Law):
    """The usual law of counts: negative binomial with clumps, noise and outliers. A bound marks a suppressed count."""

    measures = "count", "positives"

    def __init__(self, values: np.ndarray, bounds: np.ndarray | float = 0.0) -> None:
        self.values, bounds = np.nan_to_num(np.asarray(values, float)), bounds + np.zeros(len(values))
        self.peak = poisson_peak(self.values)  # the log Poisson probability of each at its own mean
        most = USUAL_BOUND if bounds.max() <= USUAL_BOUND else LARGEST_BOUND
        # (count, time): 1 for each that a suppressed report may be. None if there is none.
        self.possible = 1.0 * (np.arange(most)[:, None] < bounds) if bounds.any() else None

    @classmethod
    def branches(cls) -> bool:
        return cls.weigh is Count.weigh and cls.draw is Count.draw

    @staticmethod
    def priors() -> dict[str, Prior]:
        return {"outlier_rate": OUTLIER_RATE, "clump": CLUMP}

    def precision(self, mean: Rows, noise: Rows, learned: Learned) -> Rows:
        return precision_of(mean, noise, learned["clump"])

    def residual(self, mean: Rows, noise: Rows) -> Rows:
        residual = self.values / mean - 1
        return residual if self.possible is None else residual - self.possible[0] * residual.clip(0)

    def mixture(self, noise: Rows, learned: Learned) -> Mixture:
        """The part of `weigh` that a loop over the days need not repeat."""
        clump, rate = (repeat(learned[name], len(self.values)) for name in ("clump", "outlier_rate"))
        usual, rough = computed_once(dispersions(noise))
        return Mixture(self.values, self.peak, usual, rough, clump, rate, self.possible)

    def weigh(self, mean: Rows, noise: Rows, learned: Learned) -> Weighed:
        return self.mixture(noise, learned).weigh(mean)

    @staticmethod
    def draw(
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Learned, bounds: np.ndarray
    ) -> np.ndarray:
        return draw_counts(rng, mean, noise, learned)[0]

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
        if cls.draw is not Count.draw:
            return super().draw_alike(rng, plain, mean, noise, learned, bounds)
        return draw_counts(rng, mean, noise, learned, plain)[0]

    @staticmethod
    def as_drawn(values: np.ndarray, bounds: np.ndarray, highest: np.ndarray) -> np.ndarray:
        return np.where(bounds > 0, np.minimum(bounds - 1, highest), values)


def poisson_alike(rng: np.random.Generator, plain: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Poisson counts at this ``rate``, by thinning or adding to those that are drawn at the ``plain`` one."""
    drawn = rng.poisson(plain)
    if rate is plain:
        return drawn
    other = rng.spawn(1)[0]  # which leaves the stream as it is for the plain forecast
    kept = np.divide(rate, plain, out=np.ones_like(rate), where=rate < plain)
    return other.binomial(drawn, kept) + other.poisson(np.maximum(rate - plain, 0))


def draw_counts(
    rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Learned, plain: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A count for each mean, and whether it is rough. The wild law is left out: nobody wants a forecast of backlogs.

    With ``plain`` means it uses the random numbers of those, as `Law.draw_alike` does.
    """
    is_rough = rng.random(mean.shape) < learned["outlier_rate"]
    dispersion, first = np.where(is_rough, *dispersions(noise)[::-1]), mean if plain is None else plain
    gamma = rng.standard_gamma(size := size_of(first, dispersion, learned["clump"]))
    rate = own_rate = first * gamma / size
    if plain is not None:
        from scipy.special import gammainc, gammaincinv  # slow to load, and only a scenario needs it

        own_size = size_of(mean, dispersion, learned["clump"])
        own_gamma = gammaincinv(own_size, np.minimum(gammainc(size, gamma), 1 - 1e-12))
        own_rate = np.where(mean == plain, rate, mean * own_gamma / own_size)
    return poisson_alike(rng, rate, own_rate), is_rough
