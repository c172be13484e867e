"""The families of scenes, each a square of any side at a fixed density."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from glmbx.config.evaluation import Evaluation
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Frame
from glmbx.metrics.ospa.scores import score_frames

EVALUATION = Evaluation(cutoff=2, order=1, window=50)
TITLES = {
    "paper": "Crops of the paper's scenario",
    "crowded": "Ten times the paper's density",
    "diffusion": "Diffusing particles",
}
DEFAULT_SIDES = {"paper": (100, 300, 1000, 3000), "crowded": (40, 120, 400), "diffusion": (70, 200, 1000)}

CROWD_DENSITY = 0.075
FALSE_DETECTIONS_AN_OBJECT = 0.23

PARTICLE_DENSITY = 0.02
FALSE_DETECTIONS_A_PARTICLE = 0.02
UNSEEN_MARGIN = 15  # so that particles drift into view as well as out of it


@dataclass(frozen=True)
class Scene:
    family: str
    side: int
    seed: int

    @property
    def name(self) -> str:
        return f"{self.family}-{self.side}m-seed{self.seed}"

    @property
    def frames(self) -> range:
        return range(330, 400) if self.family == "paper" else range(1, 61)

    def mean_ospa2(self, truth: Iterable[Frame], tracks: Iterable[Frame]) -> float:
        """Over the frames with a full window."""
        first, last = self.frames[EVALUATION.window - 1], self.frames[-1]
        scores = score_frames(truth, tracks, EVALUATION, first=first, last=last, with_ospa=False)
        return float(scores["ospa2"].mean())

    def scenario(self) -> Scenario:
        if self.family == "paper":
            centres = [(low + high) / 2 for low, high in Scenario().region]
            return Scenario(
                crop=tuple((centre - self.side / 2, centre + self.side / 2) for centre in centres)
            )
        if self.family == "crowded":
            margin = Scenario().speed[1] * self.frames[-1]  # so that objects enter to the last frame
            bounds = (-margin, self.side + margin)
            objects = math.ceil(CROWD_DENSITY * (bounds[1] - bounds[0]) ** 2)
            return Scenario(
                frames=self.frames[-1],
                region=(bounds, bounds),
                crop=((0, self.side), (0, self.side)),
                clutter_rate=FALSE_DETECTIONS_AN_OBJECT * objects,
                initial_objects=objects,
                births=(),
                birth_layout="uniform",
                lifetime=None,
            )
        bounds = (-UNSEEN_MARGIN, self.side + UNSEEN_MARGIN)
        particles = math.ceil(PARTICLE_DENSITY * (bounds[1] - bounds[0]) ** 2)
        return Scenario(
            frames=self.frames[-1],
            region=(bounds, bounds),
            crop=((0, self.side), (0, self.side)),
            motion="random_walk",
            process_noise=0.5,
            measurement_noise=0.15,
            detection_probability=0.95,
            clutter_rate=FALSE_DETECTIONS_A_PARTICLE * particles,
            initial_objects=particles,
            births=(),
            birth_layout="uniform",
            lifetime=None,
        )
