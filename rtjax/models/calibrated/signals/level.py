"""The law of a measured level, such as a concentration: Student's t on its logarithm, censored under a limit."""

import numpy as np

from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.law import Law, Learned, Weighed, typical
from rtjax.numerics.arrays import Rows, library_of

# The grain is the level that one gene copy or one visit makes. Where there are few, chance adds noise.
GRAIN, LEAST_GRAIN = Prior(0.3, 1.3), 10.0  # the first is a factor on the second plus the detection limit
WILDEST_DRAW = 1000.0  # times its median
FREEDOM = 4  # at which the distribution function is a plain formula


def _scale(mean: Rows, noise: Rows, grain: Rows | float, limits: Rows) -> Rows:
    chance = grain * (LEAST_GRAIN + limits) / mean
    library = library_of(chance)
    return library.sqrt(noise**2 + library.log1p(chance))


def _depth(score: Rows) -> Rows:
    """Roughly, how many scales under its median a value lies, given that it is under this score."""
    return library_of(score).logaddexp(-score, 0) + 1 / 2


class Level(Law):
    """The usual law of a concentration or a bare share: Student's t on the logarithm, censored at the bounds."""

    measures = "share", "concentration"

    def __init__(self, values: np.ndarray, bounds: np.ndarray | float = 0.0) -> None:
        values, self.bounds = np.nan_to_num(np.asarray(values, float)), bounds + np.zeros(len(values))
        floor = np.where(self.bounds > 0, self.bounds, np.where(values > 0, 0, 1))
        self.values, self.censored = np.maximum(values, floor), 1.0 * (values <= floor)

    @staticmethod
    def priors() -> dict[str, Prior]:
        return {"grain": GRAIN}

    def precision(self, mean: Rows, noise: Rows, learned: Learned) -> Rows:
        return _scale(mean, noise, learned["grain"], self.bounds) ** -2

    def residual(self, mean: Rows, noise: Rows) -> Rows:
        library, scale = library_of(mean), _scale(mean, noise, GRAIN.median, self.bounds)
        logs = library.log(self.values / mean)
        return library.where(self.censored > 0, -scale * _depth(logs / scale), logs)

    def weigh(self, mean: Rows, noise: Rows, learned: Learned) -> Weighed:
        library, scale = library_of(mean), _scale(mean, noise, learned["grain"], self.bounds)
        score = library.log(self.values / mean) / scale
        root = library.sqrt(FREEDOM + score**2)
        density = 12 / root**5
        # Both ways of writing 1 + score / root are exact, and each loses no digits on its own side of 0.
        rise = library.where(score < 0, FREEDOM / (root * (root + library.abs(score))), 1 + score / root)
        below = rise**2 * (3 - rise) / 4
        is_under, is_far = self.censored > 0, (score / FREEDOM) ** 4
        return Weighed(
            log_likelihood=library.log(library.where(is_under, below, density / scale)),
            outlier=library.where(is_under & (score > 0), 0, is_far / (1 + is_far)),
            trust=library.sqrt(library.where(is_under, density / below / _depth(score), FREEDOM / root**2)),
        )

    @staticmethod
    def draw(
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Learned, bounds: np.ndarray
    ) -> np.ndarray:
        """A value under the limit is 0."""
        score, scale = rng.standard_t(FREEDOM, mean.shape), _scale(mean, noise, learned["grain"], bounds)
        values = mean * np.exp(np.minimum(score * scale, np.log(WILDEST_DRAW)))
        return np.where(values > bounds, values, 0)

    @staticmethod
    def as_drawn(values: np.ndarray, bounds: np.ndarray, highest: np.ndarray) -> np.ndarray:
        return np.asarray(values * (values > bounds))

    def first_trust(self, mean: np.ndarray, noise: np.ndarray, rough: np.ndarray) -> Rows:
        """A value under the limit says little where one is expected."""
        return np.asarray(self.weigh(mean, noise, typical(self)).trust)
