"""Find where neighbours have moved together since the last frame, as in a tissue or a sliding colony.

Matches between predicted positions and detections start where a whole neighbourhood agrees on one offset, and
grow outward. Each is predicted by an affine fit to the matched neighbours, and the field is those fits.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from glmbx.core.frame import Floats
from glmbx.models.motion.displacement import NO_FIELD, field_of

Indices = NDArray[np.intp]

LEAST_TRACKS = 24
VOTERS, OFFSETS, FITTED = 8, 5, 10
# The search starts if neighbours' offsets agree by so many sds, or if they are this share of their distances.
LEAST_AGREEMENT, LOST = 4, 0.35
# A match must be this much nearer than the next best. A first one must be clearer still.
CLEAR, CLEAR_SEED = 0.6, 0.5
# Matches grow into the tracks that have one of them among so many nearest neighbours.
FRONTIER, MOST_WAVES, REFINEMENTS = 4, 40, 2
# The slopes of a fit are damped by this share of its weight.
RIDGE = 0.02
# A fit counts only as far as its square exceeds this many times its variance.
LEAST_SIGNAL = 3
# A field must add this much log-likelihood, and this much more for each track that it moves.
LEAST_GAIN, LEAST_TRACK_GAIN = 12, 0.15
UNMATCHED_SHARE, FREEDOM = 0.05, 4
NODE_SPACING, NODES_A_TRACK = 0.7, 6


@dataclass(frozen=True)
class Matches:
    places: Floats
    offsets: Floats

    def fit(self, points: Floats) -> tuple[Floats, Floats]:
        """The offset at each point, and its variance over one match's. A point's own match is left out."""
        count = min(FITTED + 1, len(self.places))
        distances, nearest = cKDTree(self.places).query(points, list(range(1, count + 1)))
        reach = distances[:, -1:]
        weights = np.exp(-2 * np.square(distances / reach)) * (distances > 0)
        weights /= weights.sum(axis=1, keepdims=True)
        around = (self.places[nearest] - points[:, None]) / reach[..., None]
        centre = np.einsum("pk,pka->pa", weights, around)
        around -= centre[:, None]
        weighted = around * weights[..., None]
        scatter = weighted.mT @ around + RIDGE * np.eye(points.shape[1]) / 4
        shares = weights - (weighted @ np.linalg.solve(scatter, centre[..., None]))[..., 0]
        return np.einsum("pk,pka->pa", shares, self.offsets[nearest]), np.square(shares).sum(axis=1)


class LocalDrift:
    """Both sets of points are in a unit in which an object's own steps are alike along all axes."""

    def __init__(self, predicted: Floats, detections: Floats) -> None:
        self._predicted, self._detections, self._tree = predicted, detections, cKDTree(detections)
        distances, neighbours = cKDTree(predicted).query(predicted, VOTERS + 1)
        self._neighbours, self._spacing = neighbours[:, 1:], distances[:, 1:4].mean(axis=1)

    def field(self, unit: Floats, shift: Floats) -> Floats:
        """In the unit of the table, and with `shift` added; or NO_FIELD if the points show none."""
        predicted = self._predicted
        distances, nearest = self._tree.query(predicted, OFFSETS)
        offsets = self._detections[nearest] - predicted[:, None]
        if not (self._spacing.all() and self._is_suspect(offsets[:, 0], distances[:, 0])):
            return NO_FIELD
        if (taken := self._grown(self._seeds(offsets, nearest))) is None:
            return NO_FIELD
        matches = self._matches(taken)
        moves, variances = matches.fit(predicted)
        noise = float(np.median(np.square(matches.offsets - moves[taken >= 0]).sum(axis=1)))
        moves = _shrunk(moves, noise * variances)
        gain = self._fit(self._tree.query(predicted + moves)[0]) - self._fit(distances[:, 0])
        if gain < LEAST_GAIN + LEAST_TRACK_GAIN * moves.any(axis=1).sum():
            return NO_FIELD
        low, widths = predicted.min(axis=0), np.ptp(predicted, axis=0)
        spacing = NODE_SPACING * float(np.median(self._spacing))
        while (counts := (widths // spacing + 2).astype(int)).prod() > NODES_A_TRACK * len(predicted):
            spacing *= 1.25
        nodes = low + spacing * np.indices(counts).reshape(len(counts), -1).T
        moves, variances = matches.fit(nodes)
        values = _shrunk(moves, noise * variances) * unit + shift
        return field_of(low * unit - shift, spacing * unit, values.reshape(*counts, -1))

    def _is_suspect(self, offsets: Floats, distances: Floats) -> bool:
        """A cheap test, which passes over most frames that have no field."""
        directions = offsets / np.maximum(np.maximum(distances, np.median(distances)), 1e-300)[:, None]
        agreements = np.einsum("pa,pka->pk", directions, directions[self._neighbours])
        is_coherent = agreements.sum() > LEAST_AGREEMENT * np.sqrt(2 * np.square(agreements).sum())
        return bool(is_coherent or np.median(distances / self._spacing) > LOST)

    def _seeds(self, offsets: Floats, nearest: Indices) -> Indices:
        """For each track, the detection whose offset most of its neighbours could share, or -1."""
        differences = offsets[:, :, None, None] - offsets[self._neighbours][:, None]
        misfits = np.sqrt(np.einsum("pokna,pokna->pokn", differences, differences).min(axis=3))
        misfits = np.sort(misfits, axis=2)[..., : 3 * VOTERS // 4].mean(axis=2)
        order, rows = misfits.argsort(axis=1), np.arange(len(nearest))
        best, second = misfits[rows, order[:, 0]], misfits[rows, order[:, 1]]
        own, is_clear = offsets[rows, order[:, 0]], best < CLEAR_SEED * second
        is_near = np.linalg.norm(own[self._neighbours] - own[:, None], axis=2) < second[:, None]
        has_company = (is_near & is_clear[self._neighbours]).sum(axis=1) >= VOTERS / 2
        return _exclusive(np.where(is_clear & has_company, nearest[rows, order[:, 0]], -1), best)

    def _grown(self, taken: Indices) -> Indices | None:
        for _ in range(MOST_WAVES):
            if (taken >= 0).sum() <= FITTED:
                return None
            frontier = np.flatnonzero((taken < 0) & (taken[self._neighbours[:, :FRONTIER]] >= 0).any(axis=1))
            found = self._matched(taken, frontier) if len(frontier) else frontier
            found[np.isin(found, taken)] = -1
            if (found < 0).all():
                break
            taken[frontier] = found
        for _ in range(REFINEMENTS):
            taken = self._matched(taken, np.arange(len(taken)))
            if (taken >= 0).sum() <= FITTED:
                return None
        return taken

    def _matched(self, taken: Indices, tracks: Indices) -> Indices:
        """The detection that the matches so far clearly point each of these tracks to, or -1."""
        places = self._predicted[tracks]
        distances, nearest = self._tree.query(places + self._matches(taken).fit(places)[0], 2)
        is_clear = distances[:, 0] < np.minimum(CLEAR * distances[:, 1], LOST * self._spacing[tracks])
        return _exclusive(np.where(is_clear, nearest[:, 0], -1), distances[:, 0])

    def _matches(self, taken: Indices) -> Matches:
        places = self._predicted[taken >= 0]
        return Matches(places, self._detections[taken[taken >= 0]] - places)

    def _fit(self, distances: Floats) -> float:
        """The log-likelihood of the distances to the nearest detections, as Student's variables or chance."""
        axes = self._predicted.shape[1]
        scale = max(np.median(distances), 1e-3 * np.median(self._spacing)) / np.sqrt(axes)
        own = (1 + np.square(distances / scale) / FREEDOM) ** (-(FREEDOM + axes) / 2) / (2.5 * scale) ** axes
        return float(np.log(own + UNMATCHED_SHARE / self._spacing**axes).sum())


def _shrunk(moves: Floats, variances: Floats) -> Floats:
    signals = np.square(moves).sum(axis=1) + 1e-300
    return moves * (1 - LEAST_SIGNAL * variances / signals).clip(0)[:, None]


def _exclusive(taken: Indices, costs: Floats) -> Indices:
    """A detection stays only with the track for which it costs least."""
    order = np.lexsort([costs, taken])
    taken[order[1:][np.diff(taken[order]) == 0]] = -1
    return taken


def local_drift(predicted: Floats, detections: Floats, unit: Floats, shift: Floats) -> Floats:
    """The field that takes the predicted positions to the detections, or NO_FIELD.

    `unit` is the size of an object's own step on each axis. The positions have had the view's `shift` added.
    """
    if min(len(predicted), len(detections)) < LEAST_TRACKS:
        return NO_FIELD
    return LocalDrift(predicted / unit, detections / unit).field(unit, shift)
