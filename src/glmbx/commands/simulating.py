"""Writing a simulated scene to tables."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import Frame
from glmbx.core.own_times import OwnTimes
from glmbx.files.atomic import PathLike
from glmbx.io.output import table_writer
from glmbx.io.progress import progress_bar
from glmbx.io.sensor_tables import SensorColumns
from glmbx.simulation.simulate import simulate, truth_columns


def simulate_files(
    scenario: Scenario, seed: int, detections: PathLike, truth: PathLike | None, threads: int | None
) -> None:
    """Write the scene's detections, and its truth if that has a path."""
    no_points = np.empty((0, len(scenario.observed_region)))
    sensors = SensorColumns(scenario.nominal_model(), "scenario") if scenario.sensors else None
    template = sensors.template if sensors else Frame(0, no_points)
    template = replace(template, columns={k: v for k, v in template.columns.items() if k != OWN_TIME})
    plots = OwnTimes(sensors.rotation.span) if sensors and sensors.rotation else None
    with ExitStack() as stack:
        write_detections = stack.enter_context(
            table_writer(detections, "detections", template, sensors=sensors, threads=threads)
        )
        no_truth = Frame(0, no_points, dict.fromkeys(truth_columns(scenario), np.empty(0, np.int64)))
        write_truth = (
            stack.enter_context(table_writer(truth, "truth", no_truth, threads=threads)) if truth else None
        )
        bar = stack.enter_context(progress_bar("simulating", scenario.frames, "frames"))
        done = 0
        for true, detected in simulate(scenario, seed, threads=threads):
            for frame in plots.push(detected) if plots else [detected]:
                write_detections(frame)
            if write_truth:
                write_truth(true)
            bar.update(int(true.time) - done)
            done = int(true.time)
        for frame in plots.finish() if plots else ():
            write_detections(frame)
