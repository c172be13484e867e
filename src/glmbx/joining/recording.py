"""The pass over the whole recording, for a command and the workflow alike."""

import logging
import math
import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from glmbx.config.experiment import Experiment
from glmbx.config.model import Model
from glmbx.core.frame import Frame, side_by_side
from glmbx.errors import InputWarning
from glmbx.joining.choice import Choice, choose_joins, obeying_tags
from glmbx.joining.fragments import NONE, FragmentList, Fragments
from glmbx.joining.joins import Joins
from glmbx.joining.tags import TagCutter
from glmbx.models.attributes.parameters import used_features

Frames = Callable[[], Iterable[Frame]]

# A warning needs so many tracks to be in pieces, and this share of them.
LEAST_BROKEN, LEAST_BROKEN_SHARE = 3, 0.1
# Suspected breaks are counted under a guess that has fewer than half of the ends break, so fewer suffice.
SUSPECTED_SHARE = 0.05
# The number of tracks has a ceiling if it returns to its highest so often, for this share of the time.
LEAST_RETURNS, LEAST_FULL_SHARE = 4, 0.25

log = logging.getLogger("glmbx")


class Joining:
    """`tracks` and `detections` each give their frames afresh. Without `detections`, no feature is used."""

    def __init__(
        self, tracks: Frames, detections: Frames | None, settings: Experiment, model: Model, step: float
    ) -> None:
        self._tracks, self._detections, self._settings = tracks, detections, settings
        self._model, self._step = model, step
        self._cutter = TagCutter()
        self.missed = 0.0
        """The expected number of true joins that were not made, less the wrong ones that were."""

    def fragments(self) -> Iterable[Frame]:
        """The frames to which the joins apply."""
        if not (self._settings.known and self._detections):
            return self._tracks()
        self._cutter = TagCutter()
        return self._cutter.cut(self._tracks(), self._detections())

    def joins(self, threads: int) -> Joins | None:
        """None if nothing is to change."""
        settings, model = self._settings, self._model
        listed = FragmentList(model, self._step, threads)
        features = self._detections() if self._detections and used_features(model) else ()
        for frame, seen in side_by_side(self.fragments(), features):
            listed.add(frame, seen)
        fragments = listed.finish()
        choice = choose_joins(
            fragments, settings.objects, not settings.known, _longest_gap(model, self._step), threads
        )
        if settings.known and len(fragments):
            choice = obeying_tags(fragments, self._cutter.fragments, choice, settings.objects)
        self.missed = choice.missed - float((1 - choice.probability[choice.probability >= 0]).sum())
        _announce(fragments, choice, settings)
        if choice.is_kept.all() and (choice.before == NONE).all() and not settings.known:
            return None
        return Joins.of(fragments, choice.before, choice.is_kept, choice.probability)

    def frames(self, threads: int) -> Iterator[Frame]:
        joins = self.joins(threads)
        yield from joins.applied(self.fragments()) if joins else self.fragments()


def breaks_among(fragments: Fragments, model: Model, step: float, threads: int) -> float:
    """The expected number of fragments that continue another."""
    choice = choose_joins(fragments, None, False, _longest_gap(model, step), threads)
    return choice.missed + float(choice.probability[choice.before != NONE].sum())


def _longest_gap(model: Model, step: float) -> float:
    """In steps, from a detection to the next."""
    return math.inf if model.longest_gap is None else model.longest_gap / step + 1 + 1e-9


def _announce(fragments: Fragments, choice: Choice, settings: Experiment) -> None:
    tracks = int((choice.is_kept & (choice.before == NONE)).sum())
    if tracks < choice.is_kept.sum():
        log.info(
            "Over the whole recording, %s pieces were joined into %s tracks",
            f"{choice.is_kept.sum():,}",
            f"{tracks:,}",
        )
    if rows := int(fragments.ends["rows"][~choice.is_kept].sum()):
        log.info(
            "%s rows are left out, of tracks that none of the %d objects can have made",
            f"{rows:,}",
            settings.objects,
        )
    if settings.objects or not tracks:
        return
    least = max(LEAST_BROKEN, LEAST_BROKEN_SHARE * tracks)
    if (most := _ceiling(fragments)) and tracks - most >= min(least, most / 4):
        _warn(
            f"there are {tracks:,} tracks, but never more than {most:,} at once, and often just that "
            f"many, so they may be in pieces. If the same objects are there throughout, give --objects {most}"
        )
    elif choice.missed >= least:
        _warn(
            f"about {choice.missed:,.0f} of the {tracks:,} tracks continue others, but the detections do "
            "not show which. --feature, --known or --objects may settle that"
        )
    elif choice.suspected >= SUSPECTED_SHARE * tracks:
        _warn(
            f"some of the {tracks:,} tracks may be in pieces: starts follow nearby ends more often than by "
            "chance, but too few to learn from. --objects, --known or --feature may settle that"
        )


def _ceiling(fragments: Fragments) -> int:
    """The most tracks at once, if their number keeps returning to that as in a closed arena; else 0."""
    if fragments.identity["group"].any():
        return 0
    times, places = np.unique(
        np.append(fragments.starts["time"], fragments.ends["time"] + 1), return_inverse=True
    )
    counts = np.bincount(places, np.repeat([1, -1], len(fragments))).cumsum()
    is_full = counts[:-1] == counts.max()
    is_usual = np.diff(times) @ is_full >= LEAST_FULL_SHARE * np.ptp(times)
    return int(counts.max()) if is_usual and is_full.sum() >= LEAST_RETURNS else 0


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
