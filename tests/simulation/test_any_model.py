"""Scenes under turns, radars, birth places and a user's classes."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from glmbx.config.scenario import Scenario
from glmbx.errors import InputError
from glmbx.simulation.any_model.population import AnyModelPopulation
from glmbx.simulation.any_model.sensing import CLUTTER, any_model_frames
from glmbx.simulation.simulate import block_states, simulate

CROWD = {
    "frames": 12,
    "region": [[-1e5, 1e5]] * 2,
    "birth_mixture": [{"mean": {}, "sd": 300, "rate": 0, "initial": 20_000}],
    "lifetime": None,
    "clutter_rate": 0,
}
RADAR = {
    "name": "radar",
    "kind": "range_bearing",
    "position": [50, 0],
    "bearing": "clockwise_from_y",
    "angles": "degrees",
    "noise": {"bearing": 2, "range": 5},
    "field_of_view": {"bearing": [120, 240], "range": [0, 500]},
    "clutter_rate": 3000,
}
CAMERA = {"name": "camera", "covariance": [[4, 1], [1, 2]], "period": 0.75, "first_scan": 0.25}


def contents(scene):
    return [
        (t.time, t.position.tobytes(), t.columns["track"].tobytes(), d.position.tobytes(), d.time)
        for t, d in scene
    ]


def states_at(scenario, *frames, seed=1):
    population = AnyModelPopulation(scenario, seed)
    for frame in frames:
        population.advance_to(frame)
        yield population.states


def test_blocks_do_not_change_a_scene_with_everything_in_it():
    scenario = Scenario(
        frames=12,
        region=[[-400, 400]] * 2,
        motion="coordinated_turn",
        turn_noise=0.01,
        birth_spread={"turn_rate": 0.1},
        birth_layout="uniform",
        births=[{"first": 1, "last": 9, "rate": 5}],
        survival_probability=0.9,
        birth_sites=[{"mean": {"x": 5}, "sd": 1, "probability": 0.5}],
        birth_mixture=[{"mean": {"y": -90}, "sd": 3, "rate": 2}],
        objects=[{"state": {"vx": 3}, "first": 2, "at": 7}],
        sensors=[RADAR | {"clutter_rate": 3}, CAMERA],
    )
    whole, starts, blocks = contents(simulate(scenario, 3)), [1, 2, 6], []
    for stop, state in zip([*starts[1:], None], block_states(scenario, 3, starts), strict=True):
        blocks += contents(simulate(scenario, 3, stop=stop, state=state, threads=2))
    assert [frame[0] for frame in whole[:7]] == [1, 1.75, 2, 2.5, 3, 3.25, 4]
    assert blocks == whole
    assert contents(simulate(scenario, 3, start=6)) == [frame for frame in whole if frame[0] > 5]
    assert contents(simulate(scenario, 4, stop=2)) != whole[:1]


@pytest.mark.parametrize(
    ("motion", "axis"),
    [
        ("constant_velocity", [[1 / 4, 1 / 2], [1 / 2, 1]]),
        ("white_acceleration", [[1 / 3, 1 / 2], [1 / 2, 1]]),
    ],
)
def test_process_noise_has_its_covariance(motion, axis):
    strength = [[4, -1], [-1, 1]]
    before, after = states_at(Scenario(**CROWD, motion=motion, process_covariance=strength), 1, 2)
    noise = after - before @ np.kron([[1, 0], [1, 1]], np.eye(2))
    assert np.cov(noise.T) == pytest.approx(np.kron(axis, strength), rel=0.06)


def test_a_listed_object_turns_on_its_circle_for_its_own_frames():
    listed = {"state": {"x": 100, "vy": 10, "turn_rate": 0.1}, "at": 2, "first": 3, "last": 30}
    keys = {"motion": "coordinated_turn", "turn_noise": 1, "object_noise": False, "clutter_rate": 0}
    scene = simulate(Scenario(frames=40, region=[[0, 200]] * 2, objects=[listed], **keys), 1)
    angle = 0.1 * np.arange(1, 29)
    path = np.concatenate([truth.position for truth, _ in scene])
    assert path == pytest.approx(100 * np.column_stack([np.cos(angle), np.sin(angle)]))


def test_objects_pass_through_their_states_on_paths_that_a_seed_of_their_own_fixes():
    objects = [{"state": {"x": 7, "vy": 1}, "at": 9}, {"state": {"y": 3}, "at": 9, "first": 4}]
    scenario = Scenario(frames=12, motion="white_acceleration", objects=objects, object_seed=5)
    start, middle = states_at(scenario, 4, 9)
    assert middle == pytest.approx(np.array([[7, 0, 0, 1], [0, 3, 0, 0]]))
    assert np.abs(start[1, 2:]).min() > 1e-3
    assert np.array_equal(start, *states_at(scenario, 4, seed=2))
    assert not np.allclose(start, *states_at(scenario.model_copy(update={"object_seed": None}), 4))


def test_a_radar_sees_its_sector_with_its_noise_and_clutter():
    truth, detections, origin = next(any_model_frames(Scenario(**CROWD, sensors=[RADAR]), 1, 1, 2))
    x, y = (truth.position - [50, 0]).T
    exact = np.column_stack([np.degrees(np.arctan2(x, y)) % 360, np.hypot(x, y)])
    in_view = (np.abs(exact[:, 0] - 180) < 60) & (exact[:, 1] < 500)
    assert np.abs(detections.columns["bearing"]).max() <= 180
    measured = np.column_stack([detections.columns["bearing"] % 360, detections.columns["range"]])
    real = origin != CLUTTER
    assert in_view[origin[real]].all()
    assert real.sum() == pytest.approx(0.9 * in_view.sum(), rel=0.02)
    assert (measured[real] - exact[origin[real]]).std(axis=0) == pytest.approx([2, 5], rel=0.04)
    assert (~real).sum() == pytest.approx(3000, rel=0.06)
    for values, bounds in zip(measured[~real].T, [(120, 120), (0, 500)], strict=True):
        assert stats.kstest(values, stats.uniform(*bounds).cdf).pvalue > 1e-3


def test_a_detection_has_its_covariance():
    scenario = Scenario(**CROWD, measurement_covariance=CAMERA["covariance"])
    truth, detections, origin = next(any_model_frames(scenario, 1, 1, 2))
    errors = detections.position - truth.position[origin]
    assert np.cov(errors.T) == pytest.approx(np.array(CAMERA["covariance"]), rel=0.06)


def test_a_site_gives_at_most_one_object_and_a_mixture_a_poisson_number():
    scenario = Scenario(
        **CROWD
        | {"frames": 400, "lifetime": [1, 1], "birth_mixture": [{"mean": {"x": -50}, "sd": 1, "rate": 2}]},
        birth_sites=[{"mean": {"x": 50}, "sd": 1, "probability": 0.6}],
    )
    frames = [states[:, 0] for states in states_at(scenario, *range(1, 401))]
    site, mixture = np.array([[(x > 0).sum(), (x < 0).sum()] for x in frames]).T
    assert site.max() == 1
    assert [site.mean(), mixture.mean(), mixture.var()] == pytest.approx([0.6, 2, 2], rel=0.15)
    assert scenario.expected_objects() == pytest.approx(2.6)


@pytest.mark.parametrize("motion", ["constant_velocity", "white_acceleration"])
def test_objects_survive_with_their_probability(motion):
    keys = {"birth_layout": "uniform", "births": [], "clutter_rate": 0, "speed": [0, 0]}
    scenario = Scenario(frames=4, motion=motion, initial_objects=10_000, survival_probability=0.8, **keys)
    counts = [len(truth) for truth, _ in simulate(scenario, 1)]
    assert counts == pytest.approx(10_000 * 0.8 ** np.arange(4), rel=0.03)


class Decay:
    state = ("x", "rate")

    def move(self, states, dt):
        return states * np.column_stack([np.exp(-states[:, 1] * dt), np.ones(len(states))])

    def noise(self, dt):
        return np.zeros((2, 2))

    def draw(self, count, random):
        return np.tile([8, np.log(2)], (count, 1))


class Square:
    columns = ("power",)

    def measure(self, states, time):
        return states[:, :1] ** 2 + time


def test_a_users_classes_draw_move_and_measure():
    sensors = [{"kind": Square(), "noise": 1e-9, "detection_probability": 1}]
    keys = {"birth_layout": "motion", "initial_objects": 1, "births": [], "sensors": sensors}
    scene = simulate(Scenario(frames=3, region=[[0, 10]], motion=Decay(), **keys), 1)
    assert [detections.columns["power"].item() for _, detections in scene] == pytest.approx([65, 18, 7])


def test_the_tracker_is_told_the_sensors_and_no_births_of_listed_objects():
    model = Scenario(objects=[{"state": {}}], sensors=[RADAR, CAMERA]).nominal_model()
    assert [sensor.period for sensor in model.sensors] == [1, 0.75]
    assert model.missing_keys() == ["birth_rate", "birth_speed"]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"motion": "coordinated_turn"}, "turn_noise is needed"),
        ({"process_noise": 1, "process_covariance": [[1, 0], [0, 1]]}, "either process_noise"),
        ({"lifetime": [1, 2], "survival_probability": 0.5}, "either lifetime"),
        ({"sensors": [RADAR], "crop": [[0, 9], [0, 9]]}, "crop cannot"),
        ({"birth_layout": "motion"}, "`draw`"),
        ({"objects": [{"state": {"speed": 1}}]}, r"scenario.objects\[0\].*'speed'"),
        ({"motion": "coordinated_turn", "turn_noise": 0}, "birth_spread.*turn_rate"),
        ({"sensors": [RADAR | {"field_of_view": None}]}, r"scenario.sensors\[radar\].*range"),
    ],
)
def test_a_scenario_that_does_not_fit_together_says_why(settings, named):
    with pytest.raises((ValidationError, InputError), match=named):
        next(simulate(Scenario(**settings), 1))
