"""Runs the workers under caps, scores them, and remembers each finished run."""

import hashlib
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import glmbx
from benchmarks.peers.scenes import Scene
from benchmarks.peers.trackers import CONTESTANTS
from benchmarks.peers.worker import peak_megabytes
from glmbx.files.atomic import atomic_path
from glmbx.io.formats.blocks import BlockReader
from glmbx.simulation.store import write_scene

ROOT = Path(__file__).resolve().parents[2]
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
POLL_SECONDS = 0.05
TRACKING_CODE = ("filtering", "smoothing", "models", "native", "config")

Record = dict[str, Any]


@dataclass(frozen=True)
class Runner:
    folder: Path
    most_seconds: float
    most_megabytes: float

    def record(self, tracker: str, scene: Scene, smaller: Record | None) -> Record:
        """The outcome of one run. `smaller` is this tracker's on the size before, if there is one."""
        truth_path, detections_path = self._scene_files(scene)
        with BlockReader(truth_path) as truth:
            objects = float(sum(truth.counts)) / len(scene.frames)
        contestant = CONTESTANTS[tracker]
        record = {
            "scene": scene.family,
            "side_m": scene.side,
            "seed": scene.seed,
            "objects": objects,
            "frames": len(scene.frames),
            "tracker": tracker,
            "version": version(contestant.package),
        }
        if smaller and smaller["status"] != "finished":
            return record | {"status": "not run: did not finish a smaller scene"}
        if smaller and smaller["seconds"] * objects > self.most_seconds * smaller["objects"]:
            return record | {"status": "not run: over the time cap at its last rate"}

        code = _source_digest(*TRACKING_CODE) if contestant.package == "glmbx" else ""
        settings = contestant.settings[scene.family]
        key = _digest(record, settings, code, truth_path.name, self.most_seconds, self.most_megabytes)
        path = self.folder / f"{scene.name}-{tracker}-{key}.json"
        if path.exists():
            return json.loads(path.read_text())
        tracks_path = path.with_suffix(".h5")
        arguments = [tracker, scene.family, scene.side, scene.seed, detections_path, tracks_path]
        record |= self._run(arguments, path.with_suffix(".log"))
        if record["status"] == "finished":
            with BlockReader(truth_path) as truth, BlockReader(tracks_path) as tracks:
                record["ospa2"] = scene.mean_ospa2(truth.frames(), tracks.frames())
            tracks_path.unlink()
        if record["status"] != "failed":  # a failure is tried again
            with atomic_path(path) as temporary:
                temporary.write_text(json.dumps(record))
        return record

    def _scene_files(self, scene: Scene) -> tuple[Path, Path]:
        scenario = scene.scenario()
        stem = f"{scene.name}-{_digest(scenario, scene.frames, _source_digest('scenario'))}"
        truth, detections = self.folder / f"{stem}-truth.h5", self.folder / f"{stem}-detections.h5"
        if not (truth.exists() and detections.exists()):
            write_scene(
                scenario, scene.seed, truth, detections, start=scene.frames.start, stop=scene.frames.stop
            )
        return truth, detections

    def _run(self, arguments: list[Any], log_path: Path) -> Record:
        command = [sys.executable, "-m", "benchmarks.peers.worker", *map(str, arguments)]
        with log_path.open("w") as log:
            process = subprocess.Popen(command, cwd=ROOT, env=os.environ | ONE_THREAD, stdout=log, stderr=log)
        try:
            breach = self._watch(process)
        finally:
            process.kill()
            process.wait()
        if breach:
            return {"status": breach}
        if process.returncode:
            print(f"{arguments[0]} failed: see {log_path}", file=sys.stderr)
            return {"status": "failed"}
        return {"status": "finished"} | json.loads(log_path.read_text().splitlines()[-1])

    def _watch(self, process: subprocess.Popen[bytes]) -> str | None:
        """Wait until the process ends, or name the cap that it breaks."""
        deadline = time.monotonic() + self.most_seconds
        while process.poll() is None:
            if time.monotonic() > deadline:
                return "stopped at the time cap"
            with suppress(OSError):  # it may just have ended
                if peak_megabytes(process.pid) > self.most_megabytes:
                    return "stopped at the memory cap"
            time.sleep(POLL_SECONDS)
        return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


@cache
def _source_digest(*subpackages: str) -> str:
    """Changes with the installed code of these parts of glmbx."""
    folders = [Path(glmbx.__file__).parent / name for name in subpackages]
    files = sorted(path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".so"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
