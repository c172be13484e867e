"""Any file in results/NAME/ is safe to ask for, alone or from another workflow's rule."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from support.experiments import SMALL, SNAKEFILE, read_tracks, snakemake, write_experiment

from glmbx.workflow import files
from glmbx.workflow.fingerprint import PACKAGE

FIGURES = {f"figures/{name}.{kind}" for name in files.FIGURES[files.RUN] for kind in ("png", "pdf", "csv")}
SUMMARIES = {"scores.csv", "diagnostics.csv", "timings.csv", "jobs.csv", "settings.yaml"} | FIGURES
SNAPSHOTS = {"snapshots.h5", "view.html"}
EVERY = {"tracks.h5", "smoothed.h5"} | SNAPSHOTS | SUMMARIES
# One job draws all the figures, and each dry run takes a while.
MOST = EVERY - FIGURES | {"figures/ospa2.png"}
MOTION = """
import numpy as np

class Still:
    state = ("x", "y")
    def move(self, states, dt): return states
    def noise(self, dt): return 0.1 * dt * np.eye(2)
"""
TABLE = {
    "detections": "spots.csv",
    "truth": "truth.csv",
    "smooth": True,
    "evaluation": {"cutoff": 2},
    "model": {
        "motion": "own.py:Still",
        "measurement_noise": 0.1,
        "detection_probability": 0.9,
        "survival_probability": 0.99,
        "clutter_rate": 0.5,
        "birth_rate": 1,
        "region": [[0, 100], [0, 100]],
    },
}
MODULE = f"""
module tracking:
    snakefile: {str(SNAKEFILE)!r}
    config: {{"experiment": "small.yaml"}}

use rule * from tracking as tracking_*

rule mine:
    input: "results/small/{{name}}"
    output: touch("mine/{{name}}")
"""
# Starting Python would take most of the time, so each dry run is a fork.
DRY_RUNS = """
import json, multiprocessing, sys, snakemake.cli, glmbx.workflow.invocation, glmbx.workflow.workspace

snakemake.cli.get_argument_parser()  # this imports the plugins
for arguments in json.loads(sys.argv[1]):
    print("DRY RUN", flush=True)
    child = multiprocessing.get_context("fork").Process(target=snakemake.cli.main, args=[arguments])
    child.start()
    child.join()
    assert child.exitcode == 0
"""


def write_tables(folder, objects=12):
    random = np.random.default_rng(0)
    points = random.uniform(10, 90, (objects, 2)) + random.normal(0, 0.2, (8, objects, 2)).cumsum(axis=0)
    frame, track = np.indices(points.shape[:2]).reshape(2, -1)
    table = pd.DataFrame(points.reshape(-1, 2), columns=["x", "y"]).assign(frame=frame)
    table.to_csv(folder / "spots.csv", index=False)
    table.assign(track=track).to_csv(folder / "truth.csv", index=False)
    (folder / "own.py").write_text(MOTION)


def python(folder, *arguments, **variables):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def as_module(folder, *names, **variables):
    (folder / "mine.smk").write_text(MODULE)
    targets = [f"mine/{name}" for name in names]
    return python(folder, "-m", "snakemake", *targets, "--snakefile", "mine.smk", "--cores", "2", **variables)


def outdated(folder, names, in_module=False, **variables):
    """Those of these results that would be made again, if each were asked for alone or by a module's rule."""
    own = ["--snakefile", str(SNAKEFILE), "--config", "experiment=small.yaml"]
    place, options = ("mine", ["--snakefile", "mine.smk"]) if in_module else ("results/small", own)
    commands = [[f"{place}/{name}", "--dry-run", *options] for name in names]
    _, *printed = python(folder, "-c", DRY_RUNS, json.dumps(commands), **variables).split("DRY RUN")
    outputs = dict(zip(names, printed, strict=True))
    remade = {name for name in names if re.search(rf"output: .*results/small/{name}", outputs[name])}
    assert remade == {name for name in names if "Nothing to be done" not in outputs[name]}
    return remade


@contextmanager
def edited(path, old, new):
    """The file's time is put back too, since it counts as a change."""
    text, status = path.read_text(), path.stat()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    try:
        yield
    finally:
        path.write_text(text)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    write_tables(folder)
    write_experiment(folder, base=TABLE)
    as_module(folder, *EVERY)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("in_module", [False, True])
def test_each_result_is_made_again_after_a_change_to_the_table_and_not_before(finished, in_module):
    results = finished / "results/small"
    found = {str(path.relative_to(results)) for path in results.rglob("*") if path.is_file()}
    assert {name for name in found if not name.startswith(("work/", "logs/"))} == EVERY
    with edited(finished / "small.yaml", "smooth", "# a comment\nsmooth"):
        assert outdated(finished, EVERY, in_module) == set()
    with edited(finished / "spots.csv", "5", "6"):
        assert outdated(finished, EVERY, in_module) == EVERY


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "results"),
    [
        ("truth.csv", "5", "6", SNAPSHOTS | SUMMARIES),
        ("small.yaml", "birth_rate: 1", "birth_rate: 2", EVERY),
        ("small.yaml", "cutoff: 2", "cutoff: 3", SUMMARIES),
        ("own.py", "0.1", "0.2", EVERY),
    ],
    ids=["truth", "model", "cutoff", "class"],
)
def test_each_result_follows_the_files_that_it_depends_on(finished, name, old, new, results):
    with edited(finished / name, old, new):
        assert outdated(finished, MOST) == results & MOST


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "results"), [("commands/model_notices.py", EVERY), ("figures/curves.py", FIGURES)]
)
def test_each_result_follows_the_code_that_it_depends_on(finished, tmp_path, module, results):
    package = shutil.copytree(PACKAGE, tmp_path / "glmbx")
    with edited(package / module, "\n", "\n# changed\n"):
        assert outdated(finished, MOST, PYTHONPATH=str(tmp_path)) == results & MOST


@pytest.mark.slow
def test_the_tracks_alone_follow_their_table(tmp_path):
    path = write_experiment(tmp_path, base=TABLE, smooth=False)
    for objects in (5, 9):
        write_tables(tmp_path, objects)
        snakemake(path, "results/small/tracks.h5")
        assert read_tracks(tmp_path / "results/small/tracks.h5")["track"].nunique() == objects


@pytest.mark.slow
def test_results_asked_for_one_by_one_repeat_no_job(tmp_path):
    write_experiment(tmp_path, scenario={"frames": 8}, tiling={"block_frames": 8})
    # With this set, HDF5 would not find the rows of the merged blocks.
    prefix = {"HDF5_EXTFILE_PREFIX": str(tmp_path / "elsewhere")}
    names = ["view.html", "tracks.h5", "scores.csv"]
    output = "".join(as_module(tmp_path, name, **prefix) for name in names)
    logs = re.findall(r"^    log: (.*)", output, re.MULTILINE)
    assert len(logs) == len(set(logs)) == len(list(tmp_path.glob("results/small/logs/*")))
    assert "Nothing to be done" in as_module(tmp_path, *names)
    assert not list(tmp_path.glob("results/small/work/tracks-*/*.h5"))
    assert pd.read_csv(tmp_path / "results/small/scores.csv")["ospa2_smoothed"].max() < 1


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("smoothed.h5", {"smooth": False}, "it needs `smooth: true`"),
        ("tracks.h5", {"sweep": {"seed": [1, 2]}}, "each run of a sweep has its own"),
        ("figures/sweep.png", {}, "a single run has no such file"),
    ],
)
@pytest.mark.slow
def test_a_result_of_other_settings_is_refused(tmp_path, name, changes, reason):
    old = tmp_path / "results/small" / name
    old.parent.mkdir(parents=True)
    old.touch()
    output = snakemake(write_experiment(tmp_path, **changes), f"results/small/{name}", succeeds=False)
    assert f"Error: results/small/{name}: not a result of small.yaml: {reason}" in output
    assert "Traceback" not in output


@pytest.mark.slow
def test_paired_tables_are_scored_against_their_own_truths(tmp_path):
    for name, objects in (("a", 5), ("b", 9)):
        (tmp_path / name).mkdir()
        write_tables(tmp_path / name, objects)
    sweep = {"detections": ["a/spots.csv", "b/spots.csv"], "truth": ["a/truth.csv", "b/truth.csv"]}
    model = {"motion": "a/own.py:Still"}
    path = write_experiment(tmp_path, base=TABLE, sweep=sweep, model=model, smooth=False)
    figures = tmp_path / "results/small/figures"
    figures.mkdir(parents=True)
    (figures / "density.png").touch()
    snakemake(path)
    table = pd.read_csv(tmp_path / "results/small/sweep.csv")
    assert table[list(sweep)].to_dict("list") == sweep
    assert table["objects"].tolist() == [5, 9] and table["ospa"].max() < 0.7
    assert {path.name for path in figures.iterdir()} == {"sweep.png", "sweep.pdf", "sweep.csv"}


EMPTY = SMALL["scenario"] | {"frames": 4, "initial_objects": 0, "births": [], "clutter_rate": 3}


@pytest.mark.parametrize(
    ("targets", "changes", "warnings"),
    [
        (["results/small/tracks.h5"], {"keep_unlinked": True, "tiling": {"tiles": [1, 1]}}, ["no tracks"]),
        pytest.param([], {}, ["no tracks", "no smoothed tracks"], marks=pytest.mark.slow),
        pytest.param(
            ["results/small/sweep.csv"],
            {"sweep": {"seed": [1, 2]}, "tiling": {"tiles": [1, 1]}, "smooth": False},
            ["seed=1: no tracks", "seed=2: no tracks"],
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.slow
def test_a_run_without_tracks_warns_even_when_quiet(tmp_path, targets, changes, warnings):
    path = write_experiment(tmp_path, scenario=EMPTY, model={"birth_rate": 0.01}, **changes)
    output = snakemake(path, *targets, "--quiet", "all")
    assert sorted(re.findall(r"^Warning: (.*) were found", output, re.MULTILINE)) == sorted(warnings)
