"""Files written in format version 1 must stay readable. Never regenerate them; add new ones."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from glmbx.io.formats.arrays import load_arrays
from glmbx.io.formats.blocks import BlockReader

STORED = Path(__file__).with_name("stored")
POINTS = [[1001.5, 2.25], [1000.5, 3.0]]
ESTIMATES = {"track": [0, 1], "vx": [0.5, 0], "vy": [0, -1], "existence": [1, 0.75], "detection": [0, -1]}


@pytest.mark.parametrize(
    ("kind", "times", "position", "columns"),
    [
        ("detections", [3, 4], POINTS, {"row": [0, 1]}),
        ("truth", [0.5], [[1, 2, 3], [4, 5, 6]], {"track": [7, 9]}),
        ("tracks", [3], POINTS, ESTIMATES),
    ],
)
def test_blocks(kind, times, position, columns):
    frames = list(BlockReader(STORED / f"{kind}-v1.h5", kind).frames())
    assert [frame.time for frame in frames] == times
    assert frames[0].position.tolist() == position
    assert {name: values.tolist() for name, values in frames[0].columns.items()} == columns


def test_arrays():
    arrays = load_arrays(STORED / "arrays-v1.h5", "checkpoint", "abc")
    assert {name: values.tolist() for name, values in arrays.items()} == {"steps": [4], "mean": POINTS}


def test_stock_h5py_reads_a_frame_as_the_docs_show():
    with h5py.File(STORED / "detections-v1.h5") as file:
        rows = slice(*file["offset"][0:2])
        points = np.column_stack([file["x"][rows], file["y"][rows]]) + file.attrs["origin"]
    assert points.tolist() == POINTS
