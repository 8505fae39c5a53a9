"""What every board is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rtjax
from benchmarks.common import estimate

Figures = dict[str, float]


@dataclass(frozen=True)
class Trial:
    folder: Path  # holds data/ and scoreboard/data/
    half: str  # "tuning", "test" or "all"
    options: dict[str, Any]  # of `rtjax.estimate`
    quick: bool

    def estimate(self, counts: pd.DataFrame | rtjax.Signal, **options: Any) -> rtjax.Result:
        return estimate(counts, **options, **self.options)

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        return pd.read_csv(self.folder / "scoreboard" / "data" / name, **options)

    def generator(self) -> np.random.Generator:
        """The halves of a simulated board have different seeds."""
        return np.random.default_rng([0, self.half == "tuning"])

    def our_half(self, names: Sequence[str]) -> list[str]:
        """The first, third and so on are for tuning."""
        start, step = {"tuning": (0, 2), "test": (1, 2), "all": (0, 1)}[self.half]
        return self.few(list(names)[start::step], 3)

    def few(self, items: Any, count: int = 1) -> Any:
        """All of them, except in a quick run."""
        return items[len(items) // 2 :][:count] if self.quick else items
