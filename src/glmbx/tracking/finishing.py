"""From the tracker's own frames to those that the settings ask for, for a command and the workflow alike."""

from collections.abc import Callable, Iterator

from glmbx.config.experiment import Experiment
from glmbx.core.frame import Frame
from glmbx.tracking.measured import as_measured
from glmbx.tracking.subsets import Groups
from glmbx.tracking.unlinked import with_unlinked


def as_asked(
    tracks: Iterator[Frame],
    detections: Callable[[], Iterator[Frame]],
    settings: Experiment,
    groups: Groups | None,
) -> Iterator[Frame]:
    """With any measured positions, unlinked detections and values of groups."""
    if settings.measured:
        tracks = as_measured(tracks, detections())
    if settings.keep_unlinked:
        tracks = with_unlinked(tracks, detections())
    return map(groups.named, tracks) if groups else tracks
