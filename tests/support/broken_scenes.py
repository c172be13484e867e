"""Scenes whose tracks break under a given model, which knows nothing of what breaks them."""

import numpy as np
from support.field_scenes import table_of
from support.random_scenes import cruise, folded, spells


def given(side, step, motion="random_walk", **keys):
    return {
        "motion": motion,
        "process_noise": step,
        "measurement_noise": 0.3,
        "detection_probability": 0.95,
        "survival_probability": 0.98,
        "clutter_rate": 0.05,
        "birth_rate": 0.2,
        "birth_speed": 3,
        "region": [[-5, side + 5]] * 2,
    } | keys


def leapers(seed, wells=9, frames=200):
    """Each rests in its own well, or leaps unseen to anywhere in it."""
    random = np.random.default_rng(seed)
    leaps = random.random((frames, wells)) < 0.025
    steps = random.normal(size=(frames, wells, 2)) * np.where(leaps, 30, 0.3)[..., None]
    paths = folded(steps.cumsum(axis=0) + 30, 60) + 100 * np.column_stack(np.divmod(np.arange(wells), 3))
    return table_of(random, paths, 0.3, ~leaps), given(300, 0.3)


def blinkers(seed, sites=16, frames=300):
    random = np.random.default_rng(seed)
    homes = 20 * np.column_stack(np.divmod(np.arange(sites), 4)) + 10
    paths = homes + random.normal(0, 0.5, (frames, sites, 2))
    return table_of(random, paths, 0.3, spells(random, (frames, sites), 20, 20)), given(80, 0.7)


def hiders(seed, animals=3, frames=600):
    """One at a time goes on unseen."""
    random, times = np.random.default_rng(seed), np.arange(frames)[:, None]
    paths = folded(
        random.uniform(0, 300, (animals, 2)) + 3 * cruise(random, (frames, animals)).cumsum(axis=0), 300
    )
    is_hidden = (times // 60 % animals == np.arange(animals)) & (times % 60 >= 20) & (times % 60 < 45)
    return table_of(random, paths, 0.3, ~is_hidden), given(300, 1.5, "constant_velocity")


def passers_by(seed, lanes=6, frames=400):
    """As soon as one leaves the square, another enters it, at any side."""
    random, times = np.random.default_rng(seed), np.arange(frames)[:, None]
    laps, along = np.divmod(random.uniform(0, 200, lanes) + random.uniform(3, 5, lanes) * times, 200)
    ids = laps.astype(int) * lanes + np.arange(lanes)
    across, way = random.uniform(10, 190, ids.max() + 1)[ids], random.integers(4, size=ids.max() + 1)[ids]
    paths = np.stack([np.where(way % 2, along, 200 - along), across], axis=2)
    table = table_of(random, np.where(way[..., None] < 2, paths, paths[..., ::-1]), 0.3, 1)
    return table.assign(id=ids[table["frame"], table["id"]]), given(200, 0.1, "constant_velocity")


def mayflies(seed, count=250, frames=200):
    """They come and go at random, most of them in one corner."""
    random = np.random.default_rng(seed)
    ages = np.arange(frames)[:, None] - random.integers(-20, frames, count)
    paths = 400 * random.random((count, 2)) ** 2 + random.normal(0, 0.5, (frames, count, 2)).cumsum(axis=0)
    is_alive = (ages >= 0) & (ages < random.integers(8, 30, count))
    return table_of(random, paths, 0.3, is_alive), given(400, 0.5, birth_rate=1)
