import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.crowds import crowd
from support.fitting import chains

import glmbx
from glmbx.core.clock import Clock
from glmbx.models.motion.axis import constant_velocity
from glmbx.tracking.stream import TrackStream
from glmbx.tracking.tiling.halo import default_halo


def in_unit(model, unit):
    """The model as a user would write it for times multiplied by `unit`."""
    changes = {
        "process_noise": model.process_noise / unit**2,
        "birth_speed": model.birth_speed / unit,
        "birth_rate": model.birth_rate / unit,
        "survival_probability": model.survival_probability ** (1 / unit),
    }
    return model.model_copy(update=changes)


def composed(steps, total=10, usual=1):
    drift, _, pp, pv, vv = constant_velocity(total / steps, usual)
    covariance, move = np.zeros((2, 2)), np.array([[1, drift], [0, 1]])
    for _ in range(steps):
        covariance = move @ covariance @ move.T + [[pp, pv], [pv, vv]]
    return covariance


@pytest.mark.parametrize("steps", [1, 4, 100])
def test_process_noise_composes_over_steps(steps):
    np.testing.assert_allclose(composed(steps), composed(10), rtol=3e-3 if steps > 10 else 1e-12)


def test_at_the_usual_step_the_acceleration_is_constant():
    np.testing.assert_allclose(composed(1, 40, usual=40), np.outer([800, 40], [800, 40]))


@pytest.mark.parametrize("unit", [40, 0.001])
def test_a_model_in_another_unit_of_time_gives_the_same_links_and_halo(unit):
    model, _, frames = crowd(frames=30)
    retimed = [replace(frame, time=frame.time * unit) for frame in frames]
    assert chains(retimed, in_unit(model, unit)) == chains(frames, model)
    assert default_halo(in_unit(model, unit).on(Clock(unit))) == pytest.approx(default_halo(model))

    plain, other = glmbx.Tracker(model), glmbx.Tracker(in_unit(model, unit))
    for frame in frames:
        expected, found = plain.step(frame.position), other.step(frame.position, dt=unit)
        np.testing.assert_array_equal(found.detection, expected.detection)
        np.testing.assert_allclose(found.velocity * unit, expected.velocity, atol=1e-7)


def test_a_tracker_keeps_its_usual_step_through_a_run_of_short_ones():
    model, _, frames = crowd(frames=8)
    told, untold = glmbx.Tracker(model.model_copy(update={"time_step": 1})), glmbx.Tracker(model)
    for frame, dt in zip(frames, [1, 1] + [0.9] * 6, strict=True):
        np.testing.assert_equal(vars(untold.step(frame.position, dt)), vars(told.step(frame.position, dt)))


def test_dropped_frames_are_not_misses():
    model, _, frames = crowd(frames=20)
    kept = frames[:12] + frames[19:]

    def survivors(skipped):
        stream = TrackStream(model, clock=Clock(skipped=skipped))
        before, after = [set(stream.push(frame)[0][-1].columns["track"]) for frame in kept][-2:]
        return len(before & after) / len(before)

    assert survivors("dropped") > 0.75 > 0.1 > survivors("empty")


@pytest.mark.parametrize("clone", [lambda tracker: pickle.loads(pickle.dumps(tracker)), copy.deepcopy])
@pytest.mark.parametrize("cut", [0, 1, 9])
def test_a_pickled_tracker_goes_on_exactly(clone, cut):
    model, _, frames = crowd(frames=15)
    tracker = glmbx.Tracker(in_unit(model, 2), seed=3)
    for frame in frames[:cut]:
        tracker.step(frame.position, 2)
    twin = clone(tracker)
    assert type(twin) is glmbx.Tracker
    for frame in frames[cut:]:
        np.testing.assert_equal(vars(twin.step(frame.position, 2)), vars(tracker.step(frame.position, 2)))
