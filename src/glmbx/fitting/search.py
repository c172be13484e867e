"""Alternate tracking a sample and estimating the model from its links; then check the result."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmbx.config.filter import Filter
from glmbx.core.attributes import SCORE
from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputWarning
from glmbx.fitting.checks.fitted_model import are_short, broken_share, loose_steps
from glmbx.fitting.estimators.alternation import Estimation
from glmbx.fitting.estimators.attributes import guess_score_odds
from glmbx.fitting.estimators.divisions import guess_divisions, seem_to_divide
from glmbx.fitting.estimators.dynamics import PROBING_SDS
from glmbx.fitting.estimators.noises import FreeParameters
from glmbx.fitting.first_guess import Excess
from glmbx.fitting.model_estimate import ModelEstimate, first_guesses
from glmbx.fitting.sample.clips import Clip, draw_clips, shortened
from glmbx.fitting.sample.survey import Survey, possible_links
from glmbx.fitting.sample.time_steps import StepUnit
from glmbx.models.attributes.parameters import Clutter
from glmbx.smoothing.effort import is_crowded

MOTIONS = ("random_walk", "constant_velocity")
LEAST_LINKS = 4
MAX_ROUNDS, MAX_DIVIDING_ROUNDS = 3, 8
# The rounds stop when one adds less log-likelihood than this for each detection.
LEAST_GAIN, UNSETTLED_GAIN = 0.01, 0.5
# A clip of so many frames could show gaps of hundreds.
LONG_CLIP = 300
# An unused detection is no sign of a lost track if its score gives it lower odds than these.
LEAST_LOOSE_ODDS = 0.3
ADVICE = "model.motion, model.process_noise and model.measurement_noise"


class Search:
    def __init__(
        self,
        frames: Iterable[Frame],
        table: Survey,
        unit: StepUnit,
        region: Floats,
        filter: Filter,
        threads: int | None,
    ) -> None:
        given = self._given = unit.given
        self._motions = [given.motion] if given.motion else MOTIONS
        self._clips = draw_clips(frames, table, region)
        self._rows = sum(len(frame) for clip in self._clips for frame in clip.frames)
        extents = np.diff(region)[:, 0]
        scanned = sum(len(clip.frames) * np.diff(clip.window).prod() for clip in self._clips)
        self.detections = float(self._rows / scanned * extents.prod()) if self._rows else 0.0
        spacing = extents / max(self.detections, 1) ** (1 / len(extents))
        # Agreeing on a flat axis is no evidence of a link, so its noise fills the width that it was given.
        least_noise = np.where(table.flat & (given.region is None), extents / 4, 0)
        self._estimation = Estimation(unit, region, filter, threads, spacing, least_noise)

    def run(self) -> dict[str, Any] | None:
        """Try each first guess on a short clip, and go on from the best. None if there is no guess."""
        if sum(possible_links([len(frame) for frame in clip.frames]) for clip in self._clips) < LEAST_LINKS:
            return None
        short, odds, trials = [shortened(self._clips)], self._guessed_odds(), []
        for guess in first_guesses(self._clips, self._motions, self.detections):
            once = self._round(replace(guess, others=guess.others | odds), FreeParameters.SIZES, clips=short)
            trials.append(self._round(once, FreeParameters.AXES, clips=short))
        if not trials:
            return None
        best = max(trials, key=lambda trial: trial.score)
        best = self._refined(self._shaped(best))
        if not best.links:
            _warn(f"no tracks stood out in the detections, so the model is only a first guess: give {ADVICE}")
            return self._estimation.keys(best)
        return self._estimation.keys(self._checked(self._dividing(best) if self._given.divisions else best))

    def _round(
        self,
        candidate: ModelEstimate,
        freedom: FreeParameters,
        motions: Sequence[str] = (),
        clips: list[Clip] | None = None,
    ) -> ModelEstimate:
        clips = clips or self._clips
        return self._estimation.estimate(self._estimation.link(candidate, clips), clips, freedom, motions)

    def _gains(self, candidate: ModelEstimate, before: ModelEstimate, least: float = LEAST_GAIN) -> bool:
        return candidate.score - before.score > least * self._rows

    def _shaped(self, candidate: ModelEstimate) -> ModelEstimate:
        """A shape is of no use while the sizes are far from settled, so it is free until they are."""
        candidate = self._round(candidate.with_probes(), FreeParameters.SHAPE, self._motions)
        for _ in range(MAX_ROUNDS):
            probing = candidate.with_probes()
            if (
                len(candidate.presence.shares) > 1
                and max(len(clip.frames) for clip in self._clips) > LONG_CLIP
            ):
                probing = probing.with_longer_gaps()
            before, candidate = candidate, self._round(probing, FreeParameters.SHAPE)
            if not self._gains(candidate, before, UNSETTLED_GAIN):
                break
        return candidate

    def _refined(self, candidate: ModelEstimate, motions: Sequence[str] = ()) -> ModelEstimate:
        """With its shape kept. In a crowd, the last links are the smoother's."""
        for _ in range(MAX_ROUNDS):
            before, candidate = candidate, self._round(candidate, FreeParameters.SIZES, motions)
            if not self._gains(candidate, before):
                break
        if is_crowded(self._estimation.model(candidate)):
            candidate = self._estimation.link(candidate, self._clips, revise=True)
        return self._estimation.estimate(candidate, self._clips, FreeParameters.LAST)

    def _dividing(self, plain: ModelEstimate) -> ModelEstimate:
        """Go on with divisions, and keep them if they are likelier than none or their rate is given."""
        assert plain.chains and self._given.divisions
        guess = guess_divisions(plain.chains)
        candidate = first = plain.with_divisions(guess)
        for number in range(MAX_DIVIDING_ROUNDS):
            freedom = FreeParameters.SHAPE if number in (1, 3) else FreeParameters.SIZES
            before, candidate = (
                candidate,
                self._round(candidate, freedom, self._motions if number == 1 else ()),
            )
            if not candidate.others.get("divisions") or (number > 2 and not self._gains(candidate, before)):
                break
        if candidate.others.get("divisions"):
            candidate = self._estimation.estimate(candidate, self._clips, FreeParameters.LAST)
        if self._given.divisions.rate is not None:
            return candidate if candidate.others.get("divisions") else replace(plain, others=first.others)
        if candidate.score > plain.score:
            return candidate
        _warn(
            "no divisions stood out in the detections, so none is sought: model.divisions can describe them"
        )
        return replace(plain, others=plain.others | {"divisions": guess | {"rate": 0.0}})

    def _checked(self, best: ModelEstimate) -> ModelEstimate:
        """If its links raise a doubt, start again from a model that would answer it. Warn if one remains."""
        loose, broken = self._doubts(best)
        if (loose or broken) and self._given.process_noise is None and not self._given.motion_modes:
            other = self._refined(self._with_livelier_mode(best, loose), self._motions)
            if other.score > best.score:
                best, (loose, broken) = other, self._doubts(other)
        assert best.chains
        doubts = {
            "some detections that are in no track seem to form tracks of their own": loose,
            f"{broken:.0%} of the tracks begin beside another's end, so some may be in pieces": broken,
            "its tracks are so short that their links may be chance": are_short(best.chains),
        }
        for doubt in filter(doubts.get, doubts):
            _warn(f"the fitted model is in doubt: {doubt}. Look at a plot of the tracks, or give {ADVICE}")
        if not self._given.divisions and seem_to_divide(best.chains):
            _warn(
                "many tracks begin as if an object had divided in two: --divisions would follow the lineages"
            )
        return best

    def _doubts(self, candidate: ModelEstimate) -> tuple[Excess | None, float]:
        chains = candidate.chains
        assert chains
        odds = Clutter(self._estimation.model(candidate)).odds(chains.attributes, len(chains.tick))
        recurs = candidate.others.get("recurring_clutter")  # and so forms tracks
        loose = None if recurs else loose_steps(chains, chains.lone & (odds > LEAST_LOOSE_ODDS), self._clips)
        return loose, broken_share(chains, self._estimation.volume)

    def _with_livelier_mode(self, candidate: ModelEstimate, loose: Excess | None) -> ModelEstimate:
        """For the objects that the unused detections are, or else for the jumps that broke tracks."""
        dynamics, chains = candidate.dynamics, candidate.chains
        assert chains
        step = loose.sd if loose else PROBING_SDS * dynamics.innovation_sd()
        share = (loose.share * chains.lone.mean()) if loose else (chains.first & ~chains.lone).mean()
        others = candidate.others | {"clutter_patches": None}
        return ModelEstimate(dynamics.with_livelier_mode(step, min(share, 0.5)), candidate.presence, others)

    def _guessed_odds(self) -> dict[str, Any]:
        frames = [frame for clip in self._clips for frame in clip.frames]
        if SCORE not in frames[0].columns:
            return {}
        return {"score_odds": guess_score_odds(np.concatenate([frame.columns[SCORE] for frame in frames]))}


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
