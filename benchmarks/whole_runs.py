"""Run experiments through the workflow, each afresh, and compare their cost and error.

Each of RUNS is an experiment's name, perhaps after another built checkout and a colon. `million` is a tenth
of `ten_million`. Each writes results/NAME/ in its checkout, and its large files are then deleted.
"""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from shutil import rmtree

import click
import pandas as pd
import psutil
from launch import ROOT, workflow_command

COLUMNS = "Run", "Most objects", "Minutes", "Peak GB", "CPU µs a state", "Of tracking"
COLUMNS += "Mean OSPA(2)", "Smoothed", "Last OSPA(2)"
SMALL_ENOUGH_TO_KEEP = 10_000_000


def resident_bytes(process: psutil.Process) -> int:
    total = 0
    with suppress(psutil.NoSuchProcess):
        for each in (process, *process.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += each.memory_info().rss
    return total


def measured_run(checkout: Path, name: str, cores: int) -> tuple[float, float]:
    """Its minutes, and the most gigabytes that all its processes held at once."""
    command = workflow_command(ROOT / "config" / f"{name}.yaml", cores, checkout=checkout)
    environment, start, peak = os.environ | {"PYTHONPATH": str(checkout / "src")}, time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        workflow = psutil.Popen(command, cwd=checkout, env=environment, stdout=log, stderr=subprocess.STDOUT)
        while workflow.poll() is None:
            peak = max(peak, resident_bytes(workflow))
            time.sleep(0.5)
        if workflow.returncode:
            log.seek(0)
            raise SystemExit(log.read()[-3000:])
    return (time.perf_counter() - start) / 60, peak / 1e9


def row_of(run: str, cores: int) -> str:
    other, _, name = run.rpartition(":")
    checkout = Path(other or ROOT).resolve()
    results = checkout / "results" / name
    rmtree(results / "work", ignore_errors=True)
    minutes, gigabytes = measured_run(checkout, name, cores)
    for path in results.rglob("*.h5"):
        if path.stat().st_size > SMALL_ENOUGH_TO_KEEP:
            path.unlink()
    scores, jobs = pd.read_csv(results / "scores.csv"), pd.read_csv(results / "jobs.csv")
    costs = 1e6 * jobs["cpu_seconds"] / scores["true_count"].sum()
    cells = [Path(run).name, f"{scores['true_count'].max():,}", f"{minutes:.1f}"]
    cells += [f"{max(gigabytes, jobs['memory_mb'].max() / 1000):.1f}", f"{costs.sum():.2f}"]
    cells += [f"{costs[jobs['job'].str.startswith('track')].sum():.2f}"]
    cells += [f"{scores[key].mean():.5f}" if key in scores else "" for key in ("ospa2", "ospa2_smoothed")]
    return f"| {' | '.join(cells)} | {scores['ospa2'].iloc[-1]:.5f} |"


@click.command(help=__doc__)
@click.argument("runs", nargs=-1, required=True)
@click.option("--cores", default=2, show_default=True, help="Of each run.")
@click.option(
    "--together", is_flag=True, help="Run all at once, so that drift in the machine's speed cancels."
)
def main(runs: tuple[str, ...], cores: int, together: bool) -> None:
    print("|", " | ".join(COLUMNS), "|\n|---" + "|--:" * (len(COLUMNS) - 1) + "|")
    with ThreadPoolExecutor(len(runs) if together else 1) as pool:
        for row in pool.map(partial(row_of, cores=cores), runs):
            print(row, flush=True)


if __name__ == "__main__":
    main()
