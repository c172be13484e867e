"""How a user's tables are read."""

import codecs
import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from glmbx.config.base import NonNegative, Number, Positive, Settings
from glmbx.core.clock import SkippedFrames

ROLES = (
    *("frame", "track", "parent", "x", "y", "z", "lat", "lon"),
    *("score", "uncertainty", "sensor", "bearing", "range", "bodypart"),
)


def _known_encoding(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except LookupError:
        raise ValueError(f"{name!r} is not a text encoding; try cp1252 or utf-16") from None
    return name


def _one_character(delimiter: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError("should be one character, or the word tab or space")
    return delimiter


def _as_seconds(value: object) -> object:
    if isinstance(value, np.timedelta64):
        return value / np.timedelta64(1, "s")
    return value.total_seconds() if isinstance(value, timedelta) else value


def _number_or_date(value: object, number: ValidatorFunctionWrapHandler) -> object:
    """A date is kept as ISO 8601 text, so that it is the same after a trip through JSON."""
    text = value.isoformat() if isinstance(value, date) else str(value)
    if re.match(r"\d{4}-\d\d-\d\d", text):
        datetime.fromisoformat(text)
        return text
    with suppress(ValueError):
        if isinstance(value := _as_seconds(value), str):
            value = float(value)
        if not isinstance(value, str):
            return number(value)
    raise ValueError("should be a number, or a date such as 2024-05-01T12:30:00")


def _first_to_last(bounds: tuple[float | str, float | str]) -> tuple[float | str, float | str]:
    first, last = bounds
    if isinstance(first, str) != isinstance(last, str):
        raise ValueError("should be two numbers or two dates")
    if not isinstance(first, str) and first > float(last):
        raise ValueError("the first frame should not come after the last")
    return bounds


Bound = Annotated[Number | str, WrapValidator(_number_or_date)]


def whole_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


class Reading(Settings):
    """The top-level keys that say how detections and truth are read."""

    columns: dict[str, Annotated[str, BeforeValidator(whole_as_text)]] | None = None
    """The table's own name for a role, such as frame, x, lat, score or bodypart. `none` drops a column."""
    scale: Positive | Annotated[tuple[Positive, ...], Field(min_length=1, max_length=3)] | None = None
    """Multiplies the coordinates of detections and truth as they are read. One number, or one an axis."""
    frame_range: Annotated[tuple[Bound, Bound], AfterValidator(_first_to_last)] | None = None
    """The first and the last frame to read, as numbers or dates."""
    skipped_frames: SkippedFrames | None = None
    """Whether a frame with no rows was `empty`, or `dropped` and never seen. By default, inferred."""
    time_tolerance: Annotated[NonNegative, BeforeValidator(_as_seconds)] | None = None
    """Rows within this time of a frame's first row belong to it; 0 keeps all apart. By default, inferred."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of a CSV file that is neither UTF-8 nor UTF-16, such as cp1252."""
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = None
    """What separates the cells of a CSV file, where it is not detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of a CSV file, where it is not detected. The other mark may then group thousands."""

    @model_validator(mode="after")
    def _known_roles(self) -> Self:
        if (unknown := set(self.columns or ()) - set(ROLES)) and not self._has_own_sensor():
            listed = ", ".join(map(repr, ROLES[:-1]))
            raise ValueError(f"columns: should be {listed} or {ROLES[-1]!r} (found {min(unknown)!r})")
        return self

    def _has_own_sensor(self) -> bool:
        """Such a class names its own columns, which are checked when a table is read."""
        return False
