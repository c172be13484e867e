"""Known identities: telling the tracker of them, and cutting its tracks wherever they break them."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.config.model_parts import MAX_FEATURES, FeatureModel
from glmbx.core.attributes import FEATURE, GROUP, KNOWN
from glmbx.core.frame import Frame, side_by_side, stack
from glmbx.core.ids import NO_PARENT, check_track_limit
from glmbx.errors import InputError
from glmbx.joining.fragments import NONE, Indices, with_room
from glmbx.models.attributes.parameters import used_features
from glmbx.tracking.unlinked import lone_rows

# To the tracker a tag is a feature that never changes. Multiples of this ratio spread evenly over its range.
GOLDEN_SECTION = (5**0.5 - 1) / 2
TAG_FEATURE = FeatureModel(mean=0.5, spread=0.5, noise=1e-4, outlier_share=1e-6)
FRAGMENT = np.dtype([("track", "i8"), ("before", "i8"), ("tag", "i8"), ("began", "i8"), ("ended", "i8")])

log = logging.getLogger("glmbx")


def check_can_be_tagged(model: Model) -> None:
    if len(model.sensors or ()) > 1:
        raise InputError("`known` needs one sensor: of several, a row of a track names only one's detection")


def with_tag_feature(model: Model) -> Model:
    if len(used_features(model)) == MAX_FEATURES:
        model = model.model_copy(update={"score_feature": None})
    if len(used_features(model)) == MAX_FEATURES:
        log.info(
            "Beside %d features, known identities mend the tracks but cannot guide the linking", MAX_FEATURES
        )
        return model
    return model.model_copy(update={"features": (model.features or {}) | {KNOWN: TAG_FEATURE}})


def with_tag_values(detections: Frame) -> Frame:
    if KNOWN not in detections.columns:
        return detections
    codes = detections.columns[KNOWN]
    values = np.where(codes == NONE, np.nan, codes * GOLDEN_SECTION % 1)
    return replace(detections, columns=detections.columns | {FEATURE + KNOWN: values})


def tags_of(detections: Frame) -> Indices:
    """Each row's tag, or NONE. Those of different groups differ."""
    codes = detections.columns[KNOWN]
    return np.where(codes == NONE, NONE, (np.int64(1) << 32) * detections.columns.get(GROUP, 0) + codes)


def check_tags(
    detections: Iterable[Frame], objects: int | None, source: str, place_of: Callable[[int], str]
) -> None:
    """Refuse tags that no tracks could obey. `place_of` names a data row."""
    firsts: dict[int, dict[int, int]] = {}
    for frame in filter(len, detections):
        tags = tags_of(frame)
        seen: dict[int, int] = {}
        for row, tag in sorted(
            zip(*(own[tags != NONE].tolist() for own in (frame.columns["row"], tags)), strict=True)
        ):
            if seen.setdefault(tag, row) != row:
                raise InputError(
                    f"{source}: {place_of(seen[tag])} and {place_of(row)} have the same known identity in "
                    "one frame, but a track takes one detection a frame"
                )
            own = firsts.setdefault(tag >> 32, {})
            own.setdefault(tag, row)
            if objects and len(own) > objects:
                rows = list(own.values())
                named = ", ".join(map(place_of, rows[:-1][:5])) + (", ..." if len(rows) > 6 else "")
                raise InputError(
                    f"{source}: `objects` is {objects}, but {place_of(row)} has a known identity beyond the "
                    f"{objects} of {named}"
                )


class TagCutter:
    """Cuts tracks into fragments that each have at most one tag. Those of one tag do not overlap in time.

    A tagged detection that no track took becomes a fragment too.
    """

    def __init__(self) -> None:
        self._fragments, self._count, self._frames = np.empty(0, FRAGMENT), 0, 0
        self._latest, self._is_open = np.empty(0, np.int64), np.empty(0, bool)
        self._holders: dict[int, int] = {}

    @property
    def fragments(self) -> NDArray[np.void]:
        """By its id: each one's `tag`, and the one `before` it in its track."""
        return self._fragments[: self._count]

    def cut(self, tracks: Iterable[Frame], detections: Iterable[Frame]) -> Iterator[Frame]:
        for frame, seen in side_by_side(tracks, detections):
            self._frames += 1
            yield self._cut(frame, seen)

    def _cut(self, frame: Frame, seen: Frame | None) -> Frame:
        tags = np.full(len(frame), NONE)
        if seen is not None:
            unused = (seen.columns[KNOWN] != NONE) & ~np.isin(seen.columns["row"], frame.columns["detection"])
            frame = stack([frame, lone_rows(frame, seen.take(unused), np.full(unused.sum(), NONE, np.int32))])
            taken = frame.columns["detection"]
            tags = np.full(len(frame), NONE)
            tags[taken >= 0] = tags_of(seen)[seen.places_of(taken[taken >= 0])]
        # The last entry of these tables stands for NONE, and is never open.
        tracks, size = frame.columns["track"], int(frame.columns["track"].max(initial=0)) + 2
        self._latest, self._is_open = with_room(self._latest, size, NONE), with_room(self._is_open, size)
        claims = {row: int(tags[row]) for row in np.flatnonzero(tags != NONE).tolist()}
        displaced = [self._make_way(tracks[row], tag) for row, tag in claims.items()]

        is_shown = self._is_open[tracks] | (frame.columns["detection"] >= 0)
        ids, new = self._latest[tracks], np.flatnonzero(is_shown & ~self._is_open[tracks])
        self._fragments = with_room(self._fragments, self._count + len(new))
        added = self._fragments[self._count : self._count + len(new)]
        added["track"], added["before"], added["tag"], added["began"] = (
            tracks[new],
            ids[new],
            NONE,
            self._frames,
        )
        ids[new], self._count = self._count + np.arange(len(new)), self._count + len(new)
        check_track_limit(self._count)
        self._latest[tracks[new]], self._is_open[tracks[new]] = ids[new], True
        self._latest[NONE], self._is_open[NONE] = NONE, False
        self._fragments["ended"][ids[is_shown]] = self._frames
        for row, tag in claims.items():
            self._fragments["tag"][ids[row]], self._holders[tag] = tag, ids[row]
        # A displaced track may only have taken one wrong detection, so what follows that is a fragment apart.
        self._is_open[[track for track in displaced if track != NONE and not self._has_tag(track)]] = False
        columns = {"track": ids.astype(np.int32)}
        if "parent" in frame.columns:
            is_first = self._fragments["before"][ids] == NONE
            columns["parent"] = np.where(is_first, self._latest[frame.columns["parent"]], NO_PARENT).astype(
                np.int32
            )
        return replace(frame, columns=frame.columns | columns).take(is_shown)

    def _has_tag(self, track: int) -> bool:
        return bool(self._fragments["tag"][self._latest[track]] != NONE)

    def _make_way(self, track: int, tag: int) -> int:
        """Close the fragments that could not go on once this track has this tag. Returns any other track."""
        holder, own = self._holders.get(tag, NONE), self._latest[track] if self._is_open[track] else NONE
        if own != NONE and own == holder:
            return NONE
        fragments = self._fragments
        if own != NONE and (
            self._has_tag(track) or (holder != NONE and fragments["ended"][holder] >= fragments["began"][own])
        ):
            self._is_open[track] = False
        if holder == NONE or self._latest[other := int(fragments["track"][holder])] != holder:
            return NONE
        self._is_open[other] = False
        return other
