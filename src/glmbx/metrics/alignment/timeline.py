"""Lines up a stream of true frames with one of estimated frames, and fills in the frames that both skip."""

import heapq
import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, islice
from math import ceil, floor, inf
from numbers import Integral
from typing import NamedTuple

import numpy as np

from glmbx.core.clock import Time
from glmbx.core.frame import Frame
from glmbx.errors import InputError

LONGEST_EMPTY_STRETCH = 10_000
MAX_SKIPPED_FRAMES = 1_000_000
NO_POINTS = np.empty((0, 2))


class Step(NamedTuple):
    tick: int
    """What the window counts: the frame number, or the rank of the time if times are not all whole."""
    truth: Frame
    tracks: Frame
    last_tick: float = inf
    """No later step has a higher tick."""


def steps(
    truth: Iterable[Frame],
    tracks: Iterable[Frame],
    window: int,
    first: float | None,
    last: float | None,
    time_of: Callable[[int], Time],
) -> Iterator[Step]:
    """Every frame up to `last` that is scored or, before `first`, may fill the window."""
    streams = [_checked(truth, "truth"), _checked(tracks, "tracks")]
    heads = [list(islice(stream, 1)) for stream in streams]
    whole = all(isinstance(frame.time, Integral) for head in heads for _, frame in head)
    # Each head is popped as it is read: a large frame must not stay in memory for the whole run.
    streams = [chain(_drained(head), stream) for head, stream in zip(heads, streams, strict=True)]
    present = _paired(streams, last)
    if not whole:
        return (Step(tick, *frames) for tick, frames in enumerate(present))
    return _every_frame(
        present,
        window,
        None if first is None else ceil(first),
        None if last is None else floor(last),
        time_of,
    )


def _drained(head: list[tuple[str, Frame]]) -> Iterator[tuple[str, Frame]]:
    while head:
        yield head.pop()


def _checked(frames: Iterable[Frame], name: str) -> Iterator[tuple[str, Frame]]:
    previous = None
    for frame in frames:
        if previous is not None and frame.time <= previous:
            raise InputError(f"{name}: frame {frame.time} comes after frame {previous}; frames must rise")
        if len(frame) and "track" not in frame.columns:
            raise InputError(f"{name}: there is no column 'track', which scoring needs")
        if not np.isfinite(frame.position).all():
            raise InputError(f"{name}: a coordinate in frame {frame.time} is not a finite number")
        previous = frame.time
        yield name, frame


def _paired(streams: list[Iterator[tuple[str, Frame]]], last: float | None) -> Iterator[tuple[Frame, Frame]]:
    dimensions: dict[str, int] = {}
    merged = heapq.merge(*streams, key=lambda item: item[1].time)
    for time, group in groupby(merged, key=lambda item: item[1].time):
        if last is not None and time > last:
            return
        frames = dict(group)
        dimensions |= {name: frame.position.shape[1] for name, frame in frames.items() if len(frame)}
        if len(set(dimensions.values())) > 1:
            raise InputError(
                f"the truth has {dimensions['truth']} coordinates and the tracks have {dimensions['tracks']}"
            )
        empty = Frame(time, NO_POINTS)
        yield frames.get("truth", empty), frames.get("tracks", empty)


def _every_frame(
    present: Iterator[tuple[Frame, Frame]],
    window: int,
    first: int | None,
    last: int | None,
    time_of: Callable[[int], Time],
) -> Iterator[Step]:
    upcoming, occupied_until = first, None
    for truth, tracks in present:
        tick = int(truth.time)
        if upcoming is not None:
            yield from _skipped(upcoming, tick, occupied_until, time_of)
        if first is None or tick > first - window:
            yield Step(tick, truth, tracks, inf if last is None else last)
        if len(truth) or len(tracks):
            occupied_until = tick + window
        upcoming = tick + 1 if upcoming is None else max(upcoming, tick + 1)
    if upcoming is not None and last is not None:
        yield from _skipped(upcoming, last + 1, occupied_until, time_of)


def _skipped(
    start: int, stop: int, occupied_until: int | None, time_of: Callable[[int], Time]
) -> Iterator[Step]:
    """Empty frames from `start` to before `stop`, less a long stretch in which the window holds nothing."""
    empty_from = start if occupied_until is None else max(start, occupied_until)
    if stop - empty_from > LONGEST_EMPTY_STRETCH:
        logging.getLogger("glmbx").info(
            "frames %s to %s have no score: their windows hold no truth and no tracks",
            time_of(empty_from),
            time_of(stop - 1),
        )
        stop = empty_from
    if stop - start > MAX_SKIPPED_FRAMES:
        raise InputError(
            f"frames {time_of(start)} to {time_of(stop - 1)} are empty but lie within the window, so each "
            f"would need a score; the limit is {MAX_SKIPPED_FRAMES:,}. Use a shorter window"
        )
    for tick in range(start, stop):
        empty = Frame(tick, NO_POINTS)
        yield Step(tick, empty, empty)
