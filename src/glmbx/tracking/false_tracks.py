"""Withholding the tracks of false detections that recur, as a detector makes of a post or a shadow.

They move as plausibly as objects, so the filter follows them. Only their scores tell them apart.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.core.attributes import attributes_of
from glmbx.core.estimates import Estimates
from glmbx.core.frame import Arrays, Floats, Frame
from glmbx.models.clutter import score_odds

# A detector scores one thing alike from frame to frame, so all a track's scores count as this many.
INDEPENDENT_SCORES = 3
# A track that has had no row for so many frames is forgotten.
MEMORY = 2000
TALLY = np.dtype([("track", "i8"), ("log_odds", "f8"), ("detections", "f8"), ("last_frame", "i8")])


def seems_false(log_odds: NDArray[Any], detections: NDArray[Any], share: float) -> NDArray[np.bool_]:
    """For tracks with these sums over their detections, where `share` of all tracks are false."""
    evidence = log_odds * INDEPENDENT_SCORES / np.maximum(detections, INDEPENDENT_SCORES)
    return evidence < math.log(share / (1 - share))


class FalseTrackFilter:
    """For one stream of tracks. Each is judged by its detections up to the end of the frames at hand."""

    def __init__(self, model: Model) -> None:
        self._model, self._share = model, model.recurring_clutter or 0.0
        self._tally, self._frames = np.empty(0, TALLY), 0
        # The detections whose frames have not yet come out.
        self._waiting: Arrays = {"time": np.empty(0), "row": np.empty(0, np.int64), "log_odds": np.empty(0)}
        self.withheld = 0
        """How many rows."""

    def expect(self, detections: Frame) -> None:
        count = len(detections)
        added = {
            "time": np.full(count, detections.time),
            "row": detections.columns.get("row", np.arange(count)),
            "log_odds": np.log(score_odds(self._model, attributes_of(detections.columns), count)),
        }
        order = added["row"].argsort()
        self._waiting = {key: np.append(values, added[key][order]) for key, values in self._waiting.items()}

    def shown(self, frames: Sequence[Frame]) -> list[Frame]:
        if not frames:
            return []
        false = self._false_tracks(
            np.concatenate([frame.columns["track"] for frame in frames]),
            np.concatenate([*map(self._log_odds, frames)]),
            len(frames),
        )
        self._waiting = {key: v[self._waiting["time"] > frames[-1].time] for key, v in self._waiting.items()}
        kept = [frame.take(~np.isin(frame.columns["track"], false)) for frame in frames]
        self.withheld += sum(map(len, frames)) - sum(map(len, kept))
        return kept

    def shown_estimates(self, estimates: Estimates, attributes: Arrays) -> Estimates:
        """In place of `expect` and `shown`, for one frame whose detections have these attributes."""
        seen = estimates.detection >= 0
        taken = {key: values.take(estimates.detection[seen]) for key, values in attributes.items()}
        log_odds = np.full(len(estimates), np.nan)
        log_odds[seen] = np.log(score_odds(self._model, taken, int(seen.sum())))
        kept = ~np.isin(estimates.track, self._false_tracks(estimates.track, log_odds, 1))
        self.withheld += len(kept) - int(kept.sum())
        return replace(estimates, **{name: v[kept] for name, v in vars(estimates).items() if v is not None})

    def _log_odds(self, tracks: Frame) -> Floats:
        """Of each row's detection, or NaN."""
        own, taken = self._waiting["time"] == tracks.time, tracks.columns["detection"]
        places = np.where(taken >= 0, self._waiting["row"][own].searchsorted(taken), -1)
        return np.append(self._waiting["log_odds"][own], np.nan)[places]

    def _false_tracks(self, tracks: NDArray[np.int32], log_odds: Floats, frames: int) -> NDArray[np.int64]:
        """Add the rows of so many frames to the tally, and judge all tracks in it."""
        self._frames += frames
        old = self._tally[self._tally["last_frame"] > self._frames - MEMORY]
        ids, places = np.unique(np.append(old["track"], tracks), return_inverse=True)
        tally = self._tally = np.zeros(len(ids), TALLY)
        tally["track"], tally[places[: len(old)]], places = ids, old, places[len(old) :]
        tally["log_odds"] += np.bincount(places, np.nan_to_num(log_odds), len(ids))
        tally["detections"] += np.bincount(places, ~np.isnan(log_odds), len(ids))
        tally["last_frame"][places] = self._frames
        return ids[seems_false(tally["log_odds"], tally["detections"], self._share)]

    def state(self) -> Arrays:
        tally = {f"tally_{name}": self._tally[name].copy() for name in TALLY.names or ()}
        return tally | self._waiting | {"counts": np.array([self._frames, self.withheld])}

    def restore(self, state: Arrays) -> None:
        self._tally = np.empty(len(state["tally_track"]), TALLY)
        for name in TALLY.names or ():
            self._tally[name] = state[f"tally_{name}"]
        self._waiting = {key: state[key] for key in self._waiting}
        self._frames, self.withheld = state["counts"].tolist()
