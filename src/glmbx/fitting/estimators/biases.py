"""The sensors' biases, by maximum likelihood over the links. Only clear ones are kept."""

from dataclasses import replace

import numpy as np

from glmbx.config.model import Model
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.densities import LinkDensities
from glmbx.fitting.estimators.maximum import DIFFERENCE, Parts, bic_penalty, maximise
from glmbx.fitting.given import Given, with_sensor_keys
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.sensors.registration import PRIOR_SDS, only_significant, plots_of, relative_biases

MAX_LINKS, LONGEST_PIECE = 6000, 60
# A wrong motion or a wrong link can pass for a small bias, so one must gain this many times what BIC asks.
MARGIN = 2


def with_guessed_biases(guesses: list[Model], clip: Clip, given: Given) -> list[Model]:
    """Each guess again with biases, if the detections show any that could keep them from being linked."""
    if not (guesses and given.free_biases()):
        return []
    guess = guesses[0]
    sensors, speed = (
        given.sensor_models(guess),
        np.linalg.norm(given.scales(guess).speed + given.scales(guess).process),
    )
    frames = [replace(frame, time=given.tracker_time(frame.time)) for frame in clip.frames]
    found = relative_biases(plots_of(frames, sensors, float(speed) / given.tracker_step))
    biases = {
        index: _by_column(sensors[index].columns, own * np.sqrt(sensors[index].covariance.diagonal()))
        for index, own in found.items()
        if index in given.free_biases() and np.abs(own).max() > 0.5
    }
    return [with_sensor_keys(guess, "bias", biases) for guess in guesses if biases]


def fit_biases(tracklets: Tracklets, given: Given, model: Model) -> tuple[Model, float]:
    """Also returns their BIC penalty."""
    changes = np.flatnonzero(~tracklets.first[1:] & (np.diff(tracklets.sensor) != 0))
    overlapping = np.union1d(tracklets.sensor[changes], tracklets.sensor[changes + 1])
    sensors = {k: own for k, own in enumerate(given.sensor_models(model)) if k in given.free_biases()}
    if not (sensors := {index: own for index, own in sensors.items() if index in overlapping}):
        return with_sensor_keys(model, "bias", dict.fromkeys(given.free_biases())), 0
    chains = tracklets.thinned(MAX_LINKS, LONGEST_PIECE)
    densities, penalty = LinkDensities(chains, given, model), bic_penalty(1, chains.links)
    sds = np.concatenate([np.sqrt(own.covariance.diagonal()) for own in sensors.values()])
    edges = np.cumsum([len(own.columns) for own in sensors.values()])

    def decoded(values: Floats) -> Model:
        parts = zip(sensors.items(), np.split(values * sds, edges), strict=False)
        biases = {index: _by_column(sensor.columns, own) for (index, sensor), own in parts}
        return with_sensor_keys(model, "bias", dict.fromkeys(given.free_biases()) | biases)

    def terms(parts: Parts) -> Floats:
        return np.log(densities(decoded(parts["biases"])))

    def pruned(values: Floats) -> Floats:
        """After one more of Newton's steps. Each link of the subsample counts once in the test."""
        here = terms({"biases": values})
        steps = DIFFERENCE * np.eye(len(values))
        slopes = np.array([terms({"biases": values + step}) - here for step in steps]) / DIFFERENCE
        weights = chains.weight / chains.weight.mean()
        information = (slopes * weights) @ slopes.T + np.eye(len(values)) / PRIOR_SDS**2
        values = values + np.linalg.solve(information, slopes @ weights - values / PRIOR_SDS**2)
        return only_significant(values, information, 2 * MARGIN * penalty)

    start = np.concatenate([own.bias for own in sensors.values()]) / sds
    if np.abs((values := pruned(start)) - start).max() > 0.2:
        best, _ = maximise(terms, {"biases": (values, -np.inf, np.inf)}, chains.weight)
        values = pruned(best["biases"])
    return decoded(values), penalty * np.count_nonzero(values)


def _by_column(columns: tuple[str, ...], values: Floats) -> dict[str, float] | None:
    return {column: value for column, value in zip(columns, values.tolist(), strict=True) if value} or None
