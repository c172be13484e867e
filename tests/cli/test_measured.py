"""Tracks with their detections' own coordinates, and what a run says of its result."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support.commands import SPOTS, SPOTS_MODEL, run
from support.experiments import run_directly, write_experiment
from support.field_scenes import table_of, walks
from support.full_models import Compass

import glmbx


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.yaml").write_text(yaml.safe_dump({"model": SPOTS_MODEL}))


def assert_measured(tracks, estimated, spots):
    seen = estimated[estimated["detection"] >= 0]
    assert len(seen) < len(estimated)
    assert (
        tracks[["track", "detection"]].to_numpy().tolist() == seen[["track", "detection"]].to_numpy().tolist()
    )
    assert tracks[["x", "y"]].to_numpy().tolist() == spots[["x", "y"]].to_numpy()[seen["detection"]].tolist()


@pytest.mark.parametrize("options", ["", "--smooth", "--smooth --keep-unlinked"])
def test_the_links_stay_and_the_positions_are_the_tables(options):
    spots = pd.read_csv(SPOTS).sample(frac=1, random_state=0)
    spots.to_csv("spots.csv", index=False)
    for name, option in {"a": "--measured", "b": ""}.items():
        run(f"track spots.csv -o {name}.parquet --config model.yaml {options} {option}")
    assert_measured(pd.read_parquet("a.parquet"), pd.read_parquet("b.parquet"), spots)


def test_tiles_and_blocks_give_measured_tracks_too(tmp_path):
    keys = {"detections": str(SPOTS), "model": SPOTS_MODEL, "smooth": True}
    keys["tiling"] = {"tiles": [2, 1], "block_frames": 15}
    folders = [run_directly(write_experiment(tmp_path, f"run{k}", keys, measured=not k)) for k in (0, 1)]
    for name in ("tracks.h5", "smoothed.h5"):
        assert_measured(*(glmbx.read(folder / name) for folder in folders), pd.read_csv(SPOTS))


def test_measured_positions_give_the_diffusion_coefficient_and_smoothed_ones_do_not():
    random = np.random.default_rng(0)
    spots = table_of(random, walks(random, 60, 60, 400, 1), 0.3).drop(columns="id")

    def coefficient(tracks):
        """From the steps between successive frames, less the noise."""
        places = tracks.pivot(index="frame", columns="track", values=["x", "y"])
        return np.nanmean(places.diff() ** 2) - 2 * 0.3**2

    assert coefficient(glmbx.track(spots, smooth=True, measured=True)) == pytest.approx(1, rel=0.05)
    assert coefficient(glmbx.track(spots, smooth=True)) < 0.75


def test_a_sensor_that_gives_no_position_is_refused():
    keys = {"measurement_noise": None, "birth_rate": None}
    keys["sensors"] = [{"kind": Compass((0, 0)), "noise": 0.01}]
    keys["birth_sites"] = [{"mean": {"x": 5, "y": 5}, "sd": 2, "probability": 0.02}]
    with pytest.raises(glmbx.InputError, match="needs a position"):
        glmbx.track(pd.DataFrame({"frame": [1], "bearing": [0.5]}), SPOTS_MODEL | keys, measured=True)


def test_a_filtered_run_says_what_smoothing_would_gain():
    assert run(f"track {SPOTS} -o a.csv --config model.yaml").count("--smooth") == 1
    assert "--smooth" not in run(f"track {SPOTS} -o a.csv --config model.yaml --smooth")


@pytest.mark.parametrize("options", ["", "--smooth --keep-unlinked"])
def test_no_tracks_are_warned_of_even_in_a_quiet_run(tmp_path, options):
    (tmp_path / "a.csv").write_text("frame,x,y\n1,0,0\n2,200,200\n")
    assert "Warning: a.csv: no tracks" in run(f"track a.csv -o b.csv --config model.yaml -q {options}")
