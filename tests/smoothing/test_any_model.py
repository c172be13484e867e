"""The smoother revises the links of every model, and knows how many of them are wrong."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.full_models import Glide
from support.links import link_f1, links_in, smoothed
from support.radar_crowds import as_class, sensed_crowd, south, west
from support.sensor_scenes import MODEL, RADAR

import glmbx
from glmbx.config.model import Model

SIDE = 60
TURN = {"motion": "coordinated_turn", "turn_noise": 0.001, "birth_spread": {"turn_rate": 0.005}}
KEYS = {
    "radar": {},
    "turn": TURN,
    "own sensor": {"sensors": [as_class(south(SIDE))]},
    "own motion": {"motion": Glide((0.1, 0.1)), "process_noise": None},
}


@cache
def crowd():
    return sensed_crowd(0, 0.075, SIDE, [south(SIDE)], frames=16)


def wrong_and_expected(tracks, ids):
    links = links_in(tracks)
    return sum(ids[a] != ids[b] or ids[a] < 0 for a, b in links), len(links) - sum(links.values())


@pytest.mark.parametrize("name", KEYS)
def test_revising_mends_the_links_of_any_model(name):
    model, frames, ids = crowd()
    model = Model(**dict(model) | KEYS[name])
    revised = smoothed(model, frames, threads=1)
    assert link_f1(revised, ids) > link_f1(smoothed(model, frames, revise=False, threads=1), ids) + 0.02
    wrong, expected = wrong_and_expected(revised, ids)
    assert 0.6 < expected / wrong < 1.5


@pytest.mark.slow
def test_a_class_gets_the_links_and_states_of_the_equal_built_in_sensor():
    """Only the class is linearised again at a second detection, which tips some near ties in this crowd."""
    model, frames, ids = crowd()
    own, built_in = (smoothed(Model(**dict(model) | KEYS[name]), frames) for name in ("own sensor", "radar"))
    found, expected = links_in(own).keys(), links_in(built_in).keys()
    assert len(found & expected) > 0.95 * len(found | expected)
    assert link_f1(own, ids) == pytest.approx(link_f1(built_in, ids), abs=0.005)
    first, second = (
        {row: at for f in tracks for row, at in zip(f.columns["detection"], f.position, strict=True)}
        for tracks in (own, built_in)
    )
    assert np.median([np.abs(first[row] - second[row]).max() for row in first.keys() & second.keys()]) < 0.005


def test_a_track_that_leaves_the_region_does_not_go_on_through_the_clutter_beyond():
    frames = np.array([*range(10), 17])
    x, y = 51.0 + frames, np.full(len(frames), 30.0)
    table = pd.DataFrame({"frame": frames, "bearing": np.arctan2(x, y), "range": np.hypot(x, y)})
    model = MODEL | {"region": ((0, 60.5),) * 2, "sensors": [RADAR], "process_noise": 0.01}
    tracks = glmbx.track(table, model, smooth=True, skipped_frames="empty")
    assert tracks["detection"].tolist() == list(range(10))


def test_two_sensors_links_are_revised_and_calibrated():
    keys = {"noise": 0.3, "detection_probability": 0.8}
    model, frames, ids = sensed_crowd(0, 0.02, 120, [south(120, **keys), west(120, **keys)])
    revised, unrevised = (smoothed(model, frames, revise=revise, threads=1) for revise in (True, False))
    wrong, expected = wrong_and_expected(revised, ids)
    assert wrong / len(links_in(revised)) < 0.9 * wrong_and_expected(unrevised, ids)[0] / len(
        links_in(unrevised)
    )
    assert 0.6 < expected / wrong < 1.5
