"""From the tracker's own frames to those that the settings ask for, for a command and the workflow alike."""

from collections.abc import Callable, Iterator

from glmbx.config.experiment import Experiment
from glmbx.core.catalogue import Catalogue, CatalogueIds
from glmbx.core.frame import Frame
from glmbx.tracking.measured import as_measured, with_own_times
from glmbx.tracking.subsets import Groups
from glmbx.tracking.unlinked import with_unlinked


def as_asked(
    tracks: Iterator[Frame],
    detections: Callable[[], Iterator[Frame]],
    settings: Experiment,
    groups: Groups | None,
    catalogue: Catalogue | None,
    tiles: int = 1,
) -> Iterator[Frame]:
    """With any catalogue's ids, measured positions, unlinked detections and values of groups."""
    if catalogue:
        tracks = map(CatalogueIds(catalogue, tiles).named, tracks)
    if settings.measured:
        tracks = as_measured(tracks, detections())
    if settings.keep_unlinked:
        tracks = with_unlinked(tracks, detections(), catalogue.next_id if catalogue else 0)
    if settings.measured and settings.known_model().rotates:
        tracks = with_own_times(tracks, detections())
    return map(groups.named, tracks) if groups else tracks
