"""Which regions are neighbours, from an edge list or from the shared borders in a GeoJSON file."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtjax.epidemiology.geography import Shape, read_shapes
from rtjax.epidemiology.places import list_names, match_names
from rtjax.errors import InputError
from rtjax.files import read_text

FULL_CIRCLE = 360


class Graph(NamedTuple):
    """Which regions are neighbours, with notes on the names that did not match."""

    edges: np.ndarray  # (edges, 2) indices into the regions: the smaller first, each edge once, no loops
    notes: tuple[str, ...]


class _Network(NamedTuple):
    """A graph in the source's own terms."""

    names: list[str]
    regions: list[int | None]  # for each name
    pairs: list[tuple[int, int]]  # indices into the names


def read_graph(source: str | Path | Iterable[tuple[str, str]], regions: Sequence[str]) -> Graph:
    """The edges between ``regions``, and sentences about whatever did not match."""
    regions = list(regions)
    if not isinstance(source, str | Path):
        network = _from_rows(_checked_pairs(source), regions)
    elif (text := read_text(Path(source))).lstrip().startswith("{"):
        network = _from_shapes(read_shapes(source, regions))
    else:
        network = _from_rows(_parse_edge_list(text, source, regions), regions)

    ends = [(network.regions[a], network.regions[b]) for a, b in network.pairs]
    edges = sorted({(min(a, b), max(a, b)) for a, b in ends if a is not None and b is not None and a != b})
    present, linked = set(network.regions), {region for edge in edges for region in edge}
    groups = {
        "Names in the graph that match no region, and are ignored": [
            name for name, region in zip(network.names, network.regions, strict=True) if region is None
        ],
        "Regions that are not in the graph, and are estimated on their own": [
            name for i, name in enumerate(regions) if i not in present
        ],
        "Islands, which have no neighbour among the regions and are estimated on their own": [
            name for i, name in enumerate(regions) if i in present and i not in linked
        ],
    }
    notes = tuple(f"{what}: {list_names(names)}." for what, names in groups.items() if names)
    return Graph(np.array(edges, dtype=int).reshape(-1, 2), notes)


def _from_shapes(shapes: list[Shape]) -> _Network:
    import shapely

    areas = shapely.make_valid([shapely.MultiPolygon(shape.polygons) for shape in shapes])
    tree, pairs = shapely.STRtree(areas), []
    in_degrees = np.abs(shapely.total_bounds(areas)).max() <= FULL_CIRCLE
    for shift in (0, FULL_CIRCLE) if in_degrees else (0,):  # 180° west is 180° east
        moved = shapely.transform(areas, lambda points, shift=shift: points + np.array([shift, 0]))
        near = tree.query(moved, predicate="intersects").T
        near = near[(near[:, 0] < near[:, 1]) | (shift > 0)]
        # Meeting at a corner, like Utah and New Mexico, is not sharing a border.
        pairs += near[shapely.length(shapely.intersection(moved[near[:, 0]], areas[near[:, 1]])) > 0].tolist()
    return _Network([shape.name for shape in shapes], [shape.region for shape in shapes], pairs)


def _from_rows(rows: list[list[str]], regions: list[str]) -> _Network:
    names = list(dict.fromkeys(name for row in rows for name in row))
    if not names:
        raise InputError("The graph has no edges. Give one pair of neighbouring regions a line.")
    region_of = {name: region for region, name in match_names(regions, dict(enumerate(names))).items()}
    if not region_of:
        raise InputError(
            f"No name in the graph matches a region. The graph has {list_names(names, 4)}, while the regions are "
            f"{list_names(regions, 4)}. Use the same names or codes in both."
        )
    index = {name: i for i, name in enumerate(names)}
    pairs = [(index[row[0]], index[row[-1]]) for row in rows]
    return _Network(names, [region_of.get(i) for i in range(len(names))], pairs)


def _checked_pairs(source: Iterable[tuple[str, str]]) -> list[list[str]]:
    cure = "Give the path of an edge list or GeoJSON file, or pairs of names such as [('01', '38'), ('01', '39')]."
    if not isinstance(source, Iterable):
        raise InputError(f"{source!r} is not a graph. {cure}")
    rows = []
    for pair in source.to_numpy() if hasattr(source, "to_numpy") else source:  # a DataFrame iterates over its header
        row = [str(name) for name in pair] if isinstance(pair, Iterable) and not isinstance(pair, str) else []
        if len(row) != 2:
            raise InputError(f"The graph's edge {pair!r} is not a pair of regions. {cure}")
        rows.append(row)
    return rows


def _parse_edge_list(text: str, path: str | Path, regions: list[str]) -> list[list[str]]:
    """Rows of two names, or of one for a region without neighbours."""
    cure = "Write one pair of neighbours a line, separated by a comma, and quote names that hold a comma."
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    unquoted = re.sub(r'"[^"]*"', "", "\n".join(lines))
    delimiter = next((mark for mark in "\t;," if mark in unquoted), " ")
    try:
        table = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path} is not an edge list ({error}). {cure}") from error
    if table and len(table[0]) == 3 and not table[0][0]:  # the row numbers that pandas and R write
        table = [row[1:] for row in table]
    rows = [names for row in table if (names := [cell.strip() for cell in row if cell.strip()])]
    for row in rows:
        if len(row) > 2:
            raise InputError(
                f"{path} has a line with {len(row)} fields ({list_names(row, 4)}), but an edge is two names, "
                f"without a weight. {cure}"
            )
    return rows[1:] if rows and _is_header(rows, regions) else rows


def _is_header(rows: list[list[str]], regions: list[str]) -> bool:
    later = {name for row in rows[1:] for name in row}
    looks_like_data = any(name in later or name[0].isdigit() for name in rows[0])
    return len(rows) > 1 and not looks_like_data and not match_names(regions, dict(enumerate(rows[0])))
