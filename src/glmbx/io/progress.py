"""Progress bars for long work."""

import logging
import sys
from typing import NoReturn

from tqdm import tqdm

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
