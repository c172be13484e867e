"""Times, groups and carried columns of every type, through each pair of formats."""

import importlib.util
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from support.commands import run
from support.typed_tables import NUMBER_TYPES, OTHER_TYPES, TIME_TYPES, random_column, random_times

import glmbx
from glmbx.io.columns.arrays import as_arrow
from glmbx.io.columns.text import TEXT, as_text, from_text
from glmbx.io.formats.parquet import _holds_null_vectors

FORMATS = ["parquet", "h5", "csv", *["geff"] * bool(importlib.util.find_spec("geff"))]
PAIRS = list(itertools.product(FORMATS, repeat=2))
FRAME_TYPES = [*TIME_TYPES, *NUMBER_TYPES[::3]]
FRAMES, OBJECTS = 6, 3
MODEL = {
    "motion": "random_walk",
    "process_noise": 1,
    "measurement_noise": 0.1,
    "detection_probability": 0.9,
    "survival_probability": 1,
    "clutter_rate": 0.01,
    "birth_rate": 1,
    "region": [[-10, 300], [-10, 10]],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("glmbx.io.sources.source.CHUNK_CELLS", 100)
    monkeypatch.setattr("glmbx.io.sheets.sorting.PIECE_ROWS", 4)
    monkeypatch.setattr("glmbx.io.formats.blocks.writer.CHUNK_ROWS", 5)
    monkeypatch.setattr("glmbx.io.output.BATCH_ROWS", 7)


def written(random, frame_type, kinds):
    """A shuffled table as Parquet holds it, which has no seconds or 64-bit dates."""
    rows = FRAMES * OBJECTS
    columns = {
        "frame": random_times(random, frame_type, FRAMES).take(np.arange(rows) // OBJECTS),
        "track": np.arange(rows) % OBJECTS,
        "place": np.arange(rows),
        "x": 100.0 * (np.arange(rows) % OBJECTS),
        "y": random.normal(0, 0.1, rows),
    }
    columns |= {f"c{k}": random_column(random, kind, rows) for k, kind in enumerate(kinds)}
    pq.write_table(pa.table(columns).take(random.permutation(rows)), "start.parquet")
    return pq.read_table("start.parquet")


def cells(column):
    """For comparing exactly. NaN equals NaN, and nanoseconds count."""
    column = as_arrow(column)
    if pa.types.is_temporal(column.type):
        column = column.view(pa.int32() if column.type.bit_width == 32 else pa.int64())
    return list(map(repr, column.to_pylist()))


def assert_same(found, expected, is_typed):
    """Through CSV, each value is one that reads back to the same, and a null or NaN is an empty cell."""
    found, expected = as_arrow(found), as_arrow(expected)
    if pa.types.is_fixed_size_list(expected.type) and not _holds_null_vectors():
        found = pa.array(found.to_pylist(), expected.type) if pa.types.is_list(found.type) else found
    if is_typed:
        assert found.type == expected.type and cells(found) == cells(expected)
        return
    is_kept = ~np.isin(as_text(expected).fill_null("").to_pylist(), ["", "nan", "NA", "null"])
    assert set(as_text(found.filter(pa.array(~is_kept))).fill_null("").to_pylist()) <= {
        "",
        "nan",
        "NA",
        "null",
    }
    found, expected = found.filter(pa.array(is_kept)), expected.filter(pa.array(is_kept))
    if pa.types.is_temporal(found.type) and not pa.types.is_time(expected.type):
        assert cells(found.cast(expected.type)) == cells(expected)
    elif not pa.types.is_null(expected.type):
        text = as_text(found)
        if pa.types.is_integer(expected.type) or pa.types.is_binary(expected.type):
            text = pa.array([cell.removesuffix(".0") for cell in text.to_pylist()], TEXT)
        assert cells(from_text(text, expected.type)) == cells(expected)


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= len(PAIRS))) for k in range(2 * len(PAIRS))]
)
def test_nothing_is_lost_through_two_formats_and_back(seed):
    random, (first, second) = np.random.default_rng(seed), PAIRS[seed % len(PAIRS)]
    start = written(random, FRAME_TYPES[seed % len(FRAME_TYPES)], OTHER_TYPES[seed % 3 :: 3])
    run(f"convert start.parquet a.{first} --time-tolerance 0")
    run(f"convert a.{first} b.{second} --time-tolerance 0")
    run(f"convert b.{second} end.parquet --time-tolerance 0")
    start, end = (table.sort_by("y") for table in (start, pq.read_table("end.parquet")))
    assert set(end.column_names) == set(start.column_names)
    is_typed = "csv" not in (first, second)
    for name in start.column_names[1:]:
        assert_same(end[name], start[name], is_typed)
    if pa.types.is_temporal(start["frame"].type):
        assert_same(end["frame"], start["frame"], is_typed)
    else:
        assert end["frame"].to_pylist() == [float(time) for time in start["frame"].to_pylist()]
    assert len(glmbx.read(f"b.{second}", time_tolerance=0)["frame"].unique()) == FRAMES


@pytest.mark.parametrize("seed", range(len(OTHER_TYPES)))
def test_tracks_keep_their_times_groups_and_carried_columns(seed):
    random, output = np.random.default_rng(seed), FORMATS[seed % len(FORMATS)]
    start = written(random, FRAME_TYPES[seed % len(FRAME_TYPES)], OTHER_TYPES[seed % 12 :: 12])
    groups = random_column(random, OTHER_TYPES[seed], OBJECTS, 0.3).take(start["track"].to_numpy())
    start = start.append_column("well", groups).drop_columns("track")
    # One object is missed in one frame, so that a row of its track has nothing to carry.
    start = start.take(np.flatnonzero(start["place"].to_numpy() != 7))
    pq.write_table(start, "spots.parquet")
    start, times = pq.read_table("spots.parquet"), glmbx.read("spots.parquet")["frame"].unique()
    step = times[1] - times[0]
    step = step / pd.Timedelta(1, "s") if isinstance(step, pd.Timedelta) else float(step)
    model = MODEL | {"time_step": step, "process_noise": step**-0.5, "birth_rate": 1 / step}
    Path("model.yaml").write_text(yaml.safe_dump({"model": model}))
    run(f"track spots.parquet -o a.{output} --config model.yaml --smooth --carry --group well")
    run(f"convert a.{output} end.parquet")
    end = pq.read_table("end.parquet")
    taken = end["detection"].to_numpy()
    assert len(set(end["track"].to_pylist())) == OBJECTS and sorted(taken) == list(range(-1, len(start)))
    names = [name for name in start.column_names if name not in ("x", "y")]
    for name in names if pa.types.is_temporal(start["frame"].type) else names[1:]:
        assert_same(
            end[name].filter(pa.array(taken >= 0)), start[name].take(taken[taken >= 0]), output != "csv"
        )
        assert name in ("frame", "well") or end[name].filter(pa.array(taken < 0)).to_pylist() in (
            [None],
            [""],
        )
