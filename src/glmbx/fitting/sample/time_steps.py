"""The fit counts time in usual steps, so that it finds the same model on any clock."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from glmbx.config.model import LASTING_KEYS, Model
from glmbx.core.clock import Clock
from glmbx.core.frame import Frame
from glmbx.fitting.report import converted

# Outside these bounds, a probability for one unit of time would lose what it says of a step.
LEAST_PROBABILITY, LEAST_COMPLEMENT = 1e-100, 1e-8


def completed(given: dict[str, Any], fitted: dict[str, Any]) -> dict[str, Any]:
    """Merge the fitted keys under the given ones, and likewise within each feature and the divisions."""
    nested = {
        key: completed(value, fitted[key])
        for key, value in given.items()
        if isinstance(value, dict) and isinstance(fitted.get(key), dict)
    }
    return fitted | given | nested


class StepUnit:
    """Convert the frames and the given keys to usual steps, and the fitted keys back to the table's unit."""

    def __init__(self, given: Model, clock: Clock) -> None:
        self.given = given
        self.clock = replace(clock, step=1.0)
        self._table_clock = clock

    def counted(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The frames, with their times as steps since the first."""
        earlier, steps = None, 0.0
        for frame in frames:
            steps += 0 if earlier is None else self._table_clock.steps_between(earlier, frame.time)
            earlier = frame.time
            yield replace(frame, time=round(steps) if self.clock.regular else steps)

    def given_for(self, motion: str) -> Model:
        """The given keys in steps. How a process noise converts depends on the motion."""
        given, step = self.given.on(self._table_clock), self._table_clock.step
        lasting = {key: given.lasts(value, step) for key, value in given if key in LASTING_KEYS and value}
        in_steps = given.model_copy(update={"motion": motion}).in_unit_of_time(step)
        return in_steps.model_copy(update=lasting | {"probability_interval": None})

    def restored(self, keys: dict[str, Any]) -> Model:
        """The given model, completed by keys that were fitted in steps."""
        step, given = self._table_clock.step, self.given.on(self._table_clock).model_dump(exclude_none=True)
        if step == 1 and not self.given.probability_interval:
            return Model(**completed(given, keys))
        fitted = Model.model_validate({"motion": self.given.motion} | keys).in_unit_of_time(1 / step)
        interval = self.given.probability_interval or 1
        lasting = {key: fitted.lasts(keys[key], interval) for key in LASTING_KEYS if keys.get(key)}
        result = fitted.model_dump(exclude_none=True, exclude={"time_step", "probability_interval"})
        fits = all(LEAST_PROBABILITY < value < 1 - LEAST_COMPLEMENT for value in lasting.values())
        if fits or given.keys() & {*LASTING_KEYS, "probability_interval"}:
            result |= {key: max(value, LEAST_PROBABILITY) for key, value in lasting.items()}
        else:
            result["probability_interval"] = step
        return Model(**completed(given, converted(result)))
