"""Complete a model from the detections alone."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import LENGTH_KEYS, Model, MotionMode
from glmbx.config.model_parts import DetectionMode
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY
from glmbx.core.clock import Clock
from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputError
from glmbx.fitting.model_estimate import guess_rates
from glmbx.fitting.report import rounded
from glmbx.fitting.sample.survey import Survey, possible_links, survey
from glmbx.fitting.sample.time_steps import StepUnit
from glmbx.fitting.search import LEAST_LINKS, Search
from glmbx.models.attributes.parameters import wrapped_into_region

# Holding these keys keeps the fit from looking for what a full-covariance model lacks.
HELD_FOR_FULL_COVARIANCE: dict[str, Any] = {
    "motion_modes": (MotionMode(scale=1, share=1),),
    "detection_modes": (DetectionMode(scale=1, share=1),),
    "outlier_share": 0,
    "time_noise": 0,
    "clutter_patches": (),
}

log = logging.getLogger("glmbx")


def fit_model(
    frames: Callable[[], Iterable[Frame]],
    given: Model,
    *,
    filter: Filter | None = None,
    threads: int | None = None,
    clock: Clock | None = None,
    attributes: Sequence[str] = (),
) -> Model:
    """Return `given` with every key that it lacks estimated. `frames` is called twice, for a pass each.

    Without a `clock`, that of the frames is inferred if anything is to be fitted. `attributes` are those of
    `glmbx.core.attributes` that the frames have.
    """
    if not given.needs_fit(attributes):
        return given.on(clock or Clock())
    if not given.is_separable:
        return _with_birth_places(frames, given, filter, threads, clock)
    if given.velocity_persistence:  # no other motion has it
        given = given.model_copy(update={"motion": "constant_velocity"})

    def in_region() -> Iterator[Frame]:
        return (replace(frame, position=wrapped_into_region(given, frame.position)) for frame in frames())

    table = survey(frames())
    unit = StepUnit(given, clock or Clock.of(table.times, table.counts, step=given.time_step))
    region = _region(table, given)
    keys, detections = None, float(table.counts.max(initial=1))
    if possible_links(table.counts) >= LEAST_LINKS:
        filter = (filter or Filter()).model_copy(update={"partition": "association"})
        search = Search(unit.counted(in_region()), table, unit, region, filter, threads)
        keys, detections = search.run(), max(search.detections, 1)
    keys = _ignoring(given.undescribed(attributes)) | (keys or _fallbacks(table, given, region, detections))
    lacking = [key for key in given.missing_keys() if key.startswith("divisions.")]
    if lacking and "divisions" not in keys:
        raise InputError(f"there are too few tracks to fit divisions to: give {_listed(lacking)}")
    model = unit.restored(rounded(keys | {"region": region.tolist()}))
    if lacking := model.missing_keys():
        raise InputError(f"the detections have too few tracks or values to fit them: give {_listed(lacking)}")
    return model


def _ignoring(attributes: Sequence[str]) -> dict[str, Any]:
    """Return the keys that tell the tracker to ignore these attributes."""
    keys: dict[str, Any] = {"score_odds": []} if SCORE in attributes else {}
    keys |= {"uncertainty_scale": 0} if UNCERTAINTY in attributes else {}
    features = dict.fromkeys(key.removeprefix(FEATURE) for key in attributes if key.startswith(FEATURE))
    return keys | ({"features": features} if features else {})


def _with_birth_places(
    frames: Callable[[], Iterable[Frame]],
    given: Model,
    filter: Filter | None,
    threads: int | None,
    clock: Clock | None,
) -> Model:
    """Fit a per-axis model with only what a full-covariance one supports, and add the places of birth."""
    plain = given.model_copy(update={"birth_sites": None, "birth_mixture": None})
    if not plain.is_separable or given.motion is None:
        raise InputError(
            f"give {_listed(given.missing_keys())}: no key is fitted for a model with a turn, "
            "a class of your own, "
            "a covariance or sensors, and with places of birth the motion is not"
        )
    held = HELD_FOR_FULL_COVARIANCE | (
        {"velocity_persistence": 1} if given.motion == "constant_velocity" else {}
    )
    unused = () if given.has_uniform_births else ("birth_rate", "birth_speed")
    log.info(
        "Beside places of birth, the fit leaves out modes, outliers, time noise, a fading velocity, "
        "clutter patches and shifts of the view%s",
        ". Objects start only at those places; model.birth_rate lets them start anywhere" if unused else "",
    )
    # The per-axis tracker has no places of birth, so its objects must be free to start anywhere.
    plain = plain.model_copy(update=held | {"birth_rate": given.birth_rate or None})
    filter = (filter or Filter()).model_copy(update={"follow_view": False})
    fitted = fit_model(frames, plain, filter=filter, threads=threads, clock=clock)
    # All else is passed on, so a key that a full-covariance model lacks is refused and not dropped.
    found = {key: value for key, value in fitted if value is not None and key not in (*held, *unused)}
    return Model(**dict(given) | found)


def _region(table: Survey, given: Model) -> Floats:
    axes = len(table.bounds)
    for key in (*LENGTH_KEYS, "region"):
        value = getattr(given, key)
        if axes and isinstance(value, tuple) and len(value) != axes:
            raise InputError(f"model.{key} has {len(value)} axes, but the detections have {axes}")
    if given.region:
        return np.array(given.region)
    if not axes:
        raise InputError(f"there are no detections to fit a model to: give {_listed(given.missing_keys())}")
    # Within a region only a few noises wide, a lone still object would look like clutter.
    return table.region(least_width=np.where(table.flat, 20, 4) * (given.measurement_noise or 0))


def _listed(keys: Sequence[str]) -> str:
    return ", ".join(f"model.{key}" for key in keys)


def _fallbacks(table: Survey, given: Model, region: Floats, detections: float) -> dict[str, Any]:
    """Return default keys for a table too small to fit. The motion and the noises must have been given."""
    needed = [key for key in given.missing_keys() if key in ("motion", "process_noise", "measurement_noise")]
    if needed:
        where = " inside model.region" if given.region else ""
        raise InputError(
            f"too few rows{where} to fit a model (the table has {table.counts.sum()}, "
            f"in {np.count_nonzero(table.counts)} frame(s); rows at one point count once): "
            f"give {_listed(needed)}"
        )
    detection_model, keys = guess_rates(detections, 1)
    keys |= detection_model.keys()
    if given.motion != "random_walk":
        keys["birth_speed"] = np.diff(region).max() / detections ** (1 / len(region)) / 2
    if guessed := [key for key in given.missing_keys() if key in keys]:
        log.info("The table is too small to fit %s to, so fallback values are used", _listed(guessed))
    return keys
