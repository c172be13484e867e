"""Progress bars for long work."""

import logging
import sys
from collections.abc import Iterable, Iterator
from typing import NoReturn

from tqdm import tqdm

from glmbx.core.frame import Frame

QUIET_SECONDS = 2


def progress_bar(task: str, total: int | None, unit: str = "rows") -> "tqdm[NoReturn]":
    """A bar that appears only if notices are on and the work is slow. A log file gets few updates."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        desc=task,
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        delay=QUIET_SECONDS,
        mininterval=0.2 if on_terminal else 5,
        leave=not on_terminal,
        disable=not logging.getLogger("glmbx").isEnabledFor(logging.INFO),
    )


def with_progress(frames: Iterable[Frame], task: str, rows: int) -> Iterator[Frame]:
    """Pass on frames that hold so many `rows` in all, counting each once it has been dealt with."""
    with progress_bar(task, rows) as bar:
        for frame in frames:
            yield frame
            bar.update(len(frame))
