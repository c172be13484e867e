"""The naive GLMB filter with scores and motion modes, for any motion and one sensor."""

import numpy as np
from support.naive_attributes import matched
from support.naive_glmb import NaiveGlmb


def odds_of(model, score):
    knots, odds = np.transpose(model.score_odds or [(0, 1)])
    return np.exp(np.interp(score, knots, np.log(odds)))


def modes_of(model):
    """The modes' scales and shares."""
    return np.transpose([(mode.scale, mode.share) for mode in model.motion_modes or ()] or [(1, 1)])


def predicted(motion, mean, covariance, dt, scale):
    step = motion.transition(mean, dt)
    return motion.move(mean, dt), step @ covariance @ step.T + scale**2 * motion.noise(dt)


class NaiveModalGlmb(NaiveGlmb):
    """After each scan, a track's terms are merged into one Gaussian."""

    def __init__(self, model):
        super().__init__(model)
        self.modes = {}

    def step(self, points, dt, scores):
        self.before, self.dt, self.scores = dict(self.gaussians), dt, scores
        super().step(points, dt)

    def clutter(self, sensor, row):
        return sensor.clutter / odds_of(self.model, self.scores[row])

    def fates(self, track, sensor, points, intensities):
        (scales, shares), kept = modes_of(self.model), self.model.mode_persistence**self.dt
        modes = kept * self.modes.get(track, shares) + (1 - kept) * shares
        terms = [
            (weight, *predicted(self.motion, *self.before[track], self.dt, scale))
            for weight, scale in zip(modes, scales, strict=True)
        ]
        missed = (*track, (self.scan, None))
        self.gaussians[missed], self.modes[missed] = matched(terms)[1:], modes
        fates = [(missed, 1 - sensor.detection)]
        for row, point in enumerate(points):
            longer, updates = (*track, (self.scan, row)), [sensor.correct(*own, point) for _, *own in terms]
            parts = [(weight * density, *own) for weight, (density, own) in zip(modes, updates, strict=True)]
            density, *self.gaussians[longer] = matched(parts)
            self.modes[longer] = np.array([weight for weight, _, _ in parts]) / density
            fates.append((longer, sensor.detection * density / intensities[row]))
        return fates
