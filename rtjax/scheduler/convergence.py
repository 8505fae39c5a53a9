"""One region's chains between rounds: the draws kept so far, and the verdict on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtjax.sampling.diagnostics import MAX_RHAT, Diagnostics, diagnose, split_rhat
from rtjax.scheduler.sampler import DRAWS_PER_ROUND, Schedule

WATCHED = 3  # the worst entries of a failed check, which must pass before all are checked again
POOR_ESS = 100  # at a review; so few effective draws are not worth keeping


def passes(rhat: float, bulk: float, tail: float, min_ess: float) -> bool:
    return rhat <= MAX_RHAT and min(bulk, tail) >= min_ess


@dataclass
class Progress:
    """Everything that decides what happens next, so a checkpoint of it resumes exactly."""

    carry: Any
    warm_up: int  # the last round of warm-up
    draws: dict[str, np.ndarray] = field(default_factory=dict)  # (draw, ..., chain)
    rounds: int = 0
    stride: int = 1  # of the draws kept
    next_check: int = 0  # in rounds
    watched: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def keep(self, draws: dict[str, np.ndarray], schedule: Schedule, capacity: int) -> None:
        """Add a round. At ``capacity``, thin by two and drop the oldest eighth as further burn-in."""
        taken = (self.rounds - self.warm_up - 1) * DRAWS_PER_ROUND
        first = (-taken - 1) % self.stride
        for name, new in draws.items():
            self.draws[name] = np.concatenate([self.draws.get(name, new[:0]), new[first :: self.stride]])
        if not schedule.fixed and self.shape[0] > capacity:
            self.draws = {name: kept[len(kept) // 8 :][::-2][::-1] for name, kept in self.draws.items()}
            self.stride *= 2

    @property
    def shape(self) -> tuple[int, int]:
        """The draws kept, and the chains."""
        some = next(iter(self.draws.values()))
        return len(some), some.shape[-1]

    def judged_draws(self, judged: Mapping[str, np.ndarray]) -> np.ndarray:
        """(chain, draw, entry), laid out in memory as `diagnose` reads it."""
        length, chains = self.shape
        by_entry = [
            self.draws[name].reshape(length, -1).T.copy().reshape(-1, chains, length)[entries.ravel()]
            for name, entries in judged.items()
        ]
        return np.concatenate(by_entry).transpose(1, 2, 0)

    def _mixes_badly(self, judged: Mapping[str, np.ndarray]) -> bool:
        _, bulk, tail = diagnose(self.judged_draws(judged)).worst()
        return min(bulk, tail) < POOR_ESS

    def verdict(self, judged: Mapping[str, np.ndarray], schedule: Schedule, min_ess: float) -> Diagnostics | None:
        """The final diagnostics if it is time to stop."""
        if self.rounds >= schedule.rounds:
            return diagnose(self.judged_draws(judged))
        if schedule.fixed or self.rounds <= self.warm_up:
            return None
        if self.rounds == schedule.review and self._mixes_badly(judged):
            self.draws, self.stride, self.warm_up = {}, 1, self.rounds + schedule.second_warm_up
            return None
        length, chains = self.shape
        if self.rounds < self.next_check or length * chains < 1.5 * min_ess:
            return None
        self.next_check = self.rounds + 1 + (self.rounds - self.warm_up) // 8
        draws = self.judged_draws(judged)
        screen = split_rhat(draws)
        suspects = np.union1d(self.watched, np.argsort(screen)[-WATCHED:])
        if screen.max() > MAX_RHAT + 0.004 or not passes(*diagnose(draws[..., suspects]).worst(), min_ess):
            return None
        diagnostics = diagnose(draws)
        shortfall = np.maximum(
            min_ess / np.maximum(np.minimum(*diagnostics[1:]), 1), (diagnostics.rhat - 1) / (MAX_RHAT - 1)
        )
        self.watched = np.argsort(shortfall)[-WATCHED:]
        return diagnostics if passes(*diagnostics.worst(), min_ess) else None
