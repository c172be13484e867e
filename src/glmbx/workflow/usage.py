"""The time and peak memory of a job, and of each frame that it tracks."""

import json
import os
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from glmbx.files.text import write_text

FINISHED = "finished"
"""The status of a run that gave tracks."""


class Meter:
    """Measures from its creation."""

    def __init__(self) -> None:
        self._started, self._setup = time.time(), time.process_time()
        self._peak_mb = 0.0
        self._frames: list[tuple[float, float, float]] = []
        self.notes: dict[str, Any] = {}
        """The few numbers that the job found, for the summary."""

    @contextmanager
    def frame(self, frame: float) -> Iterator[None]:
        self._peak_mb = max(self._peak_mb, peak_mb())
        with suppress(OSError):  # only Linux can start the peak afresh
            Path("/proc/self/clear_refs").write_text("5")
        start = time.perf_counter()
        yield
        self._frames.append((frame, time.perf_counter() - start, peak_mb()))

    def save(self, path: Path, threads: int) -> dict[str, Any]:
        """Write the job's record, and return its totals."""
        totals = {
            "job": path.stem,
            "threads": threads,
            "start": self._started,
            "seconds": time.time() - self._started,
            "cpu_seconds": time.process_time() + os.times().children_user + os.times().children_system,
            "memory_mb": max(self._peak_mb, peak_mb()),
            "setup_seconds": self._setup,
        }
        write_text(path, json.dumps(totals | {"frames": self._frames, "notes": self.notes}))
        return totals


def read_record(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


def peak_mb() -> float:
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )
