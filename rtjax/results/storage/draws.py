"""One region's draws as a NetCDF-4 file that ``arviz.from_netcdf`` opens.

h5py writes it directly: going through ArviZ would cost more than sampling the region.
"""

import io
import uuid
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
LAST_DIMENSION = {"r": "date", "infections": "date", "nowcast": "nowcast_date", "weekday": "day_of_week"}
DATES = ("date", "nowcast_date")  # in days since 1970

# Each group, with the name, shape and type of each of its arrays.
Layout: TypeAlias = tuple[tuple[str, tuple[tuple[str, tuple[int, ...], np.dtype], ...]], ...]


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


@lru_cache(maxsize=16)
def _empty_file(layout: Layout) -> tuple[bytes, dict[tuple[str, str], int]]:
    """A file of zeros, and where each array lies in it. Most regions of a run share one."""
    with h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False) as file:
        for group, variables in layout:
            _write_group(file.create_group(group), {name: np.zeros(shape, kind) for name, shape, kind in variables})
        file.flush()
        places = {
            (group, name): file[group][name].id.get_offset() for group, variables in layout for name, *_ in variables
        }
        return file.id.get_file_image(), places


def write_draws(path: Path, draws: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> None:
    """Both hold (chain, draw, ...) arrays. ``draws`` also has ``date``, the days since 1970 of ``r``."""
    # Built in memory, because HDF5 does not recover from a full disk.
    groups = {"posterior": draws} | ({"sample_stats": stats} if stats else {})
    empty, places = _empty_file(
        tuple(
            (group, tuple((name, x.shape, x.dtype) for name, x in arrays.items())) for group, arrays in groups.items()
        )
    )
    image = bytearray(empty)
    for (group, name), start in places.items():
        if content := groups[group][name].tobytes():
            image[start : start + len(content)] = content
    path.write_bytes(image)


def _read_group(group: Mapping[str, h5py.Dataset]) -> dict[str, np.ndarray]:
    return {name: group[name][...] for name in group if name not in ("chain", "draw", "day_of_week")}


def read_draws(path: Path) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The draws, and the sampler's statistics if the file has them."""
    # From a copy in memory: HDF5 refuses to open a file again in another way while ArviZ has it open.
    with h5py.File(io.BytesIO(path.read_bytes()), "r") as file:
        return _read_group(file["posterior"]), _read_group(file.get("sample_stats", {}))
