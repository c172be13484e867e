"""The workflow as a user runs it."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress

import pandas as pd
import psutil
import pytest
import yaml
from support.experiments import (
    assert_same_results,
    read_tracks,
    run_directly,
    snakemake,
    snakemake_command,
    write_experiment,
)

from glmbx.commands.tracking import track_file
from glmbx.config.loading import load_experiment
from glmbx.errors import InputError, InputWarning
from glmbx.native.threads import usable_cores
from glmbx.workflow import files
from glmbx.workflow.reference import publish

AWKWARD_NAME = """it's "$(touch x)" | b; `a` & *"""
STAGES = "advance simulate track join_seams merge assemble assemble_smoothed evaluate snapshot summarise draw"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """An unbroken run, asked for far more cores than there are."""
    path = write_experiment(tmp_path_factory.mktemp("run") / "a 'folder'", AWKWARD_NAME)
    return path, path.parent / "results" / AWKWARD_NAME, snakemake(path, cores=1000)


@pytest.fixture
def copy(finished, tmp_path):
    path, folder, _ = finished
    shutil.copytree(path.parent, tmp_path / "copy")
    return tmp_path / "copy" / path.name, tmp_path / "copy" / "results" / folder.name


def rules_run(output):
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE)) - {"all"}


def figure_names(folder):
    return {path.name for path in (folder / "figures").iterdir()}


def test_a_run_gives_its_files(finished):
    path, folder, output = finished
    scores = pd.read_csv(folder / "scores.csv")
    assert list(scores)[:6] == ["frame", "true_count", "estimated_count", "ospa", "ospa2", "ospa2_smoothed"]
    assert (
        scores["frame"].tolist() == pd.read_csv(folder / "timings.csv")["frame"].tolist() == [*range(1, 41)]
    )
    assert scores["ospa2_smoothed"].iloc[-1] < scores["ospa2"].iloc[-1] < 0.7
    assert figure_names(folder) == {
        f"{name}.{kind}" for name in files.FIGURES[files.RUN] for kind in ("png", "pdf", "csv")
    }
    assert load_experiment(folder / "settings.yaml").model == load_experiment(path).known_model()
    assert re.search(r"GB of disk.*GB of memory.*\n.*experiment=demo", output)
    assert not list(folder.glob("work/tracks-*/*.h5"))
    assert {path.name for path in path.parent.iterdir()} == {path.name, "results", ".snakemake"}


def test_no_more_jobs_run_at_once_than_there_are_cores(finished):
    assert re.search(rf"Provided cores: {usable_cores()}\b", finished[2])


def test_the_order_of_jobs_changes_nothing(finished, tmp_path):
    assert_same_results(finished[1], run_directly(write_experiment(tmp_path)))


def is_writing(process):
    return any(".part." in file.path for file in process.open_files())


def kill_during(rules, path):
    """SIGKILL the workflow while a job of any of `rules` writes a file, or else as it ends. Returns which."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        snakemake_command(path, cores=1), cwd=path.parent, start_new_session=True, **quiet
    ) as run:
        job = None
        while job is None:
            with pytest.raises(subprocess.TimeoutExpired):
                run.wait(0.02)
            with suppress(psutil.Error):
                for child in psutil.Process(run.pid).children(recursive=True):
                    if (words := child.cmdline()[3:5]) in (["glmbx.workflow", rule] for rule in rules):
                        job, rule = child, words[1]
        with suppress(psutil.Error):
            while job.status() != psutil.STATUS_ZOMBIE and not is_writing(job):
                pass
        os.killpg(run.pid, signal.SIGKILL)
    return rule


@pytest.mark.slow
def test_a_run_killed_in_every_stage_resumes_to_the_same_result(finished, tmp_path):
    path = write_experiment(tmp_path)
    spared = set(STAGES.split())
    while spared:
        spared.remove(kill_during(spared, path))
    assert rules_run(snakemake(path, cores=1)) <= {"draw"}
    assert_same_results(finished[1], tmp_path / "results/small")
    assert not list(tmp_path.rglob("*.part.*"))


@pytest.mark.slow
def test_a_changed_setting_reruns_only_its_stages(copy):
    path, folder = copy
    assert rules_run(snakemake(path)) == set()
    before = pd.read_csv(folder / "scores.csv")
    write_experiment(path.parent, path.stem, evaluation={"cutoff": 1})
    assert rules_run(snakemake(path)) == {"evaluate", "summarise", "draw"}
    assert pd.read_csv(folder / "scores.csv")["ospa2"].mean() < before["ospa2"].mean()
    write_experiment(path.parent, path.stem, smooth=False, tiling={"tiles": [1, 1]})
    assert rules_run(snakemake(path)) == {"track", "assemble", "evaluate", "snapshot", "summarise", "draw"}
    assert not (folder / "smoothed.h5").exists()
    assert len(list(folder.glob("work/tracks-*"))) == 1


@pytest.mark.slow
def test_published_summaries_redraw_the_figures_without_tracking(copy):
    path, folder = copy
    drawn = (folder / "figures/density.png").read_bytes()
    snakemake(path, "publish")
    shutil.rmtree(folder)
    assert rules_run(snakemake(path, "figures")) == {"figures"}
    assert (folder / "figures/density.png").read_bytes() == drawn
    unpublished = figure_names(folder) - figure_names(folder.parent / "reference" / folder.name)
    assert unpublished == {"closeup.csv", "density.csv"}


def test_publishing_leaves_other_results_of_that_name_alone(copy):
    _, folder = copy
    other = folder.parent / "reference" / folder.name / "timings.txt"
    other.parent.mkdir(parents=True)
    other.touch()
    with pytest.raises(InputError, match="holds other results"):
        publish(folder)
    assert other.exists()


def test_the_report_holds_the_settings_and_no_markup_of_the_user(copy):
    path, folder = copy
    with (folder / "settings.yaml").open("a") as file:
        file.write("columns: {x: '</script><img src=a onerror=b>'}\n")
    snakemake(path, "--report", "report.html")
    page = (path.parent / "report.html").read_text()
    assert "max_group_size" in page and "sliding window" in page and "numpy" in page
    assert "</script><img" not in page


@pytest.mark.slow
def test_a_sweep_gives_one_table_and_one_figure(tmp_path):
    sweep = {"evaluation.cutoff": [1, 2], "seed": [1, 2]}
    path = write_experiment(tmp_path, sweep=sweep, smooth=False, tiling={"tiles": [1, 1], "block_frames": 40})
    snakemake(path)
    folder = tmp_path / "results/small"
    table = pd.read_csv(folder / "sweep.csv")
    assert table[list(sweep)].to_numpy().tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]
    assert table["ospa2"].nunique() == 4
    assert (
        pd.read_csv(folder / "jobs.csv")["job"].str.startswith("track-").sum()
        == table["tracks"].nunique()
        == 2
    )
    assert figure_names(folder) == {"sweep.png", "sweep.pdf", "sweep.csv"}


@pytest.mark.slow
def test_a_table_without_truth_or_model_is_fitted_and_tracked(finished, tmp_path):
    spots = read_tracks(finished[1] / "smoothed.h5").query("x < 200 and y < 200")
    spots[["frame", "x", "y"]].to_csv(tmp_path / "my spots.csv", index=False)
    path = write_experiment(tmp_path, base={"detections": "my spots.csv", "tiling": {"tiles": [2, 1]}})
    snakemake(path)
    folder = tmp_path / "results/small"
    tracks = read_tracks(folder / "tracks.h5").query("detection >= 0")
    assert len(tracks) > 0.8 * len(spots)
    assert abs(tracks["x"].to_numpy() - spots["x"].to_numpy()[tracks["detection"]]).max() < 2
    assert list(pd.read_csv(folder / "scores.csv")) == ["frame", "estimated_count"]
    snakemake(path, "publish")
    published = yaml.safe_load((tmp_path / "results/reference/small/settings.yaml").read_text())
    assert published["detections"] == "my spots.csv"
    assert published["model"]["motion"] == "constant_velocity"


@pytest.mark.slow
def test_a_model_that_disagrees_with_a_table_gives_the_warnings_of_glmbx_track(finished, tmp_path):
    spots = read_tracks(finished[1] / "smoothed.h5").query("frame != 12")[["frame", "x", "y"]]
    spots.to_csv(tmp_path / "spots.csv", index=False)
    model = load_experiment(finished[0]).known_model().model_dump(mode="json") | {"clutter_rate": 2000}
    path = write_experiment(tmp_path, base={"detections": "spots.csv", "model": model})
    with pytest.warns(InputWarning, match="clutter_rate") as expected:
        track_file(tmp_path / "spots.csv", tmp_path / "tracks.csv", load_experiment(path), 1, carry=False)
    shown = re.findall(r"^Warning: (.*)", snakemake(path), re.MULTILINE)
    assert shown == [str(warning.message) for warning in expected]


def test_a_fault_in_the_settings_shows_no_traceback(tmp_path):
    output = snakemake(write_experiment(tmp_path, smoth=True), succeeds=False)
    assert "small.yaml: unknown key 'smoth'; the nearest valid key is 'smooth'" in output
    assert "Traceback" not in output
