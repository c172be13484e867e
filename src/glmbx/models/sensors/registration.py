"""Compare overlapping sensors before anything is linked, by each detection's nearest of another sensor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import cKDTree

from glmbx.core.frame import Floats, Frame
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.frames import measured_by, own_times, sensor_indices
from glmbx.models.sensors.range_bearing import RangeBearingSensor

PAIRS, LEAST_PAIRS, ROUNDS = 6000, 30, 12
# Distances are judged by this quantile, since most detections may lie where no other sensor sees.
NEAR_SHARE = 0.25
# One object's pairs are not independent, so a bias must be this many standard errors.
LEAST_ERRORS = 10
# The prior on a bias has so many of its sensor's sds. It only settles what no data can.
PRIOR_SDS = 100
# Test statistics within this factor count as tied.
TIE = 3


class Plots(NamedTuple):
    """One sensor's detections."""

    places: Floats
    """Each position, and then its time as the distance that an object covers."""
    slopes: Floats
    """By detection, axis and column: how far one sd of the column moves the position."""


def plots_of(frames: Sequence[Frame], sensors: Sequence[SensorModel], speed: float) -> dict[int, Plots]:
    """By index, for each sensor that can place its detections and has any."""
    parts: dict[int, list[tuple[Floats, Floats]]] = {}
    for frame in frames:
        which = sensor_indices(frame)
        for index in np.unique(which).tolist():
            if (sensor := sensors[index]).can_locate:
                own = frame.take(which == index)
                values = sensor.unbiased(measured_by(own, sensor))
                place = sensor.locate(values, frame.time)
                steps = np.diag(np.sqrt(sensor.covariance.diagonal()))
                slopes = np.stack(
                    [sensor.locate(values + step, frame.time) - place for step in steps], axis=2
                )
                travel = speed * (own_times(own) - frames[0].time)
                parts.setdefault(index, []).append((np.column_stack([place, travel]), slopes))
    return {
        index: Plots(*map(np.concatenate, zip(*own, strict=True))) for index, own in sorted(parts.items())
    }


def relative_biases(plots: dict[int, Plots]) -> dict[int, Floats]:
    """In each column's sds, for the sensors that clearly have one.

    The method is iterated closest points, with Cauchy's weights.
    """
    if len(plots) < 2:
        return {}
    slopes = sparse.csr_array(
        sparse.block_diag([own.slopes.reshape(-1, own.slopes.shape[2]) for own in plots.values()])
    )
    places = np.concatenate([own.places for own in plots.values()])
    which = np.repeat(np.arange(len(plots)), [len(own.places) for own in plots.values()])
    axes, sought = places.shape[1] - 1, np.arange(0, len(places), 1 + len(places) // PAIRS)
    if len(sought) < LEAST_PAIRS:
        return {}
    biases = np.zeros(slopes.shape[1])
    for number in range(ROUNDS):
        corrected = places - np.pad((slopes @ biases).reshape(-1, axes), [(0, 0), (0, 1)])
        if number % 3 == 0:
            nearest = _nearest_of_others(corrected, which, sought)
            rows = [(own[:, None] * axes + np.arange(axes)).ravel() for own in (sought, nearest)]
            design = slopes[rows[0]] - slopes[rows[1]]
        offsets = corrected[sought] - corrected[nearest]
        squares = np.square(offsets).sum(axis=1)
        variance = np.quantile(squares, NEAR_SHARE) or 1e-300
        weights = np.repeat(1 / (variance + squares) / (1 + squares / variance / 9), axes)
        weighted = design.T @ sparse.diags_array(weights)
        information = (weighted @ design).toarray() + np.eye(len(biases)) / PRIOR_SDS**2
        biases += np.linalg.solve(information, weighted @ offsets[:, :axes].ravel() - biases / PRIOR_SDS**2)
    biases = only_significant(biases, information, LEAST_ERRORS**2)
    parts = np.split(biases, np.cumsum([own.slopes.shape[2] for own in plots.values()]))
    return {index: own for index, own in zip(plots, parts, strict=False) if own.any()}


def _nearest_of_others(places: Floats, which: NDArray[np.intp], sought: NDArray[np.intp]) -> NDArray[np.intp]:
    nearest = np.empty_like(sought)
    for sensor in np.unique(which[sought]):
        others, own = np.flatnonzero(which != sensor), which[sought] == sensor
        tree = cKDTree(places[others], balanced_tree=False, compact_nodes=False)
        nearest[own] = others[tree.query(places[sought[own]])[1]]
    return nearest


def only_significant(values: Floats, information: Floats, least_square: float) -> Floats:
    """Set to 0, one by one, the values that fail Wald's test, and adjust the others to that.

    In a tie, as where only a difference can be known, the earlier value becomes 0.
    """
    values, covariance, left = values.copy(), np.linalg.inv(information), list(range(len(values)))
    while left:
        squares = values[left] ** 2 / np.maximum(covariance.diagonal()[left], 1e-300)
        if squares.min() >= least_square:
            break
        weakest = left.pop(int(np.argmax(squares <= min(TIE * squares.min(), least_square))))
        gain = covariance[weakest] / max(covariance[weakest, weakest], 1e-300)
        values -= gain * values[weakest]
        covariance -= np.outer(gain, covariance[weakest])
    return np.where(np.isin(np.arange(len(values)), left), values, 0)


def mirror_gain(plots: dict[int, Plots], index: int, radar: RangeBearingSensor) -> float:
    """How many times nearer its plots are to the other sensors' if its bearings count the other way."""
    own = plots[index].places[:: 1 + len(plots[index].places) // PAIRS]
    others = [each.places for other, each in plots.items() if other != index]
    if not others or len(own) < LEAST_PAIRS:
        return 1
    tree = cKDTree(np.concatenate(others), balanced_tree=False, compact_nodes=False)
    given, mirrored = (np.quantile(tree.query(each)[0], NEAR_SHARE) for each in (own, radar.mirrored(own)))
    return float(given / (mirrored or 1e-300))
