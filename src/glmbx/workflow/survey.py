"""How large a run is, found before any job starts."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from glmbx.config.experiment import Experiment
from glmbx.config.model import Model
from glmbx.config.scenario import Scenario
from glmbx.errors import InputError
from glmbx.files.text import write_text
from glmbx.models.parts import motion_of, sensors_of
from glmbx.models.sensors.rotation import rotation_of
from glmbx.workflow.fingerprint import file_stamp
from glmbx.workflow.messages import plain_messages
from glmbx.workflow.run import Run, Size

VIEW_SAMPLES = 1000
# A table of this size is read in a second or two, which is not worth a wait in a cluster's queue.
LIGHT_BYTES = 20_000_000


def scenario_size(scenario: Scenario) -> Size:
    objects = scenario.expected_objects()
    detections = objects * _detections_an_object(scenario) + scenario.expected_clutter()
    rotation = rotation_of(scenario.sensors)
    scans = sum(1 / (s.period or 1) for s in scenario.sensors or () if not s.rotating)
    times_a_frame = 1 if scenario.has_whole_times else scans + (1 / rotation.tick if rotation else 0)
    return Size(
        frames=scenario.frames,
        dimensions=len(scenario.region),
        peak_objects=objects.max(),
        peak_detections=detections.max(),
        object_rows=objects.sum() * times_a_frame,
        detection_rows=detections.sum(),
    )


def tile_load(run: Run, tile: int) -> float:
    """Its detections over the mean tile's. Only a scenario's clusters are known to make them differ."""
    scenario, tiles = run.experiment.scenario, run.experiment.tiling.tiles
    if not (scenario and scenario.has_clusters and tiles and run.size.detection_rows):
        return 1
    share = 1.0
    sides = zip(run.model().region or (), scenario.cluster_region, tiles, strict=False)
    for (side, crowded, count), index in zip(sides, np.unravel_index(tile, tiles), strict=False):
        overlaps = np.diff(np.linspace(*side, count + 1).clip(*crowded))
        share *= overlaps[index] / overlaps.mean() if overlaps.any() else 1
    clutter = scenario.expected_clutter() * scenario.frames / run.size.detection_rows
    return float(clutter + (1 - clutter) * share)


def _detections_an_object(scenario: Scenario) -> float:
    """In a frame, for an object at rest anywhere in the region."""
    if not scenario.sensors:
        return scenario.detection_probability
    model, (low, high) = scenario.nominal_model(), np.transpose(scenario.region)
    states = np.zeros((VIEW_SAMPLES, len(motion_of(model, "scenario").names)))
    states[:, : len(low)] = np.random.default_rng(0).uniform(low, high, (VIEW_SAMPLES, len(low)))
    total = 0.0
    for sensor, settings in zip(sensors_of(model, "scenario"), scenario.sensors, strict=True):
        # A user's sensor may not be able to measure such states.
        in_view = sensor.sees(sensor.measure(states, 1)).mean() if sensor.is_built_in else 1
        total += in_view * sensor.detection / (settings.period or 1)
    return total


def state_entries(model: Model, has_catalogue: bool) -> int:
    """The size of the state, or 0 if its axes are sure to be independent."""
    if model.is_separable and not has_catalogue:
        return 0
    return len(motion_of(model).names)


def table_size(experiment: Experiment, cache: Path, launcher: Sequence[str] = ()) -> Size:
    """Read a user's detections once, and keep the answer in `cache` for the jobs that plan again.

    `launcher` starts a command on a compute node. A large table is then read there.
    """
    with suppress(OSError, ValueError):
        return Size.model_validate_json(cache.read_bytes())
    assert experiment.detections
    stored_bytes = sum(size for _, size, _ in file_stamp(experiment.detections)[1]) if launcher else 0
    size = _size_from_afar(experiment, launcher) if stored_bytes > LIGHT_BYTES else _read_size(experiment)
    write_text(cache, size.model_dump_json())
    return size


def _size_from_afar(experiment: Experiment, launcher: Sequence[str]) -> Size:
    """The answer comes back as output, since a shared file system may be slow to show a new file."""
    print(f"{experiment.detections} is read on a compute node, to plan the jobs", file=sys.stderr)
    command = [*launcher, sys.executable, "-P", "-m", __name__]
    done = subprocess.run(command, input=experiment.model_dump_json(), stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise InputError(
            f"{experiment.detections} could not be read through `{shlex.join(launcher)}`, for the reason "
            "above. The same command with --dry-run, on a compute node, would read it there"
        )
    # A site's prologue may print too.
    return Size.model_validate_json(next(line for line in done.stdout.splitlines() if line.startswith("{")))


def _read_size(experiment: Experiment) -> Size:
    # pandas would slow every start.
    from glmbx.io import degrees
    from glmbx.io.columns.storage import type_name
    from glmbx.io.columns.text import as_text
    from glmbx.workflow.stages.read import bulk_region, open_detections

    with open_detections(experiment) as table:
        peak, rows = table.counts.max(initial=0), table.counts.sum()
        return Size(
            frames=len(table.times),
            dimensions=table.dimensions,
            peak_objects=peak,
            peak_detections=peak,
            object_rows=rows,
            detection_rows=rows,
            extents=tuple(np.ptp(bulk_region(table), axis=1).tolist()),
            attributes=table.attributes,
            group_values=tuple(as_text(table.group_values).to_pylist()),
            group_type=type_name(table.group_values.type),
            epoch=table.calendar.epoch if table.calendar else None,
            projection=degrees.as_text(table.projection),
        )


if __name__ == "__main__":
    with plain_messages():
        print(_read_size(Experiment.model_validate_json(sys.stdin.read())).model_dump_json())
