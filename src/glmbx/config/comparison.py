"""The settings of a comparison of trackers."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from glmbx.config.base import Positive, Settings

DETECTIONS, TRACKS = "{detections}", "{tracks}"

Entry = Annotated[dict[str, Any], BeforeValidator(lambda keys: {} if keys is None else keys)]
"""The keys that a data set or a tracker lays over the experiment."""


class Caps(Settings):
    """The `caps` section: where a tracker's `command` is stopped."""

    seconds: Annotated[Positive, Field(le=1e7)] = 3600
    """Its wall time."""
    memory_mb: Annotated[Positive, Field(le=1e9)] = 4000
    """The resident memory of all its processes together. Its job reserves this much."""


def _names_both_files(command: str) -> str:
    if DETECTIONS not in command or TRACKS not in command:
        raise ValueError(f"should read {DETECTIONS} and write {TRACKS}, so it needs both words")
    return command


class Command(Settings):
    """Another tracker, as an entry of `trackers` gives it."""

    command: Annotated[str, AfterValidator(_names_both_files)]
    """A line for the shell."""
    directory: Path = Path()
    """Where it runs: by default, the folder of the file that names it."""
