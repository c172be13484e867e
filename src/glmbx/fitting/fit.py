"""Complete a model from the detections alone."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.base import keys_of
from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.config.parameters import LENGTH_KEYS
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY
from glmbx.core.clock import Clock
from glmbx.core.frame import AXES, VELOCITIES, Floats, Frame
from glmbx.errors import InputError
from glmbx.fitting.given import Given, changed, completed, with_sensor_keys
from glmbx.fitting.model_estimate import with_guessed_entries, with_guessed_rates
from glmbx.fitting.report import rounded
from glmbx.fitting.sample.sensing import ColumnSpans
from glmbx.fitting.sample.survey import Survey, possible_links, survey
from glmbx.fitting.search import LEAST_LINKS, Search
from glmbx.models.attributes.parameters import wrapped_into_region
from glmbx.models.births import birth_gaussians
from glmbx.models.parts import missing_keys, motion_of, needs_fit, sensors_of

MOTIONS = ("random_walk", "constant_velocity")
# A sensor's own key, and the model's that it falls back on.
SHARED_KEYS = {
    "noise": "measurement_noise",
    "detection_probability": "detection_probability",
    "clutter_rate": "clutter_rate",
}
BIRTH_PLACES = ("birth_sites", "birth_mixture")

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
    """Return `given` with every key that it lacks estimated. `frames` is called for each pass.

    Without a `clock`, that of the frames is inferred if anything is to be fitted. `attributes` are those of
    `glmbx.core.attributes` that the frames have.
    """
    if not needs_fit(given, attributes):
        return given.on(clock or Clock())
    sensors = sensors_of(given)
    if not any(sensor.can_locate for sensor in sensors):
        return _without_positions(given, attributes).on(clock or Clock())

    def in_region() -> Iterator[Frame]:
        return (replace(frame, position=wrapped_into_region(given, frame.position)) for frame in frames())

    spans = ColumnSpans(sensors)
    table = survey(spans.observing(frames()))
    region, motions = _region(table, given), _motions(given)
    bounds = {
        index: rounded({"clutter_region": own})["clutter_region"]
        | ((given.sensors or ())[index].clutter_region or {})
        for index, own in spans.clutter_regions().items()
    }
    start = _for_the_fit(
        with_sensor_keys(changed(given, region=tuple(map(tuple, region.tolist()))), "clutter_region", bounds),
        motions,
    )
    known = Given(start, clock or Clock.of(table.times, table.counts, step=given.time_step))
    _refuse_silent_sensors(known, spans.rows)
    keys, detections = None, float(table.counts.max(initial=1))
    if possible_links(table.counts) >= LEAST_LINKS:
        filter = (filter or Filter()).model_copy(update={"partition": "association"})
        # Agreeing on a flat axis is no evidence of a link, so its noise fills the width that it was given.
        least_noise = np.where(table.flat & (given.region is None), np.diff(region)[:, 0] / 4, 0)
        search = Search(
            lambda: known.counted(in_region()), table, known, motions, least_noise, filter, threads
        )
        keys, detections = search.run(), max(search.detections, 1)
    keys = _ignoring(given.undescribed(attributes), keys or _fallbacks(table, given, known, detections))
    lacking = [key for key in given.missing_keys() if key.startswith("divisions.")]
    if lacking and "divisions" not in keys:
        raise InputError(f"there are too few tracks to fit divisions to: give {_listed(lacking)}")
    model = _as_given(known.restored(keys), given)
    if lacking := missing_keys(model):
        raise InputError(f"the detections have too few tracks or values to fit them: give {_listed(lacking)}")
    return model


def _refuse_silent_sensors(given: Given, rows: NDArray[np.int64]) -> None:
    for index in np.flatnonzero(rows == 0).tolist() if rows.any() else ():
        sensor = given.sensors[index]
        free = {key for key in SHARED_KEYS if index in given.free_sensors(key)} | {*sensor.missing_keys()}
        if free:
            raise InputError(
                f"{sensor.key} has no detections to fit its {', '.join(sorted(free))} to: "
                "give them, or leave that sensor out"
            )


def _motions(given: Model) -> list[Any]:
    """The motions that the given keys leave open."""
    if given.motion:
        return [given.motion]
    reads_velocity = any(s.rotating or "range_rate" in s.radar_columns for s in given.sensors or ())
    if given.velocity_persistence or reads_velocity or given.has_own_class:  # a class may read it too
        return ["constant_velocity"]
    return [motion for motion in MOTIONS if _suits_birth_places(changed(given, motion=motion))] or list(
        MOTIONS
    )


def _suits_birth_places(model: Model) -> bool:
    try:
        for key in BIRTH_PLACES:
            birth_gaussians(key, getattr(model, key) or (), motion_of(model).names)
    except InputError:
        return False
    return True


def _for_the_fit(given: Model, motions: Sequence[Any]) -> Model:
    """Objects start anywhere, as a clip may hold no place of birth. A lone sensor's keys are the model's."""
    model = changed(given, **dict.fromkeys(BIRTH_PLACES), motion=motions[0] if len(motions) == 1 else None)
    if given.has_birth_places:
        model = changed(model, birth_rate=given.birth_rate or None)
    if len(given.sensors or ()) == 1:
        for key in ("detection_probability", "clutter_rate"):
            if (value := getattr((given.sensors or ())[0], key)) is not None:
                model = with_sensor_keys(changed(model, **{key: value}), key, {0: None})
    return model


def _as_given(fitted: Model, given: Model) -> Model:
    """Undo `_for_the_fit`. Each sensor gets the keys that were fitted for it as its own."""
    model = changed(fitted, **{key: getattr(given, key) for key in BIRTH_PLACES})
    if not given.has_uniform_births:
        log.info("Objects start only at the places of birth; model.birth_rate lets them start anywhere")
        unused = ["birth_rate", *([] if given.divisions else ["birth_speed", "birth_spread"])]
        model = changed(model, **{key: getattr(given, key) for key in unused})
    if not given.region:
        model = changed(model, region=rounded({"region": fitted.region})["region"])
    for own_key, key in SHARED_KEYS.items() if given.sensors else ():
        shared, values = getattr(fitted, key), {}
        if own_key == "noise" and isinstance(shared, tuple):
            shared = dict(zip(AXES, shared, strict=False))
        for index, (sensor, asked) in enumerate(zip(fitted.sensors or (), given.sensors or (), strict=True)):
            lacks_it = sensor.uses_model_noise if own_key == "noise" else getattr(sensor, own_key) is None
            if lacks_it and (getattr(given, key) is None or getattr(asked, own_key) is not None):
                values[index] = shared
        model = changed(with_sensor_keys(model, own_key, values), **{key: getattr(given, key)})
    return Model(**keys_of(model))


def _without_positions(given: Model, attributes: Sequence[str]) -> Model:
    """Nothing can be linked without a first guess, and that comes from the detections' positions."""
    if lacking := missing_keys(given):
        raise InputError(
            f"give {_listed(lacking)}: a fit needs a sensor that can place its detections, "
            "which is one whose class has the method `locate`"
        )
    return Model(**completed(keys_of(given), _ignoring(given.undescribed(attributes), {})))


def _ignoring(attributes: Sequence[str], keys: dict[str, Any]) -> dict[str, Any]:
    """Add the keys that tell the tracker to ignore those of these attributes that `keys` do not describe."""
    ignored: dict[str, Any] = {"score_odds": []} if SCORE in attributes else {}
    ignored |= {"uncertainty_scale": 0} if UNCERTAINTY in attributes else {}
    features = dict.fromkeys(key.removeprefix(FEATURE) for key in attributes if key.startswith(FEATURE))
    return completed(keys, ignored | ({"features": features} if features else {}))


def _region(table: Survey, given: Model) -> Floats:
    axes = len(table.bounds)
    for key in (*LENGTH_KEYS, "region"):
        value = getattr(given, key)
        if axes and isinstance(value, tuple) and len(value) != axes:
            raise InputError(f"model.{key} has {len(value)} axes, but the detections have {axes}")
    if given.region:
        return np.array(given.region)
    if blind := [sensor.key for sensor in sensors_of(given) if not sensor.can_locate]:
        raise InputError(f"give model.region, since {blind[0]} cannot place its detections")
    if not axes:
        raise InputError(f"there are no detections to fit a model to: give {_listed(given.missing_keys())}")
    # Within a region only a few noises wide, a lone still object would look like clutter.
    return table.region(least_width=np.where(table.flat, 20, 4) * (given.measurement_noise or 0))


def _listed(keys: Sequence[str]) -> str:
    return ", ".join(f"model.{key}" for key in keys)


def _fallbacks(table: Survey, given: Model, known: Given, detections: float) -> dict[str, Any]:
    """Return default keys for a table too small to fit. The motion and the noises must have been given."""
    noises = ("motion", "process_noise", "measurement_noise", "turn_noise")
    if needed := [key for key in missing_keys(given) if key in noises or key.endswith("].noise")]:
        where = " inside model.region" if given.region else ""
        raise InputError(
            f"too few rows{where} to fit a model (the table has {table.counts.sum()}, "
            f"in {np.count_nonzero(table.counts)} frame(s); rows at one point count once): "
            f"give {_listed(needed)}"
        )
    model = with_guessed_entries(
        with_guessed_rates(known.in_steps(given.motion), detections, 1), known.tracker_step
    )
    if VELOCITIES[0] in motion_of(model).names:
        extent = np.diff(model.region or ()).max()
        model = changed(model, birth_speed=float(extent / detections ** (1 / known.axes) / 2))
    keys = keys_of(changed(model, divisions=None, features=None))
    if guessed := [key for key in missing_keys(given) if key in keys and key != "region"]:
        log.info("The table is too small to fit %s to, so fallback values are used", _listed(guessed))
    return keys
