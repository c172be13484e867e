import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image
from support.commands import SPOTS, SPOTS_MODEL, refusal, run

import glmbx
from glmbx.cli import main
from glmbx.config.reading import Reading

TRACK = "track spots.csv --config model.yaml"
SCENE = """
scenario: {frames: 8, region: [[0, 200], [0, 200]], birth_layout: uniform, initial_objects: 30,
           births: [{first: 1, last: 8, rate: 1}], clutter_rate: 5}
evaluation: {cutoff: 2}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SPOTS, "spots.csv")
    Path("model.yaml").write_text(yaml.safe_dump({"model": SPOTS_MODEL, "columns": {"track": "true_id"}}))


def link_f1(summary):
    return float(re.search(r"link F1 +([\d.]+)", summary)[1])


def test_the_example_is_tracked_with_no_settings():
    assert "measurement_noise:" in run("track spots.csv -o tracks.csv --smooth")
    columns = ["frame", "track", "x", "y", "vx", "vy", "existence", "detection", "link_probability"]
    assert list(pd.read_csv("tracks.csv")) == columns
    assert link_f1(run("evaluate spots.csv tracks.csv --column track=true_id --cutoff 2")) > 0.97


def test_fitted_settings_reproduce_the_tracks():
    run("fit spots.csv -o fitted.yaml --scale 2 --frames 5 25")
    run("track spots.csv -o direct.csv --scale 2 --frames 5 25")
    assert "Fitting" not in run("track spots.csv -o given.csv --config fitted.yaml")
    direct, given = pd.read_csv("direct.csv"), pd.read_csv("given.csv")
    pd.testing.assert_frame_equal(direct, given, atol=0.01)
    assert direct["frame"].between(5, 25).all() and direct["x"].max() > 300


@pytest.mark.parametrize("smooth", ["", "--smooth"])
@pytest.mark.parametrize("output", ["tracks.csv", "tracks.h5"])
def test_other_columns_follow_their_detections(smooth, output):
    spots = pd.read_csv("spots.csv").sample(frac=1, random_state=0, ignore_index=True).assign(vx=1.5)
    spots["frame"] += 100
    spots.to_csv("spots.csv", index=False)
    run(f"{TRACK} -o {output} --carry {smooth}")
    tracks = glmbx.read(output)
    seen, missed = tracks[tracks["detection"] >= 0], tracks[tracks["detection"] < 0]
    taken = spots.iloc[seen["detection"]].fillna("")
    for carried, name in {
        "frame": "frame",
        "brightness": "brightness",
        "true_id": "true_id",
        "input_vx": "vx",
    }.items():
        assert seen[carried].tolist() == taken[name].tolist()
    assert len(seen) > 800 and len(missed) and missed["brightness"].isna().all()


def test_evaluate_writes_scores_and_counts_links():
    Path("truth.csv").write_text("frame,track,x,y\n0,a,0,0\n1,a,1,0\n2,a,2,0\n")
    Path("tracks.csv").write_text("frame,track,x,y,detection\n0,0,0,0.5,0\n1,0,1,0.5,1\n2,1,2,0.5,2\n")
    summary = run("evaluate truth.csv tracks.csv -o scores.csv --cutoff 2")
    scores = pd.read_csv("scores.csv")
    assert list(scores)[:5] == ["frame", "true_count", "estimated_count", "ospa", "ospa2"]
    assert scores["ospa"].tolist() == [0.5] * 3
    assert link_f1(summary) == pytest.approx(2 / 3, abs=1e-4)

    Path("known.csv").write_text("frame,id,x,y\n0,,0,0\n1,,1,0\n2,a,2,0\n")
    assert link_f1(run("evaluate truth.csv tracks.csv --cutoff 2 --detections known.csv")) == 0
    assert "not made from" in refusal(
        "evaluate truth.csv tracks.csv --cutoff 2 --detections spots.csv --column track=true_id"
    )


@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_a_scene_is_simulated_tracked_and_scored(suffix):
    Path("scene.yaml").write_text(SCENE)
    run(f"simulate scene.yaml -o seen.{suffix} --truth truth.{suffix} --seed 3")
    run(f"track seen.{suffix} -o tracks.{suffix} --config scene.yaml")
    summary = run(f"evaluate truth.{suffix} tracks.{suffix} -o scores.csv --config scene.yaml --window 1")
    assert "not scored" in summary, "the truth's rows are not the detections' rows"
    assert pd.read_csv("scores.csv")["ospa2"].iloc[-1] < 0.8


def test_conversion_loses_nothing():
    Path("in.csv").write_text(
        "T,ID,X,Y,Z,code,size\n2,b,0.1,1e-20,5,007,1.5\n1,a,0.30000000000000004,2,5,=A1,\n"
    )
    run("convert in.csv mid.h5")
    run("convert mid.h5 out.csv")
    assert Path("out.csv").read_text().splitlines() == [
        "frame,track,x,y,z,code,size,track_name",
        "1,0,0.30000000000000004,2.0,5.0,'=A1,,a",
        "2,1,0.1,1e-20,5.0,007,1.5,b",
    ]
    with h5py.File("mid.h5") as file:
        assert file["row"][:].tolist() == [1, 0] and file["size"].dtype == np.float64


def test_converted_detections_give_the_same_tracks():
    pd.read_csv("spots.csv").sample(frac=1, random_state=0).to_csv("spots.csv", index=False)
    run("convert spots.csv spots.h5")
    run(f"{TRACK} -o a.csv")
    run("track spots.h5 --config model.yaml -o b.csv")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_plot_draws_a_picture_and_an_animation():
    run(f"{TRACK} -o tracks.csv")
    run("plot tracks.csv --detections spots.csv -o a.png --view 0 100 0 100")
    run("plot tracks.csv --detections spots.csv -o a.gif --frames 3 5")
    with Image.open("a.png") as picture, Image.open("a.gif") as animation:
        assert picture.format == "PNG" and animation.n_frames == 3


def test_awkward_paths_stay_text():
    shutil.copy("spots.csv", "a 'b' $(c) %s;.CSV")
    run("""convert "a 'b' $(c) %s;.CSV" "new folder/`d` é.h5" """)
    assert len(glmbx.read("new folder/`d` é.h5")) == len(pd.read_csv("spots.csv"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("track absent.csv -o t.csv", "absent.csv: No such file"),
        ("track /dev/null -o t.csv", "pipe or device"),
        ("track spots.csv -o t.csv --encoding utf-16", "not utf-16 text"),
        ("track . -o t.csv", "Is a directory"),
        (f"{TRACK} -o ./spots.csv", "overwrite the input"),
        (f"{TRACK} -o t.xlsx", "should be .csv or .h5"),
        (f"{TRACK} -o spots.csv/t.csv", "cannot write in its folder"),
        (f"{TRACK} -o t.csv --scale 0", "scale: should be greater than 0"),
        (f"{TRACK} -o t.csv --column fram=t", "found 'fram'"),
        (f"{TRACK} -o t.csv --column t", "ROLE=NAME"),
        (f"{TRACK} -o t.csv --encoding nonsense", "not a text encoding"),
        (f"{TRACK} -o t.csv --column z=brightness", "is 3-D, but model.region is 2-D"),
        ("evaluate spots.csv spots.csv -o s.csv", "give --cutoff"),
        ("evaluate spots.csv spots.csv -o s.csv --cutoff -1", "cutoff: should be greater than 0"),
        ("evaluate spots.csv spots.csv -o s.csv --cutoff 1", "missing column 'track'"),
        ("simulate model.yaml -o a.csv", "no `scenario`"),
        ("simulate demo -o a.csv --truth a.csv", "different files"),
        ("fit spots.csv --config model.yaml -o model.yaml", "overwrite the input"),
    ],
)
def test_a_fault_gives_a_message_and_no_file(arguments, message):
    assert message in refusal(arguments)


@pytest.mark.parametrize(
    ("fault", "message"), [(MemoryError, "out of memory"), (KeyboardInterrupt, "Interrupted")]
)
@pytest.mark.parametrize("output", ["t.csv", "t.h5"])
def test_a_run_that_is_cut_short_leaves_no_file(monkeypatch, fault, message, output):
    def finish(_):
        raise fault

    monkeypatch.setattr("glmbx.tracking.stream.TrackStream.finish", finish)
    assert message in refusal(f"{TRACK} -o {output}")


@pytest.mark.parametrize("output", ["t.csv", "t.h5"])
def test_a_full_disk_is_reported(output):
    resource = pytest.importorskip("resource")
    result = subprocess.run(
        [sys.executable, "-B", "-m", "glmbx", "convert", "spots.csv", output],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (1, f"Error: {output}: File too large\n")
    assert sorted(path.name for path in Path().iterdir()) == ["model.yaml", "spots.csv"]


def test_version():
    assert re.fullmatch(r"glmbx \d\S+ \(OpenMP: (yes|no), usable threads: \d+\)\n", run("--version"))


def test_every_reading_key_has_an_option():
    assert set(Reading.model_fields) <= {option.name for option in main.commands["track"].params}


def test_starting_imports_no_heavy_library():
    script = "import sys, glmbx.cli; print({'pandas', 'scipy', 'matplotlib', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
