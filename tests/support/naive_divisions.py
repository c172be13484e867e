"""The brute-force GLMB filter, where an object may also leave two daughters.

The mother's label goes on as the nearer daughter. The other gets a new label, as a new object does. The last
entry of a track that has just divided is (scan, its own row, its sister's row).
"""

import itertools
from collections import defaultdict

import numpy as np
from scipy.stats import lognorm, multivariate_normal
from support.naive_attributes import matched
from support.naive_glmb import NaiveGlmb

LOOSE = ((0.85, 1), (0.15, 2.5))


class NaiveDividingGlmb(NaiveGlmb):
    """For steps of one frame, and one sensor of positions."""

    def __init__(self, model):
        super().__init__(model)
        self.axes, self.divisions = len(model.region), model.divisions
        self.separation = np.ones(self.axes) * self.divisions.separation
        self.centre = np.eye(self.axes) * np.square(self.divisions.centre_noise)
        spread = np.exp(2 * self.divisions.separation_spread**2) / self.axes
        self.offset = np.diag((self.separation / 2) ** 2 * spread)
        self.born_at = {}

    def chance(self, track):
        age = self.scan - self.born_at.get(track, -np.inf)
        readiness = 0.01 + 0.99 * min(age / self.divisions.maturity, 1) ** 4 if self.divisions.maturity else 1
        return -np.expm1(-self.divisions.rate) * readiness

    def pair_density(self, mean, spread, first, second):
        length = np.linalg.norm((first - second) / self.separation)
        shell = [2, 2 * np.pi * length, 4 * np.pi * length**2][self.axes - 1] * self.separation.prod()
        return (
            sum(
                share
                * multivariate_normal.pdf((first + second) / 2, mean, spread + times**2 * self.centre)
                * lognorm.pdf(length, times * self.divisions.separation_spread)
                for share, times in LOOSE
            )
            / shell
        )

    def unseen(self, sensor, mean, spread, sister):
        """Condition the joint Gaussian of both daughters on the one that was seen."""
        own, shared = spread + self.centre + self.offset, spread + self.centre - self.offset
        if sister is not None:
            gain = shared @ np.linalg.inv(own)
            mean, own = mean + gain @ (sister - mean), own - gain @ shared
        state, covariance = (part.copy() for part in sensor.place(mean, self.motion)[1])
        covariance[: self.axes, : self.axes] = own
        return state, covariance

    def fates(self, track, sensor, points, intensities):
        chance, detected = self.chance(track), sensor.detection
        fates = [
            (longer, (1 - chance) * f) for longer, f in super().fates(track, sensor, points, intensities)
        ]
        self.born_at |= {longer: self.born_at[track] for longer, _ in fates if track in self.born_at}
        mean, spread, _ = sensor.project(*self.gaussians[track])
        rows = sorted(
            range(len(points)), key=lambda row: np.linalg.norm((points[row] - mean) / self.separation)
        )
        factors = {(None, None): (1 - detected) ** 2}
        for row in rows:
            density = multivariate_normal.pdf(points[row], mean, spread + self.centre + self.offset)
            factors[row, None] = 2 * detected * (1 - detected) * density / intensities[row]
        for pair in itertools.combinations(rows, 2):
            density = self.pair_density(mean, spread, *points[list(pair)])
            factors[pair] = 2 * detected**2 * density / intensities[pair[0]] / intensities[pair[1]]
        for (own, sister), factor in factors.items():
            longer, seen = (*track, (self.scan, own, sister)), None if own is None else points[own]
            self.sisters[longer] = self.unseen(sensor, mean, spread, seen)
            self.gaussians[longer] = (
                self.sisters[longer] if own is None else sensor.place(seen, self.motion)[1]
            )
            self.born_at[longer] = self.scan
            fates.append((longer, chance * factor))
        return fates

    def rows_taken(self, track):
        return [row for row in track[-1][1:] if row is not None]

    def update(self, sensor, points):
        self.sisters = {}
        super().update(sensor, points)

    def start_labels(self, newborns, intensities):
        taken, daughters, missed = np.zeros(len(newborns)), np.zeros(len(newborns)), defaultdict(list)
        for track, weight in self.track_weights().items():
            taken[self.rows_taken(track)] += weight
            if len(track[-1]) == 3 and track[-1][2] is None:
                missed[track[0]].append((weight, *self.sisters[track]))
            elif len(track[-1]) == 3:
                daughters[track[-1][2]] += weight
        for row, (intensity, gaussian) in enumerate(newborns):
            born = intensity / intensities[row] * (1 - taken[row])
            self.add(((self.scan, row),), born + daughters[row], gaussian)
            if daughters[row] > born:
                self.born_at[((self.scan, row),)] = self.scan
        for label, parts in missed.items():
            weight, mean, covariance = matched(parts)
            same_axis = np.tile(np.eye(self.axes), (len(mean) // self.axes,) * 2)
            self.add(((self.scan, f"sister of {label}"),), weight, (mean, covariance * same_axis))
            self.born_at[((self.scan, f"sister of {label}"),)] = self.scan
