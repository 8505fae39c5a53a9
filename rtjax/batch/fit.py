"""What the engine finds for one region, as plain arrays that can be stored or sent."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rtjax._version import __version__
from rtjax.data.series import Series
from rtjax.settings import Settings

QUANTILES = (0.025, 0.5, 0.975)


@dataclass
class Fit:
    """Daily arrays span the window, with NaN on days that are not reported."""

    r_map: np.ndarray
    r_fast: np.ndarray
    r_slow: np.ndarray
    denoised: np.ndarray  # (3, day) at QUANTILES
    objective: float = np.nan
    gap: float = np.nan
    solved: bool = True
    lambda_r: float = np.nan
    lambda_o: float = np.nan
    scale: float = np.nan
    rhat: float = np.nan
    ess_bulk: float = np.nan
    ess_tail: float = np.nan
    steps: float = np.nan
    draws: dict[str, np.ndarray] = field(default_factory=dict)  # (chain, draw, ...); R where r_map is not NaN

    def to_arrays(self) -> dict[str, Any]:
        arrays = {name: value for name, value in vars(self).items() if name != "draws"}
        return arrays | {f"draws.{name}": draws for name, draws in self.draws.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Fit":
        plain: dict[str, Any] = {name: x if x.ndim else x.item() for name, x in arrays.items() if "." not in name}
        return cls(**plain, draws={name.removeprefix("draws."): x for name, x in arrays.items() if "." in name})


def sorted_quantiles(ordered: np.ndarray, levels: Any = QUANTILES) -> np.ndarray:
    """Quantiles of rows that are sorted already; shaped (level, row)."""
    position = np.asarray(levels) * (ordered.shape[-1] - 1)
    below = np.minimum(position.astype(int), ordered.shape[-1] - 2)
    low, high = ordered[:, below].astype(float), ordered[:, below + 1].astype(float)
    return np.asarray(low + (position - below) * (high - low)).T


def sort_by_day(draws: np.ndarray) -> np.ndarray:
    """(chain, draw, day) to (day, sorted draws)."""
    ordered = np.moveaxis(draws, -1, 0).reshape(draws.shape[-1], -1).copy()
    ordered.sort()
    return ordered


def region_seed(settings: Settings, name: str) -> tuple[int, ...]:
    """From the name and not the position, so that a region's draws ignore which others are run."""
    return settings.seed, int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8], "little")


def fingerprint(group: list[Series], settings: Settings, edges: np.ndarray | None = None) -> str:
    """A hash of everything a fit depends on. Files count by their content, which is in the arrays."""
    choices = {name: value for name, value in asdict(settings).items() if name not in ("regions", "graph", "si_file")}
    digest = hashlib.sha256(json.dumps([__version__, choices, [series.name for series in group]], default=str).encode())
    for series in group:
        for array in (series.reported, series.history, series.imported, series.known, series.serial_interval.weights):
            digest.update(f"{array.shape}".encode() + array.tobytes())
        digest.update(f"{series.serial_interval.period} {series.first_weekday}".encode())
    digest.update(b"" if edges is None else edges.tobytes())
    return digest.hexdigest()[:32]
