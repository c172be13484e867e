"""Reads a GlmbFilter's density in the terms of naive_glmb."""

import numpy as np
from support.naive_glmb import product

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.filtering.density.history import ancestry
from glmbx.filtering.glmb import GlmbFilter

NO_TRUNCATION = {
    "link_threshold": 0,
    "gate_probability": 1,
    "prune_threshold": 0,
    "component_threshold": 0,
    "candidate_threshold": 0,
    "merge_distance": 0,
    "learning_memory": 0,
    "max_hypotheses": 10**6,
    "max_pairs": 100,
    "max_components": 1000,
    "enumeration_limit": 10**8,
}


class OpenTracker:
    """A tracker with truncation off, unless `settings` turn some on."""

    def __init__(self, model, seed=0, **settings):
        self.tracker = GlmbFilter(model, 1, filter=Filter(**NO_TRUNCATION | settings), seed=seed)
        self.tracks = []
        self.scan = 0

    def step(self, points, dt=1.0, attributes=None):
        estimates = self.tracker.step(points, dt, after_scan=self._note_scan, attributes=attributes)
        self.state = self.tracker.state()
        return estimates

    def _note_scan(self, scan):
        density = self.tracker.density
        rows = density.sorted_rows()
        self.tracks = [
            (
                *(self.tracks[parent] if parent >= 0 else ()),
                (self.scan, int(rows[taken]) if taken >= 0 else None),
            )
            for parent, taken in ancestry(density)[0]
        ]
        self.scan += 1

    def track_weights(self):
        return dict(zip(self.tracks, self.state["components"][:, 0], strict=True))

    def gaussians(self):
        """For each track, its mean and covariance."""
        model = self.tracker.object_model
        entries, axes = len(model.names), model.axes
        gaussians = []
        for state in self.state["components"][:, 1:]:
            if not model.has_full_covariance:
                x, v, pp, pv, vv = state[: 5 * axes].reshape(axes, 5).T
                covariance = np.block([[np.diag(pp), np.diag(pv)], [np.diag(pv), np.diag(vv)]])
                gaussians.append((np.r_[x, v][:entries], covariance[:entries, :entries]))
            else:
                covariance = state[entries : entries * (entries + 1)].reshape(entries, entries)
                gaussians.append((state[:entries], covariance))
        return dict(zip(self.tracks, gaussians, strict=True))

    def groups(self):
        """The factors of the density, each as {hypothesis: weight}."""
        state, weights = self.state, self.track_weights()
        counts, _, _, group_of, member_of, *_ = state["labels"].T
        own = [self.tracks[stop - count : stop] for count, stop in zip(counts, counts.cumsum(), strict=True)]
        groups = [
            {frozenset(): 1 - state["existence"][label]} | {frozenset([t]): weights[t] for t in own[label]}
            for label in np.flatnonzero(group_of < 0)
        ]
        for group, (row_weights, table) in enumerate(joint_tables(state)):
            labels = np.flatnonzero(group_of == group)
            groups.append({})
            for weight, row in zip(row_weights, table, strict=True):
                held = frozenset(own[k][row[member_of[k]]] for k in labels if row[member_of[k]] >= 0)
                groups[-1][held] = groups[-1].get(held, 0) + weight
        return groups


def joint_tables(state):
    """(weights, a row of components for each weight) for each group of several labels."""
    shapes = state["group_shapes"]
    weights = np.split(state["hypothesis_weights"], shapes[:, 0].cumsum())
    entries = np.split(state["hypothesis_entries"], shapes.prod(axis=1).cumsum())
    return [(w, e.reshape(shape)) for w, e, shape in zip(weights, entries, shapes, strict=False)]


def labels_of(group):
    return {track[0] for hypothesis in group for track in hypothesis}


def small_model(dimensions=2, motion="constant_velocity", **changes):
    keys = {
        "motion": motion,
        "process_noise": (0.5, 0.7, 0.4)[:dimensions],
        "measurement_noise": (0.4, 0.3, 0.6)[:dimensions],
        "detection_probability": 0.8,
        "survival_probability": 0.9,
        "clutter_rate": 0.7,
        "birth_rate": 0.4,
        "birth_speed": 0.8,
        "region": ((-4, 4),) * dimensions,
    }
    return Model(**keys | changes)


def assert_same_weights(found, expected, tolerance=1e-9):
    assert found.keys() == expected.keys()
    np.testing.assert_allclose(
        [found[key] for key in expected], list(expected.values()), rtol=tolerance, atol=1e-15
    )


def assert_same_density(tracker, naive, tolerance=1e-9):
    """The kernels' history does not say which site started a track, so a scene may have only one."""

    def unsited(track):
        return tuple(entry for entry in track if not isinstance(entry[1], str))

    hypotheses = {frozenset(map(unsited, tracks)): weight for tracks, weight in naive.hypotheses.items()}
    assert_same_weights(product(*tracker.groups()), hypotheses, tolerance)
    found = tracker.gaussians()
    for track in naive.track_weights():
        for ours, expected in zip(found[unsited(track)], naive.gaussians[track], strict=True):
            np.testing.assert_allclose(ours, expected, rtol=tolerance, atol=tolerance / 100)
