from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from glmbx.errors import InputError
from glmbx.metrics.identity.links import link_scores


def table(*rows):
    return pd.DataFrame(rows, columns=["frame", "track", "detection"])


def naive_links(rows):
    tracks = [track.sort_values("frame")["detection"] for _, track in rows.groupby("track")]
    return {link for track in tracks for link in pairwise(track[track >= 0])}


def test_a_link_spans_a_missed_frame_and_a_break_loses_one():
    truth = table((0, "a", 0), (2, "a", 1), (3, "a", 2), (4, "a", 3), (4, None, 4), (5, None, 5))
    tracks = table((0, 1, 0), (1, 1, -1), (2, 1, 1), (3, 2, 2), (4, 2, 4))
    scores = link_scores(truth, tracks)
    assert (scores.precision, scores.recall, scores.f1) == pytest.approx((1 / 2, 1 / 3, 2 / 5))


def test_equals_the_definition():
    rng = np.random.default_rng(0)
    truth = table(*((frame, track, frame * 9 + track) for frame in range(30) for track in range(9)))
    tracks = truth.assign(track=(truth["track"] + truth["frame"] // 7) % 9)
    tracks = tracks.assign(detection=tracks["detection"].where(rng.random(len(tracks)) < 0.8, -1))
    scores = link_scores(truth.sample(frac=1, random_state=1), tracks.sample(frac=1, random_state=2))
    true, estimated = naive_links(truth), naive_links(tracks)
    assert (scores.true_links, scores.estimated_links) == (len(true), len(estimated))
    assert scores.shared_links == len(true & estimated)


def test_no_links():
    assert link_scores(table(), table()).f1 == 1
    assert link_scores(table((0, 0, 0), (1, 0, 1)), table()).f1 == 0


def test_faults_are_named():
    with pytest.raises(InputError, match="truth: id ABa appears twice in frame 3"):
        link_scores(table((3, "ABa", 0), (3, "ABa", 1)), table())
    with pytest.raises(InputError, match="tracks: link scores need a column 'detection'"):
        link_scores(table(), table().drop(columns="detection"))
