"""Alternate tracking a sample and estimating the model from its links (hard EM); then check the result.

The objective, `ModelEstimate.score`, is the joint log-likelihood of the detections and their links:

    score = sum_links log(g(z) + r(z)) + log P(hits, misses, ends) + sum_c n_c (log(n_c / V_c) - 1) + G

g is the density that a tracklet's earlier detections predict for z, and r the density if its object was
missed and z is false. P includes a weak prior and the BIC penalty of the detection modes. c runs over births,
objects present at the start, and clutter, with the count n_c and the exposure V_c. G is what clutter patches,
scores, features and divisions add, less the BIC penalties of all but the features.

The parts are fitted in turn. The penalties of the motion and the noises apply only within noises.py.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model_parts import Divisions
from glmbx.core.attributes import SCORE
from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputWarning
from glmbx.filtering.scans.preparation import has_one_view
from glmbx.fitting.checks.fitted_model import are_short, broken_share, loose_steps
from glmbx.fitting.estimators.alternation import Estimation
from glmbx.fitting.estimators.biases import with_guessed_biases
from glmbx.fitting.estimators.bursts import fit_variation
from glmbx.fitting.estimators.divisions import guess_divisions, seem_to_divide
from glmbx.fitting.estimators.dynamics import PROBING_SDS, with_livelier_mode
from glmbx.fitting.estimators.noises import FreeParameters
from glmbx.fitting.estimators.scores import guess_score_odds
from glmbx.fitting.first_guess import Excess, shows_local_drift
from glmbx.fitting.given import Given, changed
from glmbx.fitting.model_estimate import FirstGuesses, ModelEstimate
from glmbx.fitting.sample.clips import Clip, draw_clips, is_cropped, sensor_columns, shortened
from glmbx.fitting.sample.peaks import peak_clips
from glmbx.fitting.sample.survey import Survey, possible_links
from glmbx.models.attributes.parameters import usual_gap
from glmbx.models.clutter import score_odds

LEAST_LINKS = 4
MAX_ROUNDS, MAX_DIVIDING_ROUNDS = 3, 8
# The rounds stop when one adds less log-likelihood than this for each detection.
LEAST_GAIN, UNSETTLED_GAIN = 0.01, 0.5
# A clip of so many frames could show gaps of hundreds.
LONG_CLIP = 300
# An unused detection is no sign of a lost track if its score gives it lower odds than these.
LEAST_LOOSE_ODDS = 0.3
# The filter misses short tracks, which would then count as clutter. So if it leaves more than this share of
# the detections unused, the last round has the smoother's links, unless long gaps would make those slow.
MOST_UNUSED_SHARE, LONGEST_REVISED_GAP = 0.1, 4
ADVICE = "model.motion, model.process_noise and model.measurement_noise"


class Search:
    def __init__(
        self,
        frames: Callable[[], Iterable[Frame]],
        table: Survey,
        given: Given,
        motions: Sequence[Any],
        least_noise: Floats,
        filter: Filter,
        threads: int | None,
    ) -> None:
        self._given, self._motions, region = given, motions, np.array(given.model.region)
        self._clips = draw_clips(
            frames(), table, region, given.sensors, bool(given.model.sensors), given.frames_a_turn
        )
        self._frames = frames
        self._may_drift = given.is_free("local_drift") and has_one_view(given.model) and filter.follow_view
        self._rows = sum(len(frame) for clip in self._clips for frame in clip.frames)
        self._guesses = FirstGuesses(self._clips, given, region)
        self.detections = self._guesses.detections
        spacing = np.diff(region)[:, 0] / max(self.detections, 1) ** (1 / len(region))
        self._estimation = Estimation(
            given, filter, threads, spacing, least_noise, self._guesses.column_units
        )

    def run(self) -> dict[str, Any] | None:
        """Try each first guess on a short clip, and refine the best. Returns None if there is no guess."""
        if sum(possible_links([len(frame) for frame in clip.frames]) for clip in self._clips) < LEAST_LINKS:
            return None
        short, keys, trials = (
            [shortened(self._clips, self._given.frames_a_turn)],
            self._guessed_odds() | self._guessed_bursts(),
            [],
        )
        guesses = list(self._guesses(self._motions))
        if (
            guesses
            and self._may_drift
            and shows_local_drift(self._clips, self._given.innovation_sd(guesses[0]))
        ):
            # A velocity of their own may explain as much, as in a flow.
            plain = [guess for guess in guesses if guess.motion != "random_walk"]
            guesses = [*(changed(guess, local_drift=True) for guess in guesses), *plain]
        guesses += with_guessed_biases(guesses, short[0], self._given)
        for guess in guesses:
            once = self._round(ModelEstimate(changed(guess, **keys)), FreeParameters.SIZES, clips=short)
            trials.append(self._round(once, FreeParameters.AXES, clips=short))
        if not trials:
            return None
        best = max(trials, key=lambda trial: trial.score)
        best = self._refined(self._shaped(self._with_local_patches(best)))
        if not best.links:
            _warn(f"no tracks stood out in the detections, so the model is only a first guess: give {ADVICE}")
            return self._estimation.keys(best)
        return self._estimation.keys(
            self._checked(self._dividing(best) if self._given.model.divisions else best)
        )

    def _round(
        self,
        current: ModelEstimate,
        free: FreeParameters,
        motions: Sequence[Any] = (),
        clips: list[Clip] | None = None,
    ) -> ModelEstimate:
        clips = clips or self._clips
        return self._estimation.estimate(self._estimation.link(current, clips), clips, free, motions)

    def _gains(self, current: ModelEstimate, before: ModelEstimate, least: float = LEAST_GAIN) -> bool:
        return current.score > before.score + least * self._rows

    def _with_local_patches(self, current: ModelEstimate) -> ModelEstimate:
        """A cropped sample may miss the patches of clutter, so they are sought where detections pile up."""
        given = self._given
        if not (is_cropped(self._clips) and self._estimation.may_have_patches):
            return current
        measured = sensor_columns(given.sensors, bool(given.model.sensors))
        peaks, clips = peak_clips(self._frames, np.array(given.model.region), measured)
        patched = self._estimation.with_local_patches(current, peaks, clips) if peaks else None
        return self._round(patched, FreeParameters.AXES) if patched else current

    def _shaped(self, current: ModelEstimate) -> ModelEstimate:
        """Repeat model selection until the log-likelihood stops rising quickly.

        A selection is unreliable while the values are far from settled.
        """
        current = self._round(current.with_probes(self._given), FreeParameters.SHAPE, self._motions)
        for _ in range(MAX_ROUNDS):
            probing = current.with_probes(self._given)
            if (
                len(current.model.detection_modes or ()) > 1
                and max(len(clip.frames) for clip in self._clips) > LONG_CLIP
            ):
                probing = probing.with_longer_gaps()
            before, current = current, self._round(probing, FreeParameters.SHAPE)
            if not self._gains(current, before, UNSETTLED_GAIN):
                break
        return current

    def _refined(self, current: ModelEstimate, motions: Sequence[Any] = ()) -> ModelEstimate:
        """Re-estimate the values until they settle."""
        for _ in range(MAX_ROUNDS):
            before, current = current, self._round(current, FreeParameters.SIZES, motions)
            if not self._gains(current, before):
                break
        is_quick = usual_gap(self._estimation.model(current), 1) < LONGEST_REVISED_GAP
        if is_quick and current.tracklets and current.tracklets.lone.mean() > MOST_UNUSED_SHARE:
            current = self._estimation.link(current, self._clips, revise=True)
        return self._estimation.estimate(current, self._clips, FreeParameters.LAST)

    def _dividing(self, plain: ModelEstimate) -> ModelEstimate:
        """Go on with divisions, and keep them if they are likelier than none or their rate is given."""
        assert plain.tracklets and self._given.model.divisions
        guess = guess_divisions(plain.tracklets)
        current = first = plain.with_divisions(guess)
        for number in range(MAX_DIVIDING_ROUNDS):
            free = FreeParameters.SHAPE if number in (1, 3) else FreeParameters.SIZES
            before, current = (
                current,
                self._round(current, free, self._motions if number == 1 else ()),
            )
            if not current.model.divisions or (number > 2 and not self._gains(current, before)):
                break
        if current.model.divisions:
            current = self._estimation.estimate(current, self._clips, FreeParameters.LAST)
        if self._given.model.divisions.rate is not None:
            with_first_divisions = changed(
                plain.model, divisions=first.model.divisions, birth_rate=first.model.birth_rate
            )
            return current if current.model.divisions else replace(plain, model=with_first_divisions)
        if current.score > plain.score:
            return current
        _warn(
            "no divisions stood out in the detections, so none is sought: model.divisions can describe them"
        )
        return replace(
            plain, model=changed(plain.model, divisions=Divisions().model_copy(update=guess | {"rate": 0.0}))
        )

    def _checked(self, best: ModelEstimate) -> ModelEstimate:
        """On a misfit, refit with a wider motion mode and keep the likelier model. Warn if one remains."""
        loose, broken = self._misfits(best)
        if (loose or broken) and self._given.is_free("motion_modes"):
            other = self._refined(self._with_livelier_mode(best, loose), self._motions)
            if other.score > best.score:
                best, (loose, broken) = other, self._misfits(other)
        assert best.tracklets
        misfits = {
            "some detections that are in no track seem to form tracks of their own": loose,
            f"{broken:.0%} of the tracks begin beside another's end, so some may be in pieces": broken,
            "its tracks are so short that their links may be chance": are_short(best.tracklets),
        }
        for misfit in filter(misfits.get, misfits):
            _warn(f"the fitted model is in doubt: {misfit}. Look at a plot of the tracks, or give {ADVICE}")
        if not self._given.model.divisions and seem_to_divide(best.tracklets):
            _warn(
                "many tracks begin as if an object had divided in two: --divisions would follow the lineages"
            )
        return best

    def _misfits(self, current: ModelEstimate) -> tuple[Excess | None, float]:
        tracklets = current.tracklets
        assert tracklets
        odds = score_odds(current.model, tracklets.attributes, len(tracklets.step_index))
        recurs = current.model.recurring_clutter and self._given.is_free(
            "recurring_clutter"
        )  # such clutter forms tracks too
        loose = (
            None
            if recurs
            else loose_steps(tracklets, tracklets.lone & (odds > LEAST_LOOSE_ODDS), self._clips)
        )
        return loose, broken_share(tracklets, self._estimation.volume)

    def _with_livelier_mode(self, current: ModelEstimate, loose: Excess | None) -> ModelEstimate:
        """Add a motion mode for objects among the unused detections, or else for jumps that broke tracks."""
        model, tracklets = current.model, current.tracklets
        assert tracklets
        step = loose.sd if loose else PROBING_SDS * self._given.innovation_sd(model)
        share = (loose.share * tracklets.lone.mean()) if loose else (tracklets.first & ~tracklets.lone).mean()
        return ModelEstimate(with_livelier_mode(changed(model, clutter_patches=None), step, min(share, 0.5)))

    def _guessed_bursts(self) -> dict[str, Any]:
        """If the frames differ much in size, the clutter may be what varies."""
        sizes = [(len(frame), number) for number, clip in enumerate(self._clips) for frame in clip.frames]
        counts, kinds = np.transpose(sizes)
        return (
            {"clutter_variation": fit_variation(counts, kinds)[0]}
            if self._given.is_free("clutter_variation")
            else {}
        )

    def _guessed_odds(self) -> dict[str, Any]:
        frames = [frame for clip in self._clips for frame in clip.frames]
        if SCORE not in frames[0].columns:
            return {}
        return {"score_odds": guess_score_odds(np.concatenate([frame.columns[SCORE] for frame in frames]))}


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
