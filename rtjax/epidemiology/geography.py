"""GeoJSON files, and which of their shapes is which region."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtjax.epidemiology.places import country_of, list_names, match_names
from rtjax.errors import InputError
from rtjax.files import read_text

# Natural Earth properties that look like a country's name or ISO code but are not: CH is China in FIPS_10.
_MISLEADING = re.compile(r"SOVEREIGNT|SOV_A3|FIPS_10_?|POSTAL|ABBREV|NOTE_.*")
_OF_ONE_FEATURE = re.compile(
    r"(feature|object|ogc|cartodb|poly(gon)?|part|u?u|[fgo])?[ _@]?f?id(_\d)?|index|part|"
    r"(shape_*|st_)?(area|len\w*|perim\w*)",
    re.IGNORECASE,
)

Area = tuple[dict[str, str], list[Any]]  # its properties, and its polygons


class Shape(NamedTuple):
    """One feature of a GeoJSON file, with the region that it was matched to."""

    name: str  # in the property that matches the regions best
    title: str  # a name for readers, where the file has one
    region: int | None  # index into the regions, if it is one of them
    polygons: list[Any]  # of shapely


def read_shapes(path: str | Path, regions: Sequence[str]) -> list[Shape]:
    """The areas of a GeoJSON file. At least one of them is a region, or this raises `InputError`."""
    areas = _read_areas(Path(path))
    columns, matches = _matches(areas, regions)
    if len(joined := _joined_parts(areas)) < len(areas):
        found = _matches(joined, regions)
        if max(map(len, found[1].values()), default=0) > max(map(len, matches.values()), default=0):
            areas, (columns, matches) = joined, found
    ranked = sorted(matches, key=lambda key: -len(matches[key]))
    if not ranked or not matches[ranked[0]]:
        examples = [f"{key} = {next(iter(names.values()))!r}" for key, names in columns.items()]
        raise InputError(
            f"No shape in {path} matches a region. The regions are {list_names(regions, 4)}, while the shapes have "
            f"{', '.join(examples[:6]) or 'no property that tells them apart'}. "
            "Use a file with a property that holds the regions' names or codes."
        )
    area_of = dict(matches[ranked[0]])
    for key in ranked[1:]:
        _fill_gaps(area_of, matches[key], regions)
    region_of = {area: region for region, area in area_of.items()}
    names = columns[ranked[0]]
    shapes = []
    for i, (properties, polygons) in enumerate(areas):
        title = next((value for key, value in properties.items() if key.lower() in ("name", "nom", "nombre")), "")
        name = names.get(i) or title or f"shape {i + 1}"
        shapes.append(Shape(name, title or name, region_of.get(i), polygons))
    return shapes


def _matches(areas: list[Area], regions: Sequence[str]) -> tuple[dict[str, dict[int, str]], dict[str, dict[int, int]]]:
    """By property, its values by area, and the area of each region that they name."""
    columns = _identifiers([properties for properties, _ in areas])
    matches = {key: match_names(regions, names) for key, names in columns.items()}
    for key, found in matches.items():  # an area or a population may equal a numeric code by chance
        if all(regions[i].isdigit() for i in found) and 2 * len(found) <= min(len(regions), len(columns[key])):
            found.clear()
    return columns, matches


def _joined_parts(areas: list[Area]) -> list[Area]:
    """As one area, those that differ only in a feature's own number or size."""
    joined: dict[Any, Area] = {}
    for number, (properties, polygons) in enumerate(areas):
        shared = tuple(item for item in properties.items() if not _OF_ONE_FEATURE.fullmatch(item[0]))
        joined.setdefault(shared or number, (properties, []))[1].extend(polygons)
    return list(joined.values())


def _fill_gaps(area_of: dict[int, int], other: dict[int, int], regions: Sequence[str]) -> None:
    """Add another property's matches. Codes coincide by chance, so they count only if it has proved itself."""
    agreements = [area_of[region] == area for region, area in other.items() if region in area_of]
    proved = all(agreements) and 2 * len(agreements) > len(area_of)
    taken = set(area_of.values())
    for region, area in other.items():
        is_word = sum(letter.isalpha() for letter in regions[region]) > 3 or country_of(regions[region])
        if region not in area_of and area not in taken and (proved or is_word):
            area_of[region] = area


def _identifiers(properties: list[dict[str, str]]) -> dict[str, dict[int, str]]:
    """The properties whose values tell most areas apart, each as values by area."""
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    for i, row in enumerate(properties):
        for key, value in row.items():
            if not ("ADM0_A3" in row and _MISLEADING.fullmatch(key)):
                columns[key][i] = value
    return {key: names for key, names in columns.items() if 2 * len(set(names.values())) > len(names)}


def _read_areas(path: Path) -> list[Area]:
    """Properties and polygons. Features with equal properties are parts of one area."""
    import shapely  # only some runs need it

    text = read_text(path)
    areas: dict[tuple[tuple[str, str], ...], list[Any]] = defaultdict(list)
    try:
        document = json.loads(text)
        for feature in [document] if document["type"] == "Feature" else document["features"]:
            properties = {**(feature.get("properties") or {}), "feature id": feature.get("id")}
            labels = tuple((key, label) for key, value in properties.items() if (label := _label(value)))
            if polygons := [shapely.Polygon(shell, holes) for shell, *holes in _rings(feature.get("geometry"))]:
                areas[labels] += polygons
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path} is not a GeoJSON FeatureCollection ({type(error).__name__}: {error}). "
            "Convert shapefiles and TopoJSON to GeoJSON first."
        ) from error
    if not areas:
        raise InputError(f"{path} has no polygons. Use a GeoJSON file of the regions' outlines, not points or lines.")
    return [(dict(labels), polygons) for labels, polygons in areas.items()]


def _label(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    label = str(value) if type(value) in (str, int) else ""
    return "" if label == "-99" else label  # Natural Earth's "unknown"


def _rings(geometry: dict[str, Any] | None) -> list[list[np.ndarray]]:
    """Of each polygon. Simplified maps have rings that are open or have collapsed, which shapely's reader refuses."""
    if not geometry:
        return []
    if geometry["type"] == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _rings(part)]
    parts = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}.get(geometry["type"], [])
    polygons = [
        [np.array([(x, y) for x, y, *_ in ring], dtype=float) for ring in rings if len(ring) >= 4]
        for rings in parts
        if rings and len(rings[0]) >= 4
    ]
    if not all(np.isfinite(ring).all() for rings in polygons for ring in rings):
        raise ValueError("a coordinate is not a number")
    return polygons
