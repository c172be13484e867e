"""The live tracker: one frame of detections in, that frame's estimates out."""

import hashlib
import json
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from glmbx.config.filter import Filter
from glmbx.config.keywords import Keys, settings_of
from glmbx.config.model import Model
from glmbx.core.attributes import FEATURE, OWN_TIME, SCORE, UNCERTAINTY
from glmbx.core.catalogue import CatalogueIds
from glmbx.core.estimates import Estimates
from glmbx.core.frame import Arrays, Floats, Frame, named_apart, parts_of
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.filtering.density.marginals import Marginals
from glmbx.filtering.estimation.estimate import state_columns, states_at
from glmbx.filtering.scan_tally import DETECTIONS, ScanTally
from glmbx.filtering.scans.inputs import checked_scans
from glmbx.filtering.scans.preparation import check_view
from glmbx.io.catalogue import read_catalogue
from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.io.output import to_dataframe
from glmbx.io.sources.dataframes import AnyDataFrame
from glmbx.io.time.calendar import with_dates
from glmbx.models.attributes.parameters import wrapped_into_region
from glmbx.models.sensors.frames import join_sensors
from glmbx.models.sensors.rotation import frames_a_turn
from glmbx.models.states import States
from glmbx.models.step_model import Step
from glmbx.tracking.diagnosis import Diagnosis
from glmbx.tracking.diagnostics import Diagnostics, diagnostics_of
from glmbx.tracking.stream import TrackStream

# A full start strains every cap for a few frames, so a Tracker judges them only after these.
FIRST_FRAMES = 20
# It judges its model once, on so many detections, so that no later step pays for that.
JUDGED_DETECTIONS = 500
KIND = "tracker"
# Raise this whenever the arrays of any `state`, or the records that they hold, change.
STATE_VERSION = 1


class Tracker:
    """Follows objects one frame at a time: `estimates = tracker.step(points)`.

    The model must be complete; `glmbx.fit` completes one. The estimates use no later frame, and depend on
    neither `threads` nor the order of a frame's rows. With `covariance`, each has its covariance. `smooth`
    also keeps frames for `smoothed`. `initial` is a table of the objects that are there at the first step.
    """

    def __init__(
        self,
        model: Model | Keys,
        threads: int | None = None,
        *,
        filter: Filter | Keys | None = None,
        seed: int = 0,
        covariance: bool = False,
        smooth: bool = False,
        initial: AnyDataFrame | PathLike | None = None,
    ) -> None:
        settings = settings_of("Tracker", model=model, filter=filter, seed=seed)
        self.model, self.filter = settings.model, settings.filter
        check_view(self.model, self.filter)
        catalogue = None if initial is None else read_catalogue(initial, self.model)
        self._ids = catalogue and CatalogueIds(catalogue)
        self._tally, self._smooths = ScanTally(len(self.model.sensors or ()) or 1), bool(smooth)
        self._stream = TrackStream(
            self.model,
            self.filter,
            smooth=self._smooths,
            threads=threads,
            seed=settings.seed,
            covariance=bool(covariance),
            is_live=True,
            catalogue=catalogue,
            tally=self._tally,
        )
        self._glmb = self._stream.glmb
        self._keys = [settings.seed, bool(covariance), self._smooths, catalogue and catalogue.ids.tolist()]
        self._diagnosis: Diagnosis | None = None
        self._is_judged, self._detections = False, 0
        self._ready: list[Frame] = []
        # Of the last frame: its rows in the last scan's order, and what was reported beside the states.
        self._last: Arrays = {"rows": np.empty(0, np.int64), "existence": np.empty(0)}
        self._last |= dict.fromkeys(("node", "track", "parent"), np.empty(0, np.int32))

    @property
    def threads(self) -> int:
        return self._glmb.threads

    @property
    def state_names(self) -> tuple[str, ...]:
        """The entries of the state, in the order of a covariance's rows."""
        return tuple(self._glmb.object_model.names)

    @property
    def diagnostics(self) -> Diagnostics:
        """For each sensor so far, as in the `attrs` of `glmbx.track`."""
        return diagnostics_of(self._tally, self._glmb.object_model.sensors)

    def step(
        self,
        points: ArrayLike | Mapping[Any, ArrayLike],
        dt: float | None = None,
        time: float | None = None,
        *,
        score: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
        features: Mapping[str, ArrayLike] | None = None,
    ) -> Estimates:
        """Update with the next frame's detections, a row each, `dt` after the last frame.

        Without `dt`, the step is the `time` since the last call. Without that too, and in the first frame,
        it is the model's `time_step`, or else 1. `time` must rise, and is passed to a sensor class of your
        own; by default it starts at 0 and grows by `dt`.

        With several sensors, `points` is a dict with an array for each that scanned, and `detection` counts
        their rows in the dict's order. A rotating radar's array has the plots since its last one, and ends
        with a column of their own times. `score`, `uncertainty` and each of `features` have a value for each
        point, and need their keys in the model. A frame that is refused leaves the tracker as it was.
        """
        attributes: dict[str, Any] = {FEATURE + name: values for name, values in (features or {}).items()}
        attributes |= {
            key: values for key, values in ((SCORE, score), (UNCERTAINTY, uncertainty)) if values is not None
        }
        if attributes and self.model.undescribed(attributes):
            raise InputError(
                "the model needs score_odds for a score, uncertainty_scale for an uncertainty, and an entry "
                "in features for each feature: glmbx.fit gives them"
            )
        dt, time = self._timing(_checked_time("dt", dt), _checked_time("time", time))
        glmb, count = self._glmb, _row_count(points) if self._smooths else 0
        rows = np.arange(self._detections, self._detections + count)
        estimates, smoothed = self._stream.step(points, dt, time, attributes, rows)
        self._detections += count
        self._ready += smoothed
        self._note_last(estimates)
        self._stream.announce()
        if glmb.frames >= FIRST_FRAMES:
            glmb.truncation_loss.warn()
        if not self._is_judged:
            self._judge_model(points)
        return self._named(estimates)

    def smoothed(self) -> pd.DataFrame:
        """The smoothed frames that have become final since the last call, as `glmbx.track` gives them.

        `detection` counts the rows of all steps so far.
        """
        if not self._smooths:
            raise InputError("smoothed frames need Tracker(model, smooth=True)")
        frames, self._ready = self._ready, []
        return with_dates(
            to_dataframe(map(self._ids.named, frames) if self._ids else frames, self._stream.template), None
        )

    def finish(self) -> pd.DataFrame:
        """All the smoothed frames that have not been handed out, without waiting for later ones."""
        self._ready += self._stream.finish()
        return self.smoothed()

    def predict(self, time: float) -> Estimates:
        """The last step's objects at this time, given no further detection. The tracker is not changed."""
        glmb, last, when = self._glmb, self._last, _checked_time("time", time)
        if not glmb.frames and glmb.catalogued:
            raise InputError("the objects of `initial` have no time until the first step, which may be empty")
        if when is None or (glmb.frames and when < glmb.time):
            raise InputError(f"time {when} is not at or after the last step's, {glmb.time}")
        model, rows = glmb.object_model, states_at(glmb.density, last["node"])
        dt = when - glmb.time if glmb.frames else 0
        states = (
            model.moved(rows, dt, glmb.usual_step, glmb.threads)
            if dt
            else States(model.record(0, Step.lone(0, 1)), rows)
        )
        columns = state_columns(states, glmb.covariance)
        columns |= {name: last[name].copy() for name in ("track", "parent") if name in columns}
        columns["existence"] = last["existence"] * self.model.lasts(self.model.survival_probability, dt)
        columns["position"] = wrapped_into_region(self.model, columns["position"])
        columns["detection"][:], columns["link_probability"][:] = -1, np.nan
        return self._named(Estimates(**columns))

    def cardinality(self) -> Floats:
        """The probability of 0, 1, 2... objects, leaving out any that no sensor has yet detected."""
        return self._marginals().cardinality()

    def associations(self) -> pd.DataFrame:
        """In the last frame, the `probability` that a `track` exists and took a `detection`, or -1."""
        tracks, rows, probabilities = self._marginals().associations()
        return pd.DataFrame({"track": self._shown(tracks), "detection": rows, "probability": probabilities})

    def hypotheses(self, track: int) -> pd.DataFrame:
        """The joint hypotheses of that track's group in the last frame, heaviest first.

        After `weight`, each member has a column under its track's id, with the detection that it took:
        -1 if it was missed, and -2 if it does not exist.
        """
        marginals = self._marginals()
        if not len(own := marginals.track[(marginals.track >= 0) & (self._shown(marginals.track) == track)]):
            raise InputError(f"the tracker holds no track {track!r}: it has ended, or has not begun")
        members, rows, weights = marginals.hypotheses(int(own[0]))
        columns = sorted(zip(self._shown(members).tolist(), rows.T, strict=True), key=lambda pair: pair[0])
        return pd.DataFrame({"weight": weights, **dict(columns)})

    def save(self, path: PathLike) -> None:
        """Write all that `restore` needs to an HDF5 file. It holds numbers alone, and no settings."""
        frames = [{"time": np.array([f.time]), "position": f.position, **f.columns} for f in self._ready]
        counters = {
            "version": np.array([STATE_VERSION]),
            "counters": np.array([self._detections, self._is_judged]),
        }
        parts = named_apart([self._last], "live") | named_apart(frames, "ready") | self._tally.state()
        save_arrays(path, KIND, self._stream.state() | counters | parts | {"settings": [self._fingerprint()]})

    def restore(self, path: PathLike) -> None:
        """Go on from where a tracker with the same settings was saved."""
        state = load_arrays(path, KIND)
        _check_version(state["version"][0], path)
        if state["settings"].tolist() != [self._fingerprint()]:
            raise InputError(
                f"{path}: that tracker had another model, filter, seed, smooth, covariance or initial"
            )
        self._stream.restore(state)
        self._tally.restore(state)
        (self._last,), self._diagnosis = parts_of(state, "live"), None
        self._detections, self._is_judged = state["counters"].tolist()
        self._ready = [
            Frame(part.pop("time").item(), part.pop("position"), part) for part in parts_of(state, "ready")
        ]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"version": STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _check_version(state.pop("version", 0), "the pickle")
        vars(self).update(state)

    def _fingerprint(self) -> str:
        sections = [own.model_dump(mode="json") for own in (self.model, self.filter)]
        return hashlib.sha256(json.dumps([*sections, *self._keys]).encode()).hexdigest()

    def _note_last(self, estimates: Estimates) -> None:
        glmb, nodes = self._glmb, self._glmb.reported_nodes
        if len(nodes) > len(estimates):  # false tracks were withheld
            nodes = nodes[np.isin(glmb.reported_tracks, estimates.track)]
        parents = self._last["parent"] if estimates.parent is None else estimates.parent.copy()
        self._last = {
            "track": estimates.track.copy(),
            "existence": estimates.existence.copy(),
            "parent": parents,
        }
        self._last |= {"node": nodes, "rows": glmb.density.sorted_rows() + np.int32(glmb.last_first_row)}

    def _marginals(self) -> Marginals:
        return Marginals(self._glmb.density, self._last["rows"].astype(np.int64))

    def _shown(self, tracks: NDArray[np.int32]) -> NDArray[np.int32]:
        return self._ids.of(tracks) if self._ids else tracks

    def _named(self, estimates: Estimates) -> Estimates:
        if not self._ids:
            return estimates
        parent = None if estimates.parent is None else self._shown(estimates.parent)
        return replace(estimates, track=self._shown(estimates.track), parent=parent)

    def _judge_model(self, points: Any) -> None:
        glmb, model = self._glmb, self._glmb.object_model
        if self._diagnosis is None or glmb.frames <= FIRST_FRAMES // 2:  # the usual step is known by then
            self._diagnosis = Diagnosis(model, glmb.usual_step)
        if glmb.frames >= FIRST_FRAMES // 2 and not self._diagnosis.has_sample:
            self._diagnosis.observe(self._as_frame(points))
        is_due = glmb.frames >= FIRST_FRAMES * frames_a_turn(self.model)
        if is_due and self._tally.counts[:, 1, DETECTIONS].sum() >= JUDGED_DETECTIONS:
            diagnosis, self._diagnosis, self._is_judged = self._diagnosis, None, True
            diagnosis.warn(self._tally)

    def _as_frame(self, points: Any) -> Frame:
        model, time = self._glmb.object_model, self._glmb.time
        scans = {
            index: np.column_stack(
                [
                    scan.values + model.sensors[index].bias,
                    *(v for k, v in scan.attributes.items() if k == OWN_TIME),
                ]
            )
            for index, scan in checked_scans(model, points, {}).items()
        }
        return join_sensors(time, scans, model.sensors, self.model.region or ())

    def _timing(self, dt: float | None, time: float | None) -> tuple[float | None, float | None]:
        if time is None or not self._glmb.frames:
            return dt, time
        if time <= (last := self._glmb.time):
            raise InputError(f"time {time} comes after time {last}: times must rise")
        return time - last if dt is None else dt, time


def _row_count(points: Any) -> int:
    """Points that have no length are refused later, by name."""
    scans = points.values() if isinstance(points, Mapping) else [points]
    return sum(len(own) for own in scans if isinstance(own, Sized) and getattr(own, "ndim", 1) > 0)


def _check_version(version: int, source: object) -> None:
    if version != STATE_VERSION:
        raise InputError(
            f"{source}: holds a tracker's state of version {version}, and this glmbx reads only version "
            f"{STATE_VERSION}. Start a new Tracker, with the old one's last estimates as `initial`"
        )


def _checked_time(name: str, value: float | None) -> float | None:
    """As a Python number, so that the difference of two large whole times is exact."""
    if value is None:
        return None
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array):
        raise InputError(f"{name} must be a finite number, in the model's unit of time, not {value!r}")
    return array.item()
