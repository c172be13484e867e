"""Choose a peer's settings against the truth, one key at a time, from those in settings.yaml.

python benchmarks/peers/tune.py PEER DATASET DETECTIONS.csv TRUTH.csv --cutoff C [--score idf1|ospa2]
"""

import argparse
import json
from functools import cache
from pathlib import Path

import pandas as pd
import yaml
from link import PEERS, linked, polished

from glmbx.config.evaluation import Evaluation
from glmbx.config.reading import Reading
from glmbx.io.tables import open_table
from glmbx.metrics.comparison import Comparison

SHORTEST = (1, 3, 6, 12, 20)
FACTOR, LEAST_GAIN = 1.4, 1e-3
COUNTS = {"memory": 3, "gap_frames": 3, "velocity_span": 1, "confirming_points": 1, "misses": 1}


def neighbours(settings):
    """The settings with one number a step higher or lower. A count's step is at least that in COUNTS."""
    for key, value in settings.items():
        if isinstance(value, dict) and key != "model":
            yield from (settings | {key: own} for own in neighbours(value))
        elif key in COUNTS:
            values = {max(value + COUNTS[key], 2 * value), value // 2, max(value - 1, 0)}
            yield from (settings | {key: own} for own in sorted(values) if own or key != "gap_frames")
        elif key == "gap_range" and not value:
            yield settings | {key: settings["search_range"], "gap_frames": max(settings["gap_frames"], 2)}
        elif key not in ("model", "adaptive_stop"):
            yield from (settings | {key: float(f"{value * own:.2g}")} for own in (FACTOR, 1 / FACTOR))


def loss(truth, tracks, options):
    with open_table(truth, "truth") as true, open_table(tracks, "tracks") as found:
        comparison = Comparison(
            true.recording(), found.recording(), Evaluation(cutoff=options.cutoff), Reading()
        )
        if options.score == "idf1":
            return 1 - comparison.identity_scores(1).idf1
        return comparison.scores(1, with_ospa=False)["ospa2"].mean() / options.cutoff


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=PEERS)
    for name in ("dataset", "detections", "truth"):
        parser.add_argument(name)
    parser.add_argument("--cutoff", type=float, required=True)
    parser.add_argument("--score", choices=["idf1", "ospa2"], default="ospa2")
    options = parser.parse_args()
    detections, truth = pd.read_csv(options.detections), pd.read_csv(options.truth)
    truth = truth.rename(columns={"id": "track"}).query("track >= 0").filter(["frame", "track", *"xyz"])
    best = yaml.safe_load(Path(__file__).with_name("settings.yaml").read_text())[options.dataset][
        options.peer
    ]
    bridge, _ = best.pop("bridge", True), best.pop("shortest")

    @cache
    def trial(text):
        links = linked(options.peer, detections, json.loads(text))
        return min(
            (loss(truth, polished(links, detections, rows, bridge), options), rows) for rows in SHORTEST
        )

    def outcome(settings):
        return trial(json.dumps(settings))

    while True:
        goal = outcome(best)[0] - LEAST_GAIN
        if not (better := next((own for own in neighbours(best) if outcome(own)[0] < goal), None)):
            break
        best = better
    chosen = best | {"shortest": outcome(best)[1]} | ({} if bridge else {"bridge": False})
    print(
        f"{options.peer}: {yaml.safe_dump(chosen, default_flow_style=True, sort_keys=False, width=200)}",
        end="",
    )


if __name__ == "__main__":
    main()
