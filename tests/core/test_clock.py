import numpy as np
import pytest

from glmbx.core.clock import Clock

FRAMES = np.delete(np.arange(60), [7, 20, 21, 22])
WRITTEN = {
    "numbers": (FRAMES + 1, 1),
    "milliseconds": (147_000 + 40 * FRAMES, 40),
    "rounded milliseconds": (np.round(FRAMES * 1000 / 30), 1000 / 30),
    "seconds to three places": (np.round(FRAMES / 29.97, 3), 1 / 29.97),
    "hours": (13 + FRAMES / 90_000, 1 / 90_000),
    "Unix time": (1.7e9 + FRAMES / 25, 0.04),
    "single floats": ((FRAMES * 0.1).astype(np.float32), 0.1),
    "six digits": (np.array([float(f"{time:.6g}") for time in FRAMES / 7]), 1 / 7),
}


@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize(("rows", "skipped"), [(2, "empty"), (50, "dropped")])
def test_any_way_to_write_the_times_gives_the_same_steps(name, rows, skipped):
    times, step = WRITTEN[name]
    clock = Clock.of(times, np.full(len(times), rows))
    assert (clock.step, clock.regular, clock.skipped) == (pytest.approx(step, rel=1e-3), True, skipped)
    assert list(map(clock.steps_between, times[:-1], times[1:])) == np.diff(FRAMES).tolist()
    assert clock.count_skipped(times) == 4


def test_a_setting_overrides_what_skipped_frames_seem_to_be():
    assert Clock.of(FRAMES, np.full(56, 50), "empty").empty_frames(19, 23) == 3
    assert Clock.of(FRAMES, np.full(56, 2), "dropped").empty_frames(19, 23) == 0


def test_uneven_times_keep_their_intervals():
    times = np.random.default_rng(0).integers(1, 200, 300).cumsum()
    clock = Clock.of(times, np.ones(300))
    assert (clock.regular, clock.step) == (False, np.median(np.diff(times)))
    assert clock.empty_frames(0, 1000) == 0


def test_a_few_sightings_in_numbered_frames_keep_a_step_of_one():
    assert Clock.of(np.array([3, 5, 9]), np.ones(3)) == Clock()
    assert Clock.of(np.array([0, 40, 80]), np.full(3, 30)).step == 40


def test_a_given_step_makes_the_frames_between_empty():
    assert Clock.of(np.arange(0, 100, 10), np.ones(10), step=5).empty_frames(0, 10) == 1


def test_a_very_long_gap_does_not_hide_the_grid():
    times = np.round(np.r_[np.arange(50), 10**7 + np.arange(50)] * 1000 / 30)
    clock = Clock.of(times, np.ones(100))
    assert (clock.regular, clock.step) == (True, pytest.approx(1000 / 30, rel=1e-3))
