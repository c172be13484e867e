import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support.density import small_model
from support.full_models import COUPLED, RADAR, TURNING, Glide
from support.naive_models import NaiveMotion, naive_sensors

from glmbx.config.model_parts import FeatureModel
from glmbx.core.clock import Clock
from glmbx.fitting.estimators.densities import LinkDensities
from glmbx.fitting.estimators.likelihood import detection_likelihood, feature_likelihood
from glmbx.fitting.estimators.maximum import maximise
from glmbx.fitting.given import Given
from glmbx.fitting.sample.tracklets import TimeSteps, Tracklets
from glmbx.models.attributes.parameters import feature_record, mode_transitions

DT = np.array([1, 3, 2, 1, 4, 2])
NOISES = np.array([0.3, 0.8]), np.array([0.2, 0.5]), np.array([1.0, 2.0])


def tracklets_of(step_indices, first, measure=lambda point: point):
    points = np.random.default_rng(0).normal(size=(len(step_indices), 2))
    clock = TimeSteps(
        DT.astype(float), *np.zeros((4, len(DT)), int), np.zeros(len(DT), np.int16), DT.cumsum()
    )
    values, ones = np.array([measure(point) for point in points]), np.ones(len(points))
    return Tracklets(
        clock, points, points, values, 0 * ones, ones, np.array(step_indices), np.array(first), 0 * ones, ones
    )


def densities_of(tracklets, **keys):
    noises = dict(zip(("process_noise", "measurement_noise", "birth_speed"), map(tuple, NOISES), strict=True))
    model = small_model(**noises | keys)
    return LinkDensities(tracklets, Given(model, Clock()), model)(model)


def joint_gaussian(motion, step_indices, points):
    """The density of a tracklet's displacements from its first detection, with no filter."""
    times = DT.cumsum()
    elapsed = times[step_indices[1:]] - times[step_indices[0]]
    since = times[step_indices[1:], None] - np.arange(times[step_indices[0]] + 1, times[-1] + 1)
    effect = 1 if motion == "random_walk" else 1 / 2 + since
    effect = effect * (since >= 0)
    total = 0
    for values, process, measurement, speed in zip(points.T, *NOISES, strict=True):
        covariance = process**2 * effect @ effect.T + measurement**2 * (1 + np.eye(len(elapsed)))
        covariance += (motion == "constant_velocity") * speed**2 * np.outer(elapsed, elapsed)
        total += multivariate_normal(cov=covariance).logpdf(values[1:] - values[0])
    return total


@pytest.mark.parametrize("motion", ["random_walk", "constant_velocity"])
def test_one_mode_equals_the_joint_gaussian(motion):
    tracklets = tracklets_of([0, 1, 4, 5, 3, 1, 2, 3], [True, False, False, False, True, True, False, False])
    expected = sum(
        joint_gaussian(motion, tracklets.step_index[k], tracklets.point[k]) for k in (slice(4), slice(5, 8))
    )
    assert np.log(densities_of(tracklets, motion=motion)).sum() == pytest.approx(expected)


def test_a_fading_velocity_with_wander_equals_the_joint_gaussian():
    tracklets, kept, wander = (
        tracklets_of([0, 1, 4, 5], [True, False, False, False]),
        0.7,
        np.array([0.4, 0.1]),
    )
    times, expected = DT.cumsum()[tracklets.step_index] - DT[0], 0
    for axis, (process, measurement, speed) in enumerate(zip(*NOISES, strict=True)):
        # Each column is one independent cause: the first velocity, then each step's push and its wander.
        state, positions = np.zeros((2, 1 + 2 * times[-1])), []
        state[1, 0] = speed
        for step in range(times[-1]):
            state = np.array([[1, (1 + kept) / 2], [0, kept]]) @ state
            state[:, 1 + 2 * step : 3 + 2 * step] = [[process / 2, wander[axis]], [process, 0]]
            positions.append(state[0])
        effect = np.array(positions)[times[1:] - 1]
        covariance = effect @ effect.T + measurement**2 * (1 + np.eye(3))
        expected += multivariate_normal(cov=covariance).logpdf(
            tracklets.point[1:, axis] - tracklets.point[0, axis]
        )
    found = densities_of(tracklets, wander=tuple(wander), velocity_persistence=kept)
    assert np.log(found).sum() == pytest.approx(expected)


@pytest.mark.parametrize(
    "keys", [COUPLED, TURNING, TURNING | {"sensors": [RADAR]}], ids=["coupled", "turn", "radar"]
)
def test_any_model_equals_a_naive_extended_kalman_filter(keys):
    model = small_model(**keys)
    motion, (sensor,) = NaiveMotion(model), naive_sensors(model)
    tracklets = tracklets_of([0, 1, 2, 3], [True, False, False, False], sensor.measure)
    gaussian, expected = sensor.place(tracklets.values[0], motion)[1], []
    for values, dt in zip(tracklets.values[1:], DT[1:], strict=False):
        density, gaussian = sensor.correct(*motion.predict(*gaussian, dt), values)
        expected.append(density)
    found = LinkDensities(tracklets, Given(model, Clock()), model)(model)
    np.testing.assert_allclose(found[1:], expected, rtol=1e-6)


def test_a_motion_class_gives_the_densities_of_the_equal_built_in_motion():
    tracklets = tracklets_of([0, 1, 4, 5, 1, 2, 3], [True, False, False, False, True, False, False])
    own = densities_of(tracklets, motion=Glide(NOISES[0]), process_noise=None)
    np.testing.assert_allclose(own, densities_of(tracklets, motion="white_acceleration"))


def test_the_maximum_of_a_bounded_likelihood_is_found():
    values = np.random.default_rng(0).normal(3, (0.02, 40), (500, 2))
    blocks = {"log_sds": ((0, 0), -9, (9, 3))}
    parts, _ = maximise(
        lambda p: norm.logpdf(values, 3, np.exp(p["log_sds"])).sum(axis=1), blocks, np.ones(500)
    )
    np.testing.assert_allclose(np.exp(parts["log_sds"]), (np.std(values[:, 0]), np.exp(3)), rtol=0.03)


def test_modes_of_an_exactly_measured_walk_equal_the_hidden_markov_sum():
    tracklets = tracklets_of(range(6), [True] + [False] * 5)
    scales, shares, persistence = np.array([0.5, 3]), np.array([0.8, 0.2]), 0.6
    forward = shares
    for step, dt in zip(tracklets.steps(), DT[1:], strict=True):
        forward = persistence**dt * forward + (1 - persistence**dt) * shares * forward.sum()
        forward = forward * norm.pdf(step, scale=np.outer(scales, NOISES[0]) * np.sqrt(dt)).prod(axis=1)
    modes = [{"scale": scale, "share": share} for scale, share in zip(scales, shares, strict=True)]
    found = densities_of(
        tracklets,
        motion="random_walk",
        measurement_noise=1e-9,
        motion_modes=modes,
        mode_persistence=persistence,
    )
    assert found.prod() == pytest.approx(forward.sum())


def test_hits_misses_and_an_end_equal_a_product_of_matrices():
    detection, shares, survival, kept = np.array([0.9, 0.1]), np.array([0.7, 0.3]), 0.95, 0.8
    paces = np.array([1, 0.25])
    leaving = 1 - kept**paces
    changes = np.diag(1 - leaving) + np.outer(leaving, shares * leaving / (shares @ leaving))
    np.testing.assert_allclose(shares @ changes, shares)
    step = np.eye(3)  # the last state is that of having ended
    step[:2] = np.column_stack([survival * changes, [1 - survival] * 2])
    forward = np.append(shares * detection / (shares @ detection), 0)
    for detected in (True, False, False, True, False, False):
        forward = forward @ step * (np.append(detection, 0) if detected else np.append(1 - detection, 1))
    tracklet = np.array([0, 1, 4]), np.array([True, False, False]), np.array([0, 0, 2]), np.zeros(3)
    scans = np.zeros(7, np.int16), np.ones((3, 1)), np.full(7, survival)
    found = detection_likelihood(
        *tracklet, *scans, *mode_transitions(np.full(7, kept), shares, paces), detection[None], shares
    )
    assert found.sum() == pytest.approx(np.log(forward.sum()))


def test_a_feature_without_outliers_equals_the_joint_gaussian():
    values, times = np.array([0.5, 0.7, 0.4, 0.9]), np.array([0.0, 1, 4, 5])
    covariance = 1 + 0.02 * np.minimum.outer(times, times) + 0.1 * np.eye(4)
    expected = multivariate_normal(cov=covariance).logpdf(values) - norm.logpdf(values[0], scale=1.1**0.5)
    feature = FeatureModel(mean=0, spread=1, noise=0.1**0.5, drift=0.02**0.5, outlier_share=0)
    found = feature_likelihood(values, times, times == 0, feature_record(feature, 1))
    assert found.sum() == pytest.approx(expected - norm.logpdf(values[1:]).sum())
