"""Which stages a change touches, and what is refused before the start."""

import os
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.experiments import SMALL, SNAKEFILE, plan_of, write_experiment

from glmbx.errors import InputError
from glmbx.workflow import needs, workspace
from glmbx.workflow.fingerprint import PACKAGE, code_digest, file_stamp
from glmbx.workflow.plan import Plan

CONFIG = SNAKEFILE.parent / "config"
LAST = {"summary", "figures"}
AFTER_TRACKING = {"tracks", "scores", "snapshots"} | LAST


@pytest.mark.parametrize(
    ("change", "stages"),
    [
        ({}, set()),
        ({"evaluation": {"cutoff": 3}}, {"scores"} | LAST),
        ({"figures": {"density_cell": 20}}, {"snapshots"} | LAST),
        ({"filter": {"max_group_size": 5}}, AFTER_TRACKING),
        ({"model": {"birth_rate": 5}}, AFTER_TRACKING),
        ({"tiling": {"tiles": [1, 2]}}, AFTER_TRACKING),
        ({"storage": {"compact": True}}, AFTER_TRACKING),
        ({"smooth": False}, AFTER_TRACKING),
        ({"seed": 4}, {"scene"} | AFTER_TRACKING),
        ({"scenario": {"clutter_rate": 1}}, {"scene"} | AFTER_TRACKING),
    ],
)
def test_a_setting_touches_only_the_stages_that_use_it(tmp_path, change, stages):
    before = plan_of(write_experiment(tmp_path)).runs[0].keys
    after = plan_of(write_experiment(tmp_path, **change)).runs[0].keys
    assert {stage for stage in before if before[stage] != after[stage]} == stages


@pytest.mark.parametrize(("edited", "stages"), [("truth.csv", {"truth"}), ("spots.csv", {"model", "tracks"})])
def test_an_edited_table_touches_the_stages_that_read_it(tmp_path, edited, stages):
    for name in ("spots.csv", "truth.csv"):
        (tmp_path / name).write_text("frame,track,x,y\n0,1,0,0\n")
    base = {"detections": "spots.csv", "truth": "truth.csv", "evaluation": {"cutoff": 1}}
    path = write_experiment(tmp_path, base=base)
    before = plan_of(path).runs[0].keys
    (tmp_path / edited).write_text("frame,track,x,y\n0,1,0,0\n1,1,1,1\n")
    changed = {stage for stage, key in plan_of(path).runs[0].keys.items() if key != before[stage]}
    assert changed >= stages | {"scores"}
    assert ("tracks" in changed) == (edited == "spots.csv")


def test_asking_for_divisions_in_a_table_touches_its_fit(tmp_path):
    (tmp_path / "spots.csv").write_text("frame,x,y\n0,0,0\n")
    before, after = (
        plan_of(write_experiment(tmp_path, base={"detections": "spots.csv"}, divisions=asked)).runs[0].keys
        for asked in (False, True)
    )
    assert before["model"] != after["model"] and before["tracks"] != after["tracks"]


def rewrite_as_older(path):
    """As a copy that keeps times does. The size stays, and so does the time of the folder's newest file."""
    path.write_text("two")
    os.utime(path, (1, 1))


@pytest.mark.parametrize(
    "change",
    [
        lambda folder: rewrite_as_older(folder / "day=1/deep/.zattrs"),
        lambda folder: rewrite_as_older(folder / "linked/part"),
        lambda folder: (folder / "day=1").rename(folder / "day=2"),
        lambda folder: (folder / "day=1/deep/.zattrs").unlink(),
        lambda folder: (folder / "day=1/new").touch(),
    ],
)
def test_a_change_to_any_file_in_an_input_folder_counts(tmp_path, change):
    folder = tmp_path / "table"
    for path in (folder / "day=1/deep/.zattrs", tmp_path / "elsewhere/part", folder / "newest"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("one")
    for name, target in {"linked": tmp_path / "elsewhere", "loop": folder, "broken": "nowhere"}.items():
        (folder / name).symlink_to(target)
    before = file_stamp(folder)
    os.utime(folder / "day=1", (5, 5))
    assert file_stamp(folder) == before
    change(folder)
    assert file_stamp(folder) != before


@pytest.mark.parametrize(
    ("pattern", "stages"),
    [
        ("filtering/update/gibbs.pyx", {"track"}),
        ("models/gaussian/per_axis.pxd", {"track"}),
        ("filtering/association/gating.*.so", {"track"}),
        ("metrics/ospa/window.py", {"evaluate"}),
        ("simulation/kernels.pyx", {"simulate"}),
        ("figures/curves.py", {"draw"}),
    ],
)
def test_a_change_of_code_touches_only_the_stages_that_import_it(tmp_path, pattern, stages):
    copy = shutil.copytree(
        PACKAGE, tmp_path / "glmbx", ignore=shutil.ignore_patterns("__pycache__", "*.yaml")
    )
    with next(copy.glob(pattern)).open("ab") as file:
        file.write(b"\n# changed\n")
    every = ("simulate", "track", "evaluate", "draw")
    assert {stage for stage in every if code_digest(stage, package=copy) != code_digest(stage)} == stages


def test_the_runs_of_a_sweep_share_the_stages_that_do_not_differ(tmp_path):
    sweep = {"evaluation.cutoff": [1, 2], "filter.max_group_size": [1, 5, 20], "seed": [1, 2]}
    plan = plan_of(write_experiment(tmp_path, sweep=sweep))
    assert [len(plan.distinct(stage)) for stage in ("scene", "tracks", "scores")] == [2, 6, 12]


@pytest.mark.parametrize(
    ("tables", "truths", "pairs"),
    [("ab", "cd", "ac bd"), ("ab", "c", "ac bc"), ("a", "cd", "ac ad"), ("aab", "cdc", "ac ad bc")],
)
def test_swept_tables_are_paired_with_their_truths(tmp_path, tables, truths, pairs):
    for name in "abcd":
        (tmp_path / f"{name}.csv").write_text("frame,track,x,y\n0,1,0,0\n")
    sweep = {
        "truth": [f"{n}.csv" for n in truths],
        "seed": [1, 2],
        "detections": [f"{n}.csv" for n in tables],
    }
    runs = plan_of(write_experiment(tmp_path, base={"sweep": sweep, "evaluation": {"cutoff": 1}})).runs
    found = [
        (run.experiment.detections.stem + run.experiment.truth.stem, run.experiment.seed) for run in runs
    ]
    assert sorted(found) == [(pair, seed) for pair in pairs.split() for seed in (1, 2)]
    assert all(list(run.point) == list(sweep) for run in runs)


def test_trials_that_keep_unlinked_detections_are_assembled(tmp_path):
    small = {"sweep": {"seed": [1, 2]}, "tiling": {"tiles": [1, 1], "block_frames": 40}}
    plans = [plan_of(write_experiment(tmp_path, keep_unlinked=keep, **small)) for keep in (False, True)]
    assert [plan.runs[0].is_one_job for plan in plans] == [True, False]


def test_the_model_follows_a_swept_scenario_unless_it_is_given(tmp_path):
    base = {"extends": "paper", "sweep": {"scenario.clutter_rate": [10, 20]}}
    for model, rates in (({}, [10, 20]), ({"clutter_rate": 7}, [7, 7])):
        plan = plan_of(write_experiment(tmp_path, base=base, model=model))
        assert [run.model().clutter_rate for run in plan.runs] == rates


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sweep": {"scenario.cluter_rate": [1]}}, "sweep: unknown key .* 'scenario.clutter_rate'"),
        ({"sweep": {"scenario.detection_probability": [0.5, 2]}}, "sweep: scenario.detection_probability"),
        ({"sweep": {"seed": list(range(40)), "filter.max_pairs": list(range(1, 41))}}, "1,600 runs"),
        ({"tiling": {"tiles": [2, 2, 2]}}, "tiling.tiles has 3 axes"),
        ({"tiling": {"block_frames": 1}, "scenario": {"frames": 50_000}}, "100,000 tracking jobs"),
        ({"evaluation": None}, "evaluation.cutoff is needed"),
        ({"scenario": None}, "nothing to track"),
        ({"scenario": None, "detections": "absent.csv"}, "detections: no such file"),
        ({"scenario": None, "detections": "."}, "would hold the results"),
        ({"scenario": None, "sweep": {"detections": [*"abc"], "truth": [*"de"]}}, "paired in order.*3 and 2"),
        ({"name": "reference"}, "rename it"),
        ({"name": "a{b}"}, "rename it"),
        ({"name": "<b>"}, "rename it"),
    ],
)
def test_an_impossible_experiment_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"\.yaml: .*{message}"):
        plan_of(write_experiment(tmp_path, **change))


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_shipped_experiment_plans(path):
    assert all(not run.model().missing_keys() for run in Plan(path).runs)


def test_the_paper_fits_its_budget_on_two_cores_and_fills_sixty_four(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    plan = Plan(CONFIG / "paper.yaml")
    (run,) = plan.runs
    assert 35e9 < needs.disk_bytes(plan) < 40e9
    assert needs.memory_mb(plan, cores=2)[1] < 8000
    assert needs.threads("track", run, cores=2) == 1
    assert needs.threads("track", run, cores=64) * len(run.tiles) >= 64
    assert {needs.threads("track", run, 2, tile=tile) for tile in run.tiles} == {1}
    threads = np.reshape([needs.threads("track", run, 64, tile=tile) for tile in run.tiles], (4, 4))
    assert 56 <= threads.sum() <= 64
    assert threads[0, 0] < threads[0, 1] < threads[1, 1]
    scoring = [needs.threads("evaluate", run, 64, block) for block in run.score_blocks]
    assert scoring[0] > scoring[-1] and sum(scoring) <= 64
    assert [needs.threads("assemble_smoothed", run, cores) for cores in (2, 64)] == [2, 16]


def test_earlier_frames_go_first_but_many_cores_simulate_ahead():
    (run,) = Plan(CONFIG / "paper.yaml").runs
    jobs = [("evaluate", 0), ("track", 2), ("merge", 3), ("simulate", 4), ("track", 4), ("simulate", 5)]
    ranks = [needs.priority(rule, run, 2, block) for rule, block in jobs]
    assert ranks == sorted(set(ranks), reverse=True)
    assert needs.priority("simulate", run, 64, 9) > needs.priority("track", run, 64, 0)


LARGE = {"frames": 5, "region": [[0, 12000], [0, 4000]], "initial_objects": 800_000}


@pytest.mark.parametrize(
    ("changes", "tiles"),
    [
        ({}, (1, 1)),
        ({"scenario": LARGE}, (6, 2)),
        ({"scenario": LARGE, "tiling": {"tiles": [1, 1]}}, (1, 1)),
        ({"scenario": LARGE, "tiling": {"halo": 150}}, (4, 1)),
        ({"scenario": LARGE, "model": {"periodic": [True, False], "region": LARGE["region"]}}, (1, 3)),
    ],
)
def test_tiles_follow_the_size_of_the_scene_unless_they_are_given(tmp_path, changes, tiles):
    base = {key: value for key, value in SMALL.items() if key != "tiling"}
    assert plan_of(write_experiment(tmp_path, base=base, **changes)).runs[0].experiment.tiling.tiles == tiles


def test_a_table_gets_tiles_before_its_model_is_fitted(tmp_path, monkeypatch):
    monkeypatch.setattr("glmbx.tracking.tiling.choice.DETECTIONS_A_TILE", 100)
    points = np.random.default_rng(0).uniform(0, (10, 40), (400, 2))
    pd.DataFrame(points, columns=["x", "y"]).assign(frame=0).to_csv(tmp_path / "spots.csv", index=False)
    (run,) = plan_of(write_experiment(tmp_path, base={"detections": "spots.csv"})).runs
    assert run.experiment.tiling.tiles == (1, 4)


def test_a_small_disk_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10e9))
    plan = Plan(CONFIG / "paper.yaml", tmp_path / "results")
    with pytest.raises(InputError, match=r"(?s)not enough disk.*room for 10\.00 GB.*experiment=demo"):
        workspace.prepare(plan, {"simulate"})
    assert not plan.folder.exists()


def test_a_local_job_has_no_more_threads_than_openmp_allows(monkeypatch):
    (run,) = Plan(CONFIG / "paper.yaml").runs
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert [needs.threads("track", run, cores) for cores in (64, None)] == [2, 5]
    monkeypatch.setattr(needs, "has_openmp", lambda: False)
    assert [needs.threads("track", run, cores) for cores in (64, None)] == [1, 1]
