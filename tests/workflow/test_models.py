"""Turns, several sensors and a user's classes, in tiles and blocks."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support.experiments import (
    SNAKEFILE,
    assert_same_results,
    plan_of,
    read_tracks,
    run_directly,
    snakemake,
    write_experiment,
)

from glmbx.commands.simulating import simulate_files
from glmbx.commands.tracking import track_file
from glmbx.config.loading import load_experiment
from glmbx.errors import InputError
from glmbx.io.formats.blocks import BlockReader
from glmbx.workflow.provenance import settings_text, without_folders

RADAR = {
    "kind": "range_bearing",
    "bearing": "anticlockwise_from_x",
    "noise": {"bearing": 0.003, "range": 1},
    "field_of_view": {"range": [0, 1200]},
}
RADARS = {
    "scenario": {
        "frames": 16,
        "region": [[0, 1200], [0, 800]],
        "motion": "coordinated_turn",
        "turn_noise": 0.003,
        "birth_spread": {"turn_rate": 0.05},
        "birth_layout": "uniform",
        "initial_objects": 200,
        "births": [{"first": 2, "last": 16, "rate": 1}],
        "survival_probability": 0.995,
        "clutter_rate": 10,
        "sensors": [
            RADAR | {"name": "west", "position": [-50, 400]},
            RADAR | {"name": "east", "position": [1250, 400]},
            {"name": "camera", "noise": 2, "first_scan": 0.5, "period": 2},
        ],
    },
    "model": {"birth_rate": 1},
    "smooth": True,
    "covariance": True,
    "evaluation": {"cutoff": 10, "window": 5},
}
CLASSES = """
import numpy as np

class Still:
    state = ("x", "y")
    def move(self, states, dt): return states
    def noise(self, dt): return dt * np.eye(2)

class Distance:
    columns = ("distance",)
    def measure(self, states, time): return np.hypot(states[:, :1], states[:, 1:2])
"""
SITES = [{"mean": {"x": 50, "y": 50}, "sd": 1, "probability": 0.1}]
OWN = {
    "scenario": {
        "frames": 12,
        "region": [[0, 100], [0, 100]],
        "motion": "own.py:Still",
        "objects": [{"state": {"x": 50, "y": 50}}],
        "sensors": [{"kind": "own.py:Distance", "noise": 0.5}],
    },
    "model": {"birth_sites": SITES},
    "evaluation": {"cutoff": 10},
}


@pytest.mark.slow
def test_tiles_and_blocks_follow_objects_under_several_sensors(tmp_path):
    whole, tiled, blocked = (
        run_directly(
            write_experiment(tmp_path, name, RADARS, tiling={"tiles": tiles, "block_frames": frames})
        )
        for name, tiles, frames in (("whole", [1, 1], 16), ("tiled", [2, 2], 16), ("blocked", [2, 2], 7))
    )
    assert_same_results(tiled, blocked)
    expected, scores = (pd.read_csv(folder / "scores.csv") for folder in (whole, tiled))
    assert scores["frame"][:4].tolist() == [1, 2, 2.5, 3]
    assert scores["ospa2"].iloc[-1] < 2.5
    for column in ("ospa2", "ospa2_smoothed", "estimated_count"):
        assert scores[column].mean() == pytest.approx(expected[column].mean(), rel=0.03)
    for name in ("tracks.h5", "smoothed.h5"):
        tracks = read_tracks(tiled / name)
        assert not tracks.duplicated(["frame", "track"]).any()
        assert tracks["track"].nunique() == pytest.approx(read_tracks(whole / name)["track"].nunique(), abs=3)
        assert (tracks[["turn_rate", "cov_turn_rate_turn_rate", "cov_x_y"]].abs().median() > 0).all()


def test_a_tile_knows_of_scans_that_left_it_no_rows(tmp_path):
    """The west's object vanishes at frame 10, while only the east's shows that the sensors go on scanning."""
    rows = [
        (frame, name, x, 50)
        for frame in range(20)
        for name in "ab"
        for x in (50, 350)
        if x > 99 or frame < 10
    ]
    pd.DataFrame(rows, columns=["frame", "sensor", "x", "y"]).to_csv(tmp_path / "spots.csv", index=False)
    model = {
        "motion": "random_walk",
        "process_noise": 0.1,
        "measurement_noise": 0.5,
        "detection_probability": 0.9,
        "survival_probability": 0.999,
        "clutter_rate": 1,
        "birth_rate": 0.1,
        "region": [[0, 400], [0, 100]],
        "sensors": [{"name": "a"}, {"name": "b"}],
    }
    base = {"detections": "spots.csv", "model": model, "tiling": {"tiles": [2, 1], "block_frames": 12}}
    tracks = read_tracks(run_directly(write_experiment(tmp_path, base=base)) / "tracks.h5")
    west, east = tracks.groupby(tracks["x"] > 200)["frame"].max()
    assert (9 <= west <= 11, east) == (True, 19)


def test_a_users_classes_run_and_their_file_is_part_of_the_stages_that_use_them(tmp_path):
    (tmp_path / "own.py").write_text(CLASSES)
    path = write_experiment(tmp_path, base=OWN)
    folder, (before,) = run_directly(path), plan_of(path).runs
    tracks, truth = read_tracks(folder / "tracks.h5"), read_tracks(before.source("truth"))
    assert np.hypot(*tracks[["x", "y"]].iloc[-1]) == pytest.approx(
        np.hypot(*truth[["x", "y"]].iloc[-1]), abs=2
    )
    (tmp_path / "own.py").write_text(CLASSES.replace("dt * np", "2 * dt * np"))
    assert all(key != before.keys[stage] for stage, key in plan_of(path).runs[0].keys.items())
    published = yaml.safe_load(without_folders(settings_text(before.experiment.model_dump(mode="json"))))
    assert published["model"]["sensors"][0]["kind"] == "own.py:Distance"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tiling": {"tiles": [2, 1]}}, r"sensors\[0\] cannot say which tile.*one tile"),
        ({"tiling": {"tiles": [2, 1]}, "scenario": {"sensors": None}}, "give model.birth_rate too"),
        ({"model": {"birth_sites": None}}, "does not tell the tracker birth_rate"),
        ({"model": {"sensors": [{"noise": 1}]}}, "order of scenario.sensors"),
        ({"model": {"birth_sites": [SITES[0] | {"mean": {"vx": 1}}]}}, "birth_sites.*'vx'"),
    ],
)
def test_a_model_that_cannot_run_is_refused_before_the_start(tmp_path, change, message):
    (tmp_path / "own.py").write_text(CLASSES)
    with pytest.raises(InputError, match=rf"\.yaml: .*{message}"):
        plan_of(write_experiment(tmp_path, base=OWN, **change))


@pytest.mark.slow
def test_small_trials_take_one_job_each_and_score_as_single_runs_do(tmp_path):
    base = {"extends": str(SNAKEFILE.parent / "config/four_targets.yaml")}
    snakemake(write_experiment(tmp_path, "trials", base, sweep={"seed": [4, 5]}))
    folder, single = (
        tmp_path / "results/trials",
        run_directly(write_experiment(tmp_path, base=base, sweep={}, seed=5)),
    )
    assert sorted(pd.read_csv(folder / "jobs.csv")["job"]) == ["snapshot", "trial", "trial"]
    figures = {path.stem for path in folder.glob("figures/*.png")}
    assert figures == {"sweep", "cardinality", "error", "closeup", "coordinates"}
    scores, row = pd.read_csv(single / "scores.csv"), pd.read_csv(folder / "sweep.csv").iloc[1]
    assert row["ospa2"] == pytest.approx(scores["ospa2"].mean())
    for name in ("gospa", "gospa_missed", "gospa_smoothed"):
        assert row[name] == pytest.approx(np.sqrt((scores[name] ** 2).mean()))
    assert len(BlockReader(folder / row["tracks"]).times) == 81


def test_a_simulated_table_of_sensors_gives_the_workflow_the_tracks_of_glmbx_track(tmp_path):
    scene = load_experiment(write_experiment(tmp_path, "scene", RADARS, scenario={"initial_objects": 20}))
    simulate_files(scene.scenario, 1, tmp_path / "scans.csv", None, 1)
    assert list(pd.read_csv(tmp_path / "scans.csv")) == ["frame", "sensor", "x", "y", "bearing", "range"]
    base = {"detections": "scans.csv", "model": scene.known_model().model_dump(mode="json")}
    path = write_experiment(tmp_path, base=base, tiling={"block_frames": 9})
    track_file(tmp_path / "scans.csv", tmp_path / "tracks.h5", load_experiment(path), 1, carry=False)
    expected = read_tracks(tmp_path / "tracks.h5")
    assert len(expected) > 300
    pd.testing.assert_frame_equal(read_tracks(run_directly(path) / "tracks.h5"), expected)


@pytest.mark.slow
def test_the_workflow_fits_a_table_of_radars_with_scores_as_glmbx_track_does(tmp_path):
    scene = load_experiment(write_experiment(tmp_path, "scene", RADARS, scenario={"initial_objects": 20}))
    simulate_files(scene.scenario, 1, tmp_path / "scans.csv", None, 1)
    table = pd.read_csv(tmp_path / "scans.csv").query("sensor != 'camera'").drop(columns=["x", "y"])
    table.assign(score=np.random.default_rng(0).random(len(table))).to_csv(
        tmp_path / "scans.csv", index=False
    )
    places = ("name", "kind", "position", "bearing")
    sensors = [{key: sensor[key] for key in places} for sensor in RADARS["scenario"]["sensors"][:2]]
    base = {"detections": "scans.csv", "model": {"sensors": sensors, "motion": "coordinated_turn"}}
    path = write_experiment(tmp_path, base=base, tiling={"block_frames": 9})
    track_file(tmp_path / "scans.csv", tmp_path / "tracks.h5", load_experiment(path), 1, carry=False)
    expected = read_tracks(tmp_path / "tracks.h5")
    assert len(expected) > 250
    pd.testing.assert_frame_equal(read_tracks(run_directly(path) / "tracks.h5"), expected)
