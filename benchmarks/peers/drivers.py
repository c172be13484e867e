"""One function a tracker. Each imports its own library, so that a process holds no other."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from glmbx.config.model import Model
from glmbx.core.frame import Frame


def track_with_glmbx(detections: list[Frame], model: Model, *, smooth: bool) -> list[Frame]:
    from glmbx.tracking.stream import TrackStream

    def bare(frames: list[Frame]) -> list[Frame]:
        return [Frame(frame.time, frame.position, {"track": frame.columns["track"]}) for frame in frames]

    stream = TrackStream(model, smooth=smooth, threads=1)
    tracks = []
    for frame in detections:
        filtered, smoothed = stream.push(frame)
        tracks += bare(smoothed if smooth else filtered)
    return tracks + bare(stream.finish())


def link_with_trackpy(
    detections: list[Frame],
    _model: Model,
    *,
    search_range: float,
    memory: int,
    velocity_span: int,
    **adaptive: float,
) -> pd.DataFrame:
    import trackpy

    trackpy.quiet()
    if velocity_span:
        tables = (_table(frame) for frame in detections)
        predictor = trackpy.predict.NearestVelocityPredict(span=velocity_span)
        linked = predictor.link_df_iter(
            tables, search_range, pos_columns=["x", "y"], memory=memory, **adaptive
        )
        labels = [table["particle"] for table in linked]
    else:  # its fastest interface, which takes no predictor
        points = (frame.position for frame in detections)
        labels = [ids for _, ids in trackpy.link_iter(points, search_range, memory=memory, **adaptive)]
    return _all_rows(detections).assign(track=np.concatenate(labels))


def link_with_laptrack(
    detections: list[Frame], _model: Model, *, search_range: float, gap_range: float, gap_frames: int
) -> pd.DataFrame:
    from laptrack import LapTrack
    from networkx import weakly_connected_components

    # Its cutoffs are squared distances, and False turns gap closing off.
    graph = LapTrack(
        cutoff=search_range**2,
        gap_closing_cutoff=gap_range**2 if gap_range else False,
        gap_closing_max_frame_count=gap_frames,
    ).predict([frame.position for frame in detections])
    first_rows = np.cumsum([0, *map(len, detections)]).tolist()
    labels = np.empty(first_rows[-1], np.int64)
    for label, nodes in enumerate(weakly_connected_components(graph)):
        labels[[first_rows[index] + row for index, row in nodes]] = label
    return _all_rows(detections).assign(track=labels)


def link_with_stonesoup(
    detections: list[Frame],
    model: Model,
    *,
    gate: float,
    search_range: float,
    misses: int,
    tentative_gate: float,
    tentative_range: float,
    tentative_misses: int,
    confirming_points: int,
    speed_sd: float | None = None,
) -> pd.DataFrame:
    """Kalman filters with global nearest neighbours, gated by a k-d tree. Gates are Mahalanobis distances."""
    from stonesoup.dataassociator.tree import DetectionKDTreeGNN2D
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.update import Update
    from stonesoup.updater.kalman import KalmanUpdater

    motion, sensor, prior = _stonesoup_models(model, speed_sd)
    kalman = {"predictor": KalmanPredictor(motion), "updater": KalmanUpdater(sensor)}

    def stage(gate: float, search_range: float, misses: int) -> dict[str, Any]:
        hypothesiser = DistanceHypothesiser(measure=Mahalanobis(), missed_distance=gate, **kalman)
        return {
            "data_associator": DetectionKDTreeGNN2D(hypothesiser, max_distance=search_range, **kalman),
            "deleter": UpdateTimeStepsDeleter(time_steps_since_update=misses),
            "updater": kalman["updater"],
        }

    clock = {datetime(2020, 1, 1) + timedelta(seconds=frame.time): frame for frame in detections}
    scans = (
        (now, {Detection(point, timestamp=now, measurement_model=sensor) for point in frame.position})
        for now, frame in clock.items()
    )
    initiator = MultiMeasurementInitiator(
        prior_state=prior,
        measurement_model=sensor,
        min_points=confirming_points,
        **stage(tentative_gate, tentative_range, tentative_misses),
    )
    labels: dict[Any, int] = {}
    for _, living in MultiTargetTracker(initiator, detector=scans, **stage(gate, search_range, misses)):
        for track in living:
            labels.setdefault(track, len(labels))
    rows = [
        (clock[state.timestamp].time, label, *state.state_vector[:2, 0])
        for track, label in labels.items()
        for state in track.states
        if isinstance(state, Update)
    ]
    return pd.DataFrame(rows, columns=["frame", "track", "x", "y"])


def _stonesoup_models(model: Model, speed_sd: float | None) -> tuple[Any, Any, Any]:
    """The true motion and sensor, and a new track's prior. The state is x, y and then any velocity."""
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.types.state import GaussianState

    if model.motion == "random_walk":
        transition, noise_gain, prior_sd = np.eye(2), np.eye(2), np.zeros(2)
    else:
        transition, noise_gain = np.eye(4) + np.eye(4, k=2), np.vstack([np.eye(2) / 2, np.eye(2)])
        prior_sd = np.array([0, 0, speed_sd, speed_sd])
    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=transition,
        covariance_matrix=np.square(model.process_noise) * noise_gain @ noise_gain.T,
    )
    sensor = LinearGaussian(
        ndim_state=len(transition), mapping=(0, 1), noise_covar=np.square(model.measurement_noise) * np.eye(2)
    )
    return motion, sensor, GaussianState(np.zeros(len(transition)), np.diag(prior_sd**2))


def _table(frame: Frame) -> pd.DataFrame:
    return pd.DataFrame(frame.position, columns=["x", "y"]).assign(frame=frame.time)


def _all_rows(detections: list[Frame]) -> pd.DataFrame:
    return pd.concat(map(_table, detections), ignore_index=True)
