"""When the sensors of a scenario scan."""

import math
from collections import defaultdict
from typing import NamedTuple

from glmbx.config.scenario import Scenario
from glmbx.config.sensors import Sensor
from glmbx.models.sensors.rotation import rotation_of

# Times are rounded, so that scans which should coincide do.
TIME_DECIMALS = 6


class Step(NamedTuple):
    time: int | float
    dt: float
    sensors: list[int]
    """Those that scan at its end."""


def steps_into(scenario: Scenario, frame: int) -> list[Step]:
    """The steps from the frame before to this one: one, or more if sensors scan in between."""
    scans: dict[float, list[int]] = defaultdict(list, {frame: []})
    rotation = rotation_of(scenario.sensors)
    for index, sensor in enumerate(scenario.sensors or (Sensor(),)):
        period, first = sensor.period or 1, sensor.first_scan
        if rotation and (slot := rotation.slots[index]) is not None:
            period, first = rotation.span, slot * rotation.tick
        for number in range(
            math.floor((frame - 1 - first) / period), math.ceil((frame - first) / period) + 1
        ):
            time = round(first + number * period, TIME_DECIMALS)
            if frame - 1 < time <= frame and time >= 1:
                scans[time].append(index)
    times, as_time = sorted(scans), int if scenario.has_whole_times else float
    return [
        Step(as_time(time), float(time - before), scans[time])
        for before, time in zip([frame - 1, *times], times, strict=False)
    ]
