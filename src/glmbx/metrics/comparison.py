"""Scoring a table of tracks against the truth, on any clock and in any number of blocks."""

import logging
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from glmbx.config.evaluation import Evaluation
from glmbx.config.reading import Reading
from glmbx.core.frame import Frame, Recording
from glmbx.errors import InputWarning
from glmbx.metrics.alignment.frames import Alignment
from glmbx.metrics.identity.divisions import matched_nodes
from glmbx.metrics.identity.scores import IdentityScores, identity_scores
from glmbx.metrics.ospa.scores import score_frames
from glmbx.native.threads import usable_threads


class Comparison:
    """The frames of two tables that are to be scored."""

    def __init__(self, truth: Recording, tracks: Recording, evaluation: Evaluation, reading: Reading) -> None:
        self._evaluation = evaluation
        self._frames = Alignment(truth, tracks, reading)
        if reading.skipped_frames == "dropped":
            # Before the first track and after the last, the tracker may just have found nothing.
            listed = self._frames.lists("tracks")
            between = np.maximum.accumulate(listed) & np.maximum.accumulate(listed[::-1])[::-1]
            self._frames = self._frames.only(listed | ~between)

    def warn_of_doubts(self, source: object, shown: Callable[[float], str]) -> None:
        """Warn if the truth, from `source`, seems not to be that of all the tracks."""
        from glmbx.metrics.alignment.coverage import findings  # SciPy would slow the start of every job

        if self._frames.snapped:
            notice = "%s: %s of the tracks' times differ a little from the truth's, and count as those"
            logging.getLogger("glmbx").info(notice, source, f"{self._frames.snapped:,}")
        for finding in findings(self._frames, self._evaluation.cutoff, self._evaluation.annotated, shown):
            warnings.warn(f"{source}: {finding}", InputWarning, stacklevel=2)

    def scores(
        self, threads: int | None, part: tuple[int, int, int] = (0, 1, 1), with_ospa: bool = True
    ) -> pd.DataFrame:
        """The table of `score_frames`, for a `part` of the frames: from and to so many, out of so many."""
        evaluation, frames = self._evaluation, self._scored()
        begin, end = (len(frames) * edge // part[2] for edge in part[:2])
        if begin == end:
            return score_frames([], [], evaluation, with_ospa=with_ospa)
        start = max(0, begin + 1 - evaluation.window)
        return score_frames(
            *self._streams(frames, start, end),
            evaluation,
            threads=threads,
            # The empty frames before a block's first are its own too.
            first=int(frames.ticks[begin - 1]) + 1 if begin else 0,
            last=int(frames.ticks[end - 1]),
            with_ospa=with_ospa,
            time_of=frames.time_of,
        )

    def identity_scores(self, threads: int | None) -> IdentityScores:
        frames = self._scored()
        return identity_scores(
            lambda: self._streams(frames, 0, len(frames)), self._evaluation.cutoff, usable_threads(threads)
        )

    def matched_nodes(self, threads: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        frames = self._scored()
        streams = self._streams(frames, 0, len(frames))
        return matched_nodes(*streams, self._evaluation.cutoff, usable_threads(threads))

    def _scored(self) -> Alignment:
        frames = self._frames
        return frames.only(frames.lists("truth")) if self._evaluation.annotated else frames

    def _streams(self, frames: Alignment, start: int, end: int) -> tuple[Iterable[Frame], Iterable[Frame]]:
        """The truth and the tracks."""
        tracks = frames.frames("tracks", start, end)
        if self._evaluation.annotated == "objects":
            from glmbx.metrics.alignment.coverage import followed_objects, following

            tracks = following(frames, followed_objects(frames, self._evaluation.cutoff), start, end)
        return frames.frames("truth", start, end), tracks
