"""Aircraft under rotating radars, as the simulator records them. Units are metres, seconds and degrees."""

import json
from functools import cache

import numpy as np
import pandas as pd

from glmbx.config.scenario import Scenario
from glmbx.core.attributes import OWN_TIME
from glmbx.io.output import to_dataframe
from glmbx.io.sensor_tables import SensorColumns
from glmbx.simulation.any_model.sensing import any_model_frames

GEOMETRY = (
    "name",
    "kind",
    "position",
    "bearing",
    "angles",
    "measures",
    "field_of_view",
    "rotating",
    "period",
)


def radar(name, position, period, **keys):
    return {
        "name": name,
        "kind": "range_bearing",
        "position": position,
        "bearing": "clockwise_from_y",
        "angles": "degrees",
        "rotating": True,
        "period": period,
        "noise": {"bearing": 0.1, "range": 30},
        "field_of_view": {"range": [0, 120_000]},
        "clutter_rate": 10,
        **keys,
    }


DOPPLER = {
    "measures": ["range_rate", "bearing", "range"],
    "noise": {"bearing": 0.1, "range": 30, "range_rate": 3},
    "clutter_region": {"range_rate": [-300, 300]},
}
AIRSPACE = {
    "frames": 100,
    "region": [[-40_000, 40_000]] * 2,
    "initial_objects": 50,
    "births": [],
    "birth_layout": "uniform",
    "speed": [100, 280],
    "process_noise": 2,
    "sensors": [
        radar("A", [-25_000, -20_000], 4),
        radar("B", [30_000, -15_000], 5, first_scan=1.3),
        radar("C", [0, 30_000], 6, bearing="anticlockwise_from_x", **DOPPLER),
    ],
}


def with_sensor(section, name, **changes):
    return section | {"sensors": [s | changes if s["name"] == name else s for s in section["sensors"]]}


def told(scene):
    return Scenario(**scene).nominal_model().model_dump(mode="json", exclude_none=True)


def geometry(scene):
    sensors = [{key: own[key] for key in GEOMETRY if key in own} for own in scene["sensors"]]
    return {"region": scene["region"], "sensors": sensors}


def recorded(scene, seed=0):
    """The plots at their own times, each with its true `id` or -1; and the truth at the tracker's frames."""
    return tuple(table.copy() for table in _recorded(json.dumps(scene), seed))


@cache
def _recorded(scene, seed):
    scenario = Scenario(**json.loads(scene))
    sensors = SensorColumns(scenario.nominal_model(), "scenario")
    truth, scans, ids = zip(*any_model_frames(scenario, seed, 1, scenario.frames + 1), strict=True)
    plots = to_dataframe(map(sensors.as_measured, scans), sensors.as_measured(sensors.template))
    plots["frame"] = plots.pop(OWN_TIME) if OWN_TIME in plots else plots["frame"]
    plots = plots.assign(id=np.concatenate(ids)).sort_values("frame", ignore_index=True)
    return plots, to_dataframe(truth, truth[0])


def link_f1(plots, tracks):
    def links(ids):
        rows = plots.assign(id=ids).query("id >= 0").sort_values(["id", "frame"])
        same = rows["id"].to_numpy()[1:] == rows["id"].to_numpy()[:-1]
        return set(zip(rows.index[:-1][same], rows.index[1:][same], strict=True))

    true, found = links(plots["id"]), links(tracks_of(plots, tracks))
    return 2 * len(true & found) / (len(true) + len(found))


def tracks_of(plots, tracks):
    return tracks.query("detection >= 0").set_index("detection")["track"].reindex(plots.index, fill_value=-1)


def position_nees(plots, truth, tracks):
    """The mean squared error in units of the covariance, over the rows whose object is in the truth."""
    axes = [axis for axis in "xyz" if axis in truth]
    objects = plots["id"].groupby(tracks_of(plots, tracks)).agg(lambda ids: ids.mode()[0])
    rows = pd.merge(
        tracks.assign(track=tracks["track"].map(objects)),
        truth,
        on=["frame", "track"],
        suffixes=("", "_true"),
    )
    errors = rows[axes].to_numpy() - rows[[f"{axis}_true" for axis in axes]].to_numpy()
    names = ["cov_" + "_".join(sorted([a, b])) for a in axes for b in axes]
    covariances = rows[names].to_numpy().reshape(-1, len(axes), len(axes))
    return float((errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=1).mean())
