"""Several trackers on several data sets or seeds."""

import re
import shlex
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from scipy import stats
from support.experiments import SMALL, SNAKEFILE, plan_of, snakemake, write_experiment
from support.field_scenes import table_of, walks
from support.recorded_radar import AIRSPACE

import glmbx
from glmbx.config.comparison import Caps
from glmbx.errors import InputError
from glmbx.files.text import write_text
from glmbx.workflow.__main__ import run_job
from glmbx.workflow.capped import run_capped
from glmbx.workflow.files import PLAN
from glmbx.workflow.intervals import summary_of
from glmbx.workflow.provenance import without_folders

PYTHON = shlex.quote(sys.executable)
TINY = {key: SMALL[key] for key in ("scenario", "evaluation")} | {
    "scenario": SMALL["scenario"] | {"frames": 8, "initial_objects": 20, "births": [], "clutter_rate": 2}
}
EACH_ITS_OWN = "awk -F, -v OFS=, '{print $0, (NR > 1 ? NR : \"track\")}' {detections} > {tracks}"

pytestmark = pytest.mark.filterwarnings("ignore::glmbx.InputWarning")


def write_tables(folder, names):
    folder.mkdir(exist_ok=True)
    for seed, name in enumerate(names):
        random = np.random.default_rng(seed)
        table_of(random, walks(random, 15, 12, 100, 0.5), 0.1, 1).to_csv(folder / f"{name}.csv", index=False)
    return {name: {"detections": f"{name}.csv", "truth": f"{name}.csv"} for name in names}


def run_commands(path):
    """Every job of an experiment whose trackers are all commands."""
    plan = plan_of(path)
    write_text(plan.folder / PLAN, plan.to_json())
    rules = {
        "scene": "simulate",
        "detections": "read_detections",
        "truth": "read_truth",
        "command": "command",
    }
    for stage, rule in (rules | {"scores": "evaluate"}).items():
        place = {"simulate": {"block": 0}, "evaluate": {"stream": "filtered", "block": 0}}.get(rule, {})
        for run in plan.distinct(stage):
            run_job(rule, plan.folder, run.keys[stage], **place)
    run_job("summarise", plan.folder)
    run_job("draw", plan.folder)
    return pd.read_csv(plan.folder / "sweep.csv")


def test_a_commands_scores_are_those_of_its_tracks_and_it_sees_no_truth(tmp_path):
    folder = tmp_path / "it's $(touch x) here"
    datasets = write_tables(folder, ["a b", "$HOME"])
    keeping = 'cp "{detections}" "given $GLMBX_DATASET"; ' + EACH_ITS_OWN + "; cp '{tracks}' last.csv"
    base = {"columns": {"track": "id"}, "evaluation": {"cutoff": 2}, "datasets": datasets}
    runs = run_commands(write_experiment(folder, "a;b", base, trackers={"mine": {"command": keeping}}))
    assert runs[["dataset", "status"]].to_numpy().tolist() == [["a b", "finished"], ["$HOME", "finished"]]
    assert list(pd.read_csv(folder / "given $HOME")) == ["frame", "x", "y"]
    truth = pd.read_csv(folder / "$HOME.csv").rename(columns={"id": "track"})
    scores = glmbx.ospa2(truth, pd.read_csv(folder / "last.csv"), 2)
    assert runs["ospa2"].iloc[-1] == pytest.approx(scores["ospa2"].mean())
    assert runs["idf1"].iloc[-1] == pytest.approx(truth["track"].nunique() / len(truth))
    assert not list(tmp_path.rglob("x"))
    assert str(tmp_path) not in without_folders((folder / "results/a;b/settings.yaml").read_text())


def test_each_kind_of_failure_is_a_row_that_says_so(tmp_path):
    lines = {
        "exit status 3": "exit 3",
        "signal 9": "kill -9 $$",
        "did not write": "true",
        "time cap of 1 s": "sleep 60",
        "more than once": r"printf 'frame,track,x,y\n1,1,0,0\n1,1,5,5\n' > {tracks}",
        "outside those": r"printf 'frame,track,x,y\n1,1,0,0\n1e12,1,5,5\n' > {tracks}",
        "track": "cp {detections} {tracks}",
        "finished": "echo frame,track,x,y > {tracks}",
    }
    trackers = {name: {"command": line + " # {detections} {tracks}"} for name, line in lines.items()}
    runs = run_commands(write_experiment(tmp_path, base=TINY, trackers=trackers, caps={"seconds": 1}))
    assert all(name in status for name, status in zip(lines, runs["status"], strict=True)), runs["status"]
    assert runs["ospa2"].fillna(-1).tolist() == [-1] * 7 + [2]
    summary = pd.read_csv(tmp_path / "results/small/summary.csv")
    assert summary["failed"].tolist() == [1] * 7 + [0]
    assert summary["seconds"].count() == 1


def test_a_comparison_in_which_nothing_finishes_is_still_summarised(tmp_path):
    trackers = {"mine": {"command": "false {detections} {tracks}"}}
    assert run_commands(write_experiment(tmp_path, base=TINY, trackers=trackers))["ospa2"].isna().all()


def test_a_command_gets_a_radars_plots_at_their_own_times(tmp_path):
    base = {"scenario": AIRSPACE | {"frames": 12, "initial_objects": 5}, "evaluation": {"cutoff": 500}}
    base["model"] = {"birth_rate": 0.1}
    trackers = {"mine": {"command": "cp {detections} given.csv; echo frame,track,x,y > {tracks}"}}
    assert run_commands(write_experiment(tmp_path, base=base, trackers=trackers))["status"][0] == "finished"
    given = pd.read_csv(tmp_path / "given.csv")
    assert set(given) == {"frame", "sensor", "bearing", "range", "range_rate"}
    assert given["frame"].is_unique


def test_a_command_gets_the_scores_features_and_groups_of_a_dated_table(tmp_path):
    write_tables(tmp_path, ["a"])
    table = pd.read_csv(tmp_path / "a.csv").assign(conf=0.5, area=7, well="B2", secret=1)
    table["frame"] = pd.Timestamp("2024-05-01") + pd.to_timedelta(table["frame"] / 10, "s")
    table.to_csv(tmp_path / "a.csv", index=False)
    base = {"detections": "a.csv", "truth": "a.csv", "columns": {"track": "id"}, "evaluation": {"cutoff": 2}}
    trackers = {"mine": {"command": "cp {detections} given.csv; " + EACH_ITS_OWN}}
    runs = run_commands(
        write_experiment(tmp_path, base=base, trackers=trackers, features=["area"], group="well")
    )
    assert runs["ospa"][0] == 0
    given = pd.read_csv(tmp_path / "given.csv").drop(columns=["frame", "x", "y"])
    assert given.iloc[0].to_dict() == {"score": 0.5, "area": 7, "well": "B2"}


def test_the_memory_cap_counts_children_and_ends_them(tmp_path):
    code = "import os, time; print(os.getpid(), flush=True); kept = b'x' * 10**8; time.sleep(60)"
    line = f"for name in a b; do {PYTHON} -c {shlex.quote(code)} > $name & done; wait"
    outcome = run_capped(line, tmp_path, {}, Caps(memory_mb=170, seconds=50))
    assert outcome.status == "passed the memory cap of 170 MB"

    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids, deadline = [int((tmp_path / name).read_text()) for name in "ab"], time.monotonic() + 20
    while any(map(is_alive, pids)):
        assert time.monotonic() < deadline


def test_intervals_and_paired_differences_are_students():
    first, second = np.random.default_rng(0).normal(size=(2, 5))
    runs = pd.DataFrame({"tracker": ["a"] * 5 + ["b"] * 5, "seed": [*range(5)] * 2, "objects": 1})
    runs = runs.assign(ospa2=[*first, *second], ospa2_smoothed=[*first / 2, *[np.nan] * 5], status="finished")
    runs.loc[9, "status"] = "failed"
    a, b = summary_of(runs, ["tracker", "seed"]).itertuples()
    assert (a.ospa2_low, a.ospa2_high) == pytest.approx(stats.ttest_1samp(first, 0).confidence_interval())
    paired = stats.ttest_rel(second[:4], first[:4]).confidence_interval()
    assert (b.ospa2_difference_low, b.ospa2_difference_high) == pytest.approx(paired)
    assert b.ospa2_smoothed_difference == pytest.approx(np.mean(second[:4] - first[:4] / 2))
    assert (b.runs, b.failed, a.ospa2_difference) == (5, 1, 0)


def test_the_seeds_of_a_data_set_count_as_one_sample():
    runs = pd.DataFrame({"dataset": [*"aabbcc"], "tracker": "t", "seed": [1, 2] * 3, "objects": 1})
    (row,) = summary_of(runs.assign(ospa2=[1, 1, 2, 2, 4, 4]), ["dataset", "tracker", "seed"]).itertuples()
    assert row.ospa2_high == pytest.approx(stats.ttest_1samp([1, 2, 4], 0).confidence_interval().high)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trackers": {"a": {"filter": {"max_grup_size": 1}}}}, "trackers.a: unknown key .*max_group_size"),
        ({"trackers": {"a": {"command": "mine {detections}"}}}, "trackers.a: command: should read"),
        ({"trackers": {"a": {"sweep": {"seed": [1]}}}}, "sweep belongs at the top"),
        ({"trackers": {"a": {"seed": 1}}, "sweep": {"seed": [1, 2]}}, "gives seed, which the sweep varies"),
        ({"datasets": {"a": {"detections": "none.csv"}}}, "datasets.a: detections: no such file"),
        ({"trackers": {"a": {"command": EACH_ITS_OWN, "directory": "none"}}}, "no such folder"),
    ],
)
def test_a_faulty_entry_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        plan_of(write_experiment(tmp_path, base=TINY, **keys))


def test_only_a_changed_script_changes_its_trackers_stages(tmp_path):
    trackers = {"glmb": None, "mine": {"command": "python mine.py {detections} {tracks} > log.txt"}}
    path, keys = write_experiment(tmp_path, base=TINY, trackers=trackers), []
    for name in ("mine.py", "log.txt", "mine.py"):
        (tmp_path / name).write_text(f"# {len(keys)}")
        keys.append([run.keys["scores"] for run in plan_of(path).runs])
    assert keys[0] == keys[1]
    assert [old == new for old, new in zip(*keys[1:], strict=True)] == [True, False]


@pytest.mark.slow
def test_the_manuals_comparison_runs_and_additions_redo_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{sys.prefix}/bin:/usr/bin:/bin")
    page = (SNAKEFILE.parent / "docs" / "comparing.md").read_text()
    for name, text in re.findall(r"(?s)```\w+\n# (\S+)\n(.*?)```", page):
        (tmp_path / name).write_text(text)
    write_tables(tmp_path, ["monday", "tuesday", "wednesday"])
    path, results = tmp_path / "compare.yaml", tmp_path / "results" / "compare"
    whole = yaml.safe_load(path.read_text())
    fewer = {key: dict(list(whole[key].items())[:-1]) for key in ("datasets", "trackers")}
    snakemake(write_experiment(tmp_path, "compare", whole | fewer))
    earlier = {record: record.stat().st_mtime_ns for record in results.glob("work/*-*/*.json")}
    printed = snakemake(write_experiment(tmp_path, "compare", whole))
    assert "runs this command: python nearest.py" in printed
    redone = [own for own, time in earlier.items() if not own.exists() or own.stat().st_mtime_ns != time]
    assert {record.stem for record in redone} == {"summarise", "draw"}
    summary = pd.read_csv(results / "summary.csv")
    assert summary["tracker"].tolist() == list(whole["trackers"])
    assert summary[["runs", "failed"]].drop_duplicates().to_numpy().tolist() == [[3, 0]]
    assert (summary["idf1"] > 0.8).all()
    assert "Nothing to be done" in snakemake(path)
    snakemake(path, "--report", "report.html")
    assert "comparison.png" in (tmp_path / "report.html").read_text()
