"""One HTML file that shows a result, with no server and no network. page.js draws it."""

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmbx.core.frame import Floats, Frame
from glmbx.figures.excerpt import Excerpt
from glmbx.files.atomic import PathLike
from glmbx.files.text import write_text
from glmbx.io.time.calendar import Calendar, shown_time

MOST_NAME_BYTES = 2_000_000
UNKNOWN_CHANCE = 255
FARTHEST = 1e6  # in the scene's own sides


def write_page(
    excerpt: Excerpt,
    path: PathLike,
    title: str,
    is_map: bool,
    calendar: Calendar | None = None,
    id_names: Sequence[str] | None = None,
    by_link: bool = False,
) -> None:
    """Positions are stored as shares of the scene's sides, which float32 holds in any unit."""
    bounds, tracks = excerpt.bounds, [frame for frame in excerpt.tracks if len(frame)]
    times = sorted({*excerpt.maps, *(frame.time for frame in excerpt.tracks + excerpt.detections)})
    sides = np.full(2, np.ptp(bounds, axis=1).max()) if is_map else np.ptp(bounds, axis=1)

    def shares(points: Floats) -> Floats:
        return ((points - bounds[:, 0]) / sides).clip(-FARTHEST, FARTHEST)

    def rows(frames: list[Frame]) -> dict[str, Any]:
        counts = np.zeros(len(times) + 1, int)
        counts[1 + np.searchsorted(times, [frame.time for frame in frames])] = list(map(len, frames))
        points = shares(np.concatenate([np.empty((0, 2)), *(frame.position for frame in frames)]))
        held = np.searchsorted(times, [frames[0].time, frames[-1].time]).tolist() if frames else None
        return {"starts": _packed(counts.cumsum(), "<i4"), "points": _packed(points, "<f4"), "held": held}

    ids, places = np.unique(_column(tracks, "track").astype(np.int64), return_inverse=True)
    names = [id_names[number] for number in ids] if id_names else None
    has_chances = bool(tracks) and "link_probability" in tracks[0].columns
    chances = np.rint((UNKNOWN_CHANCE - 1) * _column(tracks * has_chances, "link_probability").clip(0.0, 1.0))
    scene = {
        "title": title,
        "isMap": is_map,
        "byLink": by_link,
        "hasDates": bool(calendar),
        "origin": bounds[:, 0].tolist(),
        "sides": sides.tolist(),
        "bounds": shares(bounds.T).ravel().tolist(),
        "parts": [shares(box.T).ravel().tolist() for box in excerpt.parts],
        "times": [shown_time(time, calendar) for time in times],
        "maps": [_map(counts, times.index(time)) for time, counts in excerpt.maps.items()],
        "detections": rows(excerpt.detections),
        "tracks": rows(excerpt.tracks),
        "places": _packed(places, "<i4"),
        "ids": _packed(ids, "<i8"),
        "names": names if len(json.dumps(names)) <= MOST_NAME_BYTES else None,
        "chances": _packed(np.nan_to_num(chances, nan=UNKNOWN_CHANCE), "u1"),
    }
    write_text(path, _html(scene))


def _column(frames: list[Frame], name: str) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int8), *(frame.columns[name] for frame in frames)])


def _map(counts: np.ndarray, stop: int) -> dict[str, Any]:
    """A byte for each cell: the root of its share of the fullest. Rows run from the top."""
    fullest = max(int(counts.max()), 1)
    shades = _packed(np.ceil(255 * np.sqrt(counts.T[::-1] / fullest)), "u1")
    return {
        "stop": stop,
        "shape": counts.shape,
        "fullest": fullest,
        "objects": int(counts.sum()),
        "shades": shades,
    }


def _packed(values: ArrayLike, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def _html(scene: dict[str, Any]) -> str:
    """The user's text is only in the JSON, which has no <. No script can run but the page's own."""
    template, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("html", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = template.replace("@DIGEST@", digest).replace("@SCRIPT@", script)
    return page.replace("@SCENE@", json.dumps(scene).replace("<", "\\u003c"))
