from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.fitting import chains, detections, fit, frames_of

from glmbx.config.model import Model
from glmbx.errors import InputError, InputWarning
from glmbx.fitting.estimators.dynamics import with_wider_mode
from glmbx.fitting.estimators.noises import FreeParameters, NoiseFit
from glmbx.fitting.fit import fit_model
from glmbx.fitting.given import changed
from glmbx.fitting.report import model_yaml
from glmbx.fitting.sample import clips

NOISES = {"motion": "constant_velocity", "process_noise": 0.1, "measurement_noise": 0.1}


@pytest.fixture(scope="module")
def scene():
    frames = detections()
    return frames, fit(frames)


def moved(frames, change):
    return [replace(frame, position=change(frame.position)) for frame in frames]


def test_a_constant_velocity_scene_gives_back_its_settings(scene):
    _, model = scene
    assert model.motion == "constant_velocity"
    assert model.motion_modes is None
    assert (model.process_noise, model.measurement_noise) == pytest.approx((0.1, 0.15), rel=0.1)
    assert model.detection_probability == pytest.approx(0.9, abs=0.02)
    assert model.clutter_rate == pytest.approx(25, rel=0.15)
    assert model.birth_rate == pytest.approx(2, rel=0.3)
    assert model.birth_speed == pytest.approx(1.34, rel=0.15)
    assert 0.97 < model.survival_probability < 0.995


def test_a_random_walk_is_recognised():
    model = fit(detections(motion="random_walk", process_noise=1, measurement_noise=0.7))
    assert (model.motion, model.motion_modes, model.birth_speed) == ("random_walk", None, None)
    assert (model.process_noise, model.measurement_noise) == pytest.approx((1, 0.7), rel=0.15)


def test_steps_longer_than_the_distance_between_objects_are_found():
    model = fit(detections(frames=12, region=((0, 800), (0, 800)), initial_objects=1500, speed=(20, 30)))
    assert model.birth_speed == pytest.approx(17.8, rel=0.15)
    assert np.allclose(model.measurement_noise, 0.15, rtol=0.15)


def test_clips_of_a_large_table_give_the_rates_of_the_whole(monkeypatch):
    monkeypatch.setattr(clips, "MAX_ROWS", 12_000)
    births = [{"first": 1, "last": 130, "rate": 20}]
    model = fit(detections(frames=130, region=((0, 800), (0, 800)), births=births, clutter_rate=300))
    assert model.clutter_rate == pytest.approx(300, rel=0.15)
    assert model.birth_rate == pytest.approx(20, rel=0.3)


def test_still_and_moving_objects_get_modes_of_their_own():
    random = np.random.default_rng(1)
    step = np.where(np.arange(100) < 70, 0.05, 1.5)[:, None]
    paths = random.uniform(0, 300, (100, 2)) + (step * random.standard_normal((30, 100, 2))).cumsum(axis=0)
    frames = frames_of([(time, *point) for time, points in enumerate(paths) for point in points])
    model = fit(frames)
    calm, lively = model.motion_modes[:2]
    assert np.multiply(model.process_noise, lively.scale) == pytest.approx(1.5, rel=0.15)
    assert calm.share == pytest.approx(0.7, abs=0.1)
    assert model.mode_persistence > 0.95
    assert (
        sum(len({row % 100 for row in chain}) == 1 and len(chain) == 30 for chain in chains(frames, model))
        > 90
    )


def test_row_order_does_not_change_the_model(scene):
    frames, model = scene
    assert fit(moved(frames, np.random.default_rng(0).permutation)) == model


@pytest.mark.parametrize(("unit", "shift"), [(1e-7, 0), (1e5, 0), (1, 5e6)])
def test_shift_and_unit_do_not_change_the_links(scene, unit, shift):
    frames, model = scene
    changed = moved(frames, lambda points: points * unit + shift)
    other = fit(changed)
    assert other.measurement_noise == pytest.approx(model.measurement_noise * unit, rel=1e-3)
    assert chains(changed, other) == chains(frames, model)


@pytest.mark.slow
def test_z_in_another_unit_gets_noises_of_its_own():
    frames = detections(region=((0, 100),) * 3)
    stretched = moved(frames, lambda points: points * (1, 1, 1000))
    model = fit(stretched)
    assert model.measurement_noise == pytest.approx((0.15, 0.15, 150), rel=0.1)
    assert len(chains(stretched, model)) == pytest.approx(len(chains(frames, fit(frames))), abs=2)


def test_one_wild_coordinate_sets_neither_the_region_nor_the_clutter(scene):
    frames, model = scene
    wild = moved(frames, np.copy)
    wild[7].position[3, 0] = 1e9
    with pytest.warns(InputWarning, match="1e\\+09"):
        other = fit(wild)
    assert other.region == model.region
    assert other.clutter_rate == pytest.approx(model.clutter_rate, rel=0.02)


def test_uneven_times_are_honoured():
    frames = detections(frames=60, process_noise=0.01)
    kept = np.sort(np.random.default_rng(0).choice(60, 40, replace=False))
    model = fit([replace(frames[index], time=index / 10) for index in kept.tolist()])
    assert model.birth_speed == pytest.approx(13.4, rel=0.15)
    assert model.measurement_noise == pytest.approx(0.15, rel=0.1)


LATTICE = [(t, x + 0.1 * t, y + 0.1 * t) for x in range(8) for y in range(8) for t in range(12)]
TOYS = {
    "drifting lattice": (LATTICE, np.arange(768).reshape(64, 12).tolist()),
    "gap": ([(t, t, 0) for t in [*range(6), *range(8, 13)]], [list(range(11))]),
    "crossing": (
        [(t, 2 * t, 0) for t in range(11)] + [(t, 20 - 2 * t, 0.5) for t in range(11)],
        [list(range(11)), list(range(11, 22))],
    ),
    "doubled row": ([(t, t, 0) for t in [*range(10), 4]], [list(range(10))]),
    "uneven times": ([(t, t, 0) for t in (0, 0.4, 0.8, 2.5, 2.9, 3.3)], [list(range(6))]),
    "still": ([(t, 3, 3) for t in range(10)], [list(range(10))]),
    "two still": ([(t, x, 0) for x in (0, 5) for t in range(6)], [list(range(6)), list(range(6, 12))]),
    "diagonal in 3-D": ([(t, t, 2 * t, -t) for t in range(8)], [list(range(8))]),
}


@pytest.mark.parametrize("given", [{}, NOISES])
@pytest.mark.parametrize("name", TOYS)
def test_noise_free_input_is_linked(name, given):
    rows, expected = TOYS[name]
    frames = frames_of(rows)
    assert chains(frames, fit(frames, **given)) == expected


def test_given_keys_are_kept_and_a_complete_model_reads_nothing(scene):
    frames, complete = scene
    model = fit(frames, measurement_noise=0.2, clutter_rate=3, region=((0, 300), (0, 300)))
    assert (model.measurement_noise, model.clutter_rate, model.region) == (0.2, 3, ((0, 300), (0, 300)))
    assert model.missing_keys() == []
    assert fit_model(lambda: pytest.fail("the detections were read"), complete) is complete


def test_too_few_rows_name_the_keys_to_give_and_those_keys_suffice():
    frames = frames_of([(0, 0, 0), (0, 2, 0), (1, 1, 1)])
    with pytest.raises(InputError, match=r"give model\.process_noise, model\.measurement_noise$"):
        fit(frames, motion="random_walk")
    assert fit(frames, **NOISES).missing_keys() == []
    with pytest.raises(InputError, match=r"model\.region"):
        fit([])


def test_a_model_with_other_axes_is_refused(scene):
    with pytest.raises(InputError, match="measurement_noise has 3 axes"):
        fit(scene[0], measurement_noise=(1, 1, 1))


def test_the_report_reads_back_as_the_same_model(scene):
    modes = [{"scale": 1e-7, "share": 0.5}, {"scale": 2, "share": 0.5}]
    model = Model(**scene[1].model_dump() | {"motion_modes": modes})
    text = model_yaml(model, Model(motion="constant_velocity"))
    assert Model(**yaml.safe_load(text)["model"]) == model
    assert "motion: constant_velocity  # given" in text
    assert text.count("# given") == 1


@pytest.mark.parametrize(
    ("unit", "start"), [(40, 147_000), (1e-3, 0), (1 / 90_000, 13.0), (0.04, 1.7e9), (1e9, 0)]
)
def test_the_clock_is_of_no_account(scene, unit, start):
    frames, model = scene
    retimed = [replace(frame, time=start + unit * frame.time) for frame in frames]
    other = fit(retimed)
    assert other.time_step == pytest.approx(unit)
    assert other.process_noise == pytest.approx(model.process_noise / unit**2)
    assert other.lasts(other.survival_probability, unit) == pytest.approx(model.survival_probability)
    assert chains(retimed, other) == chains(frames, model)


def test_given_keys_keep_their_units_on_another_clock(scene):
    frames, _ = scene
    retimed = [replace(frame, time=40 * frame.time) for frame in frames]
    model = fit(frames, process_noise=0.12, survival_probability=0.99)
    other = fit(retimed, process_noise=0.12 / 40**2, survival_probability=0.99 ** (1 / 40))
    assert other.measurement_noise == pytest.approx(model.measurement_noise)
    assert chains(retimed, other) == chains(frames, model)


def test_pure_clutter_gives_a_warning_and_no_tracks():
    frames = detections(initial_objects=0, births=[])
    with pytest.warns(InputWarning, match="no tracks stood out"):
        assert chains(frames, fit(frames)) == []


def test_a_mode_and_a_wander_that_have_vanished_are_dropped(monkeypatch):
    best = NoiseFit.best

    def with_remnants(self, motions, free):
        found = best(self, motions, free)
        if free is FreeParameters.SHAPE:
            return changed(with_wider_mode(found, 10, 1e-4, 0.2), wander=np.full(2, 1e-4))
        return found

    monkeypatch.setattr(NoiseFit, "best", with_remnants)
    model = fit(detections())
    assert (model.motion_modes, model.wander) == (None, None)
