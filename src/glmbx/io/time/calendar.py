"""Dates, durations and times of day in the frame column. Inside glmbx they are seconds."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.io.columns.arrays import as_arrow, wrapped
from glmbx.io.columns.storage import named_type, type_name
from glmbx.io.time.durations import NANOSECONDS, SECONDS_A_DAY, duration_text

DATE, DAYS, CLOCK = "YYYY-MM-DD", "D days", "hh:mm:ss"
PATTERN = re.compile(
    rf"(?P<day>{DATE}|{DAYS})?(?P<mark>[T ])?(?P<clock>{CLOCK})?(\.(?P<fraction>(fff){{1,3}}))?"
    r"(?P<zone>Z|[-+]\d\d:\d\d)?"
)
ALIASES = {"duration": f"{DAYS} {CLOCK}.ffffff"}

Instants = tuple[NDArray[np.int64], NDArray[np.int64]]
"""Whole seconds, since 1970 in UTC for dates, and the nanoseconds after them."""


@dataclass(frozen=True)
class Calendar:
    """Turns seconds back into what the table had."""

    pattern: str
    """How the times are written, such as YYYY-MM-DDThh:mm:ss.fff+02:00, `D days hh:mm:ss` or hh:mm:ss."""
    type: pa.DataType | None = None
    """Of the column that they came from, unless that was text."""
    dtype: Any = None
    """The same in pandas, if they are to go back to a DataFrame."""
    epoch: int = 0
    """The second from which they are counted. Floats since 1970 cannot tell the closest dates apart."""
    corrections: Mapping[float, int] = field(default_factory=dict)
    """The nanoseconds to add to each time that has more digits than a float holds."""

    @classmethod
    def stored(cls, text: str, source: object) -> "Calendar | None":
        """The calendar that `as_stored` wrote, if there is any text."""
        pattern, _, further = text.partition("\n")
        if not text:
            return None
        parts = PATTERN.fullmatch(pattern := ALIASES.get(pattern, pattern))
        if not parts or not (parts["day"] == DATE or parts["clock"]):
            raise InputError(f"{source}: the attribute `dates` is {pattern!r}, not a pattern such as {DATE}")
        try:
            keys = json.loads(further or "{}")
            kind = named_type(keys["type"]) if "type" in keys else None
            corrections = {float(time): int(added) for time, added in keys.get("corrections", ())}
            return cls(pattern, kind, None, int(keys.get("epoch", 0)), corrections)
        except (ValueError, TypeError, AttributeError):
            raise InputError(f"{source}: the attribute `calendar` is not as glmbx writes it") from None

    def as_stored(self, times: NDArray[Any]) -> str:
        """The pattern, and on a second line any JSON that it takes to restore these times exactly."""
        own = [[time, self.corrections[time]] for time in times.tolist() if time in self.corrections]
        keys = {"type": self.type and type_name(self.type), "epoch": self.epoch, "corrections": own}
        keys = {key: value for key, value in keys.items() if value}
        return f"{self.pattern}\n{json.dumps(keys)}" if keys else self.pattern

    @property
    def has_dates(self) -> bool:
        return self._parts["day"] == DATE

    @property
    def meaning(self) -> str:
        """Times can be compared only if this is the same."""
        if not self.has_dates:
            return "numbers"
        return "dates with a time zone" if self._parts["zone"] else "dates with no time zone"

    def holding(self, seconds: ArrayLike) -> "Calendar":
        """With as many more digits as it takes to write these times, to the microsecond."""
        parts, seconds = self._parts, np.asarray(seconds, np.float64)

        def are_enough(digits: int) -> bool:
            whole, nanoseconds = _rounded(seconds, digits)
            errors = np.abs(seconds - whole - nanoseconds / NANOSECONDS)
            return digits >= 6 or bool(np.all(errors <= np.maximum(np.spacing(np.abs(seconds)), 1e-9)))

        digits = next(filter(are_enough, range(self._digits, 10, 3)))
        if digits == self._digits and (parts["clock"] or not (seconds % SECONDS_A_DAY).any()):
            return self
        start = (parts["day"] or "") + (parts["mark"] or "T" * self.has_dates)
        return replace(self, pattern=f"{start}{clock_pattern(digits)}{parts['zone'] or ''}")

    def for_step(self, step: float) -> "Calendar":
        """For frames that come so often. That may be oftener than the table's times could say."""
        ticks = SECONDS_A_DAY if not self._parts["clock"] else 10.0**-self._digits
        ticks = 1 if getattr(self.type, "unit", "") == "s" else ticks
        if step > 0.999 * ticks:
            return self
        is_zoned = bool(getattr(self.type, "tz", None))
        kind = pa.timestamp("us", self.type.tz) if self.type and is_zoned else None
        return replace(self.holding([step]), type=kind, dtype=None)

    def instants(self, seconds: ArrayLike) -> Instants:
        seconds = np.asarray(seconds, np.float64)
        whole, nanoseconds = _rounded(seconds, self._digits)
        if self.corrections:
            added = np.array([self.corrections.get(time, 0) for time in seconds.tolist()], np.int64)
            carried, nanoseconds = np.divmod(nanoseconds + added, NANOSECONDS)
            whole += carried
        return whole + self.epoch, nanoseconds

    def seconds_of(self, instants: Instants) -> Floats:
        return instants[0] - self.epoch + instants[1] / NANOSECONDS

    def values(self, seconds: ArrayLike) -> pd.Index:
        """As datetime64 or timedelta64, or in `dtype`."""
        if isinstance(self.dtype, pd.ArrowDtype):
            return pd.Index(wrapped(self.typed(seconds)))
        times = self._numpy_times(seconds)
        return times if self.dtype is None else times.astype(self.dtype)

    def typed(self, seconds: ArrayLike) -> pa.Array:
        """In the type that they came from."""
        times = as_arrow(self._numpy_times(seconds))
        if self.type and pa.types.is_time(self.type):
            ticks = times.cast(pa.duration(self.type.unit), safe=False).cast(pa.int64())
            return (ticks.cast(pa.int32()) if self.type.bit_width == 32 else ticks).cast(self.type)
        return times.cast(self.type, safe=False) if self.type else times

    def text(self, seconds: ArrayLike) -> NDArray[Any]:
        """In the pattern, each with as many digits as the others."""
        places, distinct = pd.factorize(np.asarray(seconds))
        parts, digits, (whole, nanoseconds) = self._parts, self._digits, self.instants(distinct)
        if not self.has_dates:
            pairs = zip(whole.tolist(), nanoseconds.tolist(), strict=True)
            texts = [duration_text(s * NANOSECONDS + n, digits, bool(parts["day"])) for s, n in pairs]
            return np.array(texts, object)[places]
        local = (whole + 60 * offset_minutes(parts["zone"] or "Z")).view("M8[s]")
        dates = np.datetime_as_string(local, "s" if parts["clock"] else "D").tolist()
        decimals = [f".{part:09}"[: digits + 1] if digits else "" for part in nanoseconds.tolist()]
        mark, zone = parts["mark"] or "", parts["zone"] or ""
        texts = [date.replace("T", mark) + part + zone for date, part in zip(dates, decimals, strict=True)]
        return np.array(texts, object)[places]

    def bound(self, date: str, is_last: bool) -> float:
        """The seconds of one end of a range. A date with no zone is in the table's.

        Where summer time repeats an hour, the range takes in both readings of the clock.
        """
        stamp = pd.Timestamp(date)
        if stamp.tz and not self._zone:
            raise InputError(f"{date} has a time zone, but the table's dates have none")
        if not stamp.tz:
            skipped: Any = "shift_backward" if is_last else "shift_forward"
            stamp = stamp.tz_localize(self._zone, ambiguous=not is_last, nonexistent=skipped)
        return float(self.seconds_of(instants_of(pd.Index([stamp])))[0])

    def _numpy_times(self, seconds: ArrayLike) -> Any:
        places, distinct = pd.factorize(np.asarray(seconds))
        whole, nanoseconds = self.instants(distinct)
        unit, tick = ("ns", 1) if self._digits > 6 else ("us", 1000)
        ticks = (whole * (NANOSECONDS // tick) + nanoseconds // tick)[places]
        times: Any = pd.Index(ticks.view(f"{'M' if self.has_dates else 'm'}8[{unit}]"))
        times = times.as_unit(getattr(self.type, "unit", unit))
        return times.tz_localize("UTC").tz_convert(self._zone) if self._zone else times

    @property
    def _parts(self) -> re.Match[str]:
        parts = PATTERN.fullmatch(self.pattern)
        assert parts
        return parts

    @property
    def _digits(self) -> int:
        return len(self._parts["fraction"] or "")

    @property
    def _zone(self) -> Any:
        if not (zone := self._parts["zone"]):
            return None
        named = getattr(self.dtype, "tz", None) or getattr(self.type, "tz", None)
        return named or timezone(timedelta(minutes=offset_minutes(zone)))


def instants_of(times: Any) -> Instants:
    """Of an index of datetime64 or timedelta64."""
    per_second = 1000 ** ("s", "ms", "us", "ns").index(times.unit)
    whole, ticks = np.divmod(times.asi8, per_second)
    return whole, ticks * (NANOSECONDS // per_second)


def digits_needed(nanoseconds: NDArray[np.int64]) -> int:
    return next(digits for digits in (0, 3, 6, 9) if not (nanoseconds % 10 ** (9 - digits)).any())


def clock_pattern(digits: int) -> str:
    return f"{CLOCK}.{'f' * digits}" if digits else CLOCK


def offset_minutes(zone: str) -> int:
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (-1 if zone[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:]))


def _rounded(seconds: Floats, digits: int) -> Instants:
    whole = np.floor(seconds)
    ticks = np.round((seconds - whole) * 10**digits).astype(np.int64)
    # Where floats are coarser than a nanosecond, the last three digits would be noise.
    if digits > 6:
        ticks = np.where(np.spacing(np.abs(seconds)) < 1e-9, ticks, (ticks + 500) // 1000 * 1000)
    carried, nanoseconds = np.divmod(ticks * 10 ** (9 - digits), NANOSECONDS)
    return whole.astype(np.int64) + carried, nanoseconds


def with_dates(table: pd.DataFrame, calendar: Calendar | None, as_text: bool = False) -> pd.DataFrame:
    """The table with `frame` as the calendar's dates. With no calendar, as integers if all are whole."""
    if calendar:
        return table.assign(frame=(calendar.text if as_text else calendar.values)(table["frame"]))
    return table.astype({"frame": np.int64}) if (table["frame"] % 1 == 0).all() else table


def shared_calendar(calendars: Mapping[str, Calendar | None]) -> Calendar | None:
    """One calendar for the times of these tables, by name, which must all be comparable."""
    meanings = {source: calendar.meaning if calendar else "numbers" for source, calendar in calendars.items()}
    if len(set(meanings.values())) > 1:
        listed = ", but ".join(f"{source} has {meaning}" for source, meaning in meanings.items())
        raise InputError(f"the times cannot be compared: {listed}")
    return max(filter(None, calendars.values()), key=lambda own: (bool(own.epoch), own._digits), default=None)


def shown_time(time: float, calendar: Calendar | None) -> str:
    """For a message."""
    return str(calendar.text([time])[0]) if calendar else f"{time:.15g}"
