"""Run a line of the shell, measure it, and stop it at a cap."""

import math
import os
import subprocess
import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from glmbx.config.comparison import Caps
from glmbx.workflow.usage import FINISHED, peak_mb

# Memory is looked at after this share of the time so far, within these bounds in seconds.
POLL_SHARE, POLL_SECONDS = 0.05, (0.01, 0.25)


class Outcome(NamedTuple):
    status: str
    seconds: float
    memory_mb: float


def run_capped(line: str, directory: Path, variables: Mapping[str, str], caps: Caps) -> Outcome:
    """It prints where this process does. Whatever it starts is ended with it."""
    began = time.perf_counter()
    shell = psutil.Popen(
        ["/bin/sh", "-c", line], cwd=directory, env={**os.environ, **variables}, stdin=subprocess.DEVNULL
    )
    family: set[psutil.Process] = {shell}
    with ThreadPoolExecutor(1) as waiter:
        ended = waiter.submit(_wait_for, shell.pid)
        try:
            breach, memory = _watch(family, ended, began, caps)
        finally:
            _end(family)
    code, finished, counted = ended.result()
    seconds, memory = finished - began, max(memory, counted)
    failure = f"failed with exit status {code}" if code > 0 else f"failed with signal {-code}"
    return Outcome(
        breach or _breach(seconds, memory, caps) or (failure if code else FINISHED), seconds, memory
    )


def _wait_for(pid: int) -> tuple[int, float, float]:
    """Its exit status, its end, and the peak memory that the system counted, which a look may have missed."""
    _, status, usage = os.wait4(pid, 0)
    counted = usage.ru_maxrss * (1 if psutil.MACOS else 1024) / 1e6
    # The count starts at the peak of the process that started it, so a lower one says nothing.
    return os.waitstatus_to_exitcode(status), time.perf_counter(), counted if counted > peak_mb() else 0


def _watch(family: set[psutil.Process], ended: Future, began: float, caps: Caps) -> tuple[str, float]:
    """Until the shell ends or passes a cap. `family` gains the processes that it starts."""
    (shell,), peak = family, 0.0
    while True:
        with suppress(psutil.Error):
            family.update(shell.children(recursive=True))
        family -= {process for process in family if not process.is_running()}
        peak, seconds = max(peak, math.fsum(map(_resident_mb, family))), time.perf_counter() - began
        if breach := _breach(seconds, peak, caps):
            return breach, peak
        if wait([ended], min(max(POLL_SHARE * seconds, POLL_SECONDS[0]), POLL_SECONDS[1])).done:
            return "", peak


def _breach(seconds: float, memory_mb: float, caps: Caps) -> str:
    if seconds > caps.seconds:
        return f"passed the time cap of {caps.seconds:g} s"
    return f"passed the memory cap of {caps.memory_mb:g} MB" if memory_mb > caps.memory_mb else ""


def _resident_mb(process: psutil.Process) -> float:
    with suppress(psutil.Error):
        return float(process.memory_info().rss / 1e6)
    return 0


def _end(family: set[psutil.Process]) -> None:
    """Each is suspended first, so that none starts another meanwhile."""
    pending = list(family)
    while pending:
        with suppress(psutil.Error):
            (process := pending.pop()).suspend()
            pending += (children := set(process.children()) - family)
            family |= children
    for process in family:
        with suppress(psutil.Error):
            process.kill()
