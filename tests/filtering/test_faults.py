"""Hard input gives a correct result or a clear error."""

import os
import signal
import subprocess
import sys
import textwrap
import traceback

import numpy as np
import pytest

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.frame import Frame
from glmbx.errors import InputError
from glmbx.filtering import glmb as tracker_module
from glmbx.filtering.glmb import GlmbFilter
from glmbx.tracking.stream import LONGEST_GAP, TrackStream

KEYS = {
    "motion": "constant_velocity",
    "process_noise": 0.1,
    "measurement_noise": 0.1,
    "detection_probability": 0.9,
    "survival_probability": 0.99,
    "clutter_rate": 1,
    "birth_rate": 0.1,
    "birth_speed": 1,
    "region": ((0, 100), (0, 100)),
}


def model(**changes):
    return Model(**KEYS | changes)


def two_movers(t):
    return np.array([[10.0 + t, 20], [60, 70 - t]])


def tracks_of(tracker, frames):
    estimates = [tracker.step(points) for points in frames]
    assert all(np.isfinite(e.position).all() and np.isfinite(e.existence).all() for e in estimates)
    return {track for e in estimates for track in e.track}, estimates[-1]


@pytest.mark.parametrize(
    "changes",
    [
        {"detection_probability": 1},
        {"survival_probability": 1},
        {"clutter_rate": 0},
        {"birth_rate": 0},
        {"process_noise": 0},
        {"detection_probability": 1, "survival_probability": 1, "clutter_rate": 0, "birth_rate": 0},
    ],
)
def test_probabilities_and_rates_at_their_bounds(changes):
    tracks, last = tracks_of(GlmbFilter(model(**changes)), map(two_movers, range(10)))
    assert tracks == {0, 1}
    assert sorted(last.detection) == [0, 1]


def test_certain_objects_that_vanish_or_cannot_survive_do_no_harm():
    frames = [*map(two_movers, range(5)), [], [], *map(two_movers, range(7, 14))]
    assert len(tracks_of(GlmbFilter(model(detection_probability=1, survival_probability=1)), frames)[1]) == 2
    tracks, _ = tracks_of(GlmbFilter(model(survival_probability=0, clutter_rate=0)), frames)
    assert len(tracks) == 24


def test_coordinates_near_1e12():
    far = model(region=((1e12, 1e12 + 100),) * 2)
    tracks, last = tracks_of(GlmbFilter(far), [two_movers(t) + 1e12 for t in range(10)])
    assert tracks == {0, 1}
    np.testing.assert_allclose(last.position - 1e12, two_movers(9)[last.detection], atol=0.02)


def test_wild_coordinates_are_clutter():
    wild = [[1e300, -1e300], [-1e308, 1e308]]
    _, last = tracks_of(
        GlmbFilter(model(clutter_rate=3)), [np.vstack([two_movers(t), wild]) for t in range(10)]
    )
    assert {0, 1} <= set(last.detection)


def test_100000_detections_on_one_point_are_one_object():
    tracks, _ = tracks_of(GlmbFilter(model()), [np.full((100_000, 2), 50.0)] * 4)
    assert tracks == {0}


def test_repeated_points_do_not_make_a_large_scene_too_crowded():
    lattice = np.indices((100, 100)).reshape(2, -1).T * 10.0
    frame = np.vstack([lattice, np.zeros((100_000, 2))])
    assert len(tracks_of(GlmbFilter(model(region=((0, 1000),) * 2)), [frame] * 3)[1]) == 10_000


def test_gates_as_wide_as_the_region_work_in_a_small_scene_and_are_refused_in_a_large_one():
    random, wide = np.random.default_rng(0), model(motion="random_walk", process_noise=100)
    _, last = tracks_of(GlmbFilter(wide), random.uniform(0, 100, (4, 200, 2)))
    assert len(set(last.track)) == len(last)
    with pytest.raises(InputError, match="a gate holds more than"):
        tracks_of(
            GlmbFilter(model(motion="random_walk", process_noise=30)), random.uniform(0, 100, (2, 100_000, 2))
        )


def test_a_frame_number_that_jumps_by_a_billion_ends_the_tracks():
    stream = TrackStream(model(survival_probability=1, detection_probability=0.01), smooth=True)
    filtered = []
    for time in [*range(5), *range(10**9, 10**9 + 5)]:
        filtered += stream.push(Frame(time, two_movers(time % 10**9)))[0]
    assert len(filtered) == 10 + LONGEST_GAP
    assert set(filtered[4].columns["track"]) == {0, 1}
    assert set(filtered[-1].columns["track"]) == {2, 3}


def test_skipped_frames_are_empty_frames():
    skipping, spelled_out = TrackStream(model()), GlmbFilter(model())
    for time in range(12):
        expected = spelled_out.step([] if time in (6, 7) else two_movers(time))
        if time not in (6, 7):
            found = skipping.push(Frame(time, two_movers(time)))[0][-1]
            np.testing.assert_array_equal(found.position, expected.position)
    assert len(found) == 2


@pytest.mark.parametrize(
    ("points", "dt", "message"),
    [
        (np.zeros((3, 3)), 1, r"shape \(n, 2\)"),
        ([1, 2], 1, r"shape \(n, 2\)"),
        (5, 1, r"shape \(n, 2\)"),
        ([["a", "b"]], 1, "must be numbers"),
        ([[0, np.nan]], 1, "not a finite number"),
        ([[0, 0]], 0, "time step"),
    ],
)
def test_a_bad_frame_is_named_and_leaves_the_tracker_usable(points, dt, message):
    tracker = GlmbFilter(model())
    tracks_of(tracker, map(two_movers, range(5)))
    with pytest.raises(InputError, match=message):
        tracker.step(points, dt)
    assert tracks_of(tracker, map(two_movers, range(5, 8)))[0] == {0, 1}


def test_an_incomplete_model_names_the_keys_to_give():
    with pytest.raises(InputError, match="clutter_rate, region"):
        GlmbFilter(model(clutter_rate=None, region=None))


def test_a_state_from_other_settings_is_refused():
    stream = TrackStream(model())
    stream.push(Frame(0, two_movers(0)))
    with pytest.raises(InputError, match="other settings"):
        TrackStream(model(region=((0, 100),) * 3)).restore(stream.state())


@pytest.mark.slow
def test_100000_frames_keep_a_flat_state_and_positive_definite_covariances():
    random = np.random.default_rng(0)
    still = model(process_noise=0, survival_probability=1, birth_rate=1)
    stream = TrackStream(still, Filter(smoothing_lag=40), smooth=True)
    sizes = []
    for time in range(100_000):
        visitor = [[5.0 + time // 20 % 40, 90]]
        stream.push(Frame(time, np.vstack([two_movers(0) + random.normal(0, 0.1, (2, 2)), visitor])))
        if time % 24_000 == 2399:
            sizes.append(sum(array.nbytes for array in stream.state().values()))
    state = stream.state()
    gaussians = np.vstack([state["components"][:, 1:], state["sure_components"].view(np.float64)[:, 2:]])
    _, _, pp, pv, vv = gaussians.reshape(-1, 5).T
    assert (pp > 0).all() and (pp * vv - pv**2 > 0).all()
    assert len({0, 1, 2} & {*state["labels"][:, 1], *state["sure_labels"][:, 2]}) == 2  # the still objects
    assert max(sizes) < 1.2 * min(sizes)


@pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitizer needs its address space"
)
@pytest.mark.parametrize("megabytes", [10, 60, 130])
def test_a_failed_allocation_is_a_memory_error(megabytes):
    script = f"""
        import resource, numpy, glmbx
        tracker = glmbx.Tracker({KEYS | {"region": ((0, 5000),) * 2}}, threads=2)
        points = numpy.random.default_rng(0).uniform(0, 5000, (400_000, 2))
        tracker.step(points[:5000])
        size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + {megabytes} * 2**20, -1))
        try:
            for _ in range(40):
                tracker.step(points)
        except MemoryError:
            print("out of memory")
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stdout) == (0, "out of memory\n"), result.stderr


@pytest.mark.parametrize(
    ("kernel", "process_noise", "settings"),
    [("update_groups", 1, Filter(gibbs_sweeps=2000)), ("gate_labels", 7, Filter(prune_threshold=0))],
)
def test_ctrl_c_stops_a_long_kernel_midway(kernel, process_noise, settings, monkeypatch):
    crowded = model(motion="random_walk", process_noise=process_noise, region=((0, 500),) * 2)
    tracker = GlmbFilter(crowded, 1, filter=settings)
    first, second = np.random.default_rng(0).uniform(0, 500, (2, 100_000, 2))
    tracker.step(first)
    module = tracker_module.PLAIN_KERNELS if kernel == "gate_labels" else tracker_module
    real = getattr(module, kernel)

    def interrupted(*arguments):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
        return real(*arguments)

    monkeypatch.setattr(module, kernel, interrupted)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as stop:
            tracker.step(second)
    finally:
        signal.signal(signal.SIGVTALRM, before)
    assert traceback.extract_tb(stop.tb)[-1].filename.endswith((".pyx", ".pxd"))
