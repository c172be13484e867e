"""What must hold of any run with the default truncation."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.crowds import crowd
from support.density import joint_tables

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.filtering.density.history import ancestry
from glmbx.filtering.glmb import GlmbFilter


def links(model, frames, **options):
    tracker = GlmbFilter(model, 1, **options)
    estimates = [tracker.step(points) for points in frames]
    return [sorted(zip(e.track.tolist(), e.detection.tolist(), strict=True)) for e in estimates]


@pytest.mark.parametrize("partition", ["association", "rtree"])
@pytest.mark.parametrize(("seed", "cap"), [(1, 3), (2, 20)])
def test_weights_sum_to_one_detections_are_used_once_and_groups_fit(partition, seed, cap):
    model, _, detections = crowd(seed, side=70, frames=12)
    tracker = GlmbFilter(model, 1, filter=Filter(max_group_size=cap, partition=partition))
    largest = 0
    for frame in detections:
        estimates = tracker.step(frame.position)
        taken = estimates.detection[estimates.detection >= 0]
        assert len(set(taken)) == len(taken)
        assert len(set(estimates.track)) == len(estimates)

        state, nodes = tracker.state(), ancestry(tracker.density)[0]
        sure, nodes = np.split(nodes, [len(state["sure_labels"])])
        claimed = sure[sure[:, 1] >= 0, 1]
        assert len(set(claimed)) == len(claimed)
        counts, _, _, group_of, member_of, *_ = state["labels"].T
        first_nodes, weights = counts.cumsum() - counts, state["components"][:, 0]
        np.testing.assert_allclose(np.add.reduceat(weights, first_nodes), state["existence"])
        assert state["existence"].max() <= 1
        for group, (hypothesis_weights, table) in enumerate(joint_tables(state)):
            assert hypothesis_weights.sum() == pytest.approx(1)
            largest = max(largest, table.shape[1])
            labels = np.flatnonzero(group_of == group)
            for row in table[:, member_of[labels]]:
                held = nodes[(first_nodes[labels] + row)[row >= 0], 1]
                assert len(set(held[held >= 0])) == (held >= 0).sum()
    assert 3 <= largest <= cap


@pytest.mark.parametrize("threads", [2, 7])
def test_any_thread_count_gives_identical_output(threads, monkeypatch):
    monkeypatch.setattr("glmbx.filtering.glmb.usable_threads", lambda requested: requested)
    model, _, detections = crowd(objects=4000, side=600, frames=10)
    one, many = (GlmbFilter(model, count, filter=Filter(enumeration_limit=30)) for count in (1, threads))
    sampled = 0
    for frame in detections:
        np.testing.assert_equal(vars(many.step(frame.position)), vars(one.step(frame.position)))
        sampled += one.group_counts[1]
    np.testing.assert_equal(many.state(), one.state())
    assert sampled > 0 and min(one.density.lane_sizes) > 100


def test_threads_are_clamped_to_the_usable_cores():
    model, _, _ = crowd(frames=1)
    assert GlmbFilter(model, 100_000).threads == GlmbFilter(model).threads < 100_000


def test_row_order_does_not_matter():
    model, _, detections = crowd()
    random, plain, shuffled = np.random.default_rng(0), GlmbFilter(model, 1), GlmbFilter(model, 1)
    for frame in detections:
        expected, found = plain.step(frame.position), shuffled.step(random.permutation(frame.position))
        np.testing.assert_array_equal(found.position, expected.position)
        np.testing.assert_array_equal(found.track, expected.track)


@pytest.mark.parametrize(("unit", "shift"), [(1, 5e6), (1e-9, 0), (1e7, -3e10), (0.3, 17)])
def test_shifting_or_changing_the_unit_leaves_the_links_alone(unit, shift):
    model, _, detections = crowd(3)
    lengths = {
        key: getattr(model, key) * unit for key in ("process_noise", "measurement_noise", "birth_speed")
    }
    moved = Model(
        **model.model_dump() | lengths | {"region": (np.array(model.region) * unit + shift).tolist()}
    )
    frames = [frame.position for frame in detections]
    assert links(moved, [points * unit + shift for points in frames]) == links(model, frames)


@pytest.mark.parametrize("partition", ["association", "rtree"])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("motion", ["constant_velocity", "random_walk"])
def test_it_starts_well_from_a_full_first_frame(motion, dimensions, partition):
    model, truth, detections = crowd(4, side=200, frames=6, motion=motion, dimensions=dimensions)
    tracker = GlmbFilter(model, 1, filter=Filter(partition=partition))
    for frame in detections:
        estimates = tracker.step(frame.position)
    distances, _ = cKDTree(estimates.position).query(truth[-1].position)
    assert (distances < 1.5).mean() > 0.95
    assert len(estimates) == pytest.approx(len(truth[-1]), rel=0.05)


def test_learning_where_objects_are_born_confirms_them_sooner():
    sources = {
        "birth_layout": "clusters",
        "clusters": 2,
        "cluster_region": ((200, 400),) * 2,
        "cluster_scale": 400,
    }
    births = [{"first": 1, "last": 80, "rate": 4}]
    model, truth, detections = crowd(
        objects=0,
        side=600,
        frames=80,
        births=births,
        clutter_rate=600,
        lifetime=None,
        speed=(1, 8),
        **sources,
    )
    true_rows = sum(map(len, truth[30:]))

    def shortfall(memory):
        frames = links(model, [frame.position for frame in detections], filter=Filter(learning_memory=memory))
        return true_rows - sum(map(len, frames[30:]))

    assert 0 < shortfall(Filter().learning_memory) < 0.9 * shortfall(0)


def test_a_missed_track_is_reported_for_longer_while_few_are_dying():
    def misses_reported(lifetime):
        model, _, detections = crowd(objects=1500, side=1500, frames=50, lifetime=lifetime, speed=(0, 1))
        tracker = GlmbFilter(model.model_copy(update={"survival_probability": 0.999}), 1)
        for frame in detections:
            tracks = len(tracker.step(frame.position))
        return sum(len(tracker.step([])) > tracks / 2 for _ in range(6))

    assert misses_reported(lifetime=None) > misses_reported(lifetime=(20, 100))
