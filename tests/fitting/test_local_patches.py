"""Patches of clutter are found wherever they lie, though the sample is cropped."""

import numpy as np
import pandas as pd
import pytest

import glmbx
from glmbx.fitting.sample import clips

FRAMES, OBJECTS, UNIFORM, IN_A_PATCH = 40, 300, 30, 20
# The first lies in the crop, which is about the middle.
CENTRES = np.array([[2000, 2000], [300, 3600], [3500, 700]])


def scene(seed, are_false):
    random = np.random.default_rng(seed)
    starts = random.uniform(0, 4000, (OBJECTS, 2))
    dense = CENTRES.repeat(IN_A_PATCH, axis=0)
    if not are_false:
        starts = np.vstack([starts, random.normal(dense, 30)])
    paths = starts + random.normal(0, 0.5, (FRAMES, *starts.shape)).cumsum(axis=0)
    parts = [random.normal(paths, 0.2), random.uniform(0, 4000, (FRAMES, UNIFORM, 2))]
    parts += [random.normal(dense, 30, (FRAMES, *dense.shape))] * are_false
    points = np.concatenate(parts, axis=1)
    table = pd.DataFrame(points.reshape(-1, 2), columns=["x", "y"])
    return table.assign(frame=np.arange(FRAMES).repeat(points.shape[1]))


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(clips, "MAX_ROWS", 5000)


@pytest.mark.parametrize("seed", range(2))
def test_patches_in_and_beyond_the_crop_are_found_with_their_rates(seed):
    model = glmbx.fit(scene(seed, are_false=True))
    patches = sorted(model.clutter_patches, key=lambda patch: patch.centre)
    np.testing.assert_allclose([patch.centre for patch in patches], sorted(CENTRES.tolist()), atol=10)
    np.testing.assert_allclose([patch.sd for patch in patches], 30, rtol=0.25)
    rates = [patch.share * model.clutter_rate for patch in patches]
    np.testing.assert_allclose(
        [*rates, model.clutter_rate - sum(rates)], [IN_A_PATCH] * 3 + [UNIFORM], rtol=0.35
    )


def test_clumps_of_objects_are_no_patches():
    assert glmbx.fit(scene(0, are_false=False)).clutter_patches is None
