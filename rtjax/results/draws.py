"""One region's draws as a NetCDF-4 file that ``arviz.from_netcdf`` opens.

h5py writes it directly: going through ArviZ would cost more than sampling the region.
"""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
LAST_DIMENSION = {"r": "date", "weekday": "day_of_week"}


def write_draws(path: Path, draws: Mapping[str, np.ndarray]) -> None:
    """``draws`` holds (chain, draw, ...) arrays, and under ``date`` the days since 1970 of ``r``."""
    chains, length = draws["r"].shape[:2]
    coordinates = {"chain": np.arange(chains), "draw": np.arange(length), "date": draws["date"]}
    if "weekday" in draws:
        coordinates["day_of_week"] = np.array(WEEKDAYS, dtype=h5py.string_dtype())
    # Built in memory, because HDF5 does not recover from a full disk.
    with h5py.File(path, "w", driver="core", backing_store=False) as file:
        group = file.create_group("posterior")
        scales = {name: group.create_dataset(name, data=values) for name, values in coordinates.items()}
        for name, scale in scales.items():
            scale.make_scale(name)
        scales["date"].attrs["units"] = "days since 1970-01-01"
        for name in draws.keys() - {"date"}:
            variable = group.create_dataset(name, data=draws[name])
            for axis, dimension in enumerate(("chain", "draw", LAST_DIMENSION.get(name, ""))[: variable.ndim]):
                variable.dims[axis].attach_scale(scales[dimension])
        file.flush()
        image = file.id.get_file_image()
    path.write_bytes(image)


def read_draws(path: Path) -> dict[str, np.ndarray]:
    with h5py.File(path, "r", locking=False) as file:
        group = file["posterior"]
        return {name: group[name][...] for name in group if name not in ("chain", "draw", "day_of_week")}
