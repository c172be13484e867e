"""The sure and the faint lane, each against the same update in NumPy."""

import numpy as np
import pytest
from support.links import tight_crowd

from glmbx.config.filter import Filter
from glmbx.config.scenario import Scenario
from glmbx.filtering.density.history import ancestry
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.limits import limits_of
from glmbx.simulation.simulate import simulate

SETTINGS = Filter(learning_memory=0, follow_view=False)
LIMITS = limits_of(SETTINGS, 2)
LANES = {
    "sure": ("sure_labels", "sure_components", "sure_order"),
    "general": ("labels", "existence", "link_probability", "components", "component_detections"),
    "joint": ("group_shapes", "hypothesis_weights", "hypothesis_entries"),
    "faint": ("faint_components", "faint_origins"),
}


def filter_with_only(lane, seed):
    """A filter that has settled on a crowd and then lost its other lanes, its state, and the next frame."""
    model, frames, _ = tight_crowd(seed, 0.015, 200, frames=12)
    tracker = GlmbFilter(model, 1, filter=SETTINGS)
    for frame in frames[:-1]:
        tracker.step(frame.position)
    state = tracker.state()
    state |= {key: state[key][:0] for name, keys in LANES.items() if name != lane for key in keys}
    tracker.restore(state)
    return tracker, state, frames[-1].position


def weights_and_axes(words):
    """Each component's weight, and its (position, velocity, pp, pv, vv) on each axis."""
    doubles = words.view(np.float64)
    return doubles[:, 0], doubles[:, 2:].reshape(-1, 2, 5)


def predicted(model, axes):
    x, v, pp, pv, vv = np.moveaxis(axes, -1, 0)
    q = model.process_noise**2
    return x + v, v, pp + 2 * pv + vv + q / 4, pv + vv + q / 2


def hit_ratios(model, state, axes, points):
    """P_S P_D g(z) over the intensity of clutter and births, by component and detection."""
    x, _, pp, _ = predicted(model, axes)
    variance = (pp + model.measurement_noise**2)[:, None]
    densities = (np.exp(-((points - x[:, None]) ** 2) / variance / 2) / np.sqrt(2 * np.pi * variance)).prod(2)
    area, survival = np.diff(model.region).prod(), model.survival_probability
    backlog, present = state["undetected"] * survival
    newborn = model.detection_probability * ((backlog + 1) * model.birth_rate / area + present)
    return survival * model.detection_probability * densities / (model.clutter_rate / area + newborn)


def association_probabilities(ratios):
    """By belief propagation. The last column is for no detection."""
    to_label = np.ones_like(ratios)
    for _ in range(200):
        offers = ratios * to_label
        to_detection = ratios / (1 + offers.sum(axis=1, keepdims=True) - offers)
        to_label = 1 / (1 + to_detection.sum(axis=0) - to_detection)
    weights = np.column_stack([ratios * to_label, np.ones(len(ratios))])
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_sure_label_takes_only_a_fate_that_is_all_but_certain(seed):
    tracker, state, points = filter_with_only("sure", seed)
    model, order = tracker.model, state["sure_order"][:, 0]
    existence = state["sure_labels"].view(np.float64)[order, :1]
    axes = weights_and_axes(state["sure_components"])[1][order]
    unseen = 1 - existence * model.survival_probability * model.detection_probability
    chances = association_probabilities(existence * hit_ratios(model, state, axes, points) / unseen)

    tracker.step(points)
    parents, taken = ancestry(tracker.density)[0][: len(order)].T
    rows = np.where(taken >= 0, tracker.density.sorted_rows()[taken], -1)
    settled = np.flatnonzero(parents == order)
    assert chances[settled, rows[settled]].min() > 1 - 1.2 * LIMITS["most_doubt"]
    is_plain = (chances.max(axis=1) > 1 - LIMITS["most_doubt"] / 10) & (existence[:, 0] > 0.6)
    assert np.isin(np.flatnonzero(is_plain), settled).mean() > 0.97
    assert 300 < len(settled) < len(order) and (rows[settled] < 0).sum() > 20

    x, v, pp, pv = predicted(model, axes)
    pull = (rows >= 0)[:, None] * (points[rows] - x) / (pp + model.measurement_noise**2)
    found = weights_and_axes(tracker.state()["sure_components"])[1]
    expected = np.stack([x + pp * pull, v + pv * pull], axis=-1)
    np.testing.assert_allclose(found[settled, :, :2], expected[settled], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_faint_lane_is_updated_as_a_poisson_intensity(seed):
    tracker, state, points = filter_with_only("faint", seed)
    model, points = tracker.model, points[:: len(points) // 150]
    weights, axes = weights_and_axes(state["faint_components"])
    ratios = weights[:, None] * hit_ratios(model, state, axes, points)
    ratios *= ratios > LIMITS["least_faint"]
    is_weak = ratios.sum(axis=1) < LIMITS["faint_existence"]
    assert not is_weak.all()
    tracker.restore(state | {key: state[key][is_weak] for key in LANES["faint"]})
    missed = weights * model.survival_probability * (1 - model.detection_probability)
    children = np.column_stack([ratios[is_weak] / (1 + ratios[is_weak].sum(axis=0)), missed[is_weak]])

    tracker.step(points)
    found = weights_and_axes(tracker.state()["faint_components"])[0]
    parents, taken = ancestry(tracker.density)[0][-len(found) :].T
    rows, is_child = np.where(taken >= 0, tracker.density.sorted_rows()[taken], -1), parents >= 0
    np.testing.assert_allclose(found[is_child], children[parents[is_child], rows[is_child]], rtol=1e-6)
    assert is_child.sum() == (children >= found[is_child].min() * (1 - 1e-6)).sum() > 50


def test_the_lanes_close_when_their_thresholds_are_zero():
    model, frames, _ = tight_crowd(0, 0.005, 100, frames=8)
    usual, closed = (
        GlmbFilter(model, 1, filter=Filter(**keys))
        for keys in ({}, {"component_threshold": 0, "candidate_threshold": 0})
    )
    for frame in frames:
        ours, exact = usual.step(frame.position), closed.step(frame.position)
    assert min(usual.density.lane_sizes) > 0 and closed.density.lane_sizes[::2] == (0, 0)
    assert len(set(ours.detection) ^ set(exact.detection)) <= 2 < len(exact) / 10


def test_releasing_the_buffers_after_a_full_start_changes_nothing():
    """A filter that is restored in each frame has never been larger, so it releases none."""
    scenario = Scenario(
        frames=11,
        region=((0, 2000), (0, 2000)),
        birth_layout="uniform",
        initial_objects=60_000,
        births=(),
        clutter_rate=10_000,
    )
    model = scenario.nominal_model().model_copy(update={"birth_rate": 100})
    steady, state, sizes = GlmbFilter(model), None, []
    for _, detections in simulate(scenario, 1):
        fresh = GlmbFilter(model)
        if state:
            fresh.restore(state)
        np.testing.assert_equal(*(vars(own.step(detections.position)) for own in (steady, fresh)))
        state = fresh.state()
        sizes.append(steady.density.node_count)
    assert 3 * sizes[-5] + 100_000 < max(sizes)


def test_in_heavy_clutter_the_faint_lane_finds_fast_newborns_as_labels_would():
    scenario = Scenario(
        frames=40,
        region=((0, 520), (0, 520)),
        birth_layout="uniform",
        initial_objects=0,
        births=({"first": 1, "last": 40, "rate": 6},),
        speed=(7, 8),
        clutter_rate=1500,
    )
    model = scenario.nominal_model().model_copy(update={"birth_speed": 3.5})
    filters = GlmbFilter(model), GlmbFilter(model, filter=Filter(candidate_threshold=1e-4))
    found = np.sum(
        [[len(own.step(seen.position)) for own in filters] for _, seen in simulate(scenario, 1)], 0
    )
    assert found[0] > 0.9 * found[1] > 1000
