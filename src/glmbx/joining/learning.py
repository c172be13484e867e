"""Learn the kinds of break from the ends and starts themselves.

The objective is their likelihood, summed over all assignments A of ends to later starts:

    L = exp(-n) sum_A  prod_{(e, s) in A} sum_k f_k(s | e)  prod_{e not in A} q(e)  prod_{s not in A} n b(s)

f_k is a kind of break, as in breaks.py. n is the number of new objects and b their density, as in entries.py.
q(e) is the chance that an end is final, or that its gap outlasts the recording. Kinds are added in turn,
each by expectation-maximisation, while they pass a BIC test.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from glmbx.core.frame import Floats
from glmbx.fitting.estimators.maximum import bic_penalty
from glmbx.joining.breaks import BreakKind
from glmbx.joining.entries import Entries
from glmbx.joining.loose_ends import LooseEnds
from glmbx.joining.pairs import HIGHEST_ODDS, Marginals, Pairs, marginals

SAMPLED_ENDS, MOST_KINDS = 3000, 3
# The first guesses at a gap and a reach grow by this factor from these.
LADDER, SHORTEST_GAP, SHORTEST_REACH = 5, 1.5, 2.0
GUESSED_SHARE, GUESSED_SPREAD = 0.4, 0.45
# In a closed scene nearly every end is a break, so the best guesses are also tried with this share.
CLOSED_SHARE = 0.9
TRIAL_ROUNDS, FULL_ROUNDS, BELIEF_ROUNDS = 3, 6, 6
TRIALS, FINALISTS = 4, 2
# A parameter costs this much beyond BIC, which asks too little of a few breaks, and so does a guess.
PARAMETER_COST, GUESS_COST = 0.7, 1.0
# A kind must add this much log-likelihood a break. One that adds less only shows where tracks are dense.
LEAST_GAIN = 0.7
# Where objects come and go independently, a guess gains this much in under one table of a hundred.
SUSPICIOUS_GAIN = 0.7
# Where the number of objects is fixed, at most this share of the starts is new.
FALSE_SHARE = 0.05
# The median of the absolute value of Student's variable.
MEDIAN_CHANGE = 0.74


@dataclass(frozen=True)
class Evidence:
    """Some kinds of break, and what they make of the loose ends."""

    kinds: tuple[BreakKind, ...]
    pairs: Pairs
    odds: Floats
    beliefs: Marginals
    log_likelihood: float

    @property
    def breaks(self) -> float:
        return float(self.beliefs.joined.sum())

    @property
    def score(self) -> float:
        count = len(self.beliefs.ended)
        costs = (bic_penalty(1, kind.share * count) + PARAMETER_COST for kind in self.kinds)
        return self.log_likelihood - sum(
            c * kind.parameters for c, kind in zip(costs, self.kinds, strict=True)
        )


@dataclass(frozen=True)
class Learner:
    loose: LooseEnds
    entries: Entries
    chance_changes: Floats
    """How much the velocities and features of unrelated neighbours differ."""
    longest_gap: float
    is_closed: bool
    """Whether the number of objects is fixed."""
    threads: int

    @classmethod
    def of(cls, loose: LooseEnds, longest_gap: float, is_closed: bool, threads: int) -> "Learner":
        changes = np.abs(
            Pairs.of(loose, *broad_kind(loose, loose.spacing).neighbours(loose, threads)).changes
        )
        medians = [np.median(own[own > 0]) if (own > 0).any() else np.nan for own in changes.T]
        return cls(
            loose, Entries.of(loose), np.array(medians) / MEDIAN_CHANGE, longest_gap, is_closed, threads
        )

    def on(self, loose: LooseEnds) -> "Learner":
        return self if loose is self.loose else replace(self, loose=loose, entries=Entries.of(loose))

    def learn(self) -> tuple[tuple[BreakKind, ...], float]:
        """Also returns the share of the ends that seem to be breaks of a kind too faint to be learned."""
        best = self.weigh((), self.pairs(()), TRIAL_ROUNDS)
        while len(best.kinds) < MOST_KINDS:
            proposals, guess, suspected = self._proposals(best)
            trials = [self._refined((*best.kinds, kind)) for kind in proposals]
            trial = max(trials, key=lambda trial: trial.score, default=best)
            if not trial.score - best.score > LEAST_GAIN * max(trial.breaks - best.breaks, 0):
                return (*best.kinds, *guess), suspected / len(self.loose.ends)
            best = trial
        return best.kinds, 0

    def pairs(self, kinds: Sequence[BreakKind]) -> Pairs:
        found: list[Any] = [
            np.empty((2, 0), np.int64),
            *(kind.neighbours(self.loose, self.threads) for kind in kinds),
        ]
        pairs = self.scaled(Pairs.of(self.loose, *np.hstack(found)))
        return pairs.take(pairs.gap <= self.longest_gap) if self.longest_gap < math.inf else pairs

    def scaled(self, pairs: Pairs) -> Pairs:
        return replace(pairs, changes=pairs.changes / self.chance_changes)

    def weigh(self, kinds: tuple[BreakKind, ...], pairs: Pairs, rounds: int, refit: bool = True) -> Evidence:
        """Alternate between the pairs' probabilities and the parameters. The entries are always refitted."""
        loose, weights, messages = self.loose, None, None
        is_new = np.full(len(loose.starts), 1 - min(sum(kind.share for kind in kinds), 0.9))
        for number in range(rounds + 1):
            density, weights = self.entries.fit(is_new, weights, 2 if number else 4)
            births = min(is_new.sum(), FALSE_SHARE * len(is_new) if self.is_closed else math.inf) + 0.5
            parts = np.array([kind.densities(pairs) for kind in kinds]).reshape(len(kinds), len(pairs))
            unseen = [kind.share * kind.lasts(loose.ends.margin + 0.5) for kind in kinds]
            stays = np.full(len(loose.ends), 1 - sum(kind.share for kind in kinds)) + sum(unseen)
            total = parts.sum(axis=0) + 1e-300
            odds = np.minimum(total / (births * density[pairs.start] * stays[pairs.end]), HIGHEST_ODDS)
            beliefs = marginals(
                loose, pairs, odds, BELIEF_ROUNDS * (4 if 0 < number == rounds else 1), messages
            )
            is_new, messages = beliefs.new, beliefs.messages
            if refit and number < rounds:
                owns = beliefs.joined * parts / total
                counts = [
                    own.sum() + beliefs.ended @ (late / stays) for own, late in zip(owns, unseen, strict=True)
                ]
                kinds = tuple(
                    kind.refitted(pairs, own, count / (len(stays) + 1))
                    for kind, own, count in zip(kinds, owns, counts, strict=True)
                )
        apart = np.log(births * density).sum() - births + np.log(stays).sum()
        return Evidence(kinds, pairs, odds, beliefs, float(apart + beliefs.log_total(odds)))

    def _refined(self, kinds: tuple[BreakKind, ...]) -> Evidence:
        for _ in range(2):
            evidence = self.weigh(kinds, self.pairs(kinds), FULL_ROUNDS)
            kinds = evidence.kinds
        return evidence

    def _proposals(self, known: Evidence) -> tuple[list[BreakKind], list[BreakKind], float]:
        """The kinds that best explain what is still loose; any guess that does so clearly as it is; and
        else the breaks to expect from one that is only likelier than none.

        One or two breaks cannot pay for fitted parameters, but a guess costs only its choice.
        """
        ends, starts = known.beliefs.ended > 0.5, known.beliefs.new > 0.5
        if not (ends.any() and starts.any()):
            return [], [], 0
        rest = replace(self, loose=self.loose.only(ends, starts), entries=self.entries.take(starts))
        least = rest.weigh((), rest.pairs(()), TRIAL_ROUNDS).log_likelihood
        guesses = [(guess, rest.pairs([guess])) for guess in _guesses(self.loose)]
        screened = [rest.weigh((guess,), pairs, 0) for guess, pairs in guesses if len(pairs)]
        screened = sorted(screened, key=lambda own: -own.log_likelihood)[:TRIALS]
        trials = [rest.weigh(own.kinds, own.pairs, TRIAL_ROUNDS) for own in screened]
        screened += [
            rest.weigh((replace(own.kinds[0], share=CLOSED_SHARE),), own.pairs, 0) for own in screened
        ]
        screened.sort(key=lambda own: -own.log_likelihood)
        # A trial is dropped if it has not yet earned even a part of what its parameters will cost.
        trials = [own for own in trials if own.log_likelihood - least > (own.log_likelihood - own.score) / 2]
        cost = math.log(len(guesses)) + GUESS_COST
        clear = [own for own in screened[:1] if own.log_likelihood - least > cost + LEAST_GAIN * own.breaks]
        gain = screened[0].log_likelihood - least if screened and not clear else 0
        suspected = screened[0].breaks * float(expit(gain)) if gain > SUSPICIOUS_GAIN else 0
        room = 1 - sum(kind.share for kind in known.kinds)

        def within_room(evidence: Evidence) -> BreakKind:
            return replace(evidence.kinds[0], share=room * evidence.kinds[0].share)

        finalists = sorted(trials, key=lambda trial: -trial.score)[:FINALISTS]
        return list(map(within_room, finalists)), list(map(within_room, clear)), suspected


def _kind(loose: LooseEnds, gap: float, reach: Floats | float, power: float = 0) -> BreakKind:
    axes, changes = len(loose.periods), len(loose.periods) + loose.ends.features.shape[1]
    return BreakKind(
        GUESSED_SHARE, gap, GUESSED_SPREAD, power, power * gap, reach * np.ones(axes), np.ones(changes)
    )


def broad_kind(loose: LooseEnds, extents: Floats) -> BreakKind:
    """A break that could lead anywhere within these extents of space and time."""
    return replace(_kind(loose, max(extents[-1] / 4, 1), extents[:-1] / 2), gap_spread=1.0)


def _guesses(loose: LooseEnds) -> Iterator[BreakKind]:
    widths, gap = np.diff(loose.bounds)[:, 0], SHORTEST_GAP
    while gap == SHORTEST_GAP or gap < min(widths[-1], loose.ends.margin.max()) / 2:
        yield _kind(loose, gap, max(gap / 4, 0.5), power=1)
        reach = SHORTEST_REACH
        while reach < min(widths[:-1].max() / 2, loose.spacing[:-1].max()):
            yield _kind(loose, gap, np.minimum(reach, widths[:-1] / 2))
            reach *= LADDER
        gap *= LADDER
