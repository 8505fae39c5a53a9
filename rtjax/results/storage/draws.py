"""One region's draws as a NetCDF-4 file that ``arviz.from_netcdf`` opens.

h5py writes it directly: going through ArviZ would cost more than sampling the region.
"""

import io
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
LAST_DIMENSION = {"r": "date", "infections": "date", "nowcast": "nowcast_date", "weekday": "day_of_week"}
DATES = ("date", "nowcast_date")  # in days since 1970


def _write_group(group: h5py.Group, variables: Mapping[str, np.ndarray]) -> None:
    arrays = {name: values for name, values in variables.items() if name not in DATES}
    chains, length = next(iter(arrays.values())).shape[:2]
    coordinates = {"chain": np.arange(chains), "draw": np.arange(length)}
    coordinates |= {name: variables[name] for name in DATES if name in variables}
    if "weekday" in variables:
        coordinates["day_of_week"] = np.array(WEEKDAYS, dtype=h5py.string_dtype())
    scales = {name: group.create_dataset(name, data=values) for name, values in coordinates.items()}
    for name, scale in scales.items():
        scale.make_scale(name)
        if name in DATES:
            scale.attrs["units"] = "days since 1970-01-01"
    for name, values in arrays.items():
        variable = group.create_dataset(name, data=values)
        for axis, dimension in enumerate(("chain", "draw", LAST_DIMENSION.get(name, ""))[: values.ndim]):
            variable.dims[axis].attach_scale(scales[dimension])


def write_draws(path: Path, draws: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> None:
    """Both hold (chain, draw, ...) arrays. ``draws`` also has ``date``, the days since 1970 of ``r``."""
    # Built in memory, because HDF5 does not recover from a full disk.
    with h5py.File(image := io.BytesIO(), "w") as file:
        for name, variables in ({"posterior": draws} | ({"sample_stats": stats} if stats else {})).items():
            _write_group(file.create_group(name), variables)
    path.write_bytes(image.getvalue())


def _read_group(group: Mapping[str, h5py.Dataset]) -> dict[str, np.ndarray]:
    return {name: group[name][...] for name in group if name not in ("chain", "draw", "day_of_week")}


def read_draws(path: Path) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The draws, and the sampler's statistics if the file has them."""
    # From a copy in memory: HDF5 refuses to open a file again in another way while ArviZ has it open.
    with h5py.File(io.BytesIO(path.read_bytes()), "r") as file:
        return _read_group(file["posterior"]), _read_group(file.get("sample_stats", {}))
