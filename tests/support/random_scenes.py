"""Seeded scenes whose motion, misses, clutter, clock, count and spacing are all drawn at random.

Few of them follow any of glmbx's own models. Objects are about one unit apart, before the table is scaled.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import glmbx

WHOLE = 0.95
# An object's cell is this share of the distance between cells.
CELL = (0.3, 0.6)


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def spells(random, shape, on, off):
    """By frame and object, a state that is true for about `on` frames and then false for about `off`."""
    state, chances = np.empty(shape, bool), random.random(shape)
    state[0] = chances[0] < on / (on + off)
    for frame in range(1, shape[0]):
        state[frame] = np.where(state[frame - 1], chances[frame] > 1 / on, chances[frame] < 1 / off)
    return state


def walk(random, shape):
    return random.normal(size=(*shape, 2))


def glide(random, shape):
    kept = random.uniform(0.7, 0.99)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], walk(random, shape), axis=0)


def cruise(random, shape):
    turns = random.normal(random.normal(0, 0.1, shape[1]), log_uniform(random, 0.03, 0.5), shape)
    course = random.uniform(0, 7, shape[1]) + turns.cumsum(axis=0)
    return np.stack([np.cos(course), np.sin(course)], axis=2)


def levy(random, shape):
    return walk(random, shape) / np.sqrt(random.gamma(random.uniform(0.8, 2), size=(*shape, 1)))


def dart(random, shape):
    darts = random.random((*shape, 1)) < log_uniform(random, 0.005, 0.08)
    return walk(random, shape) * np.where(darts, log_uniform(random, 3, 20), 0.2)


def stop_and_go(random, shape):
    return glide(random, shape) * (0.03 + spells(random, shape, *log_uniform(random, 4, 40, 2)))[..., None]


def rattle(random, shape):
    offsets = lfilter([1], [1, -random.uniform(0, 0.9)], walk(random, (shape[0] + 1, shape[1])), axis=0)
    return np.diff(offsets, axis=0)


def unlike(random, shape):
    return walk(random, shape) * log_uniform(random, 0.03, 2, (shape[1], 1))


def never(random, steps):
    return np.ones(steps.shape[:2], bool)


def at_random(random, steps):
    return random.random(steps.shape[:2]) < random.uniform(0.5, 0.97)


def own_rates(random, steps):
    return random.random(steps.shape[:2]) < random.uniform(0.25, 1, steps.shape[1])


def blinking(random, steps):
    return spells(random, steps.shape[:2], log_uniform(random, 6, 60), log_uniform(random, 3, 25))


def blurred(random, steps):
    speeds = np.linalg.norm(steps, axis=2)
    return speeds <= np.quantile(speeds, random.uniform(0.8, 0.98))


def blackouts(random, steps):
    is_lit = spells(random, (len(steps), 1), log_uniform(random, 15, 80), log_uniform(random, 2, 15))
    return is_lit & (random.random(steps.shape[:2]) < 0.97)


def no_clutter(random, seen, side):
    return np.empty((0, 3))


def uniform(random, seen, side):
    count = random.poisson(log_uniform(random, 0.02, 0.4) * seen.sum())
    return np.column_stack([random.integers(len(seen), size=count), random.uniform(0, side, (count, 2))])


def bursts(random, seen, side):
    points = uniform(random, seen, side)
    points[:, 0] = random.choice(random.integers(len(seen), size=len(seen) // 12), len(points))
    return points


def numbered(random, frames):
    return np.arange(frames)


def seconds(random, frames):
    return 1.7e9 + np.arange(frames) / random.choice([0.1, 10, 25, 29.97])


def uneven(random, frames):
    return (np.arange(frames) + random.uniform(-0.3, 0.3, frames)) * log_uniform(random, 0.01, 100)


CHOICES = {
    "motion": (walk, glide, cruise, levy, dart, stop_and_go, rattle, unlike),
    "misses": (never, at_random, own_rates, blinking, blurred, blackouts),
    "clutter": (no_clutter, no_clutter, uniform, bursts),
    "clock": (numbered, numbered, seconds, uneven),
}


def folded(paths, side):
    return side - np.abs(paths % (2 * side) - side)


def scene(random):
    """A table of frame, x, y and `id`, which is -1 for a false detection; and what was drawn."""
    drawn = {trait: options[random.integers(len(options))] for trait, options in CHOICES.items()}
    objects, frames = round(log_uniform(random, 2, 60)), round(log_uniform(random, 60, 400))
    side, step, in_cells = int(np.ceil(objects**0.5)), log_uniform(random, 0.005, 0.15), random.random() < 0.7
    steps = step * drawn["motion"](random, (frames, objects))
    homes = np.column_stack(np.divmod(random.permutation(side**2)[:objects], side))
    if in_cells:
        cell = random.uniform(*CELL)
        paths = homes + folded(random.uniform(0, cell, homes.shape) + steps.cumsum(axis=0), cell)
    else:
        paths = folded(homes + random.uniform(0.2, 0.8, homes.shape) + steps.cumsum(axis=0), side)
    seen = drawn["misses"](random, steps)
    frame, ids = np.nonzero(seen)
    points = paths[frame, ids] + step * log_uniform(random, 0.02, 0.7) * random.standard_t(5, (len(ids), 2))
    false = drawn["clutter"](random, seen, side)
    rows = np.vstack(
        [np.column_stack([frame, points, ids]), np.pad(false, [(0, 0), (0, 1)], constant_values=-1)]
    )
    table = pd.DataFrame(random.permutation(rows), columns=["frame", "x", "y", "id"]).astype({"id": int})
    table[["x", "y"]] *= log_uniform(random, 0.01, 1000)
    table["frame"] = drawn["clock"](random, frames)[table["frame"].astype(int)]
    traits = {trait: choice.__name__ for trait, choice in drawn.items()}
    return table, {"layout": "cells" if in_cells else "arena", **traits, "objects": objects, "step": step}


def can_be_solved(table):
    """Whether assigning each frame's true detections to the objects' last ones is always right."""
    last = {}
    for _, rows in table[table["id"] >= 0].groupby("frame"):
        points = dict(zip(rows["id"], rows[["x", "y"]].to_numpy(), strict=True))
        if known := [name for name in points if name in last]:
            offsets = np.array([points[name] for name in known])[:, None] - np.array(list(last.values()))
            if list(np.take(list(last), linear_sum_assignment(np.square(offsets).sum(axis=2))[1])) != known:
                return False
        last |= points
    return True


def solvable_scene(seed):
    random = np.random.default_rng(seed)
    while not can_be_solved((drawn := scene(random))[0]):
        pass
    return drawn


def identity_f1(table, tracks):
    """The share of the detections of both on which the best pairing of their tracks agrees."""
    found = tracks[tracks["detection"] >= 0]
    true = table["id"].to_numpy()[found["detection"]]
    shared = pd.crosstab(true[true >= 0], found["track"].to_numpy()[true >= 0]).to_numpy()
    return (
        2
        * shared[linear_sum_assignment(shared, maximize=True)].sum()
        / ((table["id"] >= 0).sum() + len(found))
    )


def outcome(table, **options):
    with warnings.catch_warnings(record=True, action="always") as warned:
        tracks = glmbx.track(table.drop(columns="id"), smooth=True, threads=1, **options)
    return {
        "tracks": tracks["track"].nunique(),
        "identity_f1": identity_f1(table, tracks),
        "warned": bool(warned),
    }
