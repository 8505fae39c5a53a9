"""The law of a measured level, such as a concentration: Student's t on its logarithm, censored under a limit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.law import Weighed
from rtjax.numerics.arrays import Rows, library_of

TYPICAL_LEVEL = 1000.0  # a series is put in the unit that makes this its median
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


class Level(NamedTuple):
    """A `Law`, whose methods say what these do. Its mean is the median, and its bounds are detection limits."""

    values: Rows  # the limit, for a report at or under it
    censored: Rows  # 1 on those
    limits: Rows

    @classmethod
    def of(cls, values: np.ndarray, bounds: np.ndarray) -> "Level":
        floor = np.where(bounds > 0, bounds, np.where(values > 0, 0, 1))
        return cls(np.maximum(values, floor), 1.0 * (values <= floor), bounds)

    @staticmethod
    def priors() -> dict[str, Prior]:
        return {"grain": GRAIN}

    def precision(self, mean: Rows, noise: Rows, learned: Mapping[str, Rows]) -> Rows:
        return _scale(mean, noise, learned["grain"], self.limits) ** -2

    def residual(self, mean: Rows, noise: Rows) -> Rows:
        library, scale = library_of(mean), _scale(mean, noise, GRAIN.median, self.limits)
        logs = library.log(self.values / mean)
        return library.where(self.censored > 0, -scale * _depth(logs / scale), logs)

    def weigh(self, mean: Rows, noise: Rows, learned: Mapping[str, Rows]) -> Weighed:
        library, scale = library_of(mean), _scale(mean, noise, learned["grain"], self.limits)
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
        rng: np.random.Generator, mean: np.ndarray, noise: Rows, learned: Mapping[str, Rows], bounds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A value under the limit is 0."""
        score, scale = rng.standard_t(FREEDOM, mean.shape), _scale(mean, noise, learned["grain"], bounds)
        values = mean * np.exp(np.minimum(score * scale, np.log(WILDEST_DRAW)))
        return np.where(values > bounds, values, 0), np.abs(score) > FREEDOM
