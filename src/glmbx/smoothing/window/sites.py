"""Birth sites, as the smoother weighs them.

To the filter, a site is a label that takes a detection like any other. The smoother's tracks start from an
intensity instead, so each site stands there as a Poisson term with the same odds of one birth against none.
"""

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.filtering.birth.places import PlacedBirths, site_probabilities
from glmbx.filtering.scans.inputs import ReadyScan
from glmbx.models.object_model import ObjectModel
from glmbx.smoothing.window.links import unit_volume

LARGEST_INVERSE = 1e30


def add_sites(
    sites: PlacedBirths,
    model: ObjectModel,
    scan: ReadyScan,
    measurements: Floats,
    nodes: NDArray[np.void],
    gate: float,
) -> None:
    """Add the sites' births to each detection's intensity and to its stored start, in place."""
    if scan.step.dt:
        probabilities = site_probabilities(model, scan.timing)
        sites.begin_frame(probabilities / (1 - probabilities), scan.step.dt)
    unit, inverse = (
        unit_volume(model.record(scan.sensor, scan.step)),
        nodes["inverse_intensity"].astype(float),
    )
    counts = inverse > 0  # a repeated point has none
    intensity = unit / np.where(counts, inverse, 1)
    births = nodes["birth_share"] * intensity
    clutter = intensity - births
    sites.scan(scan.sensor, scan.step, scan.timing.time, measurements, births, gate)
    nodes["inverse_intensity"] = counts * np.minimum(unit / (clutter + births), LARGEST_INVERSE)
    nodes["birth_share"] = counts * births / (clutter + births)
