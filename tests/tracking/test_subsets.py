import numpy as np
from support.density import small_model
from support.links import links_in, run

from glmbx.core.attributes import GROUP
from glmbx.core.frame import Frame
from glmbx.tracking.stream import TrackStream
from glmbx.tracking.subsets import GroupedStream

MODEL = small_model(region=((0, 100),) * 2, clutter_rate=0.1, birth_rate=0.05, survival_probability=0.99)
OBJECTS, FRAMES = 3, 10


def recordings(groups):
    """Short recordings that follow each other, each of the given group."""
    random = np.random.default_rng(0)
    for number, group in enumerate(groups):
        starts = np.column_stack([20 + 30 * np.arange(OBJECTS), random.uniform(20, 80, OBJECTS)])
        for time in range(number * FRAMES, (number + 1) * FRAMES):
            columns = {"row": OBJECTS * time + np.arange(OBJECTS), GROUP: np.full(OBJECTS, group, np.int32)}
            yield Frame(time, random.normal(starts + time % FRAMES / 2, 0.2), columns)


def test_groups_that_follow_each_other_share_a_few_streams_and_keep_their_ids_apart():
    made, groups = [], [*range(20), 0]

    def make_stream():
        made.append(TrackStream(MODEL, smooth=True))
        return made[-1]

    smoothed = run(GroupedStream(make_stream, 20), list(recordings(groups)))[1]
    rows = OBJECTS * FRAMES
    expected = {(row, row + OBJECTS) for row in range(rows * len(groups)) if row % rows < rows - OBJECTS}
    assert set(links_in(smoothed)) == expected
    assert len({track for frame in smoothed for track in frame.columns["track"]}) == OBJECTS * len(groups)
    assert len(made) < 8
