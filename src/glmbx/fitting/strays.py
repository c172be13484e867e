"""Evidence of tails that no link holds: a detection that jumps too far is left unused, or breaks its track.

Either leaves a loose detection, one that follows no other, beside where a track should have gone on.
"""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import pdtrc

from glmbx.fitting.chains import Chains
from glmbx.frame import Floats

# The edges of the rings that are searched, in rms second differences. Gaussian noise stays inside the first.
RINGS = (2, 4, 8, 16, 32)
# The loose detections this many ticks before and after show what chance would put there.
CONTROL_TICKS = (3, 4, 5, 6, 7, 8)
MOST_CHANCE = 1e-3


def count_strays(chains: Chains, unit: Floats) -> float:
    """How many more loose detections lie beside lost tracks than chance explains. 0 if it might explain all.

    `unit` is the rms second difference of each axis.
    """
    varies = unit > 1e-6 * unit.max()
    point, tick = (chains.point - chains.point[0])[:, varies] / unit[varies], chains.tick
    gaps = np.flatnonzero(~chains.last[:-1] & (np.diff(tick) > 1))
    ends = np.flatnonzero(chains.last & ~chains.first & (chains.ticks.until_end[tick] > 0))
    if not (varies.any() and len(gaps) + len(ends)):
        return 0
    lost, neighbour = np.append(gaps, ends), np.append(gaps + 1, ends - 1)
    expected = point[lost] + (point[neighbour] - point[lost]) / (tick[neighbour] - tick[lost])[:, None]
    # A track that was about to leave the scene has not been lost.
    inside = ((expected >= point.min(axis=0)) & (expected <= point.max(axis=0))).all(axis=1)
    expected, due = expected[inside], tick[lost[inside]] + 1
    # Time is one more axis, on which ticks are too far apart to be neighbours.
    apart = 2 * RINGS[-1]
    loose = cKDTree(np.column_stack([point, apart * tick])[chains.first])

    def by_ring(shift: int) -> Floats:
        places = np.column_stack([expected, apart * (due + shift)])
        return np.histogram(loose.query(places, distance_upper_bound=apart)[0], RINGS)[0].astype(float)

    controls = [by_ring(sign * shift) for shift in CONTROL_TICKS for sign in (-1, 1)]
    found, chance = by_ring(0), (np.sum(controls, axis=0) + 0.25) / len(controls)
    # Where chance gives half of a ring's count, taking its detections in would do no good.
    telling = found > 2 * chance
    count, expected_count = found[telling].sum(), chance[telling].sum()
    return float(count - expected_count) if count and pdtrc(count - 1, expected_count) < MOST_CHANCE else 0
