"""The exact multi-scan posterior of a tiny scene, by listing every way to split its detections into tracks.

A track is a tuple of (frame, row). The region must be so wide that no object is near its edge.
"""

from collections import defaultdict
from functools import cache
from itertools import pairwise, product

import numpy as np
from support.naive_models import NaiveMotion, naive_sensors
from support.naive_modes import modes_of, odds_of, predicted


def partitions(detections):
    if not detections:
        yield ()
        return
    *earlier, last = detections
    for tracks in partitions(earlier):
        yield (*tracks, (last,))
        for k, track in enumerate(tracks):
            if track[-1][0] < last[0]:
                yield (*tracks[:k], (*track, last), *tracks[k + 1 :])


def links_of(tracks):
    return frozenset(link for track in tracks for link in pairwise(track))


def posterior(model, frames, scores=None):
    """The probability of each set of links. It sums over every sequence of motion modes."""
    motion, (sensor,), volume = NaiveMotion(model), naive_sensors(model), np.diff(model.region).prod()
    survival, detected = model.survival_probability, model.detection_probability
    unseen = survival * (1 - detected)
    present = max(len(frames[0]) - model.clutter_rate - detected * model.birth_rate, 0) / detected

    (scales, shares), kept = modes_of(model), model.mode_persistence or 0

    def along(track, modes):
        """The chance of these modes, times the density of the track's later detections under them."""
        (first, row), taken = track[0], dict(track)
        total, gaussian = sensor.place(frames[first][row], motion)
        for frame, (before, mode) in enumerate(pairwise((None, *modes)), first + 1):
            total *= shares[mode] if before is None else kept * (mode == before) + (1 - kept) * shares[mode]
            gaussian = predicted(motion, *gaussian, 1, scales[mode])
            if frame in taken:
                density, gaussian = sensor.correct(*gaussian, frames[frame][taken[frame]])
            total *= survival * detected * density if frame in taken else unseen
        return total

    @cache
    def weight(track):
        first, last = track[0][0], track[-1][0]
        undetected = present * unseen**first + model.birth_rate * sum(unseen**age for age in range(first + 1))
        sequences = product(range(len(scales)), repeat=last - first)
        total = detected * undetected / volume * sum(along(track, modes) for modes in sequences)
        left = len(frames) - 1 - last
        total *= unseen**left + (1 - survival) * sum(unseen**age for age in range(left))
        total *= np.prod([odds_of(model, scores[frame][k]) for frame, k in track]) if scores else 1
        return total + (sensor.clutter if len(track) == 1 else 0)

    detections = [(frame, row) for frame, points in enumerate(frames) for row in range(len(points))]
    weights = {
        links_of(tracks): np.prod([weight(track) for track in tracks]) for tracks in partitions(detections)
    }
    total = sum(weights.values())
    return {links: value / total for links, value in weights.items()}


def link_marginals(probabilities):
    marginals = defaultdict(float)
    for links, probability in probabilities.items():
        for link in links:
            marginals[link] += probability
    return marginals
