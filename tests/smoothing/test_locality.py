"""What happens in one place must not depend on the size of the scene, or on what happens far away."""

import warnings

import numpy as np
import pytest
from support.links import links_in, run, tight_crowd

from glmbx.config.filter import Filter
from glmbx.core.frame import Frame
from glmbx.errors import InputWarning
from glmbx.tracking.stream import TrackStream

DENSITY, FRAMES, SMALL_SIDE, LARGE_SIDE, FAR = 0.0075, 24, 150, 2000, 5000


# In a crowd, the smoother's search may settle on another of two near-equal optima if its rows change order.
@pytest.mark.parametrize(("crowding", "share_changed"), [(1, 0), (4, 0.005)])
def test_a_large_scene_far_away_leaves_a_small_ones_links_alone(crowding, share_changed):
    _, small, ids = tight_crowd(0, crowding * DENSITY, SMALL_SIDE, FRAMES)
    model, large, _ = tight_crowd(1, DENSITY, LARGE_SIDE, FRAMES)
    area = (FAR + LARGE_SIDE) ** 2 / LARGE_SIDE**2
    # Under these rates no frame has a surplus of detections, from which a density would be estimated.
    model = model.model_copy(
        update={
            "region": ((0, FAR + LARGE_SIDE),) * 2,
            "clutter_rate": area * model.clutter_rate,
            "birth_rate": 3 * area * model.birth_rate,
        }
    )
    both = [
        Frame(
            near.time,
            np.vstack([near.position, FAR + far.position]),
            {"row": np.concatenate([near.columns["row"], len(ids) + far.columns["row"]])},
        )
        for near, far in zip(small, large, strict=True)
    ]
    assert min(map(len, both)) > 30_000
    streams = (TrackStream(model, Filter(learning_memory=0), smooth=True) for _ in range(2))
    for share, alone, beside in zip((0, share_changed), *map(run, streams, (small, both)), strict=True):
        expected = links_in(alone)
        found = links_in([frame.take(frame.position[:, 0] < FAR / 2) for frame in beside])
        changed = sum(abs(found.get(link, -1) - expected.get(link, -1)) > 1e-4 for link in found | expected)
        assert len(found) > 2000 and changed <= share * len(found)


def test_a_bound_on_the_sweeps_that_costs_accuracy_is_told(monkeypatch):
    model, frames, _ = tight_crowd(1, 10 * DENSITY, 70, 12)

    def track():
        stream = TrackStream(model, smooth=True)
        run(stream, frames)
        stream.warn()

    with warnings.catch_warnings(action="error"):
        track()
    monkeypatch.setattr("glmbx.smoothing.window.lag_buffer.MOST_SWEEPS", 1)
    with pytest.warns(InputWarning, match="the smoother stopped before their links had settled"):
        track()
