"""Finished regions and checkpoints of a run in progress, each named by a hash of all it depends on."""

import hashlib
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rtjax.atomic import atomic_write, remove_own
from rtjax.engine.convergence import Progress

LONGEST_HEADER = 2**20  # bytes
_COUNTERS = ("warm_up", "rounds", "stride", "next_check")


def digest(*parts: str | np.ndarray) -> str:
    """A short name for whatever depends on exactly these texts and arrays."""
    sha = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="backslashreplace") if isinstance(part, str) else part.tobytes()
        sha.update(f"{len(data)}:".encode() + data)
    return sha.hexdigest()[:24]


class WorkFolder:
    """``run_key`` stands for the code and the settings, so that no other run picks up these files."""

    def __init__(self, out: Path, run_key: str = "") -> None:
        self.folder = out / ".work"
        self.run_key = run_key
        self.checkpoint_seconds = float(os.environ.get("RTJAX_CHECKPOINT_SECONDS", 20))

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        self.folder.mkdir(exist_ok=True)
        # As the fields of one record, since each array in the file would cost as much as all of them.
        values = {field: np.asarray(x) for field, x in arrays.items()}
        record = np.array(tuple(values.values()), [(field, x.dtype, x.shape) for field, x in values.items()])
        with atomic_write(self.folder / f"{self.run_key}{name}.npz", durable=False) as temporary:
            np.savez(temporary, record=record)

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """None if it is absent or fails its checksums; the work is then simply done again."""
        try:
            with (
                (self.folder / f"{self.run_key}{name}.npz").open("rb") as file,
                np.load(file, allow_pickle=False, max_header_size=LONGEST_HEADER) as arrays,
            ):
                record = arrays["record"]
            return {field: record[field].copy() for field in record.dtype.names}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save_progress(self, key: str, progress: Progress) -> None:
        arrays = {f"carry.{k}": leaf for k, leaf in enumerate(jax.tree.leaves(progress.carry))}
        arrays |= {f"draws.{name}": draws for name, draws in progress.draws.items()}
        self.save(f"{key}-chains", arrays | {name: getattr(progress, name) for name in (*_COUNTERS, "watched")})

    def load_progress(self, key: str, fresh: Progress) -> Progress:
        arrays = self.load(f"{key}-chains")
        if arrays is None:
            return fresh
        structure: Any = jax.tree.structure(fresh.carry)
        carry = structure.unflatten([arrays[f"carry.{k}"] for k in range(structure.num_leaves)])
        draws = {name.removeprefix("draws."): x for name, x in arrays.items() if name.startswith("draws.")}
        return Progress(
            carry, draws=draws, watched=arrays["watched"], **{name: int(arrays[name]) for name in _COUNTERS}
        )

    def clear(self) -> None:
        remove_own(self.folder, r"[0-9a-f]{24}[\w-]*\.npz")  # a run's key, and then a name
