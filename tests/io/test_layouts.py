"""The layouts of localisation, pose, animal and ship tables, and of tables that are graphs."""

import logging
import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support.commands import refusal, run

import glmbx
from glmbx import InputWarning
from glmbx.config.experiment import Experiment
from glmbx.io.layouts.known import LAYOUTS
from glmbx.io.tables import open_table

pytestmark = pytest.mark.filterwarnings("error::glmbx.InputWarning")

DEEPLABCUT = """scorer,net,net,net,net,net,net,net,net,net,net,net,net,net,net,net
individuals,ann,ann,ann,ann,ann,ann,bo,bo,bo,bo,bo,bo,single,single,single
bodyparts,nose,nose,nose,body,body,body,nose,nose,nose,body,body,body,corner,corner,corner
coords,x,y,likelihood,x,y,likelihood,x,y,likelihood,x,y,likelihood,x,y,likelihood
0,1,2,0.1,3,4,0.2,5,6,0.3,7,8,0.4,0,0,1
1,11,12,0.5,13,14,0.6,15,16,0.7,17,18,0.8,0,0,1
"""
TABLES = {
    "ThunderSTORM": (
        '"id","frame","x [nm]","y [nm]","uncertainty_xy [nm]"\n1.0,1.0,3,4,9\n2.0,2.0,5,6,8\n',
        {"<uncertainty>": [9, 8]},
    ),
    "Elyra": (
        "Index\tFirst Frame\tNumber Frames\tFrames Missing\tPosition X [nm]\tPosition Y [nm]\t"
        "Precision [nm]\r\n1\t1\t1\t0\t3\t4\t9\r\n2\t2\t1\t0\t5\t6\t8\r\n\0\r\n\r\nVoxelSizeX : 0.01 µm\r\n",
        {"<uncertainty>": [9, 8]},
    ),
    "SLEAP": (
        "track,frame_idx,instance.score,head.score,head.x,head.y,thorax.score,thorax.x,thorax.y\n"
        ",1,0.9,1,0,0,1,3,4\n,2,0.8,1,0,0,1,5,6\n",
        {"<score>": [0.9, 0.8]},
    ),
    "DeepLabCut": (
        "scorer,n,n,n\nbodyparts,tip,tip,tip\ncoords,x,y,likelihood\n1,3,4,0.9\n2,5,6,0.8\n",
        {"<score>": [0.9, 0.8]},
    ),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, kind=None, name="a.csv", **options):
    Path(name).write_bytes(text.encode("latin-1"))
    return glmbx.read(name, kind, **options)


def points(table):
    return table[["frame", "x", "y"]].to_numpy().tolist()


def attributes(path):
    with open_table(path, "detections", Experiment(), with_attributes=True) as table:
        return {key: [v for frame in table.frames() for v in frame.columns[key]] for key in table.attributes}


@pytest.mark.parametrize("tool", TABLES)
@pytest.mark.parametrize("copy", ["b.csv", "b.h5", "b.parquet"])
def test_a_layout_is_named_and_its_meaning_survives_a_copy(tool, copy):
    text, expected = TABLES[tool]
    table = read(text)
    assert points(table) == [[1, 3, 4], [2, 5, 6]]
    assert tool in run(f"convert a.csv {copy}")
    assert attributes("a.csv") == attributes(copy) == expected
    assert ("track" in table) == ("track" in glmbx.read(copy)) == (tool in ("SLEAP", "DeepLabCut"))


def test_the_manual_lists_every_layout():
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text()
    tools = {re.match(r"(a (graph from )?)?([\w-]+)", layout.name)[3] for layout in LAYOUTS if layout.name}
    assert {tool for tool in tools if f"| {tool}" not in manual} == set()


def test_deeplabcut_gives_a_row_for_each_animal_and_frame():
    table = read(DEEPLABCUT)
    assert points(table) == [[0, 3, 4], [0, 7, 8], [1, 13, 14], [1, 17, 18]]
    assert table["track_name"].tolist() == ["ann", "bo"] * 2 and table["nose.x"].tolist() == [1, 5, 11, 15]
    assert "'body' gives the position" in run("convert a.csv b.csv")
    noses = read(DEEPLABCUT, columns={"bodypart": "nose"})
    assert noses["x"].tolist() == [1, 5, 11, 15] and noses["likelihood"].tolist() == [0.1, 0.3, 0.5, 0.7]
    assert "no body part 'paw', only 'body', 'nose'" in refusal("convert a.csv c.csv --column bodypart=paw")
    for absent in (",,", "-1,-1,-1"):
        with pytest.warns(InputWarning, match="skipped 1 row"):
            assert read(DEEPLABCUT.replace("7,8,0.4", absent)).index.tolist() == [0, 2, 3]


def test_picasso_is_read_and_its_z_is_warned_of():
    fields = [("frame", "u4"), *((name, ">f4") for name in ("x", "y", "lpx", "lpy", "z"))]
    with h5py.File("a.hdf5", "w") as file:
        file["locs"] = np.array([(2, 5, 6, 0.5, 1, 100), (1, 3, 4, 0.25, 1, -50)], fields)
    with pytest.warns(InputWarning, match="z is in nm"):
        assert attributes("a.hdf5") == {"<uncertainty>": [0.25, 0.5]}
    table = glmbx.read("a.hdf5", scale=(100, 100, 1))
    assert points(table) == [[1, 300, 400], [2, 500, 600]] and table["z"].tolist() == [-50, 100]


@pytest.mark.parametrize("mark", ["-", "_"])
def test_movebank_is_in_degrees_without_its_outliers(mark):
    header = "visible,timestamp,location-long,location-lat,tag-local-identifier,individual-local-identifier\n"
    rows = [
        f"{shown},2020-05-01 0{k}:00:00.000,10.{k},50,7,gull\n"
        for k, shown in enumerate(["true", "false", "TRUE"])
    ]
    with pytest.warns(InputWarning, match="1 row with Movebank's mark"):
        table = read(header.replace("-", mark) + "".join(rows))
    assert table[f"location{mark}long"].tolist() == [10, 10.2] and set(table["track_name"]) == {"gull"}
    run("convert a.csv b.csv")
    assert glmbx.read("b.csv")[f"location{mark}lat"].tolist() == [50, 50]


@pytest.mark.parametrize(
    ("header", "missing"),
    [
        ("MMSI,BaseDateTime,LAT,LON", "91,181"),
        ("mmsi,base_date_time,latitude,longitude", "40,181"),
        ("ship,time,lat,lon", "91.0,181.0"),
    ],
)
def test_a_ships_position_that_is_not_available_is_skipped(header, missing):
    with pytest.warns(InputWarning, match="1 row with AIS's mark.*line 3"):
        table = read(f"{header}\n1,2024-05-01T00:00:00,40,-70\n1,2024-05-01T00:01:00,{missing}\n")
    assert table.iloc[:, 1:].to_numpy().tolist() == [[-70, 40, 1]]


def nodes():
    """A mother and two daughters, whose nodes are numbered so that each id is also a track's."""
    return pd.DataFrame(
        {
            "t": [0, 1, 2, 2, 3, 3],
            "y": [1, 1, 0, 2, 0, 2],
            "x": [1, 2, 3, 3, 4, 4],
            "id": [3, 2, 1, 6, 5, 4],
            "parent_id": pd.array([None, 3, 2, 2, 1, 6], "Int64"),
            "tracklet_id": [1, 1, 2, 3, 2, 3],
        }
    )


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda t: t,
        lambda t: t.rename(columns={"tracklet_id": "track_id"}).fillna(-1),
        lambda t: t.set_axis(["Time", "y", "x", "ID", "Parent ID", "Tracklet ID"], axis=1)[::-1],
        lambda t: t.drop(columns="tracklet_id"),
    ],
)
def test_nodes_that_name_the_node_before_give_tracks_and_parents(rewritten):
    rewritten(nodes()).to_csv("graph.csv", index=False)
    plain = nodes().rename(columns={"tracklet_id": "track"}).drop(columns=["id", "parent_id"])
    plain.assign(parent=[-1, -1, 1, 1, 1, 1]).to_csv("plain.csv", index=False)
    run("convert graph.csv copy.csv")
    for name in ("graph.csv", "copy.csv"):
        scores = run(f"evaluate {name} plain.csv --cutoff 0.5")
        assert re.findall(r"(?:IDF1|division F1|LNK) +(\S+)", scores) == ["1.0000"] * 3


def test_a_parent_id_that_names_tracks_is_left_as_it_is(caplog):
    table = nodes().rename(columns={"tracklet_id": "track_id"}).assign(parent_id=[-1, -1, 1, 1, 1, 1])
    with caplog.at_level(logging.INFO, "glmbx"):
        assert read(table.assign(id=[1, 2, 3, 4, 5, 6]).to_csv(index=False))["track"].tolist() == [
            1,
            1,
            2,
            3,
            2,
            3,
        ]
    assert "funtracks" not in caplog.text
    assert "LNK           1.0000" in run("evaluate a.csv a.csv --cutoff 1")


def trackmate_xml(tracks):
    places = [(0, 0), (1, 0), (2, 1), (2, -1), (0, 9), (1, 9), (0, 30), (1, 40)]
    spots = "".join(
        f'<Spot ID="{k}" FRAME="{t}" POSITION_X="{t}" POSITION_Y="{y}" VISIBILITY="{int(k < 7)}">0 1 2</Spot>'
        for k, (t, y) in enumerate(places)
    )
    edges = "".join(
        f'<Track TRACK_ID="{track}">'
        + "".join(f'<Edge SPOT_SOURCE_ID="{a}" SPOT_TARGET_ID="{b}"/>' for a, b in pairs)
        + "</Track>"
        for track, pairs in tracks.items()
    )
    shown = '<FilteredTracks><TrackID TRACK_ID="5"/></FilteredTracks>'
    model = f"<AllSpots>{spots}</AllSpots><AllTracks>{edges}</AllTracks>{shown}"
    return f"<TrackMate><Model>{model}</Model></TrackMate>"


def test_trackmates_xml_gives_its_own_edges():
    with pytest.warns(InputWarning, match="1 row with TrackMate's mark"):
        table = read(trackmate_xml({5: [(1, 3), (1, 0), (1, 2)], 6: [(4, 5)]}), name="a.xml").sort_index()
    assert table["track"].fillna(-9).tolist() == [5, 5, 6, 7, -9, -9, -9]
    assert table["parent"].tolist()[:4] == [-1, -1, 5, 5] and table["TRACK_ID"].tolist()[:4] == [5] * 4
    Path("a.xml").write_text(trackmate_xml({5: [(0, 99)]}))
    assert "the edge ('0', '99') names no node" in refusal("convert a.xml b.csv")


def test_trackmates_export_of_tracks():
    particle = (
        '<particle><detection t="1" x="3" y="{0}" z="0"/><detection t="2" x="5" y="{0}" z="0"/></particle>'
    )
    table = read(f"<Tracks>{particle.format(4)}{particle.format(6)}</Tracks>", name="a.xml")
    assert points(table) == [[1, 3, 4], [1, 3, 6], [2, 5, 4], [2, 5, 6]]
    assert table["track"].tolist() == [0, 1, 0, 1]


def test_a_table_that_only_resembles_a_layout_is_read_by_its_names():
    assert points(read("frame,frame_idx,track,position.x,position.y,acc.x,acc.y\n0,0,1,1,2,9,9\n")) == [
        [0, 1, 2]
    ]
    assert len(read("frame,track_id,position_x,position_y,visibility\n0,1,1,2,0\n")) == 1
    assert read("frame,id,x,y,uncertainty_xy\n0,7,1,2,1\n1,7,1,2,1\n", "truth")["track"].tolist() == [7, 7]
    table = read("frame,track,id,parent_id,x,y\n0,7,1,-1,0,0\n1,8,2,7,0,1\n1,9,3,7,0,2\n")
    assert "parent" not in table and table["parent_id"].tolist() == [-1, 7, 7]
