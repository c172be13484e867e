"""Rotating radars, a catalogue and the diagnostics, in tiles and blocks."""

import numpy as np
import pandas as pd
import pytest
from support.experiments import assert_same_results, read_tracks, run_directly, write_experiment
from support.recorded_radar import AIRSPACE, link_f1, recorded, told, with_sensor

import glmbx

SCENE = with_sensor(AIRSPACE | {"frames": 40}, "B", bias={"range": 300})
SCORED = {"scenario": SCENE, "smooth": True, "evaluation": {"cutoff": 500, "window": 10}}


@pytest.mark.slow
def test_a_scenario_of_rotating_radars_is_tracked_alike_in_tiles_and_blocks(tmp_path):
    whole, tiled, blocked = (
        run_directly(
            write_experiment(tmp_path, name, SCORED, tiling={"tiles": tiles, "block_frames": frames})
        )
        for name, tiles, frames in (("whole", [1, 1], 40), ("tiled", [2, 1], 40), ("blocked", [2, 1], 13))
    )
    assert_same_results(tiled, blocked)
    expected, scores = (pd.read_csv(folder / "scores.csv") for folder in (whole, tiled))
    assert scores["ospa2_smoothed"].mean() == pytest.approx(expected["ospa2_smoothed"].mean(), rel=0.1)
    assert scores["ospa2_smoothed"].median() < 60
    one, two, three = (pd.read_csv(folder / "diagnostics.csv") for folder in (whole, tiled, blocked))
    pd.testing.assert_frame_equal(two, three)
    assert one["detections"].tolist() == two["detections"].tolist()
    np.testing.assert_allclose(two["detection_probability"], 0.9, atol=0.05)


def test_a_table_of_plots_and_a_catalogue_give_in_tiles_what_they_give_in_python(tmp_path):
    (plots, truth), model = recorded(SCENE), with_sensor(told(SCENE), "B", bias={"range": 300})
    first = truth[truth["frame"] == truth["frame"].min()]
    known = first.assign(track=first["track"] + 500, cov_x_x=1e5, cov_y_y=1e5).drop(columns="frame")
    known.to_csv(tmp_path / "known.csv", index=False)
    plots.drop(columns="id").to_csv(tmp_path / "plots.csv", index=False)
    keys = {"detections": "plots.csv", "initial": "known.csv", "model": model, "smooth": True}
    folder = run_directly(write_experiment(tmp_path, base=keys, tiling={"tiles": [2, 1], "block_frames": 25}))
    expected = glmbx.track(plots.drop(columns="id"), model, smooth=True, initial=known)
    for tracks in (expected, read_tracks(folder / "smoothed.h5")):
        assert link_f1(plots, tracks) > 0.98
        assert not tracks.duplicated(["frame", "track"]).any()
        taken = tracks[tracks["detection"] >= 0]
        assert (taken["track"].to_numpy() == plots["id"][taken["detection"]] + 500).mean() > 0.98
    found = pd.read_csv(folder / "diagnostics.csv", index_col="sensor")
    assert found["detections"].to_dict() == plots["sensor"].value_counts().to_dict()


def test_a_run_warns_of_a_bias_that_its_model_lacks(tmp_path):
    untold = {"sensors": with_sensor(told(SCENE), "B", bias={})["sensors"]}
    with pytest.warns(glmbx.InputWarning, match=r"sensors\[B\] .* a bias"):
        run_directly(write_experiment(tmp_path, base=SCORED, model=untold, smooth=False))
