"""The error that is left when every association is known, in the quiet phase of the paper's scenario.

A Kalman filter and a Rauch-Tung-Striebel smoother follow each object of crop_accuracy.py's crops. They are
told the true model, and which detection is whose. No tracker's position error can be lower on average. With
no false, missed or broken track, OSPA(2) of order 1 is about that error.

python benchmarks/known_association.py [SEED ...]
"""

import argparse

import numpy as np
import pandas as pd
from crop_accuracy import PHASES, crop_of, is_inner

from glmbx.simulation.simulate import simulate

FIRST, LAST = PHASES["quiet 480-590"]
MARGIN = 20  # frames before and after, for the filter and the smoother to settle
TRANSITION = np.array([[1.0, 1.0], [0.0, 1.0]])
ACCELERATION_GAIN = np.array([0.5, 1.0])
UNKNOWN_POSITION_VARIANCE = 1e10


def true_positions(scenario, seed):
    """Frames by objects by axes, with NaN where an object is absent."""
    frames = [truth for truth, _ in simulate(scenario, seed, start=FIRST - MARGIN, stop=LAST + MARGIN + 1)]
    ids = np.unique(np.concatenate([frame.columns["track"] for frame in frames]))
    positions = np.full((len(frames), len(ids), 2), np.nan)
    for row, frame in zip(positions, frames, strict=True):
        row[np.searchsorted(ids, frame.columns["track"])] = frame.position
    return positions


def detected(positions, scenario, seed):
    """The simulator's own detections do not say whose they are, so these are drawn anew by the same law."""
    random = np.random.default_rng(seed)
    measured = random.normal(positions, scenario.measurement_noise)
    measured[random.random(positions.shape[:2]) >= scenario.detection_probability] = np.nan
    return measured


def filter_and_smooth(measured, model):
    """Filtered and smoothed positions. A mean's rows are position and velocity, and its columns the axes."""
    noise = model.process_noise**2 * np.outer(ACCELERATION_GAIN, ACCELERATION_GAIN)

    def predict(mean, covariance):
        return TRANSITION @ mean, TRANSITION @ covariance @ TRANSITION.T + noise

    objects = measured.shape[1]
    mean = np.zeros((objects, 2, 2))
    covariance = np.tile(np.diag([UNKNOWN_POSITION_VARIANCE, model.birth_speed**2]), (objects, 1, 1))
    posteriors = []
    for points in measured:
        mean, covariance = predict(mean, covariance)
        seen = ~np.isnan(points[:, :1])
        gain = (seen * covariance[:, 0] / (covariance[:, 0, :1] + model.measurement_noise**2))[:, :, None]
        mean = mean + gain * np.nan_to_num(points - mean[:, 0])[:, None]
        covariance = covariance - gain * covariance[:, :1]
        posteriors.append((mean, covariance))

    smoothed = [mean]
    for mean, covariance in reversed(posteriors[:-1]):
        next_mean, next_covariance = predict(mean, covariance)
        gain = covariance @ TRANSITION.T @ np.linalg.inv(next_covariance)
        smoothed.append(mean + gain @ (smoothed[-1] - next_mean))
    return np.array([mean for mean, _ in posteriors])[:, :, 0], np.array(smoothed[::-1])[:, :, 0]


def mean_errors(seed):
    scenario = crop_of(seed)
    truth = true_positions(scenario, seed)
    estimates = filter_and_smooth(detected(truth, scenario, seed), scenario.nominal_model())
    scored = slice(MARGIN, -MARGIN)
    inner = is_inner(truth[scored], scenario)
    return [np.linalg.norm(estimate - truth, axis=2)[scored][inner].mean() for estimate in estimates]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[2, 3, 4, 5, 6])
    errors = {f"seed {seed}": mean_errors(seed) for seed in parser.parse_args().seeds}
    table = pd.DataFrame(errors, index=["Kalman filter", "RTS smoother"])
    print(f"Mean position error in metres, frames {FIRST} to {LAST}")
    print(table.assign(mean=table.mean(axis=1)).round(4).to_string())


if __name__ == "__main__":
    main()
