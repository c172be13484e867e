"""A GLMB filter written straight from the paper's equations, with full matrices and no approximation.

A track is the tuple of the detections it took, one (scan, row) or (scan, None) for each scan of its life.
A hypothesis is a frozenset of tracks; a track's first entry is its label.
"""

import itertools
from collections import defaultdict

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm
from support.naive_models import NaiveMotion, naive_sensors


class NaiveGlmb:
    def __init__(self, model):
        self.model, self.motion, self.sensors = model, NaiveMotion(model), naive_sensors(model)
        self.volume = np.prod(np.diff(model.region))
        self.hypotheses = {frozenset(): 1.0}
        self.gaussians = {}
        self.scan = 0
        # The objects that no sensor has seen yet, by cohort: a density in space, or a weight and a Gaussian.
        self.cohorts, self.terms = [], []

    def step(self, points, dt=1.0):
        model, survival = self.model, self.model.survival_probability
        # One object is born in each step. Those born k steps before its end have survived k steps.
        born = 1 if not self.scan else (1 - survival**dt) / (1 - survival)
        self.cohorts = [density * survival**dt for density in self.cohorts]
        self.cohorts.append(born * (model.birth_rate or 0) / self.volume)
        self.terms = [
            (weight * survival**dt, *self.motion.predict(*gaussian, dt)) for weight, *gaussian in self.terms
        ]
        for term in model.birth_mixture or ():
            weight = term.initial if not self.scan and term.initial is not None else born * term.rate
            self.terms.append((weight, *self.motion.gaussian(term)))

        self.gaussians = {
            track: self.motion.predict(*self.gaussians[track], dt) for track in self.track_weights()
        }
        self.survive(survival**dt)
        for index, site in enumerate(model.birth_sites or ()):
            existence = 1 - (1 - site.probability) ** (dt if self.scan else 1)
            self.add(((self.scan, f"site {index}"),), existence, self.motion.gaussian(site))
        scans = points if isinstance(points, dict) else {self.sensors[0].name: points}
        for sensor in self.sensors:
            if sensor.name in scans:
                self.update(sensor, np.asarray(scans[sensor.name], float))

    def survive(self, survival):
        predicted = defaultdict(float)
        for hypothesis, weight in self.hypotheses.items():
            for fates in itertools.product((True, False), repeat=len(hypothesis)):
                factors = [survival if lives else 1 - survival for lives in fates]
                predicted[frozenset(itertools.compress(hypothesis, fates))] += weight * np.prod(factors)
        self.hypotheses = dict(predicted)

    def add(self, track, existence, gaussian):
        self.gaussians[track] = gaussian
        self.hypotheses = product(
            self.hypotheses, {frozenset([track]): existence, frozenset(): 1 - existence}
        )

    def update(self, sensor, points):
        if not self.scan and self.model.birth_rate and not self.model.birth_sites:
            self.cohorts.append(self.surplus(sensor, points))
        newborns = [self.newborn(sensor, point) for point in points]
        intensities = [self.clutter(sensor, row) + born for row, (born, _) in enumerate(newborns)]
        self.cohorts = [density * (1 - sensor.detection) for density in self.cohorts]
        self.terms = [(weight * self.miss(sensor, *gaussian), *gaussian) for weight, *gaussian in self.terms]

        fates = {track: self.fates(track, sensor, points, intensities) for track in self.track_weights()}
        posterior = defaultdict(float)
        for hypothesis, weight in self.hypotheses.items():
            for choice in itertools.product(*(fates[track] for track in hypothesis)):
                rows = [row for track, _ in choice for row in self.rows_taken(track)]
                if len(rows) == len(set(rows)):
                    posterior[frozenset(t for t, _ in choice)] += weight * np.prod([f for _, f in choice])
        total = sum(posterior.values())
        self.hypotheses = {hypothesis: weight / total for hypothesis, weight in posterior.items()}
        self.start_labels(newborns, intensities)
        self.scan += 1

    def clutter(self, sensor, row):
        return sensor.clutter

    def rows_taken(self, track):
        return [] if track[-1][1] is None else [track[-1][1]]

    def start_labels(self, newborns, intensities):
        taken = np.zeros(len(newborns))
        for track, weight in self.track_weights().items():
            taken[self.rows_taken(track)] += weight
        for row, (intensity, gaussian) in enumerate(newborns):
            if intensity:
                self.add(((self.scan, row),), intensity / intensities[row] * (1 - taken[row]), gaussian)

    def surplus(self, sensor, points):
        """The density of objects, beyond the births, under which the first scan is likeliest."""
        seen = np.array([sensor.detection * sensor.place(point, self.motion)[0] for point in points])

        def slope(density):
            intensity = sensor.clutter + seen * (sum(self.cohorts) + density)
            return (seen / intensity).sum() - sensor.detection * self.volume

        return brentq(slope, 0, 1e3, xtol=1e-18) if slope(0) > 0 else 0

    def newborn(self, sensor, point):
        """The intensity of first detections at a point, and the Gaussian of an object first seen there."""
        parts = []
        if sum(self.cohorts):
            density, gaussian = sensor.place(point, self.motion)
            parts.append((sum(self.cohorts) * density, *gaussian))
        for weight, *gaussian in self.terms:
            density, corrected = sensor.correct(*gaussian, point)
            parts.append((weight * density, *corrected))
        total = sum(weight for weight, _, _ in parts)
        if not total:
            return 0, None
        mean = sum(weight * own for weight, own, _ in parts) / total
        covariance = sum(w * (spread + np.outer(own - mean, own - mean)) for w, own, spread in parts) / total
        return sensor.detection * total, (mean, covariance)

    def miss(self, sensor, mean, covariance):
        expected, spread, _ = sensor.project(mean, covariance)
        bounds = norm.cdf(sensor.view.T, expected, np.sqrt(spread.diagonal()))
        return 1 - sensor.detection * np.diff(bounds, axis=0).prod()

    def fates(self, track, sensor, points, intensities):
        """(the longer track, its factor in the weight) for a miss and for each point."""
        missed = (*track, (self.scan, None))
        self.gaussians[missed] = self.gaussians[track]
        fates = [(missed, self.miss(sensor, *self.gaussians[track]))]
        for row, point in enumerate(points):
            longer = (*track, (self.scan, row))
            density, self.gaussians[longer] = sensor.correct(*self.gaussians[track], point)
            fates.append((longer, sensor.detection * density / intensities[row]))
        return fates

    def track_weights(self):
        weights = defaultdict(float)
        for hypothesis, weight in self.hypotheses.items():
            for track in hypothesis:
                weights[track] += weight
        return weights

    def labels(self):
        return {track[0] for track in self.track_weights()}

    def factorise(self, groups):
        """Replace the density by the product of its marginals on these sets of labels."""
        self.hypotheses = product(*(marginal(self.hypotheses, labels) for labels in groups))


def marginal(hypotheses, labels):
    summed = defaultdict(float)
    for hypothesis, weight in hypotheses.items():
        summed[frozenset(track for track in hypothesis if track[0] in labels)] += weight
    return dict(summed)


def product(*densities):
    result = {frozenset(): 1.0}
    for density in densities:
        result = {a | b: wa * wb for a, wa in result.items() for b, wb in density.items()}
    return result
