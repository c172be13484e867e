"""Complete a model from the detections alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmbx.clock import Clock
from glmbx.config.details import DetectionMode
from glmbx.config.filter import Filter
from glmbx.config.model import LENGTH_KEYS, Model, MotionMode
from glmbx.details import FEATURE, SCORE, UNCERTAINTY
from glmbx.errors import InputError
from glmbx.fitting.candidate import guess_rates
from glmbx.fitting.report import rounded
from glmbx.fitting.search import LEAST_LINKS, Search
from glmbx.fitting.steps import StepUnit
from glmbx.fitting.survey import Survey, possible_links, survey
from glmbx.frame import Floats, Frame
from glmbx.models.details import wrapped_into_region


def fit_model(
    frames: Callable[[], Iterable[Frame]],
    given: Model,
    *,
    filter: Filter | None = None,
    threads: int | None = None,
    clock: Clock | None = None,
    details: Sequence[str] = (),
) -> Model:
    """`given`, with every key that it lacks estimated. `frames` is called twice, for a pass each.

    Without a `clock`, that of the frames is inferred if anything is to be fitted. `details` are those of
    `glmbx.details` that the frames have.
    """
    if not given.needs_fit(details):
        return given.on(clock or Clock())
    if not given.is_separable:
        return _with_birth_places(frames, given, filter, threads, clock)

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
    keys = _ignoring(given.undescribed(details)) | (keys or _fallbacks(table, given, region, detections))
    lacking = [key for key in given.missing_keys() if key.startswith("divisions.")]
    if lacking and "divisions" not in keys:
        raise InputError(f"there are too few tracks to fit divisions to: give {_listed(lacking)}")
    return unit.restored(rounded(keys | {"region": region.tolist()}))


def _ignoring(details: Sequence[str]) -> dict[str, Any]:
    """The keys that say so, for where the data do not call for these columns."""
    keys: dict[str, Any] = {"score_odds": []} if SCORE in details else {}
    keys |= {"uncertainty_scale": 0} if UNCERTAINTY in details else {}
    features = dict.fromkeys(key.removeprefix(FEATURE) for key in details if key.startswith(FEATURE))
    return keys | ({"features": features} if features else {})


def _with_birth_places(
    frames: Callable[[], Iterable[Frame]],
    given: Model,
    filter: Filter | None,
    threads: int | None,
    clock: Clock | None,
) -> Model:
    """The fit knows only separable models. Places of birth change none of their other keys."""
    plain = given.model_copy(update={"birth_sites": None, "birth_mixture": None})
    if not plain.is_separable or given.motion is None:
        raise InputError(
            f"give {_listed(given.missing_keys())}: no key is fitted for a model with a turn, "
            "a class of your own, "
            "a covariance or sensors, and with places of birth the motion is not"
        )
    # A dense model has no modes, outliers or patches.
    shape = {
        "motion_modes": (MotionMode(scale=1, share=1),),
        "detection_modes": (DetectionMode(scale=1, share=1),),
    }
    plain = plain.model_copy(update=shape | {"outlier_share": 0, "outlier_noise": 1, "clutter_patches": ()})
    fitted = fit_model(frames, plain, filter=filter, threads=threads, clock=clock)
    wanted = [*given.missing_keys(), "time_step", "probability_interval"]
    return given.model_copy(update={key: getattr(fitted, key) for key in wanted})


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
    """For a table too small to learn from. The motion and the noises must have been given."""
    needed = [key for key in given.missing_keys() if key in ("motion", "process_noise", "measurement_noise")]
    if needed:
        where = " inside model.region" if given.region else ""
        raise InputError(
            f"too few rows{where} to fit a model (the table has {table.counts.sum()}, "
            f"in {np.count_nonzero(table.counts)} frame(s); rows at one point count once): "
            f"give {_listed(needed)}"
        )
    presence, keys = guess_rates(detections, 1)
    keys |= presence.keys()
    if given.motion != "random_walk":
        keys["birth_speed"] = np.diff(region).max() / detections ** (1 / len(region)) / 2
    return keys
