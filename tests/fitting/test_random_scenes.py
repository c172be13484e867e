"""The fit and the joining, on scenes that nobody chose. benchmarks/random_scenes.py runs many more."""

import numpy as np
import pandas as pd
import pytest
from support.field_scenes import table_of, tracked, walks
from support.random_scenes import WHOLE, identity_f1, outcome, solvable_scene

from glmbx.fitting.estimators.bursts import fit_variation


@pytest.mark.slow
def test_most_scenes_come_out_whole():
    scores = [outcome(solvable_scene(seed)[0])["identity_f1"] for seed in range(12)]
    assert np.count_nonzero(np.array(scores) >= WHOLE) >= 10, scores


def test_a_few_breaks_are_mended_where_nearly_every_end_is_one():
    assert outcome(solvable_scene(2143)[0])["identity_f1"] >= WHOLE


@pytest.mark.parametrize("variation", [None, 0.8, 3])
def test_the_variation_of_clutter_is_recovered(variation):
    random = np.random.default_rng(0)
    rates = random.gamma(variation**-2, variation**2, 2000) if variation else np.ones(2000)
    kinds = np.arange(2000) % 2
    found, _ = fit_variation(random.poisson(rates * np.where(kinds, 3, 30)), kinds)
    assert found == (variation and pytest.approx(variation, rel=0.15))


def test_frames_full_of_false_points_make_no_tracks():
    random = np.random.default_rng(0)
    is_dark = np.arange(120) % 30 >= 22
    times = np.repeat(np.flatnonzero(is_dark), 30)
    false = pd.DataFrame(random.uniform(0, 100, (len(times), 2)), columns=["x", "y"]).assign(
        frame=times, id=-1
    )
    table = pd.concat([table_of(random, walks(random, 120, 5, 100, 0.5), 0.2, ~is_dark[:, None]), false])
    model, _, tracks = tracked(table.reset_index(drop=True))
    assert model["clutter_variation"] > 1
    assert identity_f1(table, tracks) > 0.9
