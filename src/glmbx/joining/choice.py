"""Decide which fragment follows which."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.joining.closed import cheapest_paths, closed_evidence
from glmbx.joining.fragments import NONE, Fragments, Indices
from glmbx.joining.learning import SAMPLED_ENDS, Learner
from glmbx.joining.loose_ends import loose_ends
from glmbx.joining.pairs import with_swaps
from glmbx.joining.tagged_tracks import TaggedTracks

UNCHANGED = -1.0


@dataclass(frozen=True)
class Choice:
    """For each fragment: the one that it follows, whether it is kept, and its first link's probability."""

    before: Indices
    is_kept: NDArray[np.bool_]
    probability: Floats
    missed: float = 0
    """The expected number of true joins that were not made."""
    suspected: float = 0
    """The part of those that is of no kind of break that could be learned."""

    @classmethod
    def none(cls, count: int) -> "Choice":
        return cls(np.full(count, NONE), np.ones(count, bool), np.full(count, UNCHANGED))


def choose_joins(
    fragments: Fragments, objects: int | None, may_overlap: bool, longest_gap: float, threads: int
) -> Choice:
    """Without a number of `objects`, the joins are those that are likelier than not."""
    choice = Choice.none(len(fragments))
    if not len(fragments):
        return choice
    loose = loose_ends(fragments, is_closed=True) if objects else loose_ends(fragments).within_border()
    earlier = later = np.empty(0, np.int64)
    odds = joined = np.empty(0)
    evidence, suspected = None, 0.0
    if len(loose.ends) and len(loose.starts):
        sample = loose.sample(SAMPLED_ENDS)
        learner = Learner.of(
            sample if len(sample.starts) else loose,
            math.inf if objects else longest_gap,
            bool(objects),
            threads,
        )
        kinds, share = learner.learn()
        suspected = 0 if objects else share * len(loose.ends)
        if objects:
            evidence = closed_evidence(learner.on(loose), kinds, may_overlap)
        elif kinds:
            learner = learner.on(loose)
            evidence = learner.weigh(kinds, learner.pairs(kinds), 1, refit=False)
    if evidence:
        earlier, later = loose.ends.fragment[evidence.pairs.end], loose.starts.fragment[evidence.pairs.start]
        odds, joined = evidence.odds, evidence.beliefs.joined
    chosen, is_kept = joined > 0.5, choice.is_kept
    if objects:
        chosen, is_kept = cheapest_paths(fragments, earlier, later, np.log(odds), objects)
    if evidence:
        choice.before[later[chosen]] = earlier[chosen]
        choice.probability[later[chosen]] = with_swaps(evidence.pairs, odds, joined, chosen)[chosen]
    return Choice(
        choice.before, is_kept, choice.probability, float(joined[~chosen].sum()) + suspected, suspected
    )


def obeying_tags(fragments: Fragments, cuts: NDArray[np.void], free: Choice, objects: int | None) -> Choice:
    """`cuts` are those of a `TagCutter`. The tracker's own links come first, and then the `free` joins."""
    tracks, numbers = TaggedTracks(fragments, cuts["tag"]), np.arange(len(fragments))
    own = np.column_stack([cuts["before"], numbers])[cuts["before"] != NONE].tolist()
    tracks.join(sorted(own, key=lambda pair: not any(map(tracks.has_tag, pair))))
    likeliest = np.argsort(-free.probability, kind="stable")
    tracks.join(np.column_stack([free.before, numbers])[likeliest[free.before[likeliest] != NONE]].tolist())
    if objects:
        tracks.reduce_to(objects)
    before, is_kept = np.full(len(fragments), NONE), np.zeros(len(fragments), bool)
    for chain in tracks.chains():
        is_kept[chain] = True
        for earlier, later in pairwise(chain):
            before[later] = earlier
    is_tagged = cuts["tag"] != NONE
    probability = np.select(
        [before == cuts["before"], before == NONE, is_tagged & is_tagged[before], before == free.before],
        [UNCHANGED, np.nan, 1, free.probability],
        0.5,
    )
    return Choice(before, is_kept, probability, free.missed)
