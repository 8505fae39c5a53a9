import json

import pandas as pd
import pytest
from results.report.made_up import square, write_map

from rtjax.epidemiology.geography import read_shapes
from rtjax.epidemiology.graph import read_graph
from rtjax.errors import InputError
from rtjax.results.report.outlines import read_outlines

CODES = ["01", "02", "2A", "NA"]


@pytest.mark.parametrize(
    "content",
    [
        b"01,02\n2A,02\nNA,01\n",
        b"\xef\xbb\xbffrom;to\r\n01;02\r\n02;01\r\n02;2A\r\n01;NA\r\n01;01\r\n",
        b"# borders\n01   02\n\n 02 2a \n01 NA",
        b',from,to\n0,"1","2"\n1,2,2A\n2,1,NA\n',
        "a\tb\n01\t02\n02\t2A\n01\tNA\n".encode("utf-16"),
    ],
)
def test_edge_lists_in_any_dialect(tmp_path, content):
    (tmp_path / "edges").write_bytes(content)
    graph = read_graph(tmp_path / "edges", CODES)
    assert graph.edges.tolist() == [[0, 1], [0, 3], [1, 2]]
    assert graph.notes == ()


@pytest.mark.parametrize("container", [list, iter, pd.DataFrame])
def test_notes_list_strangers_absentees_and_islands(container):
    graph = read_graph(container([("01", "02"), ("2A", "2B")]), CODES)
    assert graph.edges.tolist() == [[0, 1]]
    assert [(note.split()[0], note.split(": ")[1]) for note in graph.notes] == [
        ("Names", "'2B'."),
        ("Regions", "'NA'."),
        ("Islands,", "'2A'."),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no edges"),
        ("x,y\ny,z\n", "No name in the graph matches"),
        ("01,02,0.5\n", "3 fields"),
        ('{"type": "Topology"}', "not a GeoJSON FeatureCollection"),
        ('{"type": "FeatureCollection", "features": [{"geometry": null}]}', "no polygons"),
        (None, "Check the path"),
    ],
)
def test_bad_graphs_are_refused(tmp_path, content, message):
    if content is not None:
        (tmp_path / "graph").write_text(content)
    with pytest.raises(InputError, match=message):
        read_graph(tmp_path / "graph", CODES)


def test_a_shared_corner_is_not_a_border(tmp_path):
    file = write_map(tmp_path / "map", ["a", "b", "c"], [[square(0, 0)], [square(1, 0)], [square(1, 1)]])
    assert read_graph(file, ["a", "b", "c"]).edges.tolist() == [[0, 1], [1, 2]]
    assert read_graph(file, ["a", "c"]).edges.shape == (0, 2)


def test_departments_by_code_and_by_name(shared):
    file = shared / "data" / "departements-version-simplifiee.geojson"
    properties = [feature["properties"] for feature in json.loads(file.read_bytes())["features"]]
    codes = [row["code"] for row in properties]
    edges = read_graph(file, codes).edges.tolist()
    assert len(edges) == 238
    assert {codes[a + b - codes.index("75")] for a, b in edges if codes.index("75") in (a, b)} == {"92", "93", "94"}
    assert read_graph(file, [row["nom"].upper() for row in properties]).edges.tolist() == edges
    assert len(read_graph(file, [code for code in codes if code not in ("2A", "2B")]).edges) == 237
    with pytest.raises(InputError, match="No shape"):
        read_graph(shared / "data" / "ne_110m_admin_0_countries.json", codes)


def matched(file, regions):
    return {regions[shape.region]: shape.name for shape in read_shapes(file, regions) if shape.region is not None}


def test_countries_match_natural_earth(shared, jhu_file):
    file = shared / "data" / "ne_110m_admin_0_countries.json"
    found = matched(file, sorted(set(pd.read_csv(jhu_file)["Country/Region"])))
    assert len(found) == 168  # of 177 shapes; the others are not countries of this file
    assert found["US"] == "United States of America"
    assert found["Korea, South"] == "South Korea"
    assert found["Congo (Kinshasa)"] == "Democratic Republic of the Congo"
    assert found["Congo (Brazzaville)"] == "Republic of the Congo"
    assert (found["Burma"], found["Taiwan*"], found["Niger"]) == ("Myanmar", "Taiwan", "Niger")
    assert "Dominica" not in found
    # FIPS, another property of the file, has CH for China and AU for Austria.
    by_code = {shape.region: shape.polygons[0].bounds[0] for shape in read_shapes(file, ["CH", "AU", "FR"])}
    assert 5 < by_code[0] < 11
    assert by_code[1] > 110


def test_ambiguous_names_match_nothing(tmp_path):
    counties = [{"name": name, "state": i} for i, name in enumerate(["Lake", "Lake", "Cook", "Kern", "1.11"])]
    assert matched(write_map(tmp_path / "map", counties), ["Lake", "cook", "11.1"]) == {"cook": "Cook"}


def test_features_with_equal_properties_are_one_area(tmp_path):
    shapes = read_shapes(write_map(tmp_path / "map", ["a", "b", "a"]), ["a", "b"])
    assert [(shape.region, len(shape.polygons)) for shape in shapes] == [(0, 2), (1, 1)]


@pytest.mark.parametrize(("west", "east", "size"), [(179, -180, 1), (600_000, 700_000, 100_000)])
def test_outlines_across_longitude_180_or_in_metres(tmp_path, west, east, size):
    file = write_map(tmp_path / "map", ["a", "b"], [[square(west, 0, size)], [square(east, 0, size)]])
    width, height, (a, b) = read_outlines(file, ["a", "b"])
    assert width / height == pytest.approx(2, rel=0.03)
    assert a.rings[0][:, 0].max() == b.rings[0][:, 0].min()


def test_parts_with_their_own_ids_heights_and_neighbours_across_180_degrees(tmp_path):
    def square(name, number, west, heights=()):
        corners = [(west, 0), (west + 1, 0), (west + 1, 1), (west, 1), (west, 0)]
        ring = [[*corner, *heights[: k % 2]] for k, corner in enumerate(corners)]
        properties = {"name": name, "OBJECTID": number, "Shape_Area": number + 7}
        return {
            "type": "Feature",
            "id": number,
            "properties": properties,
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }

    features = [
        square("Isles", 1, 10),
        square("Isles", 2, 179),
        square("Main", 3, 11, (250.0,)),
        square("Far", 4, -180),
    ]
    (tmp_path / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    graph = read_graph(tmp_path / "map.json", ["Isles", "Main", "Far"])
    assert (graph.edges.tolist(), graph.notes) == ([[0, 1], [0, 2]], ())


@pytest.mark.parametrize("island", [[[5, 5], [5, 5]], [[5, 5], [6, 5], [6, 6], [5, 6]]], ids=["collapsed", "open"])
def test_a_simplified_map_s_faulty_ring_does_not_refuse_it(tmp_path, island):
    geometry = {"type": "MultiPolygon", "coordinates": [[[[0, 0], [1, 0], [1, 1], [0, 0]]], [island]]}
    (path := tmp_path / "map.json").write_text(json.dumps({"type": "Feature", "id": "North", "geometry": geometry}))
    (shape,) = read_shapes(path, ["North"])
    assert [polygon.area for polygon in shape.polygons] == ([0.5, 1] if len(island) == 4 else [0.5])
