"""Small tables with the faults of real detectors and real objects. `id` is the truth, and -1 is false."""

import numpy as np
import pandas as pd

import glmbx
from glmbx.metrics.identity.links import link_scores


def table_of(random, paths, noise, seen=0.9):
    """`paths` are positions by frame and object. `seen` is a probability, or one for each of them."""
    frames, objects = np.nonzero(random.random(paths.shape[:2]) < seen)
    x, y = random.normal(paths[frames, objects], np.asarray(noise)).T
    return pd.DataFrame({"frame": frames, "x": x, "y": y, "id": objects})


def walks(random, frames, objects, side, step):
    return random.uniform(0, side, (objects, 2)) + random.normal(0, step, (frames, objects, 2)).cumsum(axis=0)


def flights(random, frames, objects, side, speed):
    velocities = random.normal(0, speed, (objects, 2)) + random.normal(
        0, speed / 20, (frames, objects, 2)
    ).cumsum(axis=0)
    return random.uniform(0, side, (objects, 2)) + velocities.cumsum(axis=0)


def tracked(table, **options):
    """The model, the link F1 and the smoothed tracks, with no settings."""
    tracks = glmbx.track(table.drop(columns="id"), smooth=True, threads=1, **options)
    truth = table.assign(track=table["id"], detection=np.arange(len(table)))
    return tracks.attrs["model"], link_scores(truth[truth["id"] >= 0], tracks).f1, tracks
