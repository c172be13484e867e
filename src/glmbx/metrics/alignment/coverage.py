"""Noticing truth that covers only some frames or objects, or that numbers its frames otherwise."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from glmbx.core.clock import FULL_FRAME_ROWS
from glmbx.core.frame import Frame
from glmbx.metrics.alignment.frames import Alignment, Side

# Tracks start late, linger and are sometimes false, so a little of them always lies outside the truth.
LEAST_SHARE, FEWEST_FRAMES = 0.1, 3
LEAST_RECALL = 0.7
SAMPLE_FRAMES, SAMPLE_ROWS = 30, 200_000


def findings(
    frames: Alignment, cutoff: float, annotated: str | None, shown: Callable[[float], str]
) -> Iterator[str]:
    """A sentence for each way in which the truth seems not to be that of all the tracks."""
    if not all(counts.any() for counts in frames.counts.values()):
        return
    if shift := _shift(frames):
        yield (
            f"the tracks fit the truth best one frame {'later' if shift > 0 else 'earlier'}, as when one "
            "table numbers its frames from 1 and the other from 0. Move the truth one frame "
            f"{'back' if shift > 0 else 'on'}"
        )
        return
    if not annotated and len(missing := _unannotated_times(frames)):
        yield (
            f"the truth lacks {len(missing):,} of the tracks' frames, first {shown(missing[0])}, so the "
            "tracks there count as false. If only some frames are annotated, give --annotated frames, or "
            "the `annotated` key"
        )
    if annotated != "objects" and (share := _unannotated_share(frames, cutoff)):
        yield (
            f"{share:.0%} of the tracks' rows are in lasting tracks that follow no true object, and count as "
            "false. If only some objects are annotated, give --annotated objects, or the `annotated` key"
        )
    if len(missing := frames.times[_gaps(frames, "tracks", "truth")]):
        yield (
            f"the tracks skip {len(missing):,} of the truth's frames, first {shown(missing[0])}, so every "
            "object there counts as missed. If those frames were not recorded, give --skipped-frames "
            "dropped, or the `skipped_frames` key"
        )


def followed_objects(frames: Alignment, cutoff: float) -> pd.DataFrame:
    """The pairs of a `track` and the `true` id of an object that it follows.

    It is then that object's nearest track, within the cutoff, in at least half of the frames that hold both.
    """
    hits = [pd.DataFrame({"track": [], "true": [], "hits": []}, dtype=np.int64)]
    for truth, tracks in _both(frames, 0, len(frames)):
        true, found = _matches(truth, tracks, cutoff)
        hits.append(pd.DataFrame({"track": found, "true": true, "hits": 1}))
        if len(hits) > SAMPLE_FRAMES:
            hits = [pd.concat(hits).groupby(["track", "true"], as_index=False).sum()]
    pairs = pd.concat(hits).groupby(["track", "true"], as_index=False).sum()
    together = np.zeros(len(pairs), np.int64)
    for truth, tracks in _both(frames, 0, len(frames)):
        together += np.isin(pairs["true"], truth.columns["track"]) & np.isin(
            pairs["track"], tracks.columns["track"]
        )
    return pairs[2 * pairs["hits"] >= together]


def following(frames: Alignment, pairs: pd.DataFrame, begin: int, end: int) -> Iterator[Frame]:
    """The rows of tracks whose object is annotated in their frame."""
    for truth, tracks in _both(frames, begin, end):
        wanted = pairs["track"][np.isin(pairs["true"], truth.columns["track"])]
        yield tracks.take(np.isin(tracks.columns["track"], wanted))


def _both(frames: Alignment, begin: int, end: int) -> Iterator[tuple[Frame, Frame]]:
    """The frames in which both tables have rows."""
    kept = (frames.counts["truth"] > 0) & (frames.counts["tracks"] > 0)
    ticks = set(frames.ticks[begin:end][kept[begin:end]].tolist())
    sides: tuple[Side, Side] = ("truth", "tracks")
    truth, tracks = ((f for f in frames.frames(side, begin, end) if f.time in ticks) for side in sides)
    return zip(truth, tracks, strict=True)


def _matches(truth: Frame, tracks: Frame, cutoff: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The true ids that have a track within the cutoff, and the nearest track of each."""
    distance, nearest = KDTree(tracks.position).query(truth.position, distance_upper_bound=cutoff)
    near = distance < cutoff
    return truth.columns["track"][near], tracks.columns["track"][nearest[near]]


def _gaps(frames: Alignment, side: Side, other: Side) -> NDArray[np.bool_]:
    """The frames that a table lacks between two full ones of its own, though the other has rows there."""
    listed = np.flatnonzero(frames.lists(side))
    full = np.concatenate([[False], frames.counts[side][listed] >= FULL_FRAME_ROWS, [False]])
    after = np.searchsorted(listed, np.arange(len(frames)))
    return np.asarray(~frames.lists(side) & (frames.counts[other] > 0) & full[after] & full[after + 1])


def _unannotated_times(frames: Alignment) -> NDArray[np.float64]:
    counts = frames.counts["tracks"]
    missing = ~frames.lists("truth") & (counts > 0)
    many = missing.sum() >= FEWEST_FRAMES and counts[missing].sum() > LEAST_SHARE * counts.sum()
    return frames.times[missing if many or _gaps(frames, "truth", "tracks").any() else []]


def _unannotated_share(frames: Alignment, cutoff: float) -> float:
    """The share of rows in lasting tracks that follow no object, if it is large and the others fit well."""
    annotated = np.flatnonzero(frames.counts["truth"])
    if frames.counts["tracks"][annotated].sum() * (1 - LEAST_SHARE) < frames.counts["truth"].sum():
        return 0
    sample = _middle(annotated, frames.counts["tracks"], FEWEST_FRAMES)
    ids, found, seen = [], [], 0
    for truth, tracks in _both(frames, sample[0], sample[-1] + 1):
        ids.append(tracks.columns["track"])
        found.append(_matches(truth, tracks, cutoff)[1])
        seen += len(found[-1])
    if seen < LEAST_RECALL * frames.counts["truth"][sample].sum():
        return 0
    tracks_ids, lengths = np.unique(np.concatenate(ids), return_counts=True)
    hits = pd.Series(np.concatenate(found)).value_counts().reindex(tracks_ids, fill_value=0).to_numpy()
    share = lengths[(4 * hits < lengths) & (2 * lengths >= len(sample))].sum() / lengths.sum()
    return float(share) if share >= LEAST_SHARE and len(sample) >= FEWEST_FRAMES else 0


def _shift(frames: Alignment) -> int:
    """1 or -1 if the truth ends that many frames after the tracks and fits them better so; or else 0."""
    true, estimated = (np.flatnonzero(frames.counts[side]) for side in frames.counts)
    late_start, late_end = (int(frames.ticks[true[end]] - frames.ticks[estimated[end]]) for end in (0, -1))
    # A filter's tracks start a frame late and lag a little, so an early start of the truth shows nothing.
    shift = late_end if abs(late_end) == 1 and late_start * late_end >= 0 else int(late_start == 1)
    usable = true[np.isin(true, estimated) & np.isin(true - shift, estimated)]
    if not shift or not len(usable):
        return 0

    def distances(index: int, offset: int) -> NDArray[np.float64]:
        truth, tracks = (
            next(frames.frames("truth", index, index + 1)),
            next(frames.frames("tracks", index - offset, index - offset + 1)),
        )
        return np.asarray(KDTree(tracks.position).query(truth.position[:SAMPLE_ROWS])[0])

    sample = _middle(usable, frames.counts["tracks"], 1)
    plain, shifted = (np.concatenate([distances(index, offset) for index in sample]) for offset in (0, shift))
    lead = np.sign(plain - shifted).sum()
    return shift if lead > 3 * math.sqrt(len(plain)) and np.median(shifted) < 0.9 * np.median(plain) else 0


def _middle(indices: NDArray[np.intp], counts: NDArray[np.int64], fewest: int) -> NDArray[np.intp]:
    """A run of the indices at their middle, of a bounded number of rows."""
    size = int(np.clip(SAMPLE_ROWS // counts.max(), fewest, SAMPLE_FRAMES))
    return indices[max(0, (len(indices) - size) // 2) :][:size]
