"""The contestants, and their settings on each family of scenes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.peers import drivers
from benchmarks.peers.hindsight import polished
from benchmarks.peers.scenes import TITLES
from glmbx.config.model import Model
from glmbx.core.frame import Frame

Settings = dict[str, Any]


@dataclass(frozen=True)
class Contestant:
    label: str
    package: str
    driver: Callable[..., Any]
    settings: dict[str, Settings]
    """By family. A peer's `shortest` is the fewest detections of a track that is kept."""

    def track(self, detections: list[Frame], model: Model, family: str) -> list[Frame]:
        settings = dict(self.settings[family])
        shortest = settings.pop("shortest", None)
        output = self.driver(detections, model, **settings)
        return output if shortest is None else polished(output, shortest)


def _glmbx(label: str, smooth: bool) -> Contestant:
    settings = {family: {"smooth": smooth} for family in TITLES}
    return Contestant(label, "glmbx", drivers.track_with_glmbx, settings)


# fmt: off
CONTESTANTS = {
    "glmbx-filtered": _glmbx("glmbx, filtered", smooth=False),
    "glmbx-smoothed": _glmbx("glmbx, smoothed", smooth=True),
    "stonesoup": Contestant("Stone Soup", "stonesoup", drivers.link_with_stonesoup, {
        "paper": dict(gate=4, search_range=3, misses=3, tentative_gate=3, tentative_range=10.5,
                      tentative_misses=2, confirming_points=3, speed_sd=4.3, shortest=3),
        "crowded": dict(gate=4, search_range=3, misses=3, tentative_gate=3, tentative_range=10.5,
                        tentative_misses=2, confirming_points=3, speed_sd=4.3, shortest=1),
        "diffusion": dict(gate=6, search_range=4, misses=4, tentative_gate=4, tentative_range=4,
                          tentative_misses=2, confirming_points=2, shortest=6),
    }),
    "trackpy": Contestant("trackpy", "trackpy", drivers.link_with_trackpy, {
        "paper": dict(search_range=4, memory=0, velocity_span=1, adaptive_stop=0.5, adaptive_step=0.9,
                      shortest=6),
        "crowded": dict(search_range=2, memory=0, velocity_span=1, adaptive_stop=0.5, adaptive_step=0.9,
                        shortest=3),
        "diffusion": dict(search_range=3, memory=3, velocity_span=0, adaptive_stop=0.5, adaptive_step=0.9,
                          shortest=20),
    }),
    "laptrack": Contestant("laptrack", "laptrack", drivers.link_with_laptrack, {
        "paper": dict(search_range=10, gap_range=0, gap_frames=2, shortest=12),
        "crowded": dict(search_range=4, gap_range=0, gap_frames=2, shortest=1),
        "diffusion": dict(search_range=2, gap_range=4, gap_frames=8, shortest=16),
    }),
}
# fmt: on
