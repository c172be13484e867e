"""Rotating radars, and what a radar measures beside bearing and range."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support.density import OpenTracker
from support.recorded_radar import (
    AIRSPACE,
    DOPPLER,
    geometry,
    link_f1,
    position_nees,
    radar,
    recorded,
    told,
    with_sensor,
)

import glmbx
from glmbx.cli.commands import main
from glmbx.config.model import Model
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.rotation import rotation_of

HEIGHTS = {
    "measures": ["bearing", "elevation", "range", "range_rate"],
    "noise": {"bearing": 0.1, "elevation": 0.2, "range": 30, "range_rate": 3},
    "clutter_region": {"elevation": [0, 60], "range_rate": [-300, 300]},
}
SHORT = AIRSPACE | {"frames": 60}
SCENES = {
    "three": AIRSPACE,
    "lone": AIRSPACE | {"sensors": AIRSPACE["sensors"][:1]},
    "turning": SHORT
    | {"motion": "coordinated_turn", "turn_noise": 0.002, "birth_spread": {"turn_rate": 0.05}},
    "mast": with_sensor(SHORT, "A", position=[-25_000, -20_000, 3000]),
    "beside a camera": SHORT
    | {"sensors": [AIRSPACE["sensors"][0], {"name": "eye", "noise": 50, "period": 3, "first_scan": 0.5}]},
    "biased and fading": with_sensor(
        SHORT,
        "B",
        bias={"bearing": 0.5, "range": -300},
        detection_by_range=[[20_000, 1], [70_000, 0.3]],
        clutter_by_range=[[0, 1], [120_000, 0.01]],
    ),
    "3-D": SHORT
    | {
        "region": [*AIRSPACE["region"], [0, 30_000]],
        "sensors": [radar("A", [-25_000, -20_000, 50], 4, **HEIGHTS), AIRSPACE["sensors"][1]],
    },
}


@pytest.mark.parametrize("name", SCENES)
def test_plots_are_linked_and_the_errors_are_as_large_as_claimed(name):
    plots, truth = recorded(SCENES[name])
    tracks = glmbx.track(
        plots.drop(columns="id"), told(SCENES[name]), smooth=True, covariance=True, threads=1
    )
    assert link_f1(plots, tracks) > 0.98
    assert position_nees(plots, truth, tracks) == pytest.approx(len(SCENES[name]["region"]), rel=0.2)
    # The cost follows the plots, and not their times.
    assert tracks["frame"].nunique() < plots["frame"].nunique() / 10


@pytest.mark.parametrize("rotating", [False, True])
@pytest.mark.parametrize("convention", ["clockwise_from_y", "anticlockwise_from_x"])
def test_an_update_equals_an_extended_kalman_filter_with_numerical_slopes(convention, rotating):
    mean, spread = np.array([3000, 4000, 900, 100, -150, 20.0]), np.diag([40, 50, 60, 5, 6, 7.0]) ** 2
    own = radar("A", [100, -200, 30], 4, bearing=convention, rotating=rotating, **HEIGHTS)
    site = {"mean": dict(zip(["x", "y", "z", "vx", "vy", "vz"], mean, strict=True)), "covariance": spread}
    model = Model(
        **{"motion": "constant_velocity", "process_noise": 0, "region": [[-1e4, 1e4]] * 3, "sensors": [own]},
        **{"survival_probability": 0.9, "detection_probability": 0.9},
        birth_sites=[site | {"probability": 0.5}],
    )
    delay = 0.7 * rotating

    def measure(state):
        (x, y, z), velocity = state[:3] + delay * state[3:] - own["position"], state[3:]
        bearing = np.arctan2(x, y) if convention == "clockwise_from_y" else np.arctan2(y, x)
        distance = np.linalg.norm([x, y, z])
        return np.array(
            [*np.degrees([bearing, np.arcsin(z / distance)]), distance, velocity @ [x, y, z] / distance]
        )

    slopes = np.transpose([(measure(mean + step) - measure(mean - step)) / 2e-3 for step in 1e-3 * np.eye(6)])
    innovation = np.array([0, 0.3, -40, 2])
    noise = np.diag(np.square(list(HEIGHTS["noise"].values())))
    gain = spread @ slopes.T @ np.linalg.inv(slopes @ spread @ slopes.T + noise)
    tracker = OpenTracker(model)
    tracker.step([[*(measure(mean) + innovation), *[delay] * rotating]])
    found = tracker.gaussians()[((0, 0),)]
    np.testing.assert_allclose(found[0], mean + gain @ innovation, atol=0.05)
    np.testing.assert_allclose(found[1], spread - gain @ slopes @ spread, atol=0.05)
    if not rotating:
        expected, jacobians = sensors_of(model)[0].linearise(mean[None], 0, np.ones(6))
        np.testing.assert_allclose(expected[0], measure(mean))
        np.testing.assert_allclose(jacobians[0], slopes, atol=1e-8)


def test_only_radars_that_overlap_take_turns():
    sensors = [radar(str(k), [200_000 * k, 0], 4 + k) for k in range(5)]
    rotation = rotation_of(Model(sensors=[*sensors, {"name": "eye"}]).sensors)
    assert rotation == (1, (0, 1, 0, 1, 0, None))
    times = np.random.default_rng(0).uniform(0, 100, 1000)
    ticks = rotation.ticks_of(times, 1)
    assert (ticks % 2 == 1).all()
    assert np.abs(rotation.times_of(ticks) - times).max() <= rotation.span / 2


@pytest.mark.parametrize(
    "stamped",
    [
        lambda times: (times * 2).round() / 2,
        lambda times: times * 1.01 + 1.7e9,
        lambda times: pd.Timestamp("2024-05-01T12:00Z") + pd.to_timedelta(times.round(3), unit="s"),
    ],
    ids=["coarse stamps", "a period that is a little off", "dates"],
)
def test_the_beam_is_found_from_the_rows(stamped):
    plots = recorded(SHORT)[0]
    table = plots.drop(columns="id").assign(frame=stamped(plots["frame"]))
    assert link_f1(plots, glmbx.track(table, told(SHORT), smooth=True, threads=1)) > 0.98


def test_the_result_depends_on_neither_threads_nor_the_order_of_rows():
    plots, model = recorded(SHORT)[0].drop(columns="id"), told(SHORT)
    one, other = glmbx.track(plots, model, True, 1), glmbx.track(plots[::-1], model, True, 2)
    other["detection"] = np.where(other["detection"] < 0, -1, len(plots) - 1 - other["detection"])
    pd.testing.assert_frame_equal(one, other)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rotating": False}, r"sensors\[B\] has its own time, .* once in 5\. .*rotating: true"),
        ({"period": 7}, r"sensors\[B\] do not follow .* period of 7, but a beam that turns once in 5"),
    ],
)
def test_plots_that_belie_their_sensor_are_refused(changes, message):
    with pytest.raises(glmbx.InputError, match=message):
        glmbx.track(recorded(SHORT)[0].drop(columns="id"), with_sensor(geometry(SHORT), "B", **changes))


def test_one_object_that_circles_a_radar_is_no_rotating_beam():
    times = np.arange(100.0)
    table = pd.DataFrame({"frame": times, "bearing": 10 * times % 360, "range": 1000 + np.sin(times)})
    model = told(SCENES["lone"]) | {
        "sensors": [radar("", [0, 0], None, rotating=False, clutter_rate=0.01)],
        "process_noise": 40,
    }
    assert glmbx.track(table, model)["track"].nunique() == 1


@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_commands_go_from_a_scenario_to_rows_at_the_plots_own_times(tmp_path, suffix, capsys):
    settings, seen, tracks = tmp_path / "air.yaml", tmp_path / f"plots.{suffix}", tmp_path / "tracks.csv"
    settings.write_text(yaml.safe_dump({"scenario": SHORT}))
    for line in (
        f"simulate {settings} -o {seen}",
        f"track {seen} -o {tracks} --config {settings} --smooth --measured --carry",
    ):
        main(line.split(), standalone_mode=False)
    assert "Sensor C: " in capsys.readouterr().err
    plots, rows = recorded(SHORT)[0], pd.read_csv(tracks)
    assert rows["frame"].is_monotonic_increasing
    assert rows["frame"].tolist() == plots["frame"][rows["detection"]].tolist()
    assert rows["range"].tolist() == plots["range"][rows["detection"]].tolist()
    assert link_f1(plots, rows) > 0.98


def test_a_live_tracker_takes_the_plots_since_its_last_step():
    plots, model = recorded(SHORT)[0], told(SHORT)
    tracker, order = glmbx.Tracker(model, smooth=True), []
    for time in np.arange(1, 61, 0.5):
        scans = {own["name"]: own.get("measures", ["bearing", "range"]) for own in model["sensors"]}
        name = "ABC"[int(2 * time) % 3]
        own = plots[(plots["sensor"] == name) & plots["frame"].between(time - 1.5, time, "right")]
        tracker.step({name: own[[*scans[name], "frame"]]}, time=time)
        order += own.index.tolist()
    with pytest.raises(glmbx.InputError, match="within one period"):
        tracker.step({"A": [[10, 5000, time - 9]]}, time=time + 1)
    tracks = tracker.finish()
    tracks["detection"] = np.append(order, -1)[tracks["detection"]]
    assert link_f1(plots, tracks) > 0.97
    assert tracker.diagnostics["A"]["detection_probability"] == pytest.approx(0.9, abs=0.05)


def test_range_rate_needs_a_velocity():
    with pytest.raises(glmbx.InputError, match="range_rate needs a motion that has a velocity"):
        Model(motion="random_walk", sensors=[radar("A", [0, 0], 4, **DOPPLER)])
