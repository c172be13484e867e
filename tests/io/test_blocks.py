import subprocess
import sys

import h5py
import numpy as np
import pytest

from glmbx.core.frame import Frame
from glmbx.errors import InputError
from glmbx.io.formats.blocks import BlockReader, BlockWriter, concatenate

REGION = ((0, 100), (0, 50))


def scene(counts, first=0, dimensions=2):
    random = np.random.default_rng(first)
    return [
        Frame(
            time, random.uniform(-10, 110, (n, dimensions)), {"track": np.arange(n), "vx": random.random(n)}
        )
        for time, n in enumerate(counts, first)
    ]


def store(path, frames, kind="tracks", dimensions=2, **options):
    with BlockWriter(path, kind, dimensions, **options) as writer:
        for frame in frames:
            writer.write(frame)
    return path


def assert_same(frames, expected):
    for frame, other in zip(frames, expected, strict=True):
        assert frame.time == other.time and type(frame.time) is type(other.time)
        np.testing.assert_array_equal(frame.position, other.position)
        np.testing.assert_equal(frame.columns, other.columns)


@pytest.mark.parametrize("counts", [[], [0, 0], [0, 3, 0, 5], [70_000, 0, 2, 40_000], [1] * 2100])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_frames_come_back_exactly(tmp_path, counts, dimensions):
    frames = scene(counts, dimensions=dimensions)
    reader = BlockReader(store(tmp_path / "a.h5", frames, dimensions=dimensions))
    assert reader.counts.tolist() == counts and reader.dimensions == dimensions
    assert_same(reader.frames(), frames)
    assert_same(reader.frames(1, 3), frames[1:3])


def test_compact_positions_keep_millimetres_far_from_zero(tmp_path):
    frame = Frame(0.5, 5e6 + np.array([[0.001, 1.002]]))
    path = store(tmp_path / "a.h5", [frame], origin=(5e6, 5e6), compact=True)
    (read,) = BlockReader(path).frames()
    np.testing.assert_allclose(read.position, frame.position, atol=1e-6, rtol=0)
    with h5py.File(path) as file:
        assert file["x"].dtype == np.float32 and file["frame"][0] == 0.5


@pytest.mark.parametrize("index_region", [None, REGION])
@pytest.mark.parametrize(
    "box",
    [((20, 40), (10, 25)), ((-np.inf, 50), (30, np.inf)), ((105, 200), (-20, -1)), ((500, 600), (0, 9))],
)
def test_a_box_equals_a_mask_on_the_whole_frame(tmp_path, index_region, box):
    options = {"index_region": index_region, "compact": True, "origin": (50, 25)}
    paths = [
        store(tmp_path / f"{n}.h5", scene([50_000, 0, 9, 30], n), "detections", **options) for n in (0, 4)
    ]
    reader = BlockReader(paths)
    low, high = np.transpose(box)
    whole = list(reader.frames())
    assert_same(
        reader.frames(box=box), [f.take(((f.position >= low) & (f.position < high)).all(1)) for f in whole]
    )
    np.testing.assert_array_equal(np.concatenate([f.columns["row"] for f in whole]), np.arange(100_078))


def test_the_index_orders_rows_as_a_stable_sort_by_cell(tmp_path):
    (frame,) = scene([5000])
    column, line = np.clip(frame.position * 32 // (100, 50), 0, 31).T
    path = store(tmp_path / "a.h5", [frame], index_region=REGION)
    assert_same(BlockReader(path).frames(), [frame.take(np.lexsort((column, line)))])


def test_concatenation_equals_its_parts(tmp_path):
    parts = [[], [Frame(0, np.empty((0, 2)))], scene([70_000, 3], 1), scene([0, 40_000], 5)]
    paths = [store(tmp_path / f"{n}.h5", part, index_region=REGION) for n, part in enumerate(parts)]
    concatenate(paths, tmp_path / "all.h5")
    for box in (None, ((3, 30), (5, 20))):
        assert_same(BlockReader(tmp_path / "all.h5").frames(box=box), BlockReader(paths).frames(box=box))
    with pytest.raises(InputError, match="overlap"):
        concatenate(paths[::-1], tmp_path / "reversed.h5")


def test_text_and_awkward_column_names_survive(tmp_path):
    columns = {"µm/s": np.array(["é", ""], object), "offset": np.array([4, 5])}
    frames = [Frame(time, np.ones((2, 2)), columns) for time in range(1100)]
    assert_same(BlockReader(store(tmp_path / "a.h5", frames)).frames(), frames)


def test_a_failure_while_writing_leaves_nothing(tmp_path):
    with pytest.raises(ValueError, match="after frame 1"):
        store(tmp_path / "a.h5", scene([70_000, 1]) * 2)
    assert not list(tmp_path.iterdir())


def edit(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_text("frame,x,y\n"), "not an HDF5 file"),
        (lambda path: path.unlink(), "No such file"),
        (edit(lambda file: file.attrs.pop("format")), "not in glmbx's format"),
        (edit(lambda file: file.attrs.update(version=2)), "version 2 is newer"),
        (edit(lambda file: file.attrs.update(kind="truth")), "holds truth, not tracks"),
        (edit(lambda file: file.pop("y")), "damaged"),
        (edit(lambda file: file["offset"].write_direct(np.array([0, 5, 99]))), "should have 99 rows"),
    ],
)
def test_a_faulty_file_is_refused_by_name(tmp_path, damage, message):
    damage(store(tmp_path / "a.h5", scene([5, 5])))
    with pytest.raises(InputError, match=f"a.h5: .*{message}"):
        BlockReader(tmp_path / "a.h5", "tracks")


@pytest.mark.parametrize("rows", [10, 100_000])
def test_a_full_disk_is_an_error_and_not_a_crash(tmp_path, rows):
    pytest.importorskip("resource")
    script = f"""
import resource, sys, numpy as np
from glmbx.core.frame import Frame
from glmbx.io.formats.blocks import BlockWriter
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
try:
    with BlockWriter("a.h5", "truth", 2) as writer:
        for time in range(5):
            writer.write(Frame(time, np.ones(({rows}, 2))))
except OSError as error:
    print(error.filename)
"""
    run = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "a.h5\n", "")
    assert not list(tmp_path.iterdir())
