import warnings

import pytest
from support.fitting import detections, scenario

from glmbx.fitting.checks.given_model import Diagnosis
from glmbx.models.object_model import ObjectModel
from glmbx.tracking.stream import TrackStream

WALK = {"motion": "random_walk", "process_noise": 1}


def findings(scene, **changes):
    model = scenario(**scene).nominal_model().model_copy(update=changes)
    stream, diagnosis = TrackStream(model, threads=1), Diagnosis(ObjectModel(model))
    for frame in detections(**scene):
        diagnosis.observe(frame, stream.push(frame)[0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        diagnosis.warn()
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("scene", [{}, WALK, {"clutter_rate": 800}, {"detection_probability": 0.6}])
def test_the_true_model_draws_no_warning(scene):
    assert findings(scene) == ""


@pytest.mark.parametrize(
    ("scene", "changes", "cause"),
    [
        ({}, {"measurement_noise": 0.07}, "innovations"),
        (WALK, {"process_noise": 0.55}, "innovations"),
        ({}, {"measurement_noise": 1e-4, "process_noise": 1e-4}, "in no track"),
        ({}, {"clutter_rate": 5000}, "clutter_rate (5000) is too high"),
        ({}, {"region": ((0, 25), (0, 25))}, "outside model.region"),
    ],
)
def test_a_wrong_model_is_told_its_likely_cause(scene, changes, cause):
    assert cause in findings(scene, **changes)
