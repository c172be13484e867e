"""The seam rules, on rows written by hand. Tiles 0 and 1 lie left of x = 0, and tiles 0 and 2 below y = 0."""

import numpy as np
import pytest
from support.naive_seams import naive_twins

from glmbx.config.experiment import Tiling
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Frame
from glmbx.errors import InputError
from glmbx.tracking.tiling.global_ids import GlobalIds
from glmbx.tracking.tiling.layout import TileLayout
from glmbx.tracking.tiling.seams import HISTORY, SeamJoiner
from glmbx.tracking.tiling.twins import GRACE_FRAMES, find_twins

MODEL = Scenario().nominal_model().model_copy(update={"region": ((-100, 100), (-100, 100))})
LAYOUT = TileLayout(Tiling(tiles=(2, 2), halo=20), MODEL)
LEFT, RIGHT = 0, 2


def tile_frames(rows):
    """From rows of (tile, track, x, y, detection)."""
    rows = np.array(rows, dtype=float).reshape(-1, 5)
    parts = [rows[rows[:, 0] == tile] for tile in range(LAYOUT.count)]
    return [
        Frame(0, p[:, 2:4], {"track": p[:, 1].astype(int), "detection": p[:, 4].astype(int)}) for p in parts
    ]


def reports(*frames):
    """The (global id, x) that each frame reports, with a checkpoint after every frame."""
    state, result = None, []
    for rows in frames:
        joiner = SeamJoiner(LAYOUT, state)
        frame, _ = joiner.join(tile_frames(rows))
        result.append(
            sorted(zip(frame.columns["track"].tolist(), frame.position[:, 0].tolist(), strict=True))
        )
        state = joiner.state()
    return result


def twins(x, detection, right_x=None, right_detection=None):
    right = (x if right_x is None else right_x), -5, detection if right_detection is None else right_detection
    return [(LEFT, 0, x, -5, detection), (RIGHT, 7, *right)]


def test_the_token_follows_an_object_across_a_seam_and_back():
    path = [-3, -1, 2, 4, -2]
    assert reports(*(twins(x, step) for step, x in enumerate(path))) == [[(0, x)] for x in path]


def test_the_twin_in_its_own_core_reports():
    assert reports(twins(-3, 0, -3.5), twins(3, 1, 3.5)) == [[(0, -3)], [(0, 3.5)]]


@pytest.mark.parametrize("side", [-1, 1], ids=["both in their cores", "neither in its core"])
def test_twins_that_disagree_about_the_side_report_once(side):
    assert reports(twins(0.1 * side, 0, -0.1 * side)) == [[(0, 0.1 * side)]]
    assert reports(twins(3, 0), twins(0.1 * side, 1, -0.1 * side)) == [[(30, 3)], [(30, -0.1 * side)]]


def test_an_object_missed_as_it_crosses_keeps_its_token():
    path = [-9, -7, -5, -3, -1, 1, 3]
    frames = [twins(x, 0 if x == -9 else -1) for x in path]
    assert reports(*frames) == [[(0, x)] for x in path]


def test_twins_that_take_different_detections_stay_twins_only_for_a_while():
    apart = [twins(-1, 10 + step, 1, 20 + step) for step in range(GRACE_FRAMES + 1)]
    assert reports(twins(-1, 0), *apart) == [[(0, -1)]] * (GRACE_FRAMES + 1) + [[(0, -1), (30, 1)]]


def test_a_stray_does_not_join_a_group_that_has_a_row_of_its_tile():
    later = [(LEFT, 0, -1, -5, 1), (RIGHT, 8, -1, -5, 1), (RIGHT, 7, 2, -5, 2)]
    assert reports(twins(-1, 0), later)[1] == [(0, -1), (30, 2)]


def test_a_row_without_a_twin_reports_from_the_halo_only_if_it_reported_last():
    assert reports([(LEFT, 0, 3, -5, 0)]) == [[]]
    frames = [(LEFT, 0, -1, -5, 0)], [(LEFT, 0, 3, -5, 1)], twins(6, 2)
    assert reports(*frames) == [[(0, -1)], [(0, 3)], [(0, 6)]]


def test_a_twin_takes_the_token_of_a_reporter_that_ends_at_the_seam():
    assert reports(twins(-1, 0), [(RIGHT, 7, 1, -5, 1)], twins(3, 2)) == [[(0, -1)], [(0, 1)], [(0, 3)]]


def test_twins_in_the_core_of_a_third_tile_leave_it_to_that_tile():
    assert reports([(1, 0, -5, -5, 0), (2, 0, -5, -5, 0)]) == [[]]


def test_an_object_through_a_corner_keeps_its_token():
    path = [(-3, -2), (-1, 1), (1, 2), (2, -1)]
    frames = [[(tile, 0, x, y, step) for tile in range(4)] for step, (x, y) in enumerate(path)]
    assert reports(*frames) == [[(0, x)] for x, _ in path]


def test_tokens_stay_unique_under_any_rows():
    random = np.random.default_rng(1)
    joiner, replayed, swapped = SeamJoiner(LAYOUT), GlobalIds(), 0
    for step in range(300):
        rows = [
            (tile, track, *random.normal(0, 3, 2), 12 * step + detection if random.random() < 0.7 else -1)
            for tile in range(4)
            for track, detection in enumerate(random.permutation(12))
            if random.random() < 0.7
        ]
        frame, swaps = joiner.join(tile_frames(rows if step % 50 else []))
        replayed.swap(swaps)
        swapped += len(swaps)
        assert len(set(frame.columns["track"])) == len(frame)
        assert sorted(joiner.global_ids.table) == list(range(len(joiner.global_ids.table)))
    assert swapped > 100
    assert np.array_equal(replayed.table[:48], joiner.global_ids.table[:48])


def test_ids_past_int32_are_refused():
    with pytest.raises(InputError, match="track ids pass the limit"):
        GlobalIds().cover(np.array([2**31]))


@pytest.mark.parametrize("seed", range(20))
def test_twins_equal_the_rules_row_by_row(seed):
    random = np.random.default_rng(seed)
    tile, track = np.nonzero(random.random((LAYOUT.count, 30)) < 0.7)
    slot, position = track * LAYOUT.count + tile, random.normal(0, 2, (len(tile), 2)).round()
    detection = np.where(random.random(len(slot)) < 0.7, random.integers(0, 70, len(slot)), -1)
    history = np.empty(120, HISTORY)
    history["detection"], history["twinned"] = random.integers(-1, 20, 120), random.integers(3, 9, 120)
    history["reporter"] = np.where(random.random(120) < 0.3, np.arange(120), random.integers(-1, 25, 120))
    own_history, counts = history.copy(), np.bincount(tile).tolist()

    twins = find_twins(slot, detection, position, counts, LAYOUT.seams, 9, history)
    expected = naive_twins(slot, detection, tile, LAYOUT.owner(position), 9, own_history, GRACE_FRAMES)
    assert [values.tolist() for values in twins] == list(expected)
    assert np.array_equal(history, own_history)


def test_a_tile_is_relabelled_as_its_slots_are():
    random, global_ids = np.random.default_rng(2), GlobalIds()
    for tracks in (5, 40, 40, 300):
        global_ids.swap(random.permutation(3 * tracks)[:10].reshape(-1, 2))
        for tile in range(3):
            frame = Frame(0, np.empty((tracks, 2)), {"track": random.permutation(tracks).astype(np.int32)})
            relabelled = global_ids.relabel_tile(frame, 3, tile).columns["track"]
            assert np.array_equal(relabelled, global_ids.of(3 * frame.columns["track"] + tile))
