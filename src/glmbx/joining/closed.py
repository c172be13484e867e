"""Join the fragments into at most N tracks a group, as a flow of least cost (Zhang, Li and Nevatia, 2008)."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from glmbx.core.frame import Floats
from glmbx.joining.breaks import BreakKind
from glmbx.joining.fragments import Fragments, Indices
from glmbx.joining.learning import Evidence, Learner, broad_kind
from glmbx.joining.pairs import Pairs

# The share of breaks that are of no kind that was learned. Any end may then lead to any later start.
STRAY_SHARE = 0.01
# An end is also paired with so many of the next starts in time, and of the last ones before it.
NEXT_STARTS, EARLIER_STARTS = 24, 6
# Leaving a row out costs this much log-likelihood.
ROW_COST = 2.0


def closed_evidence(learner: Learner, kinds: tuple[BreakKind, ...], may_overlap: bool) -> Evidence:
    """Weigh enough pairs that the fragments can be joined into few tracks.

    A track may begin just before the one that it replaces has ended. That is weighed as a gap of that length.
    """
    loose = learner.loose
    stray = replace(broad_kind(loose, np.diff(loose.bounds)[:, 0]), share=STRAY_SHARE)
    kinds = (*(replace(kind, share=(1 - STRAY_SHARE) * kind.share) for kind in kinds), stray)
    steps = np.arange(-EARLIER_STARTS * may_overlap, NEXT_STARTS)
    following = loose.starts.time.searchsorted(loose.ends.time, "right")[:, None] + steps
    end, rank = np.nonzero((following >= 0) & (following < len(loose.starts)))
    near = learner.pairs(kinds)
    pairs = learner.scaled(
        Pairs.of(loose, np.append(end, near.end), np.append(following[end, rank], near.start))
    )
    pairs = pairs.take(
        -pairs.gap < np.minimum(loose.ends.duration[pairs.end], loose.starts.duration[pairs.start])
    )
    overlaps = np.where(pairs.gap > 0, 0, 1 - pairs.gap)
    pairs = replace(
        pairs,
        gap=np.where(overlaps > 0, overlaps, pairs.gap),
        velocity=np.where(overlaps[:, None] > 0, -pairs.velocity, pairs.velocity),
        discount=np.exp(-np.minimum(ROW_COST * overlaps, 500)),
    )
    return learner.weigh(kinds, pairs, 1, refit=False)


def cheapest_paths(
    fragments: Fragments, earlier: Indices, later: Indices, gains: Floats, objects: int
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return which of these joins are made, and which fragments are kept.

    The variables are the joins, and for each fragment whether it starts a track, ends one, and is kept.
    """
    count, joins, group = len(fragments), np.arange(len(gains)), fragments.identity["group"]
    into, out_of = (
        sparse.coo_array((np.ones(len(joins)), (own, joins)), shape=(count, len(joins)))
        for own in (later, earlier)
    )
    each = sparse.eye_array(count)
    balance = sparse.block_array([[into, each, None, -each], [out_of, None, each, -each]])
    firsts = sparse.coo_array(
        (np.ones(count), (group, len(joins) + np.arange(count))), shape=(group.max() + 1, balance.shape[1])
    )
    costs = -np.concatenate([gains, np.zeros(2 * count), ROW_COST * fragments.ends["rows"]])
    limits = np.full(group.max() + 1, objects)
    # The constraints are those of a network, so the simplex method ends on whole numbers.
    flow = linprog(costs, firsts, limits, balance, np.zeros(2 * count), (0, 1), method="highs-ds").x > 0.5
    return flow[: len(joins)], flow[-count:]
