"""The warning for a run that finds no tracks."""

import warnings
from collections.abc import Collection

from glmbx.errors import InputWarning
from glmbx.io.formats.blocks import BlockReader
from glmbx.workflow.files import SMOOTHED
from glmbx.workflow.run import Run


def warn_of_no_tracks(run: Run, streams: Collection[str]) -> None:
    """For the job that has just finished these streams."""
    for stream in (stream for stream in run.streams if stream in streams):
        # Unlike the final file, the blocks never hold unlinked detections. A trial has deleted its own.
        paths = [run.files.tracks(stream)] if run.is_one_job else run.finished_blocks(stream)
        if not BlockReader(paths, "tracks").counts.any():
            kind = "smoothed tracks" if stream == SMOOTHED else "tracks"
            message = f"{run.label}no {kind} were found; check the detections, their units and the model"
            warnings.warn(message, InputWarning, stacklevel=2)
