import errno
import os

import h5py
import numpy as np
import pytest

from glmbx.errors import InputError
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.formats.blocks.header import Header
from glmbx.io.formats.blocks.in_place import SharedRows

COUNTS = [[0, 0], [700, 0, 2500], [], [90_000, 3], [1], [0]]


def block_of(folder, number, seed=0, text=False):
    random, counts = np.random.default_rng([seed, number]), COUNTS[number]
    frames = [
        {"x": random.random(rows, np.float32), "y": random.random(rows, np.float32)}
        | {"track": random.integers(1, 10**6, rows, np.int32), "a/b": random.random(rows)}
        | ({"well": random.choice(["A1", "é"], rows).astype(object)} if text else {})
        for rows in [*counts, 0]
    ]
    dtypes = {name: h5py.string_dtype() if v.dtype == object else v.dtype for name, v in frames.pop().items()}
    times, offsets = 10 * number + np.arange(len(counts)), np.cumsum([0, *counts])
    return Header(
        folder / f"{number}.h5", "tracks", np.ones(2), times, offsets, dtypes, None, "", "", []
    ), frames


def reserve(shared, rooms, **options):
    """Complete a list of the first blocks' rooms."""
    for number in range(len(rooms), len(COUNTS)):
        block, _ = block_of(shared.path.parent, number, **options)
        rooms = [*rooms, shared.reserve(block, rooms[-1] if rooms else None)]
    return rooms


def write(shared, rooms, number, **options):
    block, frames = block_of(shared.path.parent, number, **options)
    shared.write_block(block, (frame for frame in frames if len(frame["x"])), rooms[number].places)
    return block.path, frames


def written(folder, order=(0, 1, 2, 3, 4, 5), **options):
    shared = SharedRows(folder / "rows.h5", 1000)
    rooms = reserve(shared, [], **options)
    blocks = sorted((write(shared, rooms, number, **options) for number in order), key=lambda own: own[0])
    return shared, rooms, [path for path, _ in blocks], [frame for _, frames in blocks for frame in frames]


def assert_holds(paths, frames):
    for read, frame in zip(BlockReader(paths).frames(as_stored=True), frames, strict=True):
        assert list(read.columns) == list(frame)
        for name, values in frame.items():
            np.testing.assert_array_equal(read.columns[name], values)


def test_the_file_is_completed_without_a_copy_and_stands_alone(tmp_path):
    shared, _, paths, frames = written(tmp_path)
    assert_holds(paths, frames)
    shared.assemble(paths, tmp_path / "all.h5", "%Y", "")
    assert (tmp_path / "all.h5").samefile(shared.path)
    assert_holds(paths, frames)
    for path in (*paths, shared.path):
        path.unlink()
    assert [path.name for path in tmp_path.iterdir()] == ["all.h5"]
    assert_holds(tmp_path / "all.h5", frames)
    assert BlockReader(tmp_path / "all.h5").dates == "%Y"
    assert (tmp_path / "all.h5").stat().st_size < 1.1 * 20 * sum(map(sum, COUNTS))


def test_any_job_can_run_again(tmp_path):
    shared, rooms, paths, frames = written(tmp_path)
    write(shared, rooms, 1)
    for _ in range(2):
        shared.assemble(paths, tmp_path / "all.h5", "", "")
        write(shared, rooms, 3)
        assert_holds(tmp_path / "all.h5", frames)


def test_blocks_are_written_in_any_order(tmp_path):
    shared, _, paths, frames = written(tmp_path, order=[4, 1, 5, 0, 3, 2])
    shared.assemble(paths, tmp_path / "all.h5", "", "")
    assert (tmp_path / "all.h5").samefile(shared.path)
    assert_holds(tmp_path / "all.h5", frames)


def test_a_new_run_leaves_the_last_result_alone(tmp_path):
    shared, _, paths, frames = written(tmp_path)
    shared.assemble(paths, tmp_path / "all.h5", "", "")
    written(tmp_path, seed=1)
    assert_holds(tmp_path / "all.h5", frames)


def refuse(*_):
    raise OSError(errno.EPERM, "no links here")


@pytest.mark.parametrize("obstacle", ["text", "no links", "another layout", "another layout midway"])
def test_rows_are_copied_where_they_must_be(tmp_path, monkeypatch, obstacle):
    shared, rooms, paths, frames = written(tmp_path, text=obstacle == "text")
    if obstacle == "no links":
        monkeypatch.setattr(os, "link", refuse)
    elif obstacle != "text":
        shared = SharedRows(shared.path, 5e6)
        for number in range(3, len(COUNTS)) if "midway" in obstacle else ():
            write(shared, reserve(shared, rooms[:3]), number)
    shared.assemble(paths, tmp_path / "all.h5", "", "")
    assert not (tmp_path / "all.h5").samefile(shared.path)
    assert_holds(tmp_path / "all.h5", frames)


def test_a_block_does_not_start_a_lost_file_afresh(tmp_path):
    shared, rooms, _, _ = written(tmp_path)
    shared.path.unlink()
    with pytest.raises(InputError, match="rows are missing"):
        write(shared, rooms, 4)


@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 20_000)])
def test_lost_rows_are_not_taken_for_zeros(tmp_path, damage):
    shared, _, paths, _ = written(tmp_path)
    damage(shared.path)
    with pytest.raises(InputError, match="rows are missing"):
        shared.assemble(paths, tmp_path / "all.h5", "", "")
