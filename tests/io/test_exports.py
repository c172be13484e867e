"""Other tools' tables, through `glmbx.read` and `convert`."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support.commands import SPOTS, SPOTS_MODEL, refusal, run

import glmbx
from glmbx import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::glmbx.InputWarning")

TRACKMATE = "ID,TRACK_ID,POSITION_X,POSITION_Y,FRAME\nSpot ID,Track ID,X,Y,Frame\n"
CELLPROFILER = "ImageNumber,ObjectNumber,Metadata_T,Metadata_Well,Location_Center_X,Location_Center_Y\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, kind=None, name="a.csv", **options):
    Path(name).write_text(text)
    return glmbx.read(name, kind, **options)


def points(table):
    return table[["frame", "x", "y"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "text",
    [
        CELLPROFILER + "7,1,1,B2,3,4\n8,1,2,B2,5,6\n",
        CELLPROFILER + "1,1,0,B2,3,4\n2,1,0,B2,5,6\n",
        "ImageNumber,Nuclei_AreaShape_Center_X,Nuclei_AreaShape_Center_Y\n1,3,4\n2,5,6\n",
        " ,Area,X,Y,XM,YM,Slice\n1,9,3,4,0,0,1\n2,9,5,6,0,0,2\n",
        " \tXM\tYM\tCh\tSlice\tFrame\n1\t3\t4\t1\t1\t1\n2\t5\t6\t1\t1\t2\n",
        " ,X,Y,Slice,Frame\n1,3,4,1,1\n2,5,6,2,1\n",
        "frame,idx,hdim_1,hdim_2,timestr\n1,1,4,3,2021-03-04 00:00:00\n2,1,6,5,2021-03-04 00:05:00\n",
        "frame,particle,y,x,frame,particle\n1,0,4,3,1,0\n2,0,6,5,2,0\n",
    ],
)
def test_columns_are_recognised(text):
    assert points(read(text)) == [[1, 3, 4], [2, 5, 6]]


@pytest.mark.parametrize(
    ("rows", "column"),
    [
        ("1,1,0,B2,3,4\n2,1,0,B3,5,6\n", "Metadata_Well"),
        ("1,1,0,B2,3,4\n2,1,0,B2,5,6\n3,1,1,B2,5,6\n", "ImageNumber"),
    ],
)
def test_several_recordings_are_read_but_not_tracked(rows, column):
    with pytest.warns(InputWarning, match=column):
        assert len(read(CELLPROFILER + rows)) == rows.count("\n")
    assert column in refusal("track a.csv -o tracks.csv")


@pytest.mark.parametrize("output", ["b.csv", "b.h5"])
@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (TRACKMATE + "0,,1,1,0\n1,,2,2,0\n2,,3,3,1\n", [-9, -9, -9]),
        (TRACKMATE + "0,,1,1,0\n1,,2,2,0\n2,4,3,3,1\n", [-9, -9, 4]),
        ("frame,hdim_1,hdim_2,cell\n0,1,1,-1\n0,2,2,-1\n1,3,3,4\n", [-9, -9, 4]),
    ],
)
def test_unlinked_spots_are_kept_and_are_not_truth(text, ids, output):
    table = read(text)
    run(f"convert a.csv {output}")
    for each in (table, glmbx.read(output)):
        assert points(each) == [[0, 1, 1], [0, 2, 2], [1, 3, 3]] and each["track"].fillna(-9).tolist() == ids
    with pytest.warns(InputWarning, match="no track id"):
        assert len(glmbx.read(output, "truth")) == ids.count(4)


def test_a_split_track_becomes_a_mother_and_daughters():
    paths = {"mother": {0: 0, 1: 0}, "up": {2: 1, 3: 2, 4: 3, 5: 4}, "down with a gap": {2: -1, 3: -2, 5: -4}}
    rows = [(name, 3, t, y, t) for name, path in paths.items() for t, y in path.items()]
    rows += [("other", 8, t, 0.1, t) for t in range(6)]
    lines = "".join(",".join(map(str, row)) + "\n" for row in rows[::-1])
    with pytest.warns(InputWarning, match="split or merge"):
        table = read(TRACKMATE + lines)
    assert len(table) == len(rows) and table["track"].nunique() == 4
    assert table.groupby("ID")["track"].nunique().eq(1).all()
    assert table["input_track"].tolist() == [8 if name == "other" else 3 for name in table["ID"]]


@pytest.mark.parametrize(("no", "yes"), [("0.0", "1.0"), ("False", "True")])
def test_btrack_dummies_are_only_tracks(no, yes):
    text = f"ID t x y dummy\n1 0 5 5 {no}\n1 1 6 5 {yes}\n1 2 7 5 {no}\n"
    for kind in (None, "detections"):
        with pytest.warns(InputWarning, match="1 row with btrack's mark"):
            assert read(text, kind).index.tolist() == [0, 2]
    assert len(read(text, "tracks")) == 3


@pytest.mark.parametrize("kind", [None, "truth", "detections"])
@pytest.mark.parametrize("name", ["gt.txt", "street.txt"])
def test_motchallenge_truth_is_its_considered_pedestrians(kind, name):
    with pytest.warns(InputWarning, match="mark to ignore|other than pedestrian"):
        table = read("1,1,0,0,2,6,0,1,1\n1,2,10,20,2,6,1,1,0.4\n1,3,0,0,2,6,1,4,1\n", kind, name)
    assert points(table) == [[1, 11, 23]]


def test_boxes_must_show_that_they_are_boxes():
    assert points(read("1,7,10,20,2,6,0,-1,-1,-1\n", name="result.txt")) == [[1, 11, 23]]
    assert points(read("1,7,10,20,2,6,1,1,1,\n", name="gt.txt")) == [[1, 11, 23]]
    for name, text in {"a.txt": "1,7,10,20,2,6,0.5\n", "gt.txt": "1 7 10 20 2 6\n"}.items():
        with pytest.raises(InputError, match=r"no header.*--column.*bb_left"):
            read(text, name=name)


def test_one_axis():
    assert list(read("t,x\n0,1.5\n")) == ["frame", "x"]
    run("convert a.csv a.h5")
    assert glmbx.read("a.h5", scale=2)["x"].tolist() == [3]
    assert read("0,1.5\n1,2\n", columns={"frame": 1, "x": 2})["x"].tolist() == [1.5, 2]
    with pytest.warns(InputWarning, match="1-D.*'height'"):
        read("t,x,height\n0,1,2\n")
    assert list(read("t,x,height\n0,1,2\n", columns={"y": "none"})) == ["frame", "x", "height"]
    truth = pd.DataFrame({"frame": 0, "track": [1, 2], "x": [0, 10]})
    assert glmbx.ospa2(truth, truth.assign(x=[0.5, 9]))["ospa2"].tolist() == pytest.approx([0.75])


@pytest.mark.parametrize("name", ["y_mm", "spotY", "Ycoord", "z", "northing"])
def test_a_plain_second_axis_is_not_dropped(name):
    with pytest.raises(InputError, match="missing column 'y'"):
        read(f"t,x,{name}\n0,1,2\n")


def test_too_many_columns():
    with pytest.raises(InputError, match="line 1: more than the limit of 20,000 columns"):
        read("frame,x,y," + ",".join(f"c{number}" for number in range(200_000)) + "\n0,1,2\n")
    assert len(read("frame,x,y,outline\n0,1,2," + "1 " * 30_000 + "\n")) == 1


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_an_hdf5_file_that_is_open_or_from_another_writer(mode):
    expected = read("frame,track,x,y\n0,1,2,3\n")
    run("convert a.csv a.h5")
    with h5py.File("a.h5", "r+") as file:
        file.attrs.update(format=np.array([b"glmbx"]), kind=np.bytes_("truth   "), version=[1.0])
        file.attrs.update(columns=np.array([b"track", b"row"]), origin=[[0, 0]])
    with h5py.File("a.h5", mode) as file:
        pd.testing.assert_frame_equal(glmbx.read("a.h5"), expected)
        assert file["x"][0] == 2


def test_a_polars_frame_is_as_good_as_a_pandas_one():
    polars = pytest.importorskip("polars")
    spots = pd.read_csv(SPOTS)
    frame = polars.DataFrame({name: spots[name].replace({np.nan: None}).tolist() for name in spots})
    expected = glmbx.track(spots, SPOTS_MODEL, carry=True)
    tracks = glmbx.track(frame.lazy(), SPOTS_MODEL, carry=True)
    pd.testing.assert_frame_equal(tracks, expected)
    with warnings.catch_warnings(action="ignore"):
        scores = [glmbx.ospa2(truth, tracks, columns={"track": "true_id"}) for truth in (frame, spots)]
    pd.testing.assert_frame_equal(*scores)


def test_a_dataframes_carried_columns_keep_their_values():
    polars = pytest.importorskip("polars")
    spots = pd.read_csv(SPOTS).assign(code=lambda table: 2**62 + table.index, ok=True)
    wide = polars.Series("wide", [2**100] * len(spots), polars.Int128)
    for table in (spots, polars.from_pandas(spots).with_columns(wide)):
        tracks = glmbx.track(table, SPOTS_MODEL, carry=True)
        seen = tracks[tracks["detection"] >= 0]
        assert len(seen) < len(tracks) and (seen["code"] - 2**62).tolist() == seen["detection"].tolist()
        assert tracks["ok"].dtype == "boolean"
    assert set(seen["wide"]) == {2**100}


@pytest.mark.parametrize(
    "values",
    [
        [1, "a"],
        [Path("a"), Path("b")],
        [2**70, 1],
        pd.cut([1, 9], 2),
        pd.period_range("2031", periods=2, freq="M"),
    ],
)
def test_a_dataframes_groups_may_be_any_values(values):
    spots = pd.read_csv(SPOTS).query("frame < 8")
    table = pd.concat([spots, spots], ignore_index=True).assign(
        well=pd.Series(values).repeat(len(spots)).array
    )
    seen = glmbx.track(table, SPOTS_MODEL, group="well").query("detection >= 0")
    assert (
        seen["well"].nunique() == 2
        and seen["well"].tolist() == table["well"].iloc[seen["detection"]].tolist()
    )
