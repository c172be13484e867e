"""Latitude and longitude. Inside glmbx they are metres on a stereographic map, which keeps angles.

That map is of a sphere. Its scale is true at its origin, and 1% too large 1,300 km from it. Scores and
velocities are those on the WGS 84 ellipsoid.
"""

import json
import warnings
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputError, InputWarning

EARTH_RADIUS = 6_371_008.8
# A millimetre is 1e-8 degrees. Further digits hold only the rounding of the way there and back.
DECIMALS = 11
# One model cannot serve a map whose scale varies by more than this.
LARGEST_SCALE = 1.5
# Velocities are carried from the map to the ground over so many metres.
PROBE_METRES = 50


def unit_vectors(degrees: Floats) -> Floats:
    """From rows that start with longitude and latitude."""
    longitude, latitude = np.radians(degrees[:, :2]).T
    across = np.cos(latitude)
    return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])


def _degrees_of(vectors: Floats) -> Floats:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


@cache
def _stereographic(latitude: float, longitude: float) -> Any:
    from pyproj import Proj  # slow to import, and seldom needed

    return Proj(proj="stere", lat_0=latitude, lon_0=longitude, R=EARTH_RADIUS)


@cache
def _cartesian() -> Any:
    from pyproj import Transformer

    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def _earth_centred(degrees: Floats) -> Floats:
    """Metres in space, of rows of longitude, latitude and any height."""
    height = degrees[:, 2] if degrees.shape[1] > 2 else np.zeros(len(degrees))
    return _applied(_cartesian().transform, *degrees[:, :2].T, height)


def _applied(transform: Any, *columns: Floats, **options: Any) -> Floats:
    # pyproj takes an array of one for a scalar, which NumPy deprecates.
    given = [values.tolist() if len(values) == 1 else values for values in columns]
    return np.column_stack(transform(*given, **options))


def _compass(degrees: Floats) -> Floats:
    """For each place, the unit vectors east, north and up."""
    east = unit_vectors(degrees[:, :2] * (1, 0) + (90, 0))
    return np.stack([east, unit_vectors(degrees[:, :2] + np.array([0, 90])), unit_vectors(degrees)], axis=1)


@dataclass(frozen=True)
class Projection:
    latitude: float
    longitude: float
    """Of the origin."""
    names: tuple[str, str]
    """The table's own, for longitude and latitude."""
    least_longitude: int
    """-180 or 0, as the table counts them."""

    @classmethod
    def about(cls, total: Floats, names: tuple[str, str], least_longitude: int) -> "Projection":
        """With its origin in the direction of a sum of `unit_vectors`."""
        longitude, latitude = _degrees_of(total[None])[0].round(2).tolist()
        return cls(latitude, longitude, names, least_longitude)

    @classmethod
    def stored(cls, text: str, source: object) -> "Projection | None":
        """The projection that an HDF5 file names, if it does."""
        try:
            keys = json.loads(text or "null")
            if keys is None:
                return None
            east, north = map(str, keys["names"])
            return cls(
                float(keys["latitude"]), float(keys["longitude"]), (east, north), int(keys["least_longitude"])
            )
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{source}: the attribute `projection` is not as glmbx writes it") from None

    def moved_to(self, origin: tuple[float, float]) -> "Projection":
        return replace(self, latitude=origin[0], longitude=origin[1])

    @property
    def origin(self) -> tuple[float, float]:
        return self.latitude, self.longitude

    def to_metres(self, degrees: Floats) -> Floats:
        """A third column is kept as it is, both ways."""
        return np.column_stack([_applied(_stereographic(*self.origin), *degrees[:, :2].T), degrees[:, 2:]])

    def to_degrees(self, metres: Floats) -> Floats:
        degrees = _applied(_stereographic(*self.origin), *metres[:, :2].T, inverse=True)
        degrees[:, 0] = (degrees[:, 0].round(DECIMALS) - self.least_longitude) % 360 + self.least_longitude
        return np.column_stack([degrees.round(DECIMALS), metres[:, 2:]])

    def in_space(self, frame: Frame) -> Frame:
        """With positions in three dimensions, between which distances are true however far from the origin.

        The axes point east, north and up at the origin.
        """
        origin = np.array([[self.longitude, self.latitude]], float)
        offsets = _earth_centred(self.to_degrees(frame.position)) - _earth_centred(origin)
        return Frame(frame.time, offsets @ _compass(origin)[0].T, frame.columns)

    def with_true_velocities(self, tracks: Frame) -> Frame:
        """With `vx` and `vy` towards the east and north of each row's own place, in metres on the ground."""
        if "vx" not in tracks.columns:
            return tracks
        places = tracks.position[:, :2]
        turned = sum(
            (_earth_centred(self.to_degrees(places + step)) - _earth_centred(self.to_degrees(places - step)))
            * tracks.columns[name][:, None]
            for step, name in zip(np.eye(2) * PROBE_METRES, ("vx", "vy"), strict=True)
        )
        east, north, _ = np.einsum("nij,nj->in", _compass(self.to_degrees(places)), turned) / (
            2 * PROBE_METRES
        )
        return Frame(tracks.time, tracks.position, tracks.columns | {"vx": east, "vy": north})

    def warn_of_stretch(self, region: Floats, source: object) -> None:
        reach = np.abs(region[:2]).max()
        if (scale := 1 + (reach / (2 * EARTH_RADIUS)) ** 2) > LARGEST_SCALE:
            message = (
                f"{source}: covers so much of the Earth that the map's scale varies {scale:.3g} times, and "
                "the model's noises with it. Track each part of the world on its own"
            )
            warnings.warn(message, InputWarning, stacklevel=2)


def as_text(projection: Projection | None) -> str:
    """What `Projection.stored` reads."""
    return json.dumps(asdict(projection)) if projection else ""


def with_degrees(table: pd.DataFrame, projection: Projection | None) -> pd.DataFrame:
    """The table with longitude and latitude, under the names that they had, in place of x and y."""
    if not projection:
        return table
    x, y = projection.to_degrees(table[["x", "y"]].to_numpy(float)).T
    return table.assign(x=x, y=y).rename(columns=dict(zip("xy", projection.names, strict=True)))
