"""Scenes for the tests of fitting."""

import numpy as np

from glmbx.config.model import Model
from glmbx.config.scenario import Scenario
from glmbx.core.clock import Clock
from glmbx.core.frame import Frame
from glmbx.fitting.fit import fit_model
from glmbx.simulation.simulate import simulate
from glmbx.tracking.stream import TrackStream


def scenario(**keys):
    settings = {
        "frames": 40,
        "region": ((0, 250), (0, 250)),
        "birth_layout": "uniform",
        "initial_objects": 80,
        "births": [{"first": 2, "last": 40, "rate": 2}],
        "lifetime": (10, 100),
        "speed": (0.5, 3),
        "clutter_rate": 25,
    }
    return Scenario(**settings | keys)


def detections(**keys):
    return [frame for _, frame in simulate(scenario(**keys), 1, threads=1)]


def frames_of(rows):
    """Frames from rows of time and coordinates; `row` is the place in `rows`."""
    times = np.array([row[0] for row in rows])
    points = np.array([row[1:] for row in rows], float)
    picks = [np.flatnonzero(times == time) for time in np.unique(times)]
    return [Frame(times[pick[0]].item(), points[pick], {"row": pick}) for pick in picks]


def fit(frames, **given):
    return fit_model(frames.__iter__, Model(**given), threads=1)


def clock_of(frames):
    return Clock.of(np.array([frame.time for frame in frames]), np.array([len(frame) for frame in frames]))


def chains(frames, model):
    """The rows that each smoothed track took."""
    stream = TrackStream(model, smooth=True, threads=1, clock=clock_of(frames))
    rows = {}
    for frame in [done for seen in frames for done in stream.push(seen)[1]] + stream.finish():
        for track, row in zip(frame.columns["track"], frame.columns["detection"], strict=True):
            if row >= 0:
                rows.setdefault(track, []).append(int(row))
    return sorted(rows.values())
