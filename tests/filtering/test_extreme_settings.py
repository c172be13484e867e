"""Every valid setting stays inside its buffers. A build with sanitizers sees what these assertions cannot."""

import numpy as np
import pytest
from support.links import run
from support.model_kinds import KINDS, PLAIN, SIZE, WITH_ATTRIBUTES, drifting_frames, scene

from glmbx.config.filter import MAX_GROUP_SIZE, Filter
from glmbx.config.model import MAX_MOTION_MODES, Model
from glmbx.config.model_parts import MAX_FEATURES
from glmbx.core.attributes import FEATURE
from glmbx.core.frame import Frame
from glmbx.tracking.stream import TrackStream

NEARLY_ONE = 1 - 1e-16
EXTREMES = {
    "max_group_size": (1, MAX_GROUP_SIZE),
    "partition": ("association", "rtree"),
    "link_threshold": (0, 1),
    "gate_probability": (1e-300, 1),
    "max_pairs": (1, 1000),
    "enumeration_limit": (0, 10**8),
    "gibbs_sweeps": (1, 10**5),
    "prune_threshold": (0, NEARLY_ONE),
    "component_threshold": (0, NEARLY_ONE),
    "candidate_threshold": (0, NEARLY_ONE),
    "max_hypotheses": (1, 10**6),
    "max_components": (1, 10**4),
    "merge_distance": (0, 1e300),
    "learning_memory": (0, 1e-300, 1e300),
    "follow_view": (False, True),
    "confirm_existence": (0, 1),
    "keep_existence": (0, 1),
    "smoothing_lag": (1, 1000),
}
LEAST_CAPS = dict.fromkeys(("max_pairs", "max_hypotheses", "max_components", "smoothing_lag"), 1)
NO_THRESHOLDS = dict.fromkeys(("prune_threshold", "component_threshold", "candidate_threshold"), 0)


def assert_sound(model, frames, filter):
    """Returns the stream, after its last frame."""
    stream, tracks = TrackStream(model, filter, smooth=True, threads=1, covariance=True), []
    for frame in frames:
        for part in stream.push(frame):
            tracks += part
        state = stream.glmb.state()
        assert state["labels"][:, 0].max(initial=0) <= filter.max_components
        assert (state["group_shapes"] <= (filter.max_hypotheses, filter.max_group_size)).all()
    for frame in tracks + stream.finish():
        taken = frame.columns["detection"][frame.columns["detection"] >= 0]
        assert len(set(taken)) == len(taken) and taken.max(initial=-1) < len(
            frames[frame.time - frames[0].time]
        )
        assert np.isfinite(frame.position).all()
    return stream


def test_the_extremes_cover_every_setting():
    assert EXTREMES.keys() == Filter.model_fields.keys()


@pytest.mark.parametrize("key", EXTREMES)
@pytest.mark.parametrize("kind", ["plain", "attributes", "divisions", "birth places"])
def test_each_setting_at_its_extremes(kind, key):
    model, frames = scene(kind)
    for value in EXTREMES[key]:
        assert_sound(model, frames[: 12 if kind == "divisions" else 5], Filter(**{key: value}))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("others", [{}, NO_THRESHOLDS | {"merge_distance": 0, "enumeration_limit": 0}])
def test_the_least_caps_together(kind, others):
    model, frames = scene(kind)
    assert_sound(model, frames[:14], Filter(**LEAST_CAPS | others))


def test_a_newborn_in_a_flow_keeps_to_one_component_and_is_tracked():
    model, frames = scene("plain")
    stream = assert_sound(model, frames, Filter(max_components=1))
    assert stream.state()["flow_tracks"].size
    capped, free = (run(TrackStream(model, Filter(max_components=most)), frames)[0] for most in (1, 80))
    assert sum(map(len, capped)) > 0.95 * sum(map(len, free))


def test_the_largest_state_that_a_model_can_have():
    modes = [{"scale": 0.3 * (k + 1), "share": 1 / MAX_MOTION_MODES} for k in range(MAX_MOTION_MODES)]
    names = [f"size{k}" for k in range(MAX_FEATURES)]
    keys = {
        "region": PLAIN["region"][:1] * 3,
        "motion_modes": modes,
        "detection_modes": modes,
        "features": dict.fromkeys(names, SIZE),
        "clutter_patches": [{"centre": (k, k, k), "sd": 20, "share": 0.01} for k in range(100)],
        "recurring_clutter": None,
        "divisions": {
            "rate": 0.05,
            "maturity": 3,
            "separation": 4,
            "separation_spread": 2,
            "centre_noise": 1,
        },
    }
    frames = [
        Frame(
            frame.time,
            frame.position[:, [0, 1, 0]].copy(),
            frame.columns | {FEATURE + name: frame.columns[FEATURE + "size"] for name in names},
        )
        for frame in drifting_frames()[:10]
    ]
    for filter in (Filter(), Filter(**LEAST_CAPS)):
        assert len(assert_sound(Model(**PLAIN | WITH_ATTRIBUTES | keys), frames, filter).glmb.density) > 20
