"""Division F1 and LNK."""

import numpy as np
import pytest
from support.lineages import family, muddled

from glmbx.core.frame import Frame
from glmbx.metrics.identity.divisions import lineage_scores, matched_nodes

# Division F1 from traccuracy 0.4.3, with PointMatcher(2). LNK from py-ctcmetrics 1.3.3, on the same matches.
REFERENCE = [(0.4444, 0.5863), (0.4762, 0.6258), (0.4, 0.5753), (0.5333, 0.7488)]


def scored(*tables):
    streams = (
        [
            Frame(t, own[["x", "y"]].to_numpy(), {"track": own["track"].to_numpy()})
            for t, own in table.groupby("frame")
        ]
        for table in tables
    )
    mothers = (table.groupby("track")["parent"].first() for table in tables)
    return lineage_scores(*matched_nodes(*streams, 2, 1), *mothers)


@pytest.mark.parametrize("seed", range(4))
def test_the_scores_are_those_of_the_reference_tools(seed):
    scores = scored(*muddled(seed))
    assert (scores.division_f1, scores.lnk) == pytest.approx(REFERENCE[seed], abs=5e-5)


def test_a_track_that_goes_on_in_a_daughter_has_one_edge_of_the_wrong_kind_and_lacks_one():
    tracks = family().replace({"track": {4: 3}})
    tracks["parent"] = tracks["track"].map({2: 1, 3: 1}).fillna(-1).astype(int)
    scores = scored(family(), tracks)
    assert (scores.division_f1, scores.lnk) == pytest.approx((2 / 3, 1 - (1 + 1.5) / (1.5 * 16)))


def test_the_link_to_an_only_daughter_is_a_parent_link():
    scores = scored(family().query("track <= 3"), family().query("track <= 2"))
    true_edges, lost = len(family().query("track <= 3")) - 1, len(family().query("track == 3"))
    assert scores.lnk == pytest.approx(1 - lost / true_edges)


def test_no_divisions_and_no_tracks_have_scores():
    assert np.isnan(scored(*[family().query("track == 6")] * 2).division_f1)
    assert scored(family(), family().iloc[:0])[-2:] == (0, 0)
