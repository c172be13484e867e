import numpy as np
import pandas as pd
import pytest
from support.commands import run
from support.identity_cases import crowded_run

from glmbx.core.frame import Frame
from glmbx.metrics.identity.scores import identity_scores


def scores(truth, tracks, cutoff=1, threads=1):
    return identity_scores(lambda: (truth, tracks), cutoff, threads)


@pytest.mark.parametrize(
    ("seed", "cutoff", "expected"),
    [
        (0, 1, [0.3717472119, 34, 47, 88, 0.4110535406, 0.2310577048, 0.318248909, 0.1702513154]),
        (1, 2, [0.4007633588, 59, 25, 73, 0.548951049, 0.3736103927, 0.4908539402, 0.2856754866]),
        (2, 0.5, [-0.1143911439, 26, 124, 152, 0.3684210526, 0.123932764, 0.1294783784, 0.1217638042]),
        (3, 4, [0.4609665428, 71, 19, 55, 0.6202090592, 0.4765570157, 0.5889182351, 0.3878357181]),
    ],
)
def test_equals_motmetrics_and_trackeval(seed, cutoff, expected):
    """The first five values are those of motmetrics 1.4.0, and the last three of TrackEval 1.3.0."""
    np.testing.assert_allclose(scores(*crowded_run(seed), cutoff), expected, atol=1e-9)


def test_row_order_and_threads_do_not_matter():
    run, random = crowded_run(4, objects=5000, frames=5, side=150), np.random.default_rng(0)
    shuffled = ([frame.take(random.permutation(len(frame))) for frame in side] for side in run)
    assert scores(*shuffled, threads=2) == scores(*run)


def test_perfect_empty_and_distant_tracks():
    truth = [Frame(time, np.array([[0.0], [5]]), {"track": np.array([-(2**63), 2**40])}) for time in range(3)]
    far = [Frame(frame.time, frame.position + 99, frame.columns) for frame in truth]
    assert scores(truth, truth) == (1, 0, 0, 0, 1, 1, 1, 1)
    assert scores(truth, []) == (0, 0, 6, 0, 0, 0, 0, 0)
    assert scores(truth, far) == (-1, 0, 6, 6, 0, 0, 0, 0)
    assert np.isnan(scores([], truth).mota) and np.isnan(scores([], []).hota)


def test_a_pair_at_the_cutoff_is_matched():
    truth, tracks = (
        [Frame(0, np.array([point]), {"track": np.array([0])})] for point in ([0.0, 0], [3.0, 4])
    )
    assert scores(truth, tracks, cutoff=5)[:5] == (1, 0, 0, 0, 1)


def test_evaluate_shows_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = pd.DataFrame({"frame": range(4), "track": 0, "x": 0, "y": 0})
    truth.to_csv("truth.csv", index=False)
    truth.assign(track=[0, 0, 1, 1]).to_csv("tracks.csv", index=False)
    summary = run("evaluate truth.csv tracks.csv --cutoff 1")
    assert "MOTA          0.7500 (identity switches 1, missed 0, false 0)" in summary
    assert "IDF1          0.5000" in summary
    assert "HOTA          0.7071 (detection 1.0000, association 0.5000)" in summary
    assert "HOTA" not in run("evaluate truth.csv tracks.csv --cutoff 1 --no-identity")
