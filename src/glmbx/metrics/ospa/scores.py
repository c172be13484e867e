"""The table of scores: OSPA, OSPA(2) and GOSPA at every frame."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import pandas as pd

from glmbx.config.evaluation import Evaluation
from glmbx.core.clock import Time
from glmbx.core.frame import Frame
from glmbx.metrics.alignment.timeline import steps
from glmbx.metrics.ospa.window import ScoreWindow
from glmbx.native.threads import usable_threads

COUNTS = ["frame", "true_count", "estimated_count"]
PARTS = ["localisation", "cardinality"]
GOSPA = ["gospa", "gospa_localisation", "gospa_missed", "gospa_false"]


def score_frames(
    truth: Iterable[Frame],
    tracks: Iterable[Frame],
    evaluation: Evaluation,
    *,
    threads: int | None = None,
    first: float | None = None,
    last: float | None = None,
    with_ospa: bool = True,
    time_of: Callable[[int], Time] = int,
) -> pd.DataFrame:
    """Score two streams of frames, each by rising time and with a `track` column of integer ids.

    Gives a row for each frame from `first` to `last` inclusive; by default, the span of the two streams.
    Earlier frames only fill the window, so a run scored in blocks gives the same bits as one scored whole.
    A frame that a stream skips is empty. Long stretches in which the whole window is empty have no rows.
    The columns are frame, true_count, estimated_count, ospa, ospa2, then each metric's `_localisation` and
    `_cardinality`, then those of GOSPA. Without `with_ospa`, the columns of OSPA and GOSPA, which share an
    assignment, are left out. `time_of` gives the time to show for a whole frame number.
    """
    window = ScoreWindow(evaluation, usable_threads(threads))
    metrics = ["ospa", "ospa2"] if with_ospa else ["ospa2"]
    rows = []
    for step in steps(truth, tracks, evaluation.window, first, last, time_of):
        time = time_of(step.truth.time) if isinstance(step.truth.time, int) else step.truth.time
        window.advance(
            step.tick, replace(step.truth, time=time), replace(step.tracks, time=time), step.last_tick
        )
        if first is None or step.truth.time >= first:
            ospa, gospa = window.ospa_and_gospa() if with_ospa else (None, ())
            distances = [ospa, window.ospa2()] if ospa else [window.ospa2()]
            totals = [distance.total for distance in distances]
            parts = [getattr(distance, part) for distance in distances for part in PARTS]
            rows.append((time, len(step.truth), len(step.tracks), *totals, *parts, *gospa))
    scores = [*metrics, *(f"{metric}_{part}" for metric in metrics for part in PARTS)]
    scores += GOSPA if with_ospa else []
    table = pd.DataFrame(rows, columns=COUNTS + scores)
    return table if rows else table.astype(dict.fromkeys(COUNTS, "int64") | dict.fromkeys(scores, "float64"))
