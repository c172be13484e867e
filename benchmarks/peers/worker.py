"""One tracker on one scene, in a process of its own. Prints its time and memory as JSON."""

import json
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.peers.scenes import Scene
from benchmarks.peers.trackers import CONTESTANTS
from glmbx.core.frame import Frame
from glmbx.io.formats.blocks import BlockReader, BlockWriter

WARM_UP_FRAMES = 5
WARM_UP_POINTS = 100


def peak_megabytes(process: int | str = "self") -> float:
    """The most memory that a living process has held. Unlike getrusage, it does not inherit its parent's."""
    for line in Path(f"/proc/{process}/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024 / 1e6
    return 0


def corner(frame: Frame) -> Frame:
    return frame.take(np.argsort(frame.position.sum(axis=1))[:WARM_UP_POINTS])


def main(tracker: str, family: str, side: str, seed: str, detections_path: str, tracks_path: str) -> None:
    contestant, model = CONTESTANTS[tracker], Scene(family, int(side), int(seed)).scenario().nominal_model()
    with BlockReader(Path(detections_path)) as reader:
        detections = [Frame(frame.time, frame.position) for frame in reader.frames()]
    # Imports and just-in-time compilation happen here, off the clock.
    contestant.track([corner(frame) for frame in detections[:WARM_UP_FRAMES]], model, family)

    start, cpu_start = time.perf_counter(), time.process_time()
    tracks = contestant.track(detections, model, family)
    cost = {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - cpu_start,
        "memory_mb": peak_megabytes(),
    }

    with BlockWriter(Path(tracks_path), "tracks", 2) as writer:
        for frame in tracks:
            writer.write(frame)
    print(json.dumps(cost))


if __name__ == "__main__":
    main(*sys.argv[1:])
