"""Small simulated tables with one fault of real data each. A seed varies their sizes as well as their noise.

Each has the columns frame, the axes and `id`, which is -1 for a false detection.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from glmbx.config.loading import load_experiment
from glmbx.io.output import to_dataframe
from glmbx.simulation.simulate import simulate


def _paths(random: Generator, shape: tuple[int, int], side: float, speed, kept: float) -> np.ndarray:
    """Positions by frame and object, whose velocities keep a share `kept` from frame to frame."""
    pushes = random.normal(size=(*shape, 2))
    pushes[1:] *= np.sqrt(1 - kept**2)
    return random.uniform(0, side, (shape[1], 2)) + (speed * lfilter([1], [1, -kept], pushes, axis=0)).cumsum(
        axis=0
    )


def _detected(random: Generator, paths: np.ndarray, noise: float, chance=1.0) -> pd.DataFrame:
    frame, ids = np.nonzero(random.random(paths.shape[:2]) < chance)
    x, y = random.normal(paths[frame, ids], noise).T
    return pd.DataFrame({"frame": frame, "x": x, "y": y, "id": ids})


def rare_mover(random: Generator) -> pd.DataFrame:
    objects = int(random.integers(60, 300))
    speeds = np.append(random.uniform(3, 10), np.zeros(objects))[:, None]
    return _detected(random, _paths(random, (50, objects + 1), 1000, speeds, 0), 0.1)


def single_object(random: Generator) -> pd.DataFrame:
    paths = _paths(random, (int(random.integers(6, 15)), 1), 500, random.uniform(1, 6, 2), 0)
    return _detected(random, paths.round(), 0)


def hiding_animals(random: Generator) -> pd.DataFrame:
    """They rest under cover, in turn."""
    animals, hidden, frames = (
        int(random.integers(2, 4)),
        int(random.integers(15, 45)),
        np.arange(1200)[:, None],
    )
    seen = (frames // 120 % animals != np.arange(animals)) | (frames % 120 >= hidden) | (frames < 120)
    moves = np.diff(_paths(random, (1201, animals), 0, 2.3, 0.9), axis=0) * seen[..., None]
    places = random.uniform(0, 500, (animals, 2)) + moves.cumsum(axis=0)
    return _detected(random, np.abs((places + 500) % 1000 - 500), 0.7, seen)


def hot_spots(random: Generator) -> pd.DataFrame:
    count, centres = 80 * int(random.integers(8, 22)), random.uniform(200, 800, (random.integers(2, 6), 2))
    x, y = random.normal(random.choice(centres, count), random.uniform(8, 20)).T
    false = pd.DataFrame({"frame": random.integers(80, size=count), "x": x, "y": y, "id": -1})
    return pd.concat([_detected(random, _paths(random, (80, 20), 1000, 3, 0.997), 1, 0.9), false])


def doubled_boxes(random: Generator) -> pd.DataFrame:
    true = _detected(random, _paths(random, (100, 15), 1000, 2, 0.998), 2, 0.9)
    true["score"] = random.uniform(0.5, 1, len(true))
    echoes = true[random.random(len(true)) < random.uniform(0.2, 0.5)].assign(id=-1)
    echoes[["x", "y"]] = random.normal(echoes[["x", "y"]], random.uniform(4, 9))
    return pd.concat([true, echoes.assign(score=random.uniform(0.05, 0.35, len(echoes)))])


def wells(random: Generator) -> pd.DataFrame:
    count = int(random.integers(3, 9))
    table = _detected(random, _paths(random, (30, 40 * count), 300, 2, 0), 0.2)
    return table.assign(well=table["id"] % count)


def date_line(random: Generator) -> pd.DataFrame:
    table = _detected(random, _paths(random, (60, 30), 4, 0.04, 0.998), 0.002)
    return table.assign(lon=(table.pop("x") + 358) % 360 - 180, lat=table.pop("y") + random.uniform(-60, 55))


def tissue(random: Generator) -> pd.DataFrame:
    """The last 15 frames of config/tissue.yaml, with a column `parent`."""
    scenario = load_experiment(Path(__file__).parents[1] / "config" / "tissue.yaml").scenario
    frames = [truth for truth, _ in simulate(scenario, int(random.integers(2**31)), threads=1)][-15:]
    table = to_dataframe(frames, frames[0]).rename(columns={"track": "id"})
    table[["x", "y"]] = random.normal(table[["x", "y"]], scenario.measurement_noise)
    return table.assign(parent=table["parent"].where(table["parent"].isin(table["id"]), -1))


def never_dividing(random: Generator) -> pd.DataFrame:
    """Objects come and go in a crowd. Its column `parent` has divisions sought."""
    ages = np.arange(40)[:, None] - random.integers(-20, 40, 1500)
    paths = _paths(random, (40, 1500), random.uniform(250, 500), 1, 0)
    return _detected(random, paths, 0.2, 0.95 * ((ages >= 0) & (ages < 20))).assign(parent=-1)


SCENES = (
    rare_mover,
    single_object,
    hiding_animals,
    hot_spots,
    doubled_boxes,
    wells,
    date_line,
    tissue,
    never_dividing,
)
