import tracemalloc

import numpy as np
import pandas as pd
import pytest

from glmbx.config.reading import Reading
from glmbx.core.frame import Frame
from glmbx.errors import InputError, InputWarning
from glmbx.files.text import read_text
from glmbx.io.formats.blocks import BlockWriter
from glmbx.io.sheets import sorting
from glmbx.io.sources import source
from glmbx.io.tables import in_same_space, open_table

CLEAN = "frame,x,y\n0,1.5,2\n0,-3,1200.25\n1,4,5\n"
ROWS = [(0, 1.5, 2), (0, -3, 1200.25), (1, 4, 5)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    """The rows of a file with this content, as (frame, coordinates..., the `show` columns...)."""

    def read(content, kind="detections", name="a.csv", show=(), **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(path, kind, Reading(**options), keep_others=bool(show), as_text=True) as table:
            return [
                (frame.time, *point, *(frame.columns[name].tolist()[index] for name in show))
                for frame in table.frames()
                for index, point in enumerate(frame.position.tolist())
            ]

    return read


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page in an unused column": CLEAN.replace("y", "y,note").replace("5\n", "5,µm\n").encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("1200.25", '"1200,25"'),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": "# frame x y\n  0  1.5  2\n  0  -3   1200.25\n  1  4    5\n",
    "padding": CLEAN.replace(",", " , "),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Positions x and y by frame\nDate,2024\n1,2,3\n\n" + CLEAN,
    "group names": "time,position,position\n" + CLEAN,
    "units row": CLEAN.replace("y\n", "y\n,(µm),(µm)\n"),
    "case and units": CLEAN.replace("frame,x,y", "Frame,X (µm),Y [px]"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n   \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "float frames, other order, constant z": "z,y,x,frame\n7,2,1.5,0.0\n7,1200.25,-3,0.0\n7,5,4,1.0\n",
    "TrackMate": "LABEL,ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\nLabel,Spot ID,X,Y,Z,T,Frame\n"
    "Label,Spot ID,X,Y,Z,T,Frame\n,,(micron),(micron),(micron),(sec),\n"
    "ID1,1,1.5,2,0,0,0\nID2,2,-3,1200.25,0,0,0\nID3,3,4,5,0,30,1\n",
    "trackpy": "frame,y,x,mass,frame\n0,2,1.5,9,0\n0,1200.25,-3,9,0\n1,5,4,9,1\n",
    "btrack": "ID,t,y,x\n1.0,0.0,2,1.5\n2.0,0.0,1200.25,-3\n1.0,1.0,5,4\n",
    "napari points": "index,axis-0,axis-1,axis-2\n0,0,2,1.5\n1,0,1200.25,-3\n2,1,5,4\n",
    "scikit-image": "frame,centroid-0,centroid-1\n0,2,1.5\n0,1200.25,-3\n1,5,4\n",
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_ordinary_forms_read_as_the_clean_one(read, content):
    rows = read(content, show=["row"] if isinstance(content, str) else [])
    assert [row[:3] for row in rows] == ROWS and type(rows[0][0]) is int
    assert [row[3:] for row in rows] in ([(0,), (1,), (2,)], [(), (), ()])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04\0\0", "not a text file"),
        ("frame,x,py\n0,1,2\n", r"missing column 'y' \(found 'frame', 'x', 'py'\).*--column y=NAME"),
        ("a,b,c\n0,1,2\n", r"missing column 'frame' \(found 'a', 'b', 'c'\)"),
        ("t,time,x,y\n0,0,1,1\n", "frame could be the column 't' or 'time'"),
        ("frame,x,x,y\n0,0,1,1\n", "x could be the column 'x' or 'x'"),
        ("0,1,2\n1,1,2\n", "no header"),
        (CLEAN + "\n2,abc,1\n", "line 6, column 'x': 'abc' is not a number"),
        ("frame,x,y\n0,True,1\n", "line 2, column 'x': 'True' is not a number"),
        (CLEAN + "2,inf,1\n", "line 5, column 'x': 'inf' is not a finite"),
        (CLEAN + ",1,1\n", "line 5, column 'frame': an empty cell"),
        (CLEAN + "2,1,5,1\n", "line 5: more cells"),
        (CLEAN + "2,1,5,1,5\n", "line 5: more cells"),
        ("frame,x,y\n2,1,5,1,5\n", "line 2: more cells"),
        (CLEAN + '2,"1,1\n3,1,1\n', "line 5: a quotation mark"),
        ("frame\tx\ty\n0\t1,234\t5\n", "line 2, column 'x': '1,234' has an unclear decimal mark.*--decimal"),
        (SEMICOLONS + "2;1.234;1\n", "line 5, column 'x': '1.234' has an unclear decimal mark"),
        ("id,frame,x,y\n1,1,2,3\nTotal,1,2,3\n", "the last line, which starts with 'Total'"),
        ("frame,x,y,z\n0,1,1,\n", "z column is empty"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("frame\tx\ty\n0\t1,234\t5\n", decimal=",") == [(0, 1.234, 5)]
    assert read("frame\tx\ty\n0\t1,234\t5\n", decimal=".") == [(0, 1234, 5)]
    assert read("frame:x:y\n0:1:5\n", delimiter=":") == [(0, 1, 5)]
    assert read("0 7 1 5\n", columns={"frame": 1, "x": 3, "y": 4}) == [(0, 1, 5)]
    assert read("frame,x,y,z\n0,1,2,3\n1,1,2,4\n", columns={"z": "none"}) == [(0, 1, 2), (1, 1, 2)]
    legacy = "frame,track,x,y\n0,é,1,1\n0,è,2,2\n".encode("cp1252")
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read(legacy, "truth")
    assert read(legacy, "truth", show=["track"], encoding="cp1252") == [(0, 1, 1, 1), (0, 2, 2, 0)]


def test_rows_without_a_coordinate_are_counted_and_keep_their_numbers(read):
    with pytest.warns(InputWarning, match=r"skipped 3 rows .* first is line 2 \(data row 0\)"):
        assert read("frame,x,y\n0,NaN,NaN\n0,1,\n1,2,3\n1,n/a,1\n", show=["row"]) == [(1, 2, 3, 2)]


@pytest.mark.parametrize("content", ["frame,x,y", "frame,x,y\n", "frame;x;y\n\n\n;;\n"])
def test_a_header_alone_is_an_empty_table(read, content):
    assert read(content) == []


def test_times(read):
    def times(*values):
        return [row[0] for row in read("t,x,y\n" + "".join(f"{value},0,0\n" for value in values))]

    assert times(0.8, 0, 0.4, 2) == [0, 0.4, 0.8, 2]
    assert [type(time) for time in times(1, 10**9)] == [int, int]


def test_ids(read):
    def ids(*values):
        lines = "".join(f"{frame},{value},0,0\n" for frame, value in enumerate(values))
        return [row[-1] for row in read("frame,id,x,y\n" + lines, "truth", show=["track"])]

    assert ids("7", "7.0", -2, 2**59 + 1) == [7, 7, -2, 2**59 + 1]
    assert ids("b", "a ", "b", "3e1", "30") == [3, 2, 3, 1, 0]
    with pytest.warns(InputWarning, match="1 row with no track id"):
        assert ids(4, "", 4) == [4, 4]
    with pytest.raises(InputError, match="track id 'ABa' appears more than once in frame 3"):
        read("frame,track,x,y\n3,ABa,0,0\n3,P,1,1\n3,ABa,2,2\n", "tracks")


def test_one_set_of_options_serves_detections_truth_and_tracks(read):
    options = {"columns": {"frame": "when", "track": "cell"}, "scale": (2, 3), "frame_range": (1, 1)}
    assert read("when,x,y\n0,9,9\n1,1,1\n2,9,9\n", show=["row"], **options) == [(1, 2, 3, 1)]
    assert read("when,cell,x,y\n1,5,1,1\n", "truth", show=["track"], **options) == [(1, 2, 3, 5)]
    assert read("frame,track,x,y,cell\n1,0,2,3,5\n", "tracks", show=["track"], **options) == [(1, 2, 3, 0)]
    with pytest.raises(InputError, match="missing column 'when'"):
        read("t,x,y\n1,1,1\n", **options)
    with pytest.raises(InputError, match="is 2-D, but `scale` has 3 values"):
        read(CLEAN, scale=(1, 1, 1))


def test_motchallenge_boxes_are_read_at_their_centres(read):
    assert read("1,-1,10,20,4,6,0.9,-1,-1,-1\n", None, "det.txt") == [(1, 12, 23)]
    with pytest.warns(InputWarning, match="mark to ignore"):
        rows = read("1,5,10,20,4,6,1,1,0.8\n1,6,0,0,4,6,0,7,1\n", "truth", "gt.txt", show=["track"])
    assert rows == [(1, 12, 23, 5)]


def test_other_columns_stay_text(read):
    content = 'frame;x;y;code;size;row\n1;0,5;0;007;1,5;"a\nb"\n0;0;0;NA;;c\n'
    rows = read(content, show=["code", "size", "input_row"])
    assert rows == [(0, 0, 0, "NA", "", "c"), (1, 0.5, 0, "007", "1.5", "a\nb")]


@pytest.mark.parametrize(("z", "dimensions"), [(None, 2), ([5, 5], 3), ([5, 6], 3)])
def test_a_constant_z_is_dropped_only_against_a_table_with_none(z, dimensions):
    flat = pd.DataFrame({"frame": [0, 1], "track": 0, "x": 1, "y": 2})
    with (
        open_table(flat.assign(z=4), "truth") as truth,
        open_table(flat if z is None else flat.assign(z=z), "tracks") as tracks,
    ):
        assert [next(table.frames()).position.shape[1] for table in in_same_space(truth, tracks)] == [
            dimensions
        ] * 2


def test_an_hdf5_table_takes_the_same_options(tmp_path):
    with BlockWriter(tmp_path / "a.h5", "truth", 3) as writer:
        for time in range(3):
            writer.write(Frame(time, np.array([[1.0, 2, 9], [3, 4, 9]]), {"track": np.array([1, time])}))
    with open_table(tmp_path / "a.h5", "detections", Reading(scale=2, frame_range=(2, 5))) as table:
        (frame,) = table.frames()
    assert frame.position.tolist() == [[2, 4], [6, 8]] and frame.columns["row"].tolist() == [4, 5]
    with pytest.raises(InputError, match=r"id 1 .* frame 1"), open_table(tmp_path / "a.h5", "truth") as table:
        list(table.frames())


def test_a_large_unsorted_file_is_sorted_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_CELLS", 12_000)
    monkeypatch.setattr(sorting, "IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr(sorting, "BATCH_ROWS", 3000)
    monkeypatch.setattr("glmbx.io.formats.csv.dialect.SAMPLE_CHARACTERS", 5000)

    def peak_bytes(count):
        values = np.random.default_rng(0).integers(0, count // 2000, (count, 3))
        pd.DataFrame(values, columns=["frame", "x", "y"]).to_csv(tmp_path / "a.csv", index=False)
        expected = {time: np.flatnonzero(values[:, 0] == time) for time in range(count // 2000)}
        tracemalloc.start()
        with open_table(tmp_path / "a.csv", "detections") as table:
            for frame in table.frames():
                rows = expected.pop(frame.time)
                assert np.array_equal(frame.columns["row"], rows)
                assert np.array_equal(frame.position, values[rows, 1:])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert not expected
        return peak

    peak_bytes(20_000)  # the libraries' own first allocations
    few, many = peak_bytes(60_000), peak_bytes(160_000)
    assert many - few < 0.25 * 24 * 100_000
    assert many < 24 * 160_000


def test_text_files_lose_their_mark_and_line_ends(tmp_path):
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be"):
        (tmp_path / "a").write_bytes("a: µ\r\nb: 1\r\n".encode(encoding))
        assert read_text(tmp_path / "a") == "a: µ\nb: 1\n"
    (tmp_path / "a").write_bytes("a: 1\nb: µ\n".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: not UTF-8"):
        read_text(tmp_path / "a")
