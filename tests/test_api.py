import numpy as np
import pandas as pd
import pytest
from support.commands import SPOTS, SPOTS_MODEL

import glmbx


@pytest.fixture
def spots():
    return pd.read_csv(SPOTS)


def test_the_batch_call_equals_stepping(spots):
    tracks = glmbx.track(spots, SPOTS_MODEL)
    tracker = glmbx.Tracker(glmbx.Model(**SPOTS_MODEL), threads=2)
    steps = [tracker.step(rows[["x", "y"]].to_numpy()) for _, rows in spots.groupby("frame")]
    assert 23 <= len(steps[-1]) <= 27
    np.testing.assert_array_equal(tracks[["x", "y"]], np.concatenate([step.position for step in steps]))
    np.testing.assert_array_equal(tracks["track"], np.concatenate([step.track for step in steps]))


def test_detection_counts_rows_whatever_the_index(spots):
    shuffled = spots.sample(frac=1, random_state=0).rename(columns={"frame": "when"}).set_index("when")
    before = shuffled.copy()
    tracks = glmbx.track(shuffled, SPOTS_MODEL, carry=True, columns={"frame": "when"})
    seen = tracks[tracks["detection"] >= 0]
    assert seen["frame"].tolist() == shuffled.index[seen["detection"]].tolist()
    assert seen["brightness"].tolist() == shuffled["brightness"].iloc[seen["detection"]].tolist()
    pd.testing.assert_frame_equal(tracks.iloc[:, :7], glmbx.track(spots, SPOTS_MODEL).iloc[:, :7])
    pd.testing.assert_frame_equal(shuffled, before)


def test_fitting_keeps_given_keys_and_reports_the_rest(spots):
    model = glmbx.fit(spots, {"clutter_rate": 2.5})
    assert model.clutter_rate == 2.5 and not model.missing_keys()
    assert glmbx.Model(**glmbx.track(spots, glmbx.Model(clutter_rate=2.5)).attrs["model"]) == model


def test_a_model_that_disagrees_with_the_data_is_warned_of(spots):
    with pytest.warns(glmbx.InputWarning):
        glmbx.track(spots, SPOTS_MODEL, scale=30)


def test_ospa2_takes_text_ids_and_a_constant_z():
    truth = pd.DataFrame({"frame": [0, 1], "track": "a", "x": 0, "y": 0, "z": 3})
    tracks = pd.DataFrame({"frame": [0], "track": 5, "x": 0.3, "y": 0.4})
    scores = glmbx.ospa2(truth, tracks, cutoff=2, order=1, window=50)
    np.testing.assert_allclose(scores.iloc[:, :5], [[0, 1, 1, 0.5, 0.5], [1, 1, 0, 2, 1.25]])
    assert glmbx.ospa2(truth, tracks[:0])["ospa2"].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: glmbx.Model(proces_noise=1), "unknown key 'proces_noise'.*'process_noise'"),
        (lambda _: glmbx.Model(detection_probability=2), "^Model: detection_probability: should be less"),
        (lambda _: glmbx.Filter(max_group_size=0), "^Filter: max_group_size"),
        (lambda _: glmbx.Tracker({"motion": "random_walk"}), "process_noise"),
        (lambda spots: glmbx.track(spots, {"clutter": 1}), "model.clutter_rate"),
        (lambda spots: glmbx.track(spots.to_numpy()), "should be a pandas DataFrame"),
        (lambda spots: glmbx.track(spots.assign(x=spots["true_id"].fillna("?"))), "row 0, column 'x'"),
        (lambda spots: glmbx.ospa2(spots, spots, cutoff=0), "cutoff"),
    ],
)
def test_a_fault_is_an_input_error(spots, call, message):
    with pytest.raises(glmbx.InputError, match=message):
        call(spots)


def test_tracks_go_into_trackpy(spots):
    trackpy = pytest.importorskip("trackpy")
    tracks = glmbx.track(spots, SPOTS_MODEL, smooth=True)
    particles = trackpy.filter_stubs(tracks.rename(columns={"track": "particle"}), 10).reset_index(drop=True)
    assert particles["particle"].nunique() == 25
    steps = particles.groupby("particle")[["x", "y"]].diff().dropna()
    msd = trackpy.emsd(particles, mpp=1, fps=1, max_lagtime=5)
    assert msd.iloc[0] == pytest.approx((steps**2).sum(axis=1).mean(), rel=0.02)
    np.testing.assert_allclose(
        trackpy.compute_drift(particles).iloc[-1][["x", "y"]], 39 * steps.mean(), atol=1
    )


def test_tracks_go_into_a_napari_array_and_back(spots):
    tracks = glmbx.track(spots, SPOTS_MODEL)
    data = tracks.sort_values(["track", "frame"])[["track", "frame", "y", "x"]].to_numpy()
    # napari asks for whole, non-negative ids, and rows ordered by id and then by time.
    assert data.dtype == float and (data[:, :2] % 1 == 0).all() and data[:, 0].min() == 0
    assert np.array_equal(np.lexsort((data[:, 1], data[:, 0])), np.arange(len(data)))
    saved = pd.DataFrame(data, columns=["track_id", "t", "y", "x"])
    assert glmbx.ospa2(saved, tracks)["ospa2"].max() < 1e-6
