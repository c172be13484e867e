"""Giving each row of a track the coordinates of its detection, in place of the estimate."""

from collections.abc import Iterable, Iterator

from glmbx.config.model import Model
from glmbx.core.frame import Frame
from glmbx.errors import InputError
from glmbx.models.parts import sensors_of


def check_has_positions(model: Model) -> None:
    for sensor in sensors_of(model) if model.sensors else ():
        if not sensor.can_locate:
            which = f"the sensor {sensor.name!r}" if sensor.name else "the sensor"
            raise InputError(f"`measured` needs a position for each detection, but {which} gives none")


def as_measured(tracks: Iterable[Frame], detections: Iterable[Frame]) -> Iterator[Frame]:
    """Rows with no detection are left out."""
    waiting = filter(len, detections)
    seen = None
    for frame in tracks:
        frame = frame.take(frame.columns["detection"] >= 0)
        if len(frame):
            while seen is None or seen.time < frame.time:
                seen = next(waiting)
            frame = Frame(frame.time, seen.positions_of(frame.columns["detection"]), frame.columns)
        yield frame
