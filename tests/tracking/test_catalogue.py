"""Objects that are known at the start."""

import numpy as np
import pandas as pd
import pytest
import yaml

import glmbx
from glmbx.cli.commands import main
from glmbx.io.catalogue import read_catalogue

MODEL = {
    "motion": "constant_velocity",
    "process_noise": 0.02,
    "detection_probability": 0.95,
    "survival_probability": 0.9999,
    "clutter_rate": 0.1,
    "birth_rate": 0.01,
    "birth_speed": 1,
    "region": [[-100, 100], [-100, 100]],
    "sensors": [{"noise": 0.1, "field_of_view": {"x": [0, 100]}}],
}
# The first is in view throughout, the second comes into view in frame 30, and the third never does.
KNOWN = pd.DataFrame(
    {"track": [70, 5, 912], "x": [10.0, -30, -50], "y": [0.0, 20, 0], "vx": [0.5, 1, 0], "vy": [0, 0, 0.5]}
).assign(cov_x_x=0.01, cov_y_y=0.01, cov_vx_vx=1e-4, cov_vy_vy=1e-4, name=["a", "b", "c"])
FRAMES = 60


def detections():
    """They include an object that the catalogue lacks, with the id 913."""
    rows = pd.concat([KNOWN, KNOWN[:1].assign(track=913, y=-40)]).merge(
        pd.DataFrame({"frame": range(FRAMES)}), "cross"
    )
    rows = rows.assign(x=rows.x + rows.frame * rows.vx, y=rows.y + rows.frame * rows.vy).query("x > 0.5")
    return (
        rows[["frame", "x", "y", "track"]]
        .rename(columns={"track": "truth"})
        .sort_values("frame", ignore_index=True)
    )


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("keep_unlinked", [False, True])
def test_they_keep_their_ids_and_are_reported_before_they_are_seen(smooth, keep_unlinked):
    tracks = glmbx.track(detections(), MODEL, smooth, initial=KNOWN, carry=True, keep_unlinked=keep_unlinked)
    known = tracks[tracks["track"] < 913]
    assert known.groupby("track").size().to_dict() == dict.fromkeys(KNOWN["track"], FRAMES)
    assert tracks.dropna(subset="truth").eval("truth == track or (truth == 913 and track >= 913)").all()
    unseen = tracks[tracks["track"] == 912]
    np.testing.assert_allclose(unseen[["x", "y"]], np.column_stack([[-50] * FRAMES, 0.5 * np.arange(FRAMES)]))


def test_the_first_update_is_a_kalman_filters():
    prior = {
        "track": [3],
        "x": 10,
        "y": 0,
        "vx": 1,
        "vy": 0,
        "cov_x_x": 0.03,
        "cov_vx_x": 0.01,
        "cov_vx_vx": 1,
    }
    model = MODEL | {"sensors": None, "measurement_noise": 0.1}
    found = glmbx.Tracker(model, initial=pd.DataFrame(prior), covariance=True).step([[10.2, 0.1]], time=50)
    assert found.track.tolist() == [3]
    np.testing.assert_allclose([*found.position[0], *found.velocity[0]], [10.15, 0, 1.05, 0], atol=1e-4)
    np.testing.assert_allclose(found.covariance[0, 0], [0.0075, 0, 0.0025, 0], atol=1e-5)


@pytest.mark.parametrize("smooth", [False, True])
def test_one_that_is_not_there_ends(smooth):
    phantom = pd.concat([KNOWN, KNOWN[:1].assign(track=1, y=70)])
    tracks = glmbx.track(detections(), MODEL, smooth, initial=phantom)
    assert (tracks["track"] == 1).sum() <= (0 if smooth else 4)


def test_an_absent_velocity_is_that_of_any_new_object():
    tracks = glmbx.track(detections(), MODEL, initial=KNOWN[["track", "x", "y"]][:1], carry=True)
    assert (tracks.query("truth == 70")["track"] == 70).sum() == FRAMES


@pytest.mark.parametrize(
    "as_time", [lambda t: t, lambda t: pd.Timestamp("2024-05-01") + pd.to_timedelta(t, "s")]
)
def test_each_state_may_have_a_time_of_its_own(as_time):
    ages, table = np.array([0, 7.5, 3]), detections()
    earlier = KNOWN.assign(frame=as_time(-ages), x=KNOWN.x - ages * KNOWN.vx, y=KNOWN.y - ages * KNOWN.vy)
    tracks = glmbx.track(table.assign(frame=as_time(table["frame"])), MODEL, initial=earlier, covariance=True)
    first = tracks[:3].set_index("track").loc[KNOWN["track"]]
    np.testing.assert_allclose(first[["x", "y"]], KNOWN[["x", "y"]], atol=1e-9)
    assert first["cov_x_x"][5] > first["cov_x_x"][912] > 0.01


@pytest.mark.parametrize("suffix", ["csv", "parquet", "h5"])
def test_the_last_frame_of_one_run_can_start_the_next(tmp_path, suffix):
    paths = {
        name: tmp_path / name for name in ("all.csv", "known.csv", "model.yaml", "first.csv", "next.csv")
    }
    detections().to_csv(paths["all.csv"], index=False)
    KNOWN.to_csv(paths["known.csv"], index=False)
    paths["model.yaml"].write_text(yaml.safe_dump({"model": MODEL, "initial": "known.csv"}))
    track, last = (
        f"track {paths['all.csv']} --config {paths['model.yaml']} --covariance",
        tmp_path / f"last.{suffix}",
    )
    for line in (
        f"{track} --frames 0 19 -o {paths['first.csv']}",
        f"convert {paths['first.csv']} {last} --frames 19 19",
        f"{track} --frames 20 59 --initial {last} -o {paths['next.csv']}",
    ):
        main(line.split(), standalone_mode=False)
    whole, found = glmbx.track(detections(), MODEL, initial=KNOWN), pd.read_csv(paths["next.csv"])
    whole, found = (own.query("frame >= 20").sort_values(["frame", "track"]) for own in (whole, found))
    np.testing.assert_allclose(found[["track", "x", "y"]], whole[["track", "x", "y"]], atol=1e-3)


@pytest.mark.parametrize(
    ("known", "options", "message"),
    [
        (KNOWN.drop(columns="track"), {}, "needs the column 'track'"),
        (KNOWN.drop(columns="y"), {}, "needs the column 'y'"),
        (KNOWN.assign(track=[1, 2, 1]), {}, "track 1 has several rows"),
        (KNOWN.assign(track=KNOWN["name"]), {}, "'a' is no id"),
        (KNOWN.assign(track=[1, -2, 3]), {}, "'-2' is no id"),
        (KNOWN.assign(vx=[1, None, 1]), {}, "row 1, column 'vx': an empty cell is not a number"),
        (KNOWN.assign(cov_x_y=[0, 1, 0]), {}, "covariance of track 5 should be positive"),
        (KNOWN.assign(cov_x_q=1), {}, "'cov_x_q' names no two entries"),
        (KNOWN.assign(frame=[0, 0, 1]), {}, "track 912 is after the first frame"),
        (KNOWN, {"group": "truth"}, "cannot go with group"),
    ],
)
def test_a_faulty_catalogue_is_refused(known, options, message):
    with pytest.raises(glmbx.InputError, match=message):
        glmbx.track(detections(), MODEL, initial=known, **options)


class Bearings:
    """It stands at the origin until the time 10, and then moves along y."""

    columns = ("bearing",)

    def place(self, time):
        return np.array([0, 3.0 * max(time - 10, 0)])

    def measure(self, states, time):
        return np.arctan2(*(states[:, :2] - self.place(time)).T[::-1])


class StartingBearings(Bearings):
    def start(self, measurements, time):
        along = np.hstack([np.cos(measurements), np.sin(measurements)])
        covariances = np.tile(np.diag([0.1, 0.1, 1e-4, 1e-4]), (len(along), 1, 1))
        covariances[:, :2, :2] += 10**2 * along[:, :, None] * along[:, None]
        return np.hstack([self.place(time) + 60 * along, 0 * along]), covariances


def by_bearings(sensor, **options):
    places = np.array([[70.0, 10], [50, -30]])
    table = pd.DataFrame(
        [(t, b) for t in range(30) for b in sensor.measure(places, t)], columns=["frame", "bearing"]
    )
    sensors = [{"kind": sensor, "noise": 0.003, "clutter_region": {"bearing": [-3, 3]}}]
    tracks = glmbx.track(table, MODEL | {"sensors": sensors, "process_noise": 1e-3}, smooth=True, **options)
    assert (tracks["detection"] >= 0).sum() == len(table)
    last = tracks.query("frame == 29").sort_values("detection")
    np.testing.assert_allclose(last[["x", "y"]], places, atol=1.5)
    return last["track"].tolist()


def test_angles_alone_follow_a_catalogue_and_say_that_they_start_nothing(caplog):
    known = pd.DataFrame({"track": [8, 9], "x": [71, 49], "y": [10, -30]}).assign(
        vx=0, vy=0, cov_x_x=4, cov_y_y=4
    )
    assert by_bearings(Bearings(), initial=known) == [8, 9]
    assert "only the objects of `initial` are tracked" in caplog.text


def test_angles_alone_start_tracks_from_the_sensors_own_gaussians():
    assert sorted(by_bearings(StartingBearings())) == [0, 1]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (np.zeros((2, 4)), "should return two arrays"),
        ((np.zeros((2, 4)), np.eye(4)), r"the shape \(2, 4, 4\)"),
        ((np.zeros((2, 4)), [-np.eye(4)] * 2), "positive semi-definite"),
    ],
)
def test_a_faulty_start_is_named(returned, message):
    with pytest.raises(glmbx.InputError, match=message):
        by_bearings(type("Faulty", (Bearings,), {"start": lambda *_: returned})())


def test_headers_may_have_capitals_spaces_and_units():
    table = pd.DataFrame({"Track": [7], "X (m)": 1, "Y": 2, "Vx [m/s]": 3, "Cov X X": 4, "cover": 5})
    columns = read_catalogue(table, glmbx.Model(motion="constant_velocity")).columns
    assert {name: values[0] for name, values in columns.items()} == {"x": 1, "y": 2, "vx": 3, "cov_x_x": 4}
