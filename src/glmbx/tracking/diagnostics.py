"""What each sensor's scans showed of the model, as plain numbers."""

from collections.abc import Iterator, Sequence
from typing import Any

from glmbx.filtering.scan_tally import DETECTIONS, UNUSED, ScanTally
from glmbx.models.sensors.base import SensorModel

Diagnostics = dict[str, dict[str, Any]]

DIGITS = 6


def diagnostics_of(tally: ScanTally, sensors: Sequence[SensorModel]) -> Diagnostics:
    """By the sensor's name. A mean over nothing is None."""
    return {
        sensor.name: {
            "detections": int(counts[DETECTIONS]),
            "unused": int(counts[UNUSED]),
            "detection_probability": _mean(min(sums["hits"], sums["in_view"]), sums["in_view"]),
            "expected_detection_probability": _mean(sums["expected_hits"], sums["in_view"]),
            "normalised_innovation_squared": _mean(sums["squared_distance"], sums["hits"]),
            "expected_normalised_innovation_squared": len(sensor.columns),
            "mean_innovation": {
                column: _mean(total, sums["hits"])
                for column, total in zip(sensor.columns, sums["total"], strict=False)
            },
        }
        for sensor, sums, counts in zip(sensors, tally.sums, tally.counts.sum(axis=1), strict=True)
    }


def _mean(total: float, count: float) -> float | None:
    return float(f"{total / count:.{DIGITS}g}") if count >= 1 else None


def described(diagnostics: Diagnostics) -> Iterator[str]:
    """A line for each sensor."""
    for name, own in diagnostics.items():
        parts = [f"{own['detections']:,} detections, {own['unused']:,} unused"]
        if (found := own["detection_probability"]) is not None:
            parts.append(f"P_D {found:.2f} ({own['expected_detection_probability']:.2f} expected)")
        if (found := own["normalised_innovation_squared"]) is not None:
            parts.append(f"NIS {found:.2f} ({own['expected_normalised_innovation_squared']} expected)")
            means = ", ".join(f"{column} {mean:+.2g}" for column, mean in own["mean_innovation"].items())
            parts.append(f"mean innovation: {means}")
        yield f"{f'Sensor {name}' if name else 'The sensor'}: {'; '.join(parts)}"
