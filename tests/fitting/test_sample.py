import numpy as np
import pytest

from glmbx.config.model import Model
from glmbx.core.frame import Frame
from glmbx.errors import InputWarning
from glmbx.fitting.sample.clips import MAX_ROWS, draw_clips
from glmbx.fitting.sample.survey import survey
from glmbx.models.parts import sensors_of


def uniform_frames(counts):
    random = np.random.default_rng(0)
    return [Frame(time, random.random((count, 2))) for time, count in enumerate(counts)]


def test_the_bounds_are_those_of_all_but_the_wild_rows():
    frames = uniform_frames([90_000, 0, 5, *[300] * 200])
    points = np.concatenate([frame.position for frame in frames])
    wild = Frame(999, np.array([[0.5, -9999], [0.5, -9999], [0.5, 70]]))
    with pytest.warns(InputWarning, match="3 value"):
        bounds = survey([*frames, wild]).bounds
    assert np.array_equal(bounds.T, [points.min(axis=0), points.max(axis=0)])


@pytest.mark.parametrize("counts", [[2000] * 300, [100_000] * 4, [3] * 5000, range(0, 4000, 20)])
def test_the_sample_is_bounded_but_not_starved(counts):
    frames = uniform_frames(counts)
    table = survey(frames)
    clips = draw_clips(frames, table, table.region(np.zeros(2)), sensors_of(Model()), False)
    rows = sum(len(frame) for clip in clips for frame in clip.frames)
    assert min(MAX_ROWS / 2, sum(counts) / 10) < rows < 2 * MAX_ROWS
    assert all((np.diff([frame.time for frame in clip.frames]) == 1).all() for clip in clips)
