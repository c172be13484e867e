"""The ways in which Snakemake's users are used to calling a workflow."""

import itertools
import json
import os
import re
import subprocess
import sys

import pytest
import yaml
from support.experiments import SMALL, SNAKEFILE, write_experiment

from glmbx.config.loading import load_experiment
from glmbx.native.threads import has_openmp, usable_cores
from glmbx.workflow.survey import LIGHT_BYTES

ONE_PIECE = {"smooth": False, "tiling": {"tiles": [1, 1], "block_frames": 40}}
STORAGE_PLUGIN = """
from snakemake_interface_storage_plugins.storage_object import StorageObjectRead, StorageObjectWrite
from snakemake_interface_storage_plugins.storage_provider import StorageProviderBase

class StorageProvider(StorageProviderBase): ...
class StorageObject(StorageObjectRead, StorageObjectWrite): ...

StorageProvider.__abstractmethods__ = frozenset()
"""


def snakemake(folder, *arguments, snakefile=SNAKEFILE, succeeds=True):
    command = [sys.executable, "-m", "snakemake", "--snakefile", snakefile, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_a_configfile_with_changes_runs_without_hooks_in_another_directory(tmp_path):
    write_experiment(tmp_path, "2026_01", **ONE_PIECE)
    (tmp_path / "mine.yaml").write_text("extends: 2026_01\nfilter: {max_group_size: 7}")
    changes = ["seed=5", "scenario={frames: 12}", "storage={compact: true}"]
    options = ["--cores", "1000", "--jobs", "8", "--no-hooks", "--directory", "out"]
    output = snakemake(tmp_path, *options, "--configfile", "mine.yaml", "--config", *changes)
    used = load_experiment(tmp_path / "out/results/mine/settings.yaml")
    assert (used.seed, used.scenario.frames, used.storage.compact) == (5, 12, True)
    assert (used.filter.max_group_size, used.scenario.initial_objects) == (7, 400)
    assert re.search(rf"Provided cores: {usable_cores()}\b", output)
    assert re.search(r"Provided resources: .*mem_mb=", output)


@pytest.mark.slow
def test_jobs_does_not_lift_the_limit_on_cores(tmp_path):
    write_experiment(tmp_path, scenario={"frames": 12}, tiling={"tiles": [3, 1]})
    snakemake(tmp_path, "--cores", "1", "--jobs", "8", "--until", "track", "--configfile", "small.yaml")
    records = [json.loads(path.read_text()) for path in tmp_path.glob("results/small/work/*/track-*.json")]
    spans = sorted((record["start"], record["start"] + record["seconds"]) for record in records)
    assert len(spans) == 3
    assert all(earlier[1] < later[0] for earlier, later in itertools.pairwise(spans))


def test_a_name_stays_text_and_is_found_from_where_the_command_was_given(tmp_path):
    write_experiment(tmp_path).rename(tmp_path / "2026_01")
    output = snakemake(tmp_path, "--dry-run", "--directory", "out", "--config", "experiment=2026_01")
    assert "results/2026_01/scores.csv" in output


def test_a_table_alone_takes_nothing_from_the_paper(tmp_path):
    output = snakemake(tmp_path, "--dry-run", "--config", f"detections={SNAKEFILE.parent}/examples/spots.csv")
    assert "rule fit:" in output and "results/spots/tracks.h5" in output


def test_a_storage_provider_is_refused_with_the_reason(tmp_path):
    (tmp_path / "snakemake_storage_plugin_mock").mkdir()
    (tmp_path / "snakemake_storage_plugin_mock/__init__.py").write_text(STORAGE_PLUGIN)
    options = ["--default-storage-provider", "mock", "--default-storage-prefix", "store"]
    output = snakemake(tmp_path, "--cores", "1", *options, "--config", "experiment=demo", succeeds=False)
    assert "Error: --default-storage-provider mock cannot be used: the jobs share files" in output
    assert "Traceback" not in output and not (tmp_path / "results").exists()


def test_an_unknown_key_is_named(tmp_path):
    output = snakemake(tmp_path, "--dry-run", "--config", "filter={max_grup_size: 3}", succeeds=False)
    assert (
        "--config: unknown key 'filter.max_grup_size'; the nearest valid key is 'filter.max_group" in output
    )
    assert "Traceback" not in output


@pytest.mark.slow
def test_another_workflow_uses_the_rules_as_a_module(tmp_path):
    settings = SMALL | ONE_PIECE | {"scenario": SMALL["scenario"] | {"frames": 12}}
    (tmp_path / "Snakefile").write_text(f"""
rule all:
    input: "mine/results/scenario/tracks.h5"
    output: touch("done")

module tracking:
    snakefile: {str(SNAKEFILE)!r}
    config: {settings!r}
    prefix: "mine"

use rule * from tracking as tracking_*
""")
    snakemake(tmp_path, "--cores", "2", snakefile="Snakefile")
    assert (tmp_path / "done").exists()
    assert {path.name for path in tmp_path.iterdir()} == {"Snakefile", "done", "mine", ".snakemake"}


@pytest.mark.skipif(not has_openmp(), reason="needs OpenMP")
@pytest.mark.slow
def test_a_slurm_dry_run_shows_the_threads_that_jobs_will_ask_for(tmp_path):
    profile = SNAKEFILE.parent / "workflow/profiles/slurm"
    output = snakemake(tmp_path, "--dry-run", "--profile", profile)
    assert set(re.findall(r"rule track:\n(?:    .*\n)*? +threads: (\d+)", output)) == {"5"}
    assert output.count("Group job tile") == 16
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_on_a_login_node_a_large_table_is_read_through_srun(tmp_path, monkeypatch):
    srun = tmp_path / "srun"
    srun.write_text(
        '#!/bin/sh\necho "$@" >> calls\necho Welcome\n'
        'while [ "${1#--}" != "$1" ]; do shift; done\nexec "$@"\n'
    )
    srun.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    rows = "".join(f"{row % 7},{row},1,{'a' * 1000}\n" for row in range(LIGHT_BYTES // 1000))
    (tmp_path / "large.csv").write_text("frame,x,y,note\n" + rows)
    (tmp_path / "faulty.csv").write_text("frame,a,b,note\n" + rows)
    (tmp_path / "small.csv").write_text("frame,x,y\n1,2,3\n")
    profile = ["--dry-run", "--profile", SNAKEFILE.parent / "workflow/profiles/slurm"]
    profile += ["--default-resources", "slurm_account=my_project", "slurm_partition='short'", "--config"]
    for table in ("small", "large", "large"):
        output = snakemake(tmp_path, *profile, f"detections={table}.csv")
    assert "7 frames of up to about 2,900 detections" in output
    (call,) = (tmp_path / "calls").read_text().splitlines()
    assert "--account=my_project --partition=short " in call
    output = snakemake(tmp_path, *profile, "detections=faulty.csv", succeeds=False)
    assert "could not be read through `srun" in output
    assert "Traceback" not in output


def test_the_slurm_profile_trusts_squeue_only_if_jobs_outlast_the_longest_pause():
    profile = yaml.safe_load((SNAKEFILE.parent / "workflow/profiles/slurm/config.yaml").read_text())
    assert 3 * profile["slurm-init-seconds-before-status-checks"] >= 180


def test_the_linter_asks_only_for_conda_or_containers(tmp_path):
    findings = re.findall(r"^    \* (.*)", snakemake(tmp_path, "--lint", succeeds=False), re.MULTILINE)
    assert set(findings) == {"Specify a conda environment or container for each rule.:"}
