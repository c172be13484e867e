"""Scenes whose detections have known ids, and the links that a stream makes of them."""

from itertools import pairwise

import numpy as np

from glmbx.config.model import Model
from glmbx.core.frame import Frame
from glmbx.tracking.stream import TrackStream


def observed(random, paths, model):
    """(frames, the id of each row or -1) from positions by frame and object. Only the region is seen."""
    low, high = np.transpose(model.region)
    frames, ids = [], []
    for time, positions in enumerate(paths):
        seen = ((low <= positions) & (positions < high)).all(axis=1)
        seen = np.flatnonzero(seen & (random.random(len(positions)) < model.detection_probability))
        false = random.uniform(low, high, (random.poisson(model.clutter_rate), len(low)))
        points = np.vstack([random.normal(positions[seen], model.measurement_noise), false])
        frames.append(Frame(time, points, {"row": len(ids) + np.arange(len(points))}))
        ids += [*seen.tolist(), *[-1] * len(false)]
    return frames, np.array(ids)


def tight_crowd(seed, density, side, frames=20):
    random = np.random.default_rng(seed)
    model, paths = crowd_paths(random, density, side, frames)
    return model, *observed(random, paths, model)


def crowd_paths(random, density, side, frames):
    """The paper's motion and sensor. Objects cross the region's edges."""
    margin = 8 * frames
    count = int(density * (side + 2 * margin) ** 2)
    course = random.uniform(1, 8, count) * np.exp(2j * np.pi * random.random(count))
    velocities = np.column_stack([course.real, course.imag]) + random.normal(
        0, 0.1, (frames, count, 2)
    ).cumsum(axis=0)
    paths = random.uniform(-margin, side + margin, (count, 2)) + velocities.cumsum(axis=0) - velocities / 2
    model = Model(
        motion="constant_velocity",
        process_noise=0.1,
        measurement_noise=0.15,
        detection_probability=0.9,
        survival_probability=0.999,
        clutter_rate=0.23 * density * side**2,
        birth_rate=6 * side * density,
        birth_speed=4,
        region=((0, side),) * 2,
    )
    return model, paths


def run(stream, frames):
    """The filtered frames and the smoothed ones."""
    pushed = [stream.push(frame) for frame in frames]
    filtered, smoothed = ([frame for both in pushed for frame in both[k]] for k in (0, 1))
    return filtered, smoothed + stream.finish()


def links_in(tracks):
    """The probability of each link, as a pair of rows. Only a track's first detection has none."""
    last, links = {}, {}
    for frame in tracks:
        for track, row, probability in zip(
            *map(frame.columns.get, ("track", "detection", "link_probability")), strict=True
        ):
            assert np.isnan(probability) == (row < 0 or track not in last)
            if row >= 0:
                if track in last:
                    links[last[track], row] = probability
                last[track] = row
    return links


def true_links(ids):
    rows = np.argsort(ids, kind="stable")
    return {(a, b) for a, b in pairwise(rows) if ids[a] == ids[b] >= 0}


def link_f1(tracks, ids):
    found, true = set(links_in(tracks)), true_links(ids)
    return 2 * len(found & true) / (len(found) + len(true))


def smoothed(model, frames, filter=None, **options):
    return run(TrackStream(model, filter, smooth=True, **options), frames)[1]
