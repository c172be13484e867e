"""What can be said of tracks without the truth."""

from dataclasses import dataclass
from operator import add

import numpy as np

from glmbx.core.frame import Frame


@dataclass(frozen=True)
class LinkTally:
    """Sums over rows of tracks. Those of frames, blocks or tiles add up."""

    rows: int = 0
    taken: int = 0
    """The rows that took a detection."""
    links: int = 0
    wrong_links: float = 0
    """Their expected number: the sum of 1 - link_probability."""
    unmade_links: float = 0
    """The expected number of true links that the tracks lack, beyond those that wrong ones have displaced."""

    @property
    def missed_links(self) -> float:
        return max(self.wrong_links + self.unmade_links, 0)

    @classmethod
    def of(cls, tracks: Frame) -> "LinkTally":
        chances = tracks.columns.get("link_probability", np.empty(0))
        chances = chances[~np.isnan(chances)]
        taken = int(np.count_nonzero(tracks.columns["detection"] >= 0))
        return cls(len(tracks), taken, len(chances), len(chances) - float(chances.sum()))

    def __add__(self, other: "LinkTally") -> "LinkTally":
        return LinkTally(*map(add, vars(self).values(), vars(other).values()))

    def summary(self, detections: int, sensors: int = 1, with_missed: bool = False) -> str:
        """Of several sensors' detections a row names only one, so those in no track cannot be counted."""
        sentences, unused = [], detections - self.taken
        if self.links:
            wrong = _percent(self.wrong_links, self.links)
            sentences.append(f"Of {self.links:,} links, {wrong} are expected to be wrong.")
        if self.links and with_missed:
            sentences.append(f"True links expected to be missing: {self.missed_links:,.0f}.")
        if detections and sensors <= 1:
            sentences.append(f"Detections in no track: {unused:,} ({_percent(unused, detections)}).")
        return " ".join(sentences)


def _percent(part: float, whole: int) -> str:
    share = 100 * part / whole
    return f"{share:.1f}%" if share >= 0.1 or not share else f"{max(share, 0.001):.3f}%"
