"""Giving each row of a track the coordinates of its detection, in place of the estimate."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from glmbx.config.experiment import Experiment
from glmbx.config.model import Model
from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import Frame, side_by_side
from glmbx.core.own_times import OwnTimes
from glmbx.errors import InputError
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.frames import own_times
from glmbx.models.sensors.rotation import rotation_of


def check_has_positions(model: Model) -> None:
    for sensor in sensors_of(model) if model.sensors else ():
        if not sensor.can_locate:
            which = f"the sensor {sensor.name!r}" if sensor.name else "the sensor"
            raise InputError(f"`measured` needs a position for each detection, but {which} gives none")


def as_measured(tracks: Iterable[Frame], detections: Iterable[Frame]) -> Iterator[Frame]:
    """Rows with no detection are left out."""
    for frame, seen in side_by_side(tracks, detections):
        frame = frame.take(frame.columns["detection"] >= 0)
        yield (
            frame
            if seen is None
            else Frame(frame.time, seen.positions_of(frame.columns["detection"]), frame.columns)
        )


def with_own_times(tracks: Iterable[Frame], detections: Iterable[Frame]) -> Iterator[Frame]:
    """For rows that all have a detection."""
    for frame, seen in side_by_side(tracks, detections):
        times = own_times(seen)[seen.places_of(frame.columns["detection"])] if seen else np.empty(0)
        yield replace(frame, columns=frame.columns | {OWN_TIME: times})


def at_measured_times(tracks: Iterator[Frame], settings: Experiment) -> Iterator[Frame]:
    """The last thing done to tracks, since a rotating radar's plots then leave their frames."""
    rotation = rotation_of(settings.known_model().sensors)
    return OwnTimes(rotation.span).frames(tracks) if rotation and settings.measured else tracks
