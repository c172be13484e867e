"""Rows at one point count once, and which of them counts does not depend on their order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from support.field_scenes import flights, table_of
from support.model_kinds import PLAIN, SCORED, SIZE

import glmbx

KEYS = {"score": SCORED, "uncertainty": {"uncertainty_scale": 1}, "size": {"features": {"size": SIZE}}}


def doubled(column, better, worse):
    """Each row of the first half has a twin at its point in the second."""
    random = np.random.default_rng(0)
    table = table_of(random, flights(random, 20, 12, 200, 2), 0.2).drop(columns="id")
    values = random.uniform(0.9, 1.1, len(table))
    return pd.concat([table.assign(**{column: values * each}) for each in (better, worse)], ignore_index=True)


def tracks_by_row(table, model, smooth):
    tracks = glmbx.track(table, model, smooth)
    return tracks.assign(detection=np.append(table.index, -1)[tracks["detection"]])


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("column", "better", "worse"),
    [("score", 0.8, 0.1), ("score", 0.8, np.nan), ("uncertainty", 0.01, 3), ("size", 9, 14)],
)
def test_the_better_of_two_rows_counts_in_any_order(column, better, worse, smooth):
    table, model = doubled(column, better, worse), PLAIN | KEYS[column]
    expected = tracks_by_row(table, model, smooth)
    assert len(expected) > 200 and expected["detection"].max() < len(table) / 2
    for shuffled in (table[::-1], table.sample(frac=1, random_state=0)):
        pd.testing.assert_frame_equal(tracks_by_row(shuffled, model, smooth), expected)


def test_the_fit_takes_the_same_row_in_any_order():
    table = doubled("size", 9, 14)
    table["size"] += table["x"] / 10
    model = glmbx.fit(table, feature="size")
    assert model.features["size"] and glmbx.fit(table[::-1], feature="size") == model


@dataclass
class WholeState:
    columns: tuple = ("x", "y", "u", "v")

    def measure(self, states, time):
        return states

    def locate(self, measurements, time):
        return measurements[:, :2]


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [2, 0, 1]])
def test_rows_that_differ_only_in_a_fourth_column_are_two_detections(order):
    sensor = {"kind": WholeState(), "noise": dict.fromkeys(WholeState.columns, 0.1)}
    tracker = glmbx.Tracker(PLAIN | {"sensors": [sensor], "clutter_rate": 0})
    estimates = tracker.step(np.array([[50, 50, 1, -2], [50, 50, 1, 2], [50, 50, 1, -2]])[order])
    assert estimates.velocity[:, 1] == pytest.approx([-2, 2], abs=0.01)
