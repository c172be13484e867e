"""Small experiments, run through Snakemake or, for speed, job by job in this process."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from glmbx.config.loading import merged
from glmbx.files.text import write_text
from glmbx.io.formats.blocks import BlockReader
from glmbx.workflow.__main__ import run_job
from glmbx.workflow.files import PLAN
from glmbx.workflow.plan import Plan

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
SMALL = {
    "seed": 3,
    "scenario": {
        "frames": 40,
        "region": [[0, 450], [0, 300]],
        "birth_layout": "uniform",
        "initial_objects": 400,
        "births": [{"first": 1, "last": 40, "rate": 6}],
        "lifetime": [20, 200],
        "clutter_rate": 200,
    },
    "smooth": True,
    "tiling": {"tiles": [2, 1], "block_frames": 20},
    "evaluation": {"cutoff": 2, "window": 10},
}


def write_experiment(folder, name="small", base=SMALL, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(merged(base, changes), sort_keys=False))
    return path


def plan_of(path):
    return Plan(path, path.parent / "results")


def snakemake_command(path, *arguments, cores=2):
    command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, *arguments, "--cores", str(cores)]
    return [*command, "--config", f"experiment={path.name}"]


def snakemake(path, *arguments, cores=2, succeeds=True):
    """Run in the experiment file's folder, and return all that was printed."""
    done = subprocess.run(
        snakemake_command(path, *arguments, cores=cores),
        cwd=path.parent,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def run_directly(path, threads=1):
    """Every job up to the summary, in an order of its own: each tile ends before the next starts."""
    plan = plan_of(path)
    (run,) = plan.runs
    write_text(plan.folder / PLAN, plan.to_json())

    def do(rule, **place):
        run_job(rule, plan.folder, threads=threads, **place)

    if "scene" in run.keys:
        if run.advanced_blocks:
            do("advance")
        for block in reversed(run.blocks):
            do("simulate", block=block)
    for stage, rule in (("detections", "read_detections"), ("truth", "read_truth"), ("model", "fit")):
        if stage in run.keys:
            do(rule)
    for tile in reversed(run.tiles):
        for block in run.blocks:
            do("track", block=block, tile=tile)
    for stream, assemble in zip(run.streams, ("assemble", "assemble_smoothed"), strict=False):
        blocks = run.blocks if len(run.tiles) > 1 else ()
        for block in blocks:
            do("join_seams", stream=stream, block=block)
        for block in reversed(blocks):
            do("merge", stream=stream, block=block)
        early = [block for block in run.score_blocks if run.early_tracks(stream, block)]
        for block in early:
            do("evaluate", stream=stream, block=block)
        do(assemble)
        for block in set(run.score_blocks) - set(early):
            do("evaluate", stream=stream, block=block)
    do("snapshot")
    do("summarise")
    return plan.folder


def read_tracks(path):
    tables = [
        pd.DataFrame(
            {"frame": np.full(len(f), f.time), **dict(zip("xyz", f.position.T, strict=False)), **f.columns}
        )
        for f in BlockReader(path).frames()
    ]
    return pd.concat(tables, ignore_index=True)


def assert_same_results(first, second):
    for name in ("tracks.h5", "smoothed.h5"):
        tracks = read_tracks(first / name)
        assert len(tracks)
        pd.testing.assert_frame_equal(tracks, read_tracks(second / name), check_exact=True)
    assert (first / "scores.csv").read_text() == (second / "scores.csv").read_text()
