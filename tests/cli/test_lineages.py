"""Lineages in files: GEFF, other tools' columns, their faults, their scores and their picture."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image
from support.commands import refusal, run
from support.lineages import SPARSE, cells, division_f1, family

import glmbx

geff = pytest.importorskip("geff")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    family().to_csv("family.csv", index=False)


def scores(truth, tracks="family.csv", options=""):
    text = run(f"evaluate {truth} {tracks} --cutoff 2 {options}")
    return [float(re.search(rf"{name} +(\S+)", text)[1]) for name in ("division F1", "LNK")]


def test_geff_is_valid_and_reads_back_as_csv_does():
    from geff.validate.data import ValidationConfig

    table, model = cells(1, seen=0.95, **SPARSE | {"frames": 15})
    table.assign(note="=1+1", area=2.5).to_csv("cells.csv", index=False)
    Path("model.yaml").write_text(yaml.safe_dump({"model": model.model_dump(mode="json")}))
    for name in ("tracks.csv", "tracks.geff", "tracks.geff"):
        run(f"track cells.csv -o {name} --config model.yaml --smooth --carry")
    geff.validate_structure("tracks.geff")
    checks = ValidationConfig(graph=True, lineage=True, tracklet=True)
    graph, metadata = geff.read("tracks.geff", backend="networkx", data_validation=checks)
    tracks = glmbx.read("tracks.geff")
    pd.testing.assert_frame_equal(
        tracks, glmbx.read("tracks.csv").assign(note=lambda t: t["note"].str.lstrip("'")), check_dtype=False
    )
    assert tracks["parent"].dtype.kind == "i" and metadata.track_node_props["tracklet"] == "track"
    assert sum(degree == 2 for _, degree in graph.out_degree) == tracks["parent"].nunique() - 1
    assert (
        sum("link_probability" in own for *_, own in graph.edges(data=True))
        == tracks["link_probability"].count()
    )
    assert scores("cells.csv", "tracks.geff")[0] == pytest.approx(division_f1(table, tracks), abs=1e-4)
    assert sorted(os.listdir()) == ["cells.csv", "family.csv", "model.yaml", "tracks.csv", "tracks.geff"]


def foreign_graph(extra_edges=()):
    import networkx

    graph, rows = networkx.DiGraph(), family()
    graph.add_nodes_from(
        (7 * k, {"t": r.frame, "row": r.y, "col": r.x}) for k, r in enumerate(rows.itertuples())
    )
    for later in rows.itertuples():
        earlier = rows[(rows["frame"] == later.frame - 1) & rows["track"].isin([later.track, later.parent])]
        graph.add_edges_from((7 * k, 7 * later.Index) for k in earlier.index)
    graph.add_edges_from(extra_edges)
    geff.write(graph, "other.geff", axis_names=["t", "row", "col"], axis_types=["time", "space", "space"])


def test_another_tools_graph_gives_its_lineage():
    foreign_graph()
    assert scores("other.geff") == [1, 1]


def test_an_impossible_edge_is_named():
    foreign_graph([(0, 7)])
    assert "the edge (0, 7) stays in one frame" in refusal("convert other.geff out.csv")


def test_a_folder_that_holds_more_than_a_graph_is_left_alone():
    Path("mine.geff").mkdir()
    Path("mine.geff/images.txt").write_text("precious")
    assert "something else" in refusal("convert family.csv mine.geff")
    assert "no such GEFF folder" in refusal("convert mine.geff out.csv")
    family()[["frame", "x", "y"]].to_csv("points.csv", index=False)
    assert "these are detections" in refusal("convert points.csv out.geff")


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda t: t.assign(parent=t["parent"].mask(t["parent"] < 0, t["track"])).rename(
            columns={"track": "ID", "frame": "t"}
        ),
        lambda t: t.assign(parent=t["parent"].clip(0)).rename(columns={"parent": "Parent ID"}),
        lambda t: t.assign(
            track="AB" + t["track"].astype(str), parent=("AB" + t["parent"].astype(str)).mask(t["parent"] < 0)
        ),
        lambda t: t.assign(parent=t["parent"].mask(t["track"].duplicated())),
    ],
    ids=["btrack", "0 for none", "text", "first rows only"],
)
@pytest.mark.parametrize("suffix", ["csv", "h5", "geff"])
def test_each_way_to_write_parents_gives_the_lineage(rewritten, suffix):
    rewritten(family()).to_csv("written.csv", index=False)
    run(f"convert written.csv truth.{suffix}")
    assert scores(f"truth.{suffix}") == [1, 1]
    assert scores(f"truth.{suffix}", options="--frames 3 5") == [1, 1]


@pytest.mark.parametrize(
    ("track", "parent", "message"),
    [
        (4, 99, "line 13 (data row 11), in frame 4: the parent '99' is no track"),
        (1, 4, "line 2 (data row 0), in frame 0: the parent '4' descends from this track itself"),
        (6, 5, "line 3 (data row 1), in frame 0: the parent '5' begins no earlier than her daughter"),
        (4, 6, "line 13 (data row 11), in frame 4: the parent '6' has not ended"),
    ],
)
def test_an_impossible_parent_is_named_with_its_row(track, parent, message):
    table = family()
    table.loc[table["track"] == track, "parent"] = parent
    table.to_csv("truth.csv", index=False)
    assert message in refusal("evaluate truth.csv family.csv --cutoff 2")
    assert "LNK" not in run("evaluate truth.csv family.csv --cutoff 2 --column parent=none")
    family().drop(columns="parent").to_csv("plain.csv", index=False)
    assert message in run("evaluate truth.csv plain.csv --cutoff 2")


def test_a_plot_has_the_tree_beside_the_map():
    run("plot family.csv -o tree.png")
    run("plot family.csv -o map.png --column parent=none")
    tree, alone = Image.open("tree.png"), Image.open("map.png")
    assert tree.width > alone.width + 600
    assert np.ptp(np.asarray(tree)[..., :3], axis=2)[:, -600:].max() > 100


def test_the_manuals_graph_is_what_napari_asks_for():
    manual = (Path(__file__).parents[2] / "docs" / "lineages.md").read_text()
    names = {"tracks": family()}
    exec(re.search(r"```python\n(data = .*?)```", manual, re.DOTALL)[1], names)
    assert names["graph"] == {2: [1], 3: [1], 4: [3], 5: [3]}
    assert {*names["graph"], *np.concatenate([*names["graph"].values()])} <= set(names["data"][:, 0])
