"""OSPA(2) straight from its definition, and random tracks to try it on. Tracks are {id: {time: point}}."""

from fractions import Fraction
from itertools import permutations
from math import log

import numpy as np
from scipy.optimize import linear_sum_assignment

from glmbx.core.frame import Frame


def as_frames(tracks, rng=None):
    """A stream that skips empty frames. With `rng`, the rows are shuffled."""
    frames = []
    for time in sorted({time for track in tracks.values() for time in track}):
        ids = [name for name, track in tracks.items() if time in track]
        if rng is not None:
            ids = [ids[index] for index in rng.permutation(len(ids))]
        position = np.array([tracks[name][time] for name in ids], float)
        frames.append(Frame(time, position, {"track": np.array(ids, np.int64)}))
    return frames


def random_tracks(rng, count, frames, side, dimensions=2, presence=0.8):
    tracks = {}
    for name in range(count):
        start, stop = sorted(rng.integers(0, frames, 2).tolist())
        path = rng.uniform(0, side, dimensions) + rng.normal(0, 0.4, (frames, dimensions)).cumsum(axis=0)
        tracks[name] = {time: path[time] for time in range(start, stop + 1) if rng.random() < presence}
    return tracks


def imperfect_copy(rng, tracks, noise=0.2, breaking=0.05, missing=0.1):
    """What a tracker might make of `tracks`: noisy, with gaps, and broken into pieces."""
    pieces = []
    for track in tracks.values():
        pieces.append({})
        for time, point in track.items():
            if rng.random() < breaking:
                pieces.append({})
            if rng.random() >= missing:
                pieces[-1][time] = point + rng.normal(0, noise, len(point))
    return dict(enumerate(pieces))


def cut(tracks, times):
    pieces = ({time: track[time] for time in times if time in track} for track in tracks.values())
    return [piece for piece in pieces if piece]


def pair_cost(first, second, evaluation, number=float):
    """The base distance to the power of the order."""
    cutoff, order = number(evaluation.cutoff), number(evaluation.order)
    toolbox = evaluation.convention == "toolbox"
    terms = []
    for time in first.keys() | second.keys():
        if time not in first or time not in second:
            terms.append(cutoff**order if toolbox else cutoff)
            continue
        sides = np.abs(np.subtract(first[time], second[time]))
        if toolbox:
            terms.append(min(cutoff**order, sum(number(side) ** order for side in sides)))
        else:
            terms.append(min(cutoff, number(np.linalg.norm(sides))))
    mean = sum(terms) / len(terms)
    return mean if toolbox else mean**order


def naive_ospa2(truth, tracks, times, evaluation):
    """(total, localisation, cardinality) over the window `times`."""
    fewer, more = sorted([cut(truth, times), cut(tracks, times)], key=len)
    if not more:
        return 0.0, 0.0, 0.0
    costs = np.array([[pair_cost(a, b, evaluation) for b in more] for a in fewer]).reshape(-1, len(more))
    localisation = costs[linear_sum_assignment(costs)].sum()
    cardinality = evaluation.cutoff**evaluation.order * (len(more) - len(fewer))
    sums = localisation + cardinality, localisation, cardinality
    return tuple((part / len(more)) ** (1 / evaluation.order) for part in sums)


def rational_localisation(truth, tracks, times, evaluation):
    """The localisation part for a whole order, in exact arithmetic over all assignments."""
    fewer, more = sorted([cut(truth, times), cut(tracks, times)], key=len)
    costs = [[pair_cost(a, b, evaluation, Fraction) for b in more] for a in fewer]
    choices = permutations(range(len(more)), len(fewer))
    mean = min(sum(row[column] for row, column in zip(costs, choice, strict=True)) for choice in choices)
    mean /= len(more)
    return np.exp((log(mean.numerator) - log(mean.denominator)) / evaluation.order)
