"""A large scene that is full from its first frame."""

import pickle

import numpy as np
import pytest

from glmbx.config.evaluation import Evaluation
from glmbx.config.filter import Filter
from glmbx.config.scenario import Scenario
from glmbx.filtering.scans import haste
from glmbx.metrics.ospa.scores import score_frames
from glmbx.simulation.simulate import simulate
from glmbx.tracking.stream import TrackStream


def scene(density=1, frames=10):
    side = 700 / density**0.5
    keys = {"initial_objects": 3700, "clutter_rate": 850, "births": [{"first": 1, "last": 10, "rate": 10}]}
    scenario = Scenario(frames=frames, region=((0, side),) * 2, birth_layout="uniform", **keys)
    return scenario.nominal_model().model_copy(update={"birth_rate": 10}), list(simulate(scenario, 1))


def followed(model, frames, filter=None):
    """The most components, the last filtered OSPA, and the mean smoothed one."""
    stream, components, filtered, smoothed = TrackStream(model, filter, smooth=True), [], [], []
    for _, detections in frames:
        filtered += stream.push(detections)[0]
        components.append(stream.glmb.density.node_count)
    smoothed += stream.finish()
    truth = [each for each, _ in frames]
    first, second = (score_frames(truth, own, Evaluation(cutoff=2))["ospa"] for own in (filtered, smoothed))
    return max(components), first.iloc[-1], second.mean()


def test_haste_keeps_far_fewer_histories_and_ends_as_accurate(monkeypatch):
    model, frames = scene()
    careful = followed(model, frames)
    monkeypatch.setattr(haste, "LEAST_DETECTIONS", 1000)
    hasty = followed(model, frames)
    assert hasty[0] < 0.7 * careful[0]
    assert hasty[1:] == pytest.approx(careful[1:], rel=0.03)


@pytest.mark.parametrize(("density", "filter"), [(4, None), (1, Filter(candidate_threshold=0.02))])
def test_a_crowd_and_a_given_threshold_are_not_hurried(monkeypatch, density, filter):
    model, frames = scene(density, 2)
    careful = followed(model, frames, filter)
    monkeypatch.setattr(haste, "LEAST_DETECTIONS", 1000)
    assert followed(model, frames, filter) == careful


def test_a_checkpoint_in_the_haste_changes_nothing(monkeypatch):
    monkeypatch.setattr(haste, "LEAST_DETECTIONS", 1000)
    model, frames = scene(frames=6)
    whole, resumed = TrackStream(model), TrackStream(model)
    for _, detections in frames:
        state, resumed = pickle.dumps(resumed.state()), TrackStream(model)
        resumed.restore(pickle.loads(state))
        np.testing.assert_array_equal(*(each.push(detections)[0][0].position for each in (whole, resumed)))
