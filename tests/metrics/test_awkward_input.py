import logging
import weakref

import numpy as np
import pytest
from support.naive_ospa import as_frames

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Frame
from glmbx.errors import InputError
from glmbx.metrics.ospa import distance, window
from glmbx.metrics.ospa.scores import score_frames

EVALUATION = Evaluation(cutoff=2, window=3)


def still(*times, at=(0, 0)):
    return as_frames({0: dict.fromkeys(times, at)})


def numbered(position, time=0):
    return Frame(time, position, {"track": np.arange(len(position))})


def test_skipped_frames_are_empty():
    scores = score_frames(still(1, 6), still(2), EVALUATION)
    assert scores["frame"].tolist() == [1, 2, 3, 4, 5, 6]
    assert scores["true_count"].tolist() == [1, 0, 0, 0, 0, 1]
    assert scores["ospa"].tolist() == [2, 2, 0, 0, 0, 2]
    assert scores["ospa2"].tolist() == [2, 2, 2, 2, 0, 2]


def test_first_and_last_bound_the_rows():
    assert score_frames(still(2, 3), [], EVALUATION, first=0, last=6)["ospa2"].tolist() == [
        0,
        0,
        2,
        2,
        2,
        2,
        0,
    ]
    assert score_frames(still(0, 9), [], EVALUATION, first=2, last=3)["ospa2"].tolist() == [2, 0]


def test_no_frames_give_an_empty_table():
    scores = score_frames([], [], EVALUATION)
    assert len(scores) == 0
    assert scores["ospa2"].dtype == float


def test_uneven_times_are_counted():
    scores = score_frames(still(0.0, 0.4, 2.5, 90.1), still(0.4, 2.5, 90.1), EVALUATION)
    assert scores["frame"].tolist() == [0, 0.4, 2.5, 90.1]
    assert scores["ospa2"].tolist() == pytest.approx([2, 1, 2 / 3, 0])


def test_whole_times_beside_uneven_ones():
    assert score_frames(still(0, 5), still(0.0, 0.5, 5.0), EVALUATION)["frame"].tolist() == [0, 0.5, 5]


def test_a_long_empty_stretch_is_left_out_with_a_notice(caplog):
    with caplog.at_level(logging.INFO, "glmbx"):
        scores = score_frames(still(0, 10**9), still(10**9), EVALUATION)
    assert scores["frame"].tolist() == [0, 1, 2, 10**9]
    assert scores["ospa2"].tolist() == [2, 2, 2, 0]
    assert "frames 3 to 999999999" in caplog.text


def test_a_huge_jump_within_the_window_is_refused():
    with pytest.raises(InputError, match="shorter window"):
        score_frames(still(0, 10**9), [], Evaluation(cutoff=1, window=10**9))


@pytest.mark.parametrize("seen_before", [False, True])
def test_a_repeated_id_is_named(seen_before):
    frames = [Frame(3, np.zeros((1, 2)), {"track": np.array([41])})] * seen_before
    frames.append(Frame(4, np.zeros((3, 2)), {"track": np.array([41, 5, 41])}))
    with pytest.raises(InputError, match="tracks: id 41 appears twice in frame 4"):
        score_frames(still(4), frames, EVALUATION)


@pytest.mark.parametrize(
    ("tracks", "message"),
    [
        (still(0, at=(0, 0, 0)), "truth has 2 coordinates and the tracks have 3"),
        (still(0, at=(np.nan, 0)), "tracks: a coordinate in frame 0"),
        (still(0, 1)[::-1], "frame 0 comes after frame 1"),
        ([Frame(0, np.zeros((1, 2)))], "no column 'track'"),
    ],
)
def test_faults_are_named(tracks, message):
    with pytest.raises(InputError, match=message):
        score_frames(still(0), tracks, EVALUATION)


def test_a_huge_crowd_is_refused():
    crowd = [numbered(np.zeros((100_000, 2)))]
    with pytest.raises(InputError, match="frame 0 is too crowded"):
        score_frames(crowd, crowd, EVALUATION)


def test_a_crowd_on_one_side_is_scored():
    scores = score_frames([numbered(np.zeros((100_000, 2)))], still(0), EVALUATION)
    assert scores.loc[0, ["ospa", "ospa2"]].tolist() == pytest.approx([2 * 0.99999] * 2)


@pytest.mark.parametrize(
    ("module", "limit"), [(window, "MAX_WINDOW_PAIRS"), (distance, "MAX_ASSIGNMENT_STEPS")]
)
def test_limits_on_the_window_and_the_assignment(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1000)
    crowd = [numbered(np.zeros((35, 2)), time) for time in range(3)]
    with pytest.raises(InputError, match="too crowded"):
        score_frames(crowd, crowd, EVALUATION)


def test_far_and_wild_coordinates():
    lattice = 1e12 + 8.0 * np.indices((60, 60)).reshape(2, -1).T
    estimated = lattice + np.array([0.375, 0.5])
    estimated[7] = -1e300
    scores = score_frames([numbered(lattice)], [numbered(estimated)], EVALUATION)
    assert scores["ospa"].item() == pytest.approx((3599 * 0.625 + 2) / 3600, rel=1e-13)


def test_memory_follows_the_window():
    sliding = window.ScoreWindow(EVALUATION, threads=1)
    for time in range(200):
        frame = Frame(time, np.array([[0.0, 0], [9, 9]]), {"track": np.array([-1, time])})
        sliding.advance(time, frame, frame)
    assert sliding._truth.slots == 4
    assert len(sliding._held) == 3


def test_frames_are_released_as_the_streams_go_on():
    alive = weakref.WeakValueDictionary()

    def stream():
        for time in range(20):
            assert len(alive) <= 4
            alive[time] = frame = numbered(np.zeros((1, 2)), time)
            yield frame

    assert len(score_frames(stream(), [], EVALUATION)) == 20
