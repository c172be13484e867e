"""Track a table with Stone Soup, trackpy or laptrack, as a command of a comparison. See docs/peers.md.

python link.py PEER SETTINGS.yaml DATASET DETECTIONS.csv TRACKS.csv

Each peer imports only its own library, so that a process holds no other.
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

ADAPTIVE_STEP = 0.9


def with_trackpy(frames, *, search_range, memory, velocity_span, adaptive_stop):
    import trackpy

    trackpy.quiet()
    options = {"memory": memory, "adaptive_stop": adaptive_stop, "adaptive_step": ADAPTIVE_STEP}
    if not velocity_span:  # its fastest interface takes no predictor
        return np.concatenate([ids for _, ids in trackpy.link_iter(iter(frames), search_range, **options)])
    axes = list("xyz"[: frames[0].shape[1]])
    tables = (pd.DataFrame(points, columns=axes).assign(frame=step) for step, points in enumerate(frames))
    predictor = trackpy.predict.NearestVelocityPredict(span=velocity_span)
    linked = predictor.link_df_iter(tables, search_range, pos_columns=axes, **options)
    return np.concatenate([table["particle"] for table in linked])


def with_laptrack(frames, *, search_range, gap_range, gap_frames, split_range=0):
    from laptrack import LapTrack
    from networkx import weakly_connected_components

    # Its cutoffs are squared distances, and False turns a stage off.
    graph = LapTrack(
        cutoff=search_range**2,
        gap_closing_cutoff=gap_range**2 if gap_range else False,
        gap_closing_max_frame_count=gap_frames,
        splitting_cutoff=split_range**2 if split_range else False,
    ).predict(frames)
    # Each daughter starts a track of her own.
    graph.remove_edges_from([edge for edge in graph.edges if graph.out_degree(edge[0]) > 1])
    first_rows = np.cumsum([0, *map(len, frames)]).tolist()
    labels = np.empty(first_rows[-1], np.int64)
    for label, nodes in enumerate(weakly_connected_components(graph)):
        labels[[first_rows[step] + row for step, row in nodes]] = label
    return labels


def with_stonesoup(frames, *, model, confirmed, tentative, confirming_points):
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

    motion, sensor, prior = stonesoup_models(**model)
    kalman = {"predictor": KalmanPredictor(motion), "updater": KalmanUpdater(sensor)}

    def stage(gate, search_range, misses):
        hypothesiser = DistanceHypothesiser(measure=Mahalanobis(), missed_distance=gate, **kalman)
        return {
            "data_associator": DetectionKDTreeGNN2D(hypothesiser, max_distance=search_range, **kalman),
            "deleter": UpdateTimeStepsDeleter(time_steps_since_update=misses),
            "updater": kalman["updater"],
        }

    steps = {datetime(2020, 1, 1) + timedelta(seconds=step): step for step in range(len(frames))}
    scans = (
        (now, {Detection(point, timestamp=now, measurement_model=sensor) for point in frames[step]})
        for now, step in steps.items()
    )
    initiator = MultiMeasurementInitiator(
        prior_state=prior, measurement_model=sensor, min_points=confirming_points, **stage(**tentative)
    )
    labels = {}
    for _, living in MultiTargetTracker(initiator, detector=scans, **stage(**confirmed)):
        for track in living:
            labels.setdefault(track, len(labels))
    rows = [
        (steps[state.timestamp], label, *state.state_vector[:2, 0])
        for track, label in labels.items()
        for state in track.states
        if isinstance(state, Update)
    ]
    return pd.DataFrame(rows, columns=["step", "track", "x", "y"])


def stonesoup_models(process_noise, measurement_noise, speed_sd=None):
    """The motion, the sensor and a new track's prior. Without `speed_sd`, the motion is a random walk."""
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.types.state import GaussianState

    if speed_sd is None:
        transition, noise_gain, prior_sd = np.eye(2), np.eye(2), np.zeros(2)
    else:
        transition, noise_gain = np.eye(4) + np.eye(4, k=2), np.vstack([np.eye(2) / 2, np.eye(2)])
        prior_sd = np.array([0, 0, speed_sd, speed_sd])
    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=transition, covariance_matrix=process_noise**2 * noise_gain @ noise_gain.T
    )
    sensor = LinearGaussian(
        ndim_state=len(transition), mapping=(0, 1), noise_covar=measurement_noise**2 * np.eye(2)
    )
    return motion, sensor, GaussianState(np.zeros(len(transition)), np.diag(prior_sd**2))


PEERS = {"stonesoup": with_stonesoup, "trackpy": with_trackpy, "laptrack": with_laptrack}


def bridged(links):
    """With straight lines across each track's gaps."""
    # With the tracks end to end on one time axis, a single interpolation serves them all.
    period = links["step"].max() + 1
    links = links.assign(moment=links["track"].astype("int64") * period + links["step"]).sort_values("moment")
    lives = links.groupby("track")["moment"].agg(["min", "max"]).to_numpy()
    moments = np.concatenate([np.arange(first, last + 1) for first, last in lives])
    axes = {axis: np.interp(moments, links["moment"], links[axis]) for axis in "xyz" if axis in links}
    return pd.DataFrame({"step": moments % period, "track": moments // period, **axes})


def linked(peer, detections, settings):
    """A row for each detection that a track took. `step` counts the frames that have any."""
    table = detections.sort_values("frame", kind="stable")
    table = table.filter(["x", "y", "z"]).assign(step=pd.factorize(table["frame"])[0])
    frames = [rows.drop(columns="step").to_numpy() for _, rows in table.groupby("step")]
    found = PEERS[peer](frames, **settings)
    return found if isinstance(found, pd.DataFrame) else table.assign(track=found)


def polished(links, detections, shortest, bridge=True):
    """What a peer's users do afterwards: drop the tracks of under `shortest` rows, and bridge gaps."""
    links = links[links.groupby("track")["step"].transform("size") >= shortest]
    links = bridged(links) if bridge and len(links) else links
    return links.assign(frame=np.unique(detections["frame"])[links["step"]]).drop(columns="step")


def main(peer, settings_path, dataset, detections_path, tracks_path):
    settings, detections = yaml.safe_load(Path(settings_path).read_text()), pd.read_csv(detections_path)
    own = settings[dataset][peer]
    hindsight = {key: own.pop(key) for key in ("shortest", "bridge") if key in own}
    polished(linked(peer, detections, own), detections, **hindsight).to_csv(tracks_path, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
