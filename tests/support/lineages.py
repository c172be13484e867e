"""Simulated cells whose detections know their ids, and scores of a lineage straight from its definition."""

from pathlib import Path

import numpy as np
import pandas as pd

from glmbx.config.loading import load_experiment, merged
from glmbx.config.scenario import Scenario
from glmbx.io.output import to_dataframe
from glmbx.simulation.simulate import simulate

TISSUE = Path(__file__).parents[2] / "config" / "tissue.yaml"
SPARSE = {
    "frames": 30,
    "initial_objects": 25,
    "region": [[0, 400], [0, 400]],
    "survival_probability": 0.99,
    "divisions": {"cycle": [8, 14], "contact": 9},
}


def cell_scenario(**changes):
    return Scenario(**merged(load_experiment(TISSUE).scenario.model_dump(exclude_none=True), changes))


def cells(seed, seen=1.0, **changes):
    """A table of frame, the axes, track and parent, and the model. Each row is a noisy detection."""
    scenario, random = cell_scenario(**changes), np.random.default_rng(seed)
    frames = [truth for truth, _ in simulate(scenario, seed, threads=1)]
    table = to_dataframe(frames, frames[0])
    table = table[random.random(len(table)) < seen].reset_index(drop=True)
    axes = list("xyz"[: len(scenario.region)])
    table[axes] = random.normal(table[axes], scenario.measurement_noise)
    table["parent"] = table["parent"].where(table["parent"].isin(table["track"]), -1)
    changes = {"process_noise": 0.9, "birth_rate": 0.2, "detection_probability": min(seen, 0.999)}
    return table, scenario.nominal_model().model_copy(update=changes)


def divisions_of(table):
    """Pairs of a mother's last detection and the set of her daughters' first."""
    rows = table.assign(detection=table.get("detection", table.index)).query("detection >= 0")
    tracks = rows.sort_values("frame").groupby("track")
    daughters = tracks.first().query("parent >= 0").groupby("parent")["detection"].agg(frozenset)
    last = tracks["detection"].last()
    return {(last[mother], own) for mother, own in daughters.items() if len(own) > 1}


def division_f1(truth, tracks):
    true, found = divisions_of(truth), divisions_of(tracks)
    return 2 * len(true & found) / (len(true) + len(found))


def assert_sound_lineage(tracks):
    spans = tracks.groupby("track").agg(
        first=("frame", "min"),
        last=("frame", "max"),
        parent=("parent", "first"),
        parents=("parent", "nunique"),
    )
    daughters = spans[spans["parent"] >= 0]
    assert (spans["parents"] == 1).all() and len(daughters)
    assert (spans.loc[daughters["parent"], "last"].to_numpy() < daughters["first"]).all()
    assert daughters["parent"].value_counts().max() == 2


def family():
    """1 leaves 2 and 3, and 3 leaves 4 and 5. 6 never divides."""
    lives = {
        1: (-1, 0, 2, 0),
        2: (1, 2, 6, -8),
        3: (1, 2, 4, 8),
        4: (3, 4, 6, 4),
        5: (3, 4, 6, 12),
        6: (-1, 0, 6, 40),
    }
    rows = [
        (frame, track, float(x), 0.5 * frame, parent)
        for track, (parent, first, stop, x) in lives.items()
        for frame in range(first, stop)
    ]
    return pd.DataFrame(sorted(rows), columns=["frame", "track", "x", "y", "parent"])


def muddled(seed):
    """A small truth, and tracks with noise, lost and false rows, broken tracks and wrong parents."""
    random = np.random.default_rng(seed)
    truth, _ = cells(seed, frames=10, initial_objects=25, region=[[0, 50]] * 2)
    tracks = truth[random.random(len(truth)) < 0.93].copy()
    tracks[["x", "y"]] += random.normal(0, 0.8, (len(tracks), 2))
    ids = tracks["track"].unique()
    broken = tracks["track"].isin(random.choice(ids, 8)) & tracks["track"].duplicated()
    tracks = tracks.assign(track=tracks["track"] + 1000 * broken, parent=tracks["parent"].mask(broken, -1))
    spans = tracks.groupby("track")["frame"].agg(["min", "max"])
    for track in random.choice(spans.index, 12):
        ended = spans.index[spans["max"] == spans.loc[track, "min"] - 1]
        tracks.loc[tracks["track"] == track, "parent"] = random.choice([-1, *ended])
    tracks["parent"] = tracks["parent"].where(tracks["parent"].isin(tracks["track"]), -1)
    return truth, tracks
