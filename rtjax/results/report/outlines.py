"""A GeoJSON file's shapes, projected onto a flat frame around the result's regions."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtjax.epidemiology.geography import read_shapes

SIZE = 2000  # of the frame's longer side; points are rounded to integers, which also thins detailed files

Projection = Callable[[np.ndarray], np.ndarray]


class Outline(NamedTuple):
    """One feature as it is drawn, with the index of its region if it has one."""

    title: str
    region: int | None
    rings: list[np.ndarray]  # integer points, y downwards; holes wind against their outlines


class Outlines(NamedTuple):
    """A whole map, in the units of its frame."""

    width: int
    height: int
    shapes: list[Outline]


def read_outlines(geojson: str | Path, regions: Sequence[str]) -> Outlines:
    """A GeoJSON file's shapes, matched to the regions and projected to fit them."""
    from shapely import get_coordinates, get_rings

    shapes = read_shapes(geojson, regions)
    ours = [get_coordinates(part.exterior) for shape in shapes if shape.region is not None for part in shape.polygons]
    project = _projection(ours)
    points = np.concatenate([project(ring) for ring in ours])
    span = np.ptp(points, axis=0)
    longest = span.max() or 1.0
    corner, scale = points.min(axis=0) - 0.01 * longest, SIZE / (1.02 * longest)
    frame = np.ceil((span + 0.02 * longest) * scale).astype(int)

    outlines = []
    for shape in shapes:
        rings = [
            _tidy((project(get_coordinates(ring)) - corner) * scale, is_hole=i > 0)
            for polygon in shape.polygons
            for i, ring in enumerate(get_rings(polygon))
        ]
        rings = [ring for ring in rings if len(ring) > 2 and (ring.max(0) > 0).all() and (ring.min(0) < frame).all()]
        if rings:
            outlines.append(Outline(shape.title, shape.region, rings))
    return Outlines(int(frame[0]), int(frame[1]), outlines)


def _tidy(ring: np.ndarray, is_hole: bool) -> np.ndarray:
    x, y = ring.T
    clockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
    points = np.rint(ring[::-1] if clockwise == is_hole else ring).astype(int)
    return points[np.r_[True, (points[1:] != points[:-1]).any(axis=1)]]


def _projection(rings: list[np.ndarray]) -> Projection:
    points = np.concatenate(rings)
    if (np.abs(points) > [361, 91]).any():  # already projected, in metres for instance
        return lambda ring: ring * [1, -1]

    def eastwards(ring: np.ndarray) -> np.ndarray:
        return ring + np.array([360, 0]) if ring[:, 0].mean() < 0 else ring

    # Alaska, Russia and Fiji straddle longitude 180, where the usual range would tear them apart.
    straddles = np.ptp(np.concatenate([eastwards(ring)[:, 0] for ring in rings])) < min(200, np.ptp(points[:, 0]) - 1)
    if not straddles and np.ptp(points[:, 0]) > 200:
        return _equal_earth
    squeeze = np.cos(np.radians((points[:, 1].min() + points[:, 1].max()) / 2))
    return lambda ring: (eastwards(ring) if straddles else ring) * [squeeze, -1]


def _equal_earth(ring: np.ndarray) -> np.ndarray:
    """The equal-area world projection of Šavrič, Patterson and Jenny."""
    longitude, latitude = np.radians(ring).T
    theta = np.arcsin(np.sqrt(3) / 2 * np.sin(latitude))
    a1, a2, a3, a4 = 1.340264, -0.081106, 0.000893, 0.003796
    y = theta * (a1 + a2 * theta**2 + a3 * theta**6 + a4 * theta**8)
    slope = a1 + 3 * a2 * theta**2 + 7 * a3 * theta**6 + 9 * a4 * theta**8
    return np.column_stack([2 / np.sqrt(3) * longitude * np.cos(theta) / slope, -y])
