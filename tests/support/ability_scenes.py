"""For each ability, a small scene that needs it. Its objects are nearly still, so any motion suits them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

FRAMES, OBJECTS, NOISE, FALSE = 30, 8, 0.3, -1
HOMES = np.column_stack([20 + 20 * (np.arange(OBJECTS) % 4), 30 + 40 * (np.arange(OBJECTS) // 4)])


class Scene(NamedTuple):
    table: pd.DataFrame
    """With the true `id` and `mother` of each detection."""
    keys: dict
    """The keys of the model that give the ability."""
    columns: tuple = ()
    """The table's columns that only the ability reads."""
    shared_keys: dict = {}  # noqa: RUF012


def still(random, offset=(0, 0), first_id=0):
    frame, who = np.divmod(np.arange(FRAMES * OBJECTS), OBJECTS)
    x, y = random.normal(HOMES[who] + offset, NOISE).T
    return pd.DataFrame({"frame": frame, "x": x, "y": y, "id": who + first_id, "mother": FALSE})


def displaced(table, random, sds):
    return table.assign(**{axis: random.normal(table[axis], sds) for axis in "xy"})


def scores(random):
    echoes = displaced(still(random).sample(frac=0.4, random_state=random), random, 0.3)
    table = pd.concat([still(random).assign(score=0.9), echoes.assign(id=FALSE, score=0.1)])
    return Scene(table, {"score_odds": [(0.1, 0.01), (0.9, 100)]}, ("score",), {"clutter_rate": 3})


def uncertainty(random):
    sds = 4.0 * (random.random(FRAMES * OBJECTS) < 0.3)
    table = displaced(still(random), random, sds).assign(uncertainty=sds)
    return Scene(table, {"uncertainty_scale": 1}, ("uncertainty",))


def features(random):
    table = pd.concat([still(random).assign(size=7.0), still(random, (0.3, 0), OBJECTS).assign(size=13.0)])
    size = {"mean": 10, "spread": 3, "noise": 0.3, "drift": 0.01}
    return Scene(table, {"features": {"size": size}}, ("size",))


def motion_modes(random):
    table = still(random)
    table["y"] += 4.0 * np.clip(table["frame"] - 8 - table["id"], 0, 3)
    modes = [{"scale": 1, "share": 0.9}, {"scale": 60, "share": 0.1}]
    return Scene(table, {"motion_modes": modes, "mode_persistence": 0.5})


def occlusion(random):
    table = still(random)
    modes = [{"scale": 0.01, "share": 0.2}, {"scale": 1.05, "share": 0.8}]
    hidden = (table["frame"] - table["id"] // 2).between(8, 17) & (table["id"] > 0)
    return Scene(table[~hidden], {"detection_modes": modes, "detection_persistence": 0.9})


def outliers(random):
    table = displaced(still(random), random, 3.0 * (random.random(FRAMES * OBJECTS) < 0.15))
    return Scene(table, {"outlier_share": 0.15, "outlier_noise": 3})


def clutter_patches(random):
    x, y = random.normal(50, 2, (2, 10 * FRAMES))
    false = pd.DataFrame({"frame": random.integers(FRAMES, size=len(x)), "x": x, "y": y})
    table = pd.concat([still(random), false.assign(id=FALSE, mother=FALSE)])
    return Scene(
        table, {"clutter_patches": [{"centre": (50, 50), "sd": 2, "share": 0.95}]}, (), {"clutter_rate": 10}
    )


def divisions(random):
    parts = [still(random, (side, 0), (k + 1) * OBJECTS) for k, side in enumerate((-2, 2))]
    daughters = pd.concat(parts).assign(mother=lambda rows: rows["id"] % OBJECTS)
    table = pd.concat([still(random).query("frame < 10 + id"), daughters.query("frame >= 10 + mother")])
    division = {"rate": 0.03, "separation": 3, "separation_spread": 0.2, "centre_noise": 0.3, "maturity": 0}
    return Scene(table, {"divisions": division})


def groups(random):
    table = pd.concat([still(random).assign(well="a"), still(random, (0.3, 0), OBJECTS).assign(well="b")])
    return Scene(table, {}, ("well",))


ABILITIES = (
    scores,
    uncertainty,
    features,
    motion_modes,
    occlusion,
    outliers,
    clutter_patches,
    divisions,
    groups,
)


def links(table):
    """The pairs of rows that follow one another in a track, or from a mother to her daughter."""
    rows = table[table["id"] != FALSE].sort_values("frame")
    paths = {track: own.index for track, own in rows.groupby("id")}
    found = {link for path in paths.values() for link in pairwise(path)}
    mothers = rows.groupby("id")["mother"].first()
    return found | {(paths[mother][-1], paths[own][0]) for own, mother in mothers.items() if mother in paths}


def wrong_links(table, tracks):
    """How many links are missing or false."""
    taken = tracks[tracks["detection"] >= 0].set_index("detection")
    found = taken[["frame"]].assign(id=taken["track"], mother=taken.get("parent", FALSE))
    return len(links(table) ^ links(found))
