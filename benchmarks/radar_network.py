"""The error of config/radar_network.yaml beside that of a filter told the true associations, and its cost.

It runs the experiment through the workflow, unless that is done. The other filter is an extended Kalman
filter for each object. It is given just that object's detections, and reports it from the first of them to
its true end. The cost of a detection is that of filtering alone, in one tile and on one thread.

python benchmarks/radar_network.py [--scale SHARE] [--directory FOLDER]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from launch import ROOT, run_workflow
from python_models import Radar, Turn

from glmbx.config.loading import changed_experiment, load_experiment
from glmbx.config.model import Model
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Frame
from glmbx.metrics.ospa.scores import score_frames
from glmbx.models.births import uniform_birth_sds
from glmbx.models.parts import motion_of, sensors_of
from glmbx.simulation.any_model.sensing import CLUTTER, any_model_frames
from glmbx.simulation.simulate import simulate
from glmbx.tracking.stream import TrackStream

EXPERIMENT = ROOT / "config/radar_network.yaml"
SETTLING_FRAMES, TIMED_FRAMES = 20, 8
PAPER_PEAK, PAPER_CROP_OBJECTS = 400, 0.011  # its busiest frame, and the objects of a square metre there
UNKNOWN_POSITION_SD, DIFFERENCE = 1e4, 1e-6


def scaled(share):
    """Changes to the experiment that leave this share of its area, with the same densities and errors."""
    scenario, side = load_experiment(EXPERIMENT).scenario, share**0.5
    sensors = [
        sensor.model_dump(exclude_none=True)
        | {
            "position": [side * value for value in sensor.position],
            "field_of_view": {"range": [side * bound for bound in sensor.field_of_view["range"]]},
            "noise": sensor.noise | {"bearing": sensor.noise["bearing"] / side},
        }
        for sensor in scenario.sensors
    ]
    births = [phase.model_dump() | {"rate": share * phase.rate} for phase in scenario.births]
    keys = {"initial_objects": round(share * scenario.initial_objects), "births": births}
    keys |= {"region": (side * np.array(scenario.region)).tolist(), "sensors": sensors}
    return {
        "scenario": keys | {"clutter_rate": share * scenario.clutter_rate},
        "model": {"birth_rate": births[0]["rate"]},
    }


def workflow_scores(changes, folder):
    folder.mkdir(parents=True, exist_ok=True)
    run_workflow(folder, EXPERIMENT, "all", **changes)
    return pd.read_csv(folder / "results" / EXPERIMENT.stem / "scores.csv")


class KnownAssociations:
    """A row for each true track, with a mean of NaN until its first detection."""

    def __init__(self, model):
        self.motion, self.sensors = motion_of(model), sensors_of(model)
        sds = uniform_birth_sds(model, self.motion.names)
        self.prior = np.diag([UNKNOWN_POSITION_SD] * 2 + sds[2:].tolist()) ** 2
        self.mean, self.covariance = np.empty((0, len(sds))), np.empty((0, *self.prior.shape))

    def step(self, truth, detections, origin):
        alive, entries = truth.columns["track"], len(self.prior)
        new = max(0, alive.max() + 1 - len(self.mean))
        self.mean = np.concatenate([self.mean, np.full((new, entries), np.nan)])
        self.covariance = np.concatenate([self.covariance, np.zeros((new, entries, entries))])
        self.predict(self.started(alive))
        for index, sensor in enumerate(self.sensors):
            own = detections.take(rows := (detections.columns["sensor"] == index) & (origin != CLUTTER))
            measured, tracks = np.column_stack([own.columns[name] for name in sensor.columns]), origin[rows]
            first = np.isnan(self.mean[tracks, 0])
            self.mean[tracks[first]] = np.pad(own.position[first], [(0, 0), (0, entries - 2)])
            self.covariance[tracks[first]] = self.prior
            self.update(tracks, sensor, measured, truth.time)
        reported = self.started(alive)
        return Frame(truth.time, self.mean[reported, :2], {"track": reported})

    def started(self, tracks):
        return tracks[~np.isnan(self.mean[tracks, 0])]

    def predict(self, tracks):
        mean = self.mean[tracks]
        moved = self.motion.move(mean, 1)
        shifts = DIFFERENCE * np.eye(len(self.prior))
        jacobian = np.stack([self.motion.move(mean + shift, 1) - moved for shift in shifts], 2) / DIFFERENCE
        self.mean[tracks] = moved
        self.covariance[tracks] = jacobian @ self.covariance[tracks] @ jacobian.mT + self.motion.noise(1, 1)

    def update(self, tracks, sensor, measured, time):
        mean, covariance = self.mean[tracks], self.covariance[tracks]
        expected, jacobian = sensor.linearise(mean, time, None)
        cross = covariance @ jacobian.mT
        gain = cross @ np.linalg.inv(jacobian @ cross + sensor.covariance)
        self.mean[tracks] = mean + np.einsum("nij,nj->ni", gain, sensor.wrapped(measured - expected))
        kept = np.eye(len(self.prior)) - gain @ jacobian
        self.covariance[tracks] = kept @ covariance @ kept.mT + gain @ sensor.covariance @ gain.mT


def known_scores(experiment):
    known, truth, tracks = KnownAssociations(experiment.known_model()), [], []
    for frames in any_model_frames(experiment.scenario, experiment.seed, 1, experiment.scenario.frames + 1):
        truth.append(frames[0])
        tracks.append(known.step(*frames))
    return score_frames(truth, tracks, experiment.evaluation)


def print_errors(scores, known):
    print(f"{scores['true_count'].min():,} to {scores['true_count'].max():,} objects\n")
    print("| Mean error (m) | Frames | glmbx | True associations | Ratio |\n|---|---|--:|--:|--:|")
    for first in (1, SETTLING_FRAMES + 1):
        ours, limit = (table[table["frame"] >= first].mean() for table in (scores, known))
        frames = f"{first}-{len(scores)}"
        for metric, name in {"ospa": "OSPA", "ospa2": "OSPA(2)"}.items():
            ratio = ours[metric] / limit[metric]
            print(f"| {name} | {frames} | {ours[metric]:.2f} | {limit[metric]:.2f} | {ratio:.3f} |")
        print(f"| OSPA(2), smoothed | {frames} | {ours['ospa2_smoothed']:.2f} | | |")


def in_python(model):
    motion = Turn(model.process_noise, model.turn_noise)
    shared = {"name", "noise", "field_of_view", "period"}
    sensors = [
        sensor.model_dump(include=shared) | {"kind": Radar(sensor.position)} for sensor in model.sensors
    ]
    return Model(
        **dict(model) | {"motion": motion, "process_noise": None, "turn_noise": None, "sensors": sensors}
    )


def print_costs(experiment):
    """The trackers take turns, frame by frame, so that a busy machine slows them alike."""
    scenario, model, length = experiment.scenario, experiment.known_model(), SETTLING_FRAMES + TIMED_FRAMES
    reach = np.sqrt(scenario.initial_objects / PAPER_CROP_OBJECTS) / 2
    paper = Scenario(crop=(np.mean(Scenario().region, axis=1)[:, None] + [-reach, reach]).tolist())
    streams = {
        "The paper's scenario, cropped": TrackStream(paper.nominal_model(), threads=1),
        "Radars, built-in models": TrackStream(model, threads=1),
        "Radars, Python models": TrackStream(in_python(model), threads=1),
    }
    totals = {name: np.zeros(3) for name in streams}
    scenes = simulate(paper, 1, start=PAPER_PEAK - length + 1), simulate(scenario, experiment.seed)
    for number, cropped, radars in zip(range(length), *scenes, strict=False):
        for (name, stream), (truth, detections) in zip(
            streams.items(), (cropped, radars, radars), strict=True
        ):
            start = time.process_time()
            stream.push(detections)
            if number >= SETTLING_FRAMES:
                totals[name] += time.process_time() - start, len(detections), len(truth)
    print("\n| Cost | Objects | Detections | µs a detection | Ratio |\n|---|--:|--:|--:|--:|")
    costs = [1e6 * seconds / detections for seconds, detections, _ in totals.values()]
    for (name, total), cost in zip(totals.items(), costs, strict=True):
        _, detections, objects = total / TIMED_FRAMES
        print(f"| {name} | {objects:,.0f} | {detections:,.0f} | {cost:.2f} | {cost / costs[0]:.1f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the share of the area to keep")
    parser.add_argument("--directory", type=Path, default=ROOT, help="where the workflow writes results/")
    options = parser.parse_args()
    changes = scaled(options.scale) if options.scale != 1 else {}
    experiment = changed_experiment(EXPERIMENT, [("--scale", changes)])
    print_errors(workflow_scores(changes, options.directory.resolve()), known_scores(experiment))
    print_costs(experiment)


if __name__ == "__main__":
    main()
