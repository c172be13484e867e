"""Tell the user when the scans disagree with the model, and the likely cause."""

import warnings
from collections.abc import Iterator

import numpy as np

from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputWarning
from glmbx.filtering.scan_tally import ScanTally
from glmbx.models.object_model import ObjectModel
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.range_bearing import RangeBearingSensor
from glmbx.models.sensors.registration import mirror_gain, plots_of, relative_biases

LEAST_ROWS = 50
# The causes are sought in the first frames, up to so many detections and so many scans of each sensor.
SAMPLE_ROWS, SAMPLE_SCANS, MOST_SAMPLE_FRAMES = 20_000, 2, 2000
# A sign must stand this many standard errors above chance.
LEAST_ERRORS = 5
# These are the mean square and the mean of an innovation, in its own sds.
LARGE_SQUARE, LARGE_MEAN = 1.8, 0.3
LOW_DETECTION, OUTSIDE_SHARE, CLEARLY_NEARER = 0.25, 0.2, 2
# A network of sensors with one fault is not listed in full.
MOST_SENSORS = 3


class Diagnosis:
    """It is shown the frames of detections until it `has_sample`, and then the tracker's tally."""

    def __init__(self, model: ObjectModel, usual_step: float) -> None:
        self._model, self._settings, self._step = model, model.settings, usual_step
        self._slowest = max(sensor.period or usual_step for sensor in model.sensors)
        self._sample: list[Frame] = []
        self._rows = 0

    @property
    def has_sample(self) -> bool:
        frames = self._sample
        if self._rows < SAMPLE_ROWS:
            return len(frames) >= MOST_SAMPLE_FRAMES
        return (
            len(self._model.sensors) == 1 or frames[-1].time - frames[0].time >= SAMPLE_SCANS * self._slowest
        )

    def observe(self, detections: Frame) -> None:
        if len(detections) and not self.has_sample:
            self._sample.append(detections)
            self._rows += len(detections)

    def warn(self, tally: ScanTally) -> None:
        for finding in self._findings(tally):
            warnings.warn(
                f"{finding}. `glmbx fit` estimates a model from the data", InputWarning, stacklevel=2
            )

    def _findings(self, tally: ScanTally) -> list[str]:
        if tally.counts[:, 1, 1].sum() < LEAST_ROWS:
            return []
        sensors = self._model.sensors
        signs = [
            [*filter(None, map(self._about_counts, sensors, tally.counts[:, 1]))],
            [*filter(None, map(self._about_innovations, sensors, tally.sums))],
            [*filter(None, map(self._about_misses, sensors, tally.sums))],
        ]
        outside, offset = self._about_region(), self._about_offset(tally)
        if not (any(signs) or outside or offset):
            return []
        # One sensor that is out of place makes all of them disagree with the tracks.
        if cause := self._about_convention() or self._about_biases() or offset:
            return [cause]
        return [*outside, *(sign for kind in signs for sign in kind[:MOST_SENSORS])]

    def _share_outside(self, positions: Floats) -> float:
        low, high = np.transpose(self._settings.region or ())
        return float(((positions < low) | (positions > high)).any(axis=1).sum() / max(len(positions), 1))

    def _about_region(self) -> list[str]:
        if any(self._settings.periodic or ()) or not self._sample:
            return []
        share = self._share_outside(np.concatenate([frame.position for frame in self._sample]))
        # A radar's clutter may well lie beyond the region.
        rates = [
            own.clutter_rate * len(self._sample) for own in self._model.sensors if not own.measures_position
        ]
        if share <= OUTSIDE_SHARE + min(np.mean(rates or 0) / self._rows, 0.5):
            return []
        return [
            f"{share:.0%} of the detections lie outside model.region: "
            "it is probably in another unit, or its axes are in another order"
        ]

    def _about_counts(self, sensor: SensorModel, counts: Floats) -> str | None:
        (scans, detections, unused), named = counts, self._settings.sensors
        if (
            scans * sensor.clutter_rate > max(2 * detections, LEAST_ROWS)
            and not self._settings.clutter_variation
        ):
            return (
                f"a {'scan' if named else 'frame'} has {detections / scans:.3g} detections, "
                f"so {sensor.key}.clutter_rate ({sensor.clutter_rate:g}) is too high"
            )
        births = (self._settings.birth_rate or 0) * (sensor.period or self._step)
        if unused <= max(detections / 2, LEAST_ROWS / 2, 1.5 * scans * (sensor.clutter_rate + 3 * births)):
            return None
        whose, noise = (f" of {sensor.key}", "its noise") if named else ("", "measurement_noise")
        return (
            f"{unused / detections:.0%} of the detections{whose} are in no track, more than clutter "
            f"explains: process_noise, {noise} or birth_speed is probably too small, or clutter_rate too low"
        )

    def _about_innovations(self, sensor: SensorModel, sums: np.void) -> str | None:
        if sums["hits"] < LEAST_ROWS:
            return None
        squares = sums["squares"] / sums["hits"]
        if squares.max() < max(LARGE_SQUARE, 1 + LEAST_ERRORS * np.sqrt(2 / sums["hits"])):
            return None
        noise = f"the noise of {sensor.key}" if self._settings.sensors else "measurement_noise"
        return (
            f"the innovations along {sensor.columns[squares.argmax()]} are {np.sqrt(squares.max()):.1f} "
            f"times what the model expects: {noise} or process_noise is probably too small"
        )

    def _about_misses(self, sensor: SensorModel, sums: np.void) -> str | None:
        if (
            sums["in_view"] < LEAST_ROWS
            or sums["hits"] > sums["expected_hits"] - LOW_DETECTION * sums["in_view"]
        ):
            return None
        where = f"the scans of {sensor.key}" if self._settings.sensors else "their frames"
        return (
            f"tracks are detected in only {sums['hits'] / sums['in_view']:.0%} of {where}: "
            "detection_probability or survival_probability is probably too high, or the noises too small"
        )

    def _about_offset(self, tally: ScanTally) -> str | None:
        """A lone sensor's bias moves the tracks with it, and so does not show."""
        hits = np.maximum(tally.sums["hits"], 1)[:, None]
        means, spreads = np.abs(tally.sums["in_sds"]) / hits, np.sqrt(tally.sums["squares"] / hits)
        means[(hits < LEAST_ROWS) | (means < spreads * np.maximum(LARGE_MEAN, LEAST_ERRORS / hits**0.5))] = 0
        if len(means) < 2 or not means.any():
            return None
        index, column = np.unravel_index(means.argmax(), means.shape)
        sensor, mean = self._model.sensors[index], tally.sums["total"][index, column] / hits[index, 0]
        return (
            f"the innovations of {sensor.key} along {sensor.columns[column]} average {mean:+.2g}: "
            "it probably has a bias against the other sensors, or its position or its clock is off"
        )

    def _speed(self) -> float:
        """About how fast objects move. Without a velocity, they are taken to cover a sensor's noise."""
        model = self._model
        if model.has_velocity and model.birth_sds.any():
            return float(np.linalg.norm(model.birth_sds[model.axes : 2 * model.axes]))
        return float(np.sqrt(model.motion.noise(self._step, self._step)[0, 0]) / self._step)

    def _radars(self) -> Iterator[tuple[int, RangeBearingSensor]]:
        return ((k, own) for k, own in enumerate(self._model.sensors) if isinstance(own, RangeBearingSensor))

    def _about_convention(self) -> str | None:
        if not any(self._radars()):
            return None
        plots, gains = plots_of(self._sample, self._model.sensors, self._speed()), {}
        for index, radar in self._radars():
            if index in plots and len(positions := plots[index].places[:, :-1]) >= LEAST_ROWS:
                given, mirrored = (
                    1 - self._share_outside(own) for own in (positions, radar.mirrored(positions))
                )
                gains[radar.key] = max(mirror_gain(plots, index, radar), mirrored / max(given, OUTSIDE_SHARE))
        if not gains or max(gains.values()) < CLEARLY_NEARER:
            return None
        return (
            f"the plots of {max(gains, key=gains.__getitem__)} agree far better with the rest if its "
            "bearings count the other way: its `bearing` probably names the wrong convention"
        )

    def _about_biases(self) -> str | None:
        sensors = self._model.sensors
        biases = relative_biases(plots_of(self._sample, sensors, self._speed())) if len(sensors) > 1 else {}
        largest = sorted(biases, key=lambda index: -np.abs(biases[index]).max())
        if not largest or np.abs(biases[largest[0]]).max() < 1:
            return None
        sensor = sensors[largest[0]]
        offsets = zip(sensor.columns, biases[largest[0]] * np.sqrt(sensor.covariance.diagonal()), strict=True)
        listed = " and ".join(f"{offset:+.2g} in {column}" for column, offset in offsets if offset)
        return (
            f"the detections of {sensor.key} lie about {listed} from the other sensors': "
            "it probably has a bias, or its position is off"
        )
