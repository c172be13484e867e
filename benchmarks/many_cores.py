"""Predict the time of a finished run on other numbers of cores. See docs/performance.md.

Its jobs keep their measured times, Snakemake's own graph and priorities, and the threads that the workflow
would give them. Amdahl's law gives their times on those threads, with the serial share of each rule from a
short run in which every job has two.
"""

import heapq
import json
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import click
import pandas as pd
from launch import ROOT, run_workflow

from glmbx.workflow import needs
from glmbx.workflow.files import rule_of_record
from glmbx.workflow.plan import Plan
from glmbx.workflow.run import Run

PLACES = ("block", "tile")
CORES = [2**power for power in range(11)]


@dataclass
class Job:
    rule: str
    block: int
    tile: int
    waits_for: set[str]


def job_graph(experiment: Path) -> dict[str, Job]:
    """From a dry run in an empty folder. A job is named as its record is."""
    with tempfile.TemporaryDirectory() as folder:
        listing = run_workflow(folder, experiment, 2, "--dry-run")
    entries = re.split(r"^(?:local)?rule \w+:$", listing, flags=re.MULTILINE)[1:]
    listed = [
        dict(re.findall(r"^    (input|output|wildcards): (.*)$", entry, re.MULTILINE)) for entry in entries
    ]
    named = {Path(job["output"].split(", ")[-1]): job for job in listed if "output" in job}
    maker = {path: record.stem for record, job in named.items() for path in job["output"].split(", ")}
    return {
        record.stem: Job(
            rule_of_record(record),
            *(int(next(iter(re.findall(rf"{name}=(\d+)", job.get("wildcards", ""))), 0)) for name in PLACES),
            {maker[path] for path in job.get("input", "").split(", ") if path},
        )
        for record, job in named.items()
    }


def records_in(results: Path) -> pd.DataFrame:
    table = pd.DataFrame([json.loads(path.read_text()) for path in results.glob("work/*-*/[!.]*.json")])
    table["rule"] = table["job"].str.split("-").str[0]
    table["launch"], table["end"] = table["start"] - table["setup_seconds"], table["start"] + table["seconds"]
    return table.sort_values("start").set_index("job")


def serial_shares(experiment: Path, rules: list[str], frames: int) -> tuple[pd.Series, float]:
    """Of each of the rules, and the seconds between one job's end and the next one's launch.

    On two threads a job takes S + P / 2 seconds and uses S + P of CPU. Any wait counts twice as serial.
    """
    with tempfile.TemporaryDirectory() as folder:
        threads = [f"{rule}=2" for rule in rules]
        run_workflow(folder, experiment, 2, "--set-threads", *threads, scenario={"frames": frames})
        records = records_in(Path(folder, "results", experiment.stem))
    gaps = (records["launch"] - records["end"].shift())[records["threads"] == 2]
    sums = records[records["rule"].isin(rules)].groupby("rule").sum(numeric_only=True)
    return (2 * sums["seconds"] / (sums["cpu_seconds"] - sums["setup_seconds"]) - 1).clip(0, 1), max(
        gaps.median(), 0
    )


def makespan(graph: dict[str, Job], jobs: pd.DataFrame, cores: int) -> float:
    """Like Snakemake's greedy scheduler: by priority, and then the largest that fits."""
    waiting = list(jobs.sort_values(["priority", "seconds"], ascending=False).index)
    seconds, threads = jobs["seconds"].to_dict(), jobs["threads"].to_dict()
    running, done, now, free = [], set(), 0.0, cores
    while waiting or running:
        for name in list(waiting):
            if threads[name] <= free and graph[name].waits_for <= done:
                waiting.remove(name)
                free -= threads[name]
                heapq.heappush(running, (now + seconds[name], name))
        now, name = heapq.heappop(running)
        done.add(name)
        free += threads[name]
    return now


def predicted(
    run: Run, graph: dict, records: pd.DataFrame, shares: pd.Series, gap: float, cores: int
) -> float:
    jobs = pd.DataFrame(
        [
            (needs.threads(j.rule, run, cores, j.block, j.tile), needs.priority(j.rule, run, cores, j.block))
            for j in graph.values()
        ],
        list(graph),
        ["threads", "priority"],
    )
    serial = records["rule"].map(shares).fillna(1)
    scale = (serial + (1 - serial) / jobs["threads"]) / (serial + (1 - serial) / records["threads"])
    return makespan(
        graph, jobs.assign(seconds=gap + records["setup_seconds"] + records["seconds"] * scale), cores
    )


@click.command(help=__doc__)
@click.argument("results", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--sample-frames", default=200, show_default=True, help="Of the short run.")
def main(results: Path, sample_frames: int) -> None:
    experiment = ROOT / "config" / f"{results.name}.yaml"
    plan, graph, records = Plan(experiment), job_graph(experiment), records_in(results)
    if set(graph) != set(records.index):
        raise SystemExit(f"{results} is not one finished run of {experiment}")
    rules = [rule for rule in records["rule"].unique() if needs.threads(rule, plan.runs[0], CORES[-1]) > 1]
    shares, gap = serial_shares(experiment, rules, sample_frames)
    print("| Rule | Jobs | Seconds | To start | Longest | Serial share |\n|---|--:|--:|--:|--:|--:|")
    for rule, own in records.groupby("rule", sort=False):
        times = f"{own['seconds'].sum():.0f} | {own['setup_seconds'].sum():.0f} | {own['seconds'].max():.1f}"
        print(f"| {rule} | {len(own)} | {times} | {shares.get(rule, 1):.2f} |")
    times = {cores: predicted(plan.runs[0], graph, records, shares, gap, cores) for cores in CORES}
    print(f"\nBetween jobs: {gap:.2f} s\n\n| Cores | Predicted seconds | Times one core |\n|--:|--:|--:|")
    for cores, seconds in times.items():
        print(f"| {cores:,} | {seconds:,.0f} | {times[1] / seconds:.1f} |")
    real = records["end"].max() - records["launch"].min()
    print(
        f"\nThe real run took {real:,.0f} s. On two cores the prediction is {times[2] / real:.3f} times that."
    )


if __name__ == "__main__":
    main()
