"""The smoother where objects divide."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.density import small_model
from support.lineages import SPARSE, assert_sound_lineage, cells, division_f1, divisions_of
from support.naive_divisions import NaiveDividingGlmb

import glmbx


def tracked(table, model, **options):
    return glmbx.track(table.drop(columns=["track", "parent"]), model, **{"smooth": True} | options)


def likeliest_divisions(model, mothers, points):
    """Enumerate each mother's local hypotheses. She stood still for three frames; the next is the last."""
    naive, intensity = NaiveDividingGlmb(model), (model.clutter_rate + model.birth_rate) / 900
    naive.sisters, naive.gaussians[()] = {}, None
    fates = []
    for mother in mothers:
        gaussian = naive.sensors[0].place(mother, naive.motion)[1]
        for _ in range(2):
            gaussian = naive.sensors[0].correct(*naive.motion.predict(*gaussian, 1), mother)[1]
        naive.gaussians[()] = naive.motion.predict(*gaussian, 1)
        own = naive.fates((), naive.sensors[0], points, [intensity] * len(points))
        fates.append([((), 0.05 / 0.95), *((naive.rows_taken(track), factor) for track, factor in own)])
    choices = (
        c for c in itertools.product(*fates) if len(r := [k for rows, _ in c for k in rows]) == len(set(r))
    )
    best = max(choices, key=lambda choice: np.prod([factor for _, factor in choice]))
    return {(mother, frozenset(rows)) for mother, (rows, _) in enumerate(best) if len(rows) == 2}


def test_the_divisions_at_a_cut_are_those_of_the_likeliest_hypothesis():
    divisions = {"rate": 0.1, "maturity": 0, "separation": 3, "separation_spread": 0.3, "centre_noise": 0.2}
    keys = {"process_noise": 0.6, "measurement_noise": 0.05, "clutter_rate": 0.01, "birth_rate": 0.05}
    keys |= {"detection_probability": 0.999, "survival_probability": 0.95, "region": ((-15, 15),) * 2}
    model, agreed, total = small_model(2, "random_walk", **keys, divisions=divisions), 0, 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        mothers = np.array([[-1.5, 0], [1.5, 0], [0, 2.5]]) + random.normal(0, 0.2, (3, 2))
        half = random.normal(0, 1.1, (2, 2))
        points = np.vstack([mothers[:2] + half, mothers[:2] - half, mothers[2:]]) + random.normal(
            0, 0.5, (5, 2)
        )
        table = pd.DataFrame(np.vstack([*[mothers] * 3, points]), columns=["x", "y"])
        table["frame"] = np.repeat(range(4), [3, 3, 3, 5])
        # So poor a filter leaves the work to the smoother.
        tracks = glmbx.track(table, model, smooth=True, filter={"max_group_size": 1, "max_pairs": 1})
        found = {(mother - 6, frozenset(row - 9 for row in rows)) for mother, rows in divisions_of(tracks)}
        expected = likeliest_divisions(model, mothers, points)
        agreed, total = agreed + (found == expected), total + len(expected)
    assert total > 15 and agreed >= 11


@pytest.mark.parametrize("region", [[[0, 400]] * 2, [[0, 150]] * 3], ids=["2-D", "3-D"])
def test_lineages_are_found_through_misses_and_batches(region):
    table, model = cells(1, seen=0.93, **SPARSE | {"region": region})
    filtered, smoothed = tracked(table, model, smooth=False), tracked(table, model)
    for tracks in (filtered, smoothed):
        assert_sound_lineage(tracks)
    assert division_f1(table, smoothed) > 0.8 and division_f1(table, filtered) > 0.65
    frames = table["frame"].to_numpy()
    late = [rows for _, rows in divisions_of(table) & divisions_of(smoothed) if np.ptp(frames[list(rows)])]
    assert len(late) >= 3


def test_a_tissue_in_turnover_is_followed_alike_on_any_threads():
    table, model = cells(2, frames=12)
    tracks = tracked(table, model, threads=1)
    pd.testing.assert_frame_equal(tracks, tracked(table, model, threads=2), check_exact=True)
    assert_sound_lineage(tracks)
    assert division_f1(table, tracks) > 0.6


def test_groups_and_unlinked_rows_keep_their_parents():
    table, model = cells(3, **SPARSE | {"frames": 14})
    both = pd.concat([table.assign(well="a"), table.assign(well="b")], ignore_index=True)
    tracks = tracked(both, model, group="well", keep_unlinked=True)
    assert_sound_lineage(tracks)
    assert divisions_of(tracks.query("well == 'a'")) == divisions_of(tracked(table, model))
    daughters = tracks.query("parent >= 0")
    assert (daughters["parent"].map(tracks.groupby("track")["well"].first()) == daughters["well"]).all()
