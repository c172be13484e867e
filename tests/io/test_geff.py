"""Other tools' graphs, and what other tools need of glmbx's."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support.commands import SPOTS_MODEL, refusal, run
from support.lineages import family

import glmbx

geff, zarr = pytest.importorskip("geff"), pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("error::glmbx.InputWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_graph(spaces, path="a.geff", others=None, axis=None, **metadata):
    """Two nodes, at 10 and 11 along the first axis of space and at 50 along the second."""
    columns = {"t": [0, 1], spaces[0]: [10.0, 11.0], spaces[1]: [50.0, 50.0]} | (others or {})
    axes = [
        {"name": "t", "type": "time"},
        *({"name": name, "type": "space"} | (axis or {}) for name in spaces),
    ]
    geff.core_io.write_arrays(
        path,
        np.array([7, 8], np.uint64),
        {name: {"values": np.asarray(values), "missing": None} for name, values in columns.items()},
        np.array([[7, 8]], np.uint64),
        {},
        geff.GeffMetadata(
            directed=True, axes=axes, node_props_metadata={}, edge_props_metadata={}, **metadata
        ),
    )


@pytest.mark.parametrize(
    ("spaces", "hints", "columns", "first"),
    [
        (["row", "col"], None, None, "y"),
        (["x_um", "y_um"], None, None, "x"),
        (["lon", "lat"], None, None, "lon"),
        (["a", "b"], ("a", "b"), None, "x"),
        (["x", "y"], ("y", "x"), None, "y"),
        (["a", "b"], ("b", "a"), {"x": "a"}, "x"),
        (["x", "y"], None, {"x": "y", "y": "x"}, "y"),
        (["a", "b"], None, {"lon": "a", "lat": "b"}, "a"),
    ],
)
@pytest.mark.parametrize("kind", ["truth", "tracks"])
def test_axes_follow_the_options_then_the_hints_then_the_names(spaces, hints, columns, first, kind):
    write_graph(
        spaces, display_hints=hints and {"display_horizontal": hints[0], "display_vertical": hints[1]}
    )
    table = glmbx.read("a.geff", kind, columns=columns)
    assert table[first].tolist() == [10, 11] and table.shape[1] == 4
    assert list(table).index(first) == 2 + (first == "y")


def test_a_parent_that_names_a_node_is_no_lineage_and_masks_are_not_loaded():
    masks = np.empty(2, object)
    masks[:] = np.ones((2, 2), np.uint8), np.ones((3, 1), np.uint8)
    write_graph(["y", "x"], others={"parent_id": [-1, 7], "mask": masks, "bbox": [[1, 2], [3, 4]]})
    for chunk in Path("a.geff/nodes/props/mask/data").glob("[0-9]*"):
        chunk.write_bytes(b"damaged")
    table = glmbx.read("a.geff")
    assert table["parent"].tolist() == [-1, -1] and table["bbox"].tolist() == [[1, 2], [3, 4]]
    assert "left out: 'mask'" in run("evaluate a.geff a.geff --cutoff 1")


def test_parents_follow_the_edges_of_an_edited_graph():
    family().to_csv("a.csv", index=False)
    run("convert a.csv a.geff")
    graph, metadata = geff.read("a.geff", backend="networkx")
    graph.remove_edges_from(
        [(a, b) for a, b in graph.edges if graph.nodes[b]["parent"] == 1 == graph.nodes[a]["track"]]
    )
    for node in graph.nodes.values():
        node.update({name: float(value) for name, value in node.items()})  # as napari saves them
    geff.write(graph, "edited.geff", metadata=metadata)
    parents = glmbx.read("edited.geff").groupby("track")["parent"].first()
    assert parents.to_dict() == {1: -1, 2: -1, 3: -1, 4: 3, 5: 3, 6: -1}


def test_a_graph_within_a_store_is_known_by_its_metadata():
    zarr.open_group("cells.zarr", mode="w", zarr_format=2)
    write_graph(["y", "x"], "cells.zarr/tracks")
    assert len(glmbx.read("cells.zarr/tracks")) == len(glmbx.read("cells.zarr")) == 2
    shutil.copytree("cells.zarr/tracks", "cells.zarr/truth")
    assert "holds the graphs 'tracks', 'truth'" in refusal("convert cells.zarr out.csv")


def test_text_in_the_specifications_form_is_read():
    write_graph(["y", "x"], others={"well": ["A", "B"]})
    group = zarr.open_group("a.geff/nodes/props/well")
    group.create_array("values", shape=(2,), dtype=str, overwrite=True)[:] = ["A1", "µ"]
    assert glmbx.read("a.geff")["well"].tolist() == ["A1", "µ"]


@pytest.mark.parametrize(
    "times", [[0.5, 0.75, 1.5], ["2031-01-01T00:00:00", "2031-01-01T00:00:15", "2031-01-01T00:01:00"]]
)
def test_other_tools_find_whole_frames_and_only_numbers(times):
    table = pd.DataFrame(
        {"time (s)": times, "track": 1, "x [nm]": 2.0, "y [nm]": 3.0, "well": "B2", "empty": None}
    )
    table.to_csv("a.csv", index=False)
    run("convert a.csv a.geff")
    geff.validate_structure("a.geff")
    graph = geff.core_io.read_to_memory("a.geff")
    properties = graph["node_props"]
    assert all(each["values"].dtype.kind in "if" and each["missing"] is None for each in properties.values())
    assert properties["frame"]["values"].dtype.kind == "i" and properties["frame"]["values"].tolist() == [
        0,
        1,
        4,
    ]
    frame, y, x = graph["metadata"].axes
    assert (frame.scale, frame.scaled_unit) == (0.25 if times[0] == 0.5 else 15, "second")
    assert y.unit == x.unit == "nanometer"
    run("convert a.geff b.csv")
    assert pd.read_csv("b.csv")[["frame", "well"]].to_numpy().tolist() == [[time, "B2"] for time in times]


def test_scales_and_units_are_kept_unless_the_coordinates_are_scaled():
    axis = {"unit": "pixel", "scale": 0.5, "scaled_unit": "micrometer", "offset": 3.0}
    write_graph(["row", "col"], axis=axis)
    Path("model.yaml").write_text(yaml.safe_dump({"model": SPOTS_MODEL}))
    for command in ("convert a.geff b.geff", "track a.geff -o b.geff --config model.yaml"):
        run(command)
        assert geff.GeffMetadata.read("b.geff").axes[2].model_dump(include=set(axis)) == axis
    run("convert a.geff b.geff --scale 2")
    assert geff.GeffMetadata.read("b.geff").axes[2].scale is None
