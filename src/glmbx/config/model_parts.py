"""Parts of the `model` section that describe real detectors and real objects."""

import itertools
from typing import Annotated

from pydantic import AfterValidator, Field, StrictBool

from glmbx.config.base import NonNegative, Number, Positive, Probability, Settings

MAX_FEATURES = 6


class DetectionMode(Settings):
    """One level of a mixture of detection probabilities."""

    scale: Annotated[NonNegative, Field(le=1e9)]
    """Multiplies `detection_probability`, up to 1."""
    share: Annotated[Probability, Field(gt=0)]
    """The fraction of the time that objects spend at this level."""
    pace: Annotated[Positive, Field(le=1e6)] = 1
    """The level is kept with `detection_persistence` to this power: with 0.1 it lasts ten times as long."""


class ClutterPatch(Settings):
    """A Gaussian from which false detections come."""

    centre: tuple[Number, ...]
    """One value an axis."""
    sd: Positive | tuple[Positive, ...]
    """One, or one an axis."""
    share: Probability
    """Of `clutter_rate`. What the patches leave is uniform."""


class FeatureModel(Settings):
    """How one feature varies. With `log`, all its keys refer to the natural logarithm of the column."""

    mean: Number | None = None
    """Over all objects and false detections. Fitted if absent."""
    spread: Positive | None = None
    """The sd over the same. Fitted if absent."""
    noise: Positive | None = None
    """Sd of a measured value about its object's. Fitted if absent."""
    drift: NonNegative = 0
    """Sd of an object's change in a unit of time."""
    outlier_share: Annotated[Probability, Field(lt=1)] = 0.01
    """The chance that a value says nothing of its object, or that the object's has jumped."""
    degrees_of_freedom: Annotated[Number, Field(ge=0.1, le=1e6)] | None = None
    """For a value that often leaps: its change has Student's density, with those sds as scales."""
    log: StrictBool = False
    """For a size or a brightness, whose errors go with the value."""
    split_ratio: Positive = 1
    """With divisions: a daughter's value over her mother's, as in the column. 0.5 for an area that halves."""
    split_noise: NonNegative | None = None
    """The sd about that. If absent, `spread`: the feature then says little of descent."""
    split_correlation: Annotated[Probability, Field(lt=1)] | None = None
    """The share of that variance which two sisters have in common. 0 if absent."""

    def missing_keys(self) -> list[str]:
        return [key for key in ("mean", "spread", "noise") if getattr(self, key) is None]


class Divisions(Settings):
    """How objects divide in two. None means "fit it"."""

    rate: NonNegative | None = None
    """How often a mature object divides, in a unit of time."""
    maturity: NonNegative | None = None
    """Below this age, a daughter's rate is lower, by the fourth power of her age over it, down to 1%."""
    separation: Positive | tuple[Positive, ...] | None = None
    """The median distance between two daughters when they appear. One, or one an axis."""
    separation_spread: Annotated[Number, Field(ge=0.01, le=2)] | None = None
    """The sd of its logarithm."""
    centre_noise: NonNegative | tuple[NonNegative, ...] | None = None
    """Sd of their midpoint about where the mother would have been. One, or one an axis."""


def _rising(knots: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(earlier[0] >= later[0] for earlier, later in itertools.pairwise(knots)):
        raise ValueError("the scores should rise")
    return knots


ScoreOdds = Annotated[
    tuple[tuple[Number, Annotated[Number, Field(ge=1e-30, le=1e30)]], ...], AfterValidator(_rising)
]
Features = Annotated[dict[str, FeatureModel | None], Field(max_length=MAX_FEATURES)]
