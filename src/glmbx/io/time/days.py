"""Dates that are written without hyphens, or with their time of day in another column."""

import logging
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmbx.core.attributes import GROUP
from glmbx.errors import InputError, InputWarning
from glmbx.io.columns.arrays import as_cells
from glmbx.io.columns.units import unit_of_column
from glmbx.io.formats.csv.numbers import MISSING, tidied
from glmbx.io.sheets.names import Roles, matching, simplified
from glmbx.io.sources.source import Source
from glmbx.io.time.durations import NANOSECONDS, SECONDS_A_DAY, duration_parts, nanoseconds_of
from glmbx.io.time.reading import ISO_DATE, first_text

BASIC_DATE = re.compile(
    r"(?P<day>(19|20|21)\d{6})((?P<mark>T?)(?P<hour>\d\d)((?P<minute>\d\d)(?P<second>\d\d(\.\d+)?)?)?(?P<zone>Z?))?"
)
DAY_NAMES = "(utc|local|gmt)?(date|day)(utc|local|gmt)?"
DATE_NAMES = f"{DAY_NAMES}|datetime|timestr"
CLOCK_NAMES = "(utc|local|gmt)?(time|clock|timeofday)(utc|local|gmt)?"
PART_NAMES = {"hour": "hours?|hr", "minute": "minutes?", "second": "seconds?"}
LARGEST_PART = {"hour": 24, "minute": 60, "second": 61}
SECONDS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}

log = logging.getLogger("glmbx")


def basic_date(text: str) -> str | None:
    """20240531 as 2024-05-31, or 20240531123000 as 2024-05-31T12:30:00, if it is a date."""
    if not (parts := BASIC_DATE.fullmatch(text.removesuffix(".0"))):
        return None
    date = "{}{}-{}-{}".format(*re.findall("..", parts["day"]))
    if parts["hour"]:
        date += f"T{parts['hour']}:{parts['minute'] or '00'}:{parts['second'] or '00'}{parts['zone']}"
    try:
        pd.Timestamp(date)
    except ValueError:
        return None
    return date


def with_basic_dates(source: Source, frame: int) -> Source:
    """With numbers such as 20240531 as dates, if the column's name says so or a month ends among them."""

    def digits(text: str) -> str:
        """A spreadsheet may have written them as 2.024053E+07."""
        number = float(source.numbers.plain(text) or "nan")
        return str(int(number)) if number.is_integer() else text

    first = next(source.chunks({frame}, set()), None)
    if first is None or not basic_date(digits(first_text(as_cells(first[frame])))):
        return source
    if not re.fullmatch(DATE_NAMES, simplified(source.names[frame])):
        texts = _each(source.distinct({frame})[frame], digits).dropna()
        # Ten digits are far likelier to be Unix time.
        are_dates = all(map(basic_date, texts)) and not (texts.str.len() == 10).any()
        is_day = texts.str.len().max() == len("YYYYMMDD")
        if not are_dates or (is_day and texts.str[:6].nunique() == 1):
            return source
    log.info("%s: the numbers in %r are taken as dates", source.name, source.names[frame])
    return source.with_cells(
        frame, {frame}, lambda chunk: _each(chunk[frame], lambda text: basic_date(digits(text)) or text)
    )


def with_time_of_day(source: Source, roles: Roles, strict: bool) -> Source:
    """With a column of days and those of the time within the day as one time.

    Where times start again each day but cannot be read as times of day, that is an error if `strict`.
    """
    frame, apart = roles["frame"], [roles[GROUP]] if GROUP in roles else []
    day, parts = _day_and_parts(source.names, frame, apart)
    if day is None or not parts:
        return source
    table = source.distinct(set(), {day, *parts, *apart}).dropna(subset=[day, *parts])
    days, times = _texts(table[day]), _texts(table[parts[0]])
    dates, first = {text: _midnight(text) for text in days.dropna().unique()}, first_text(times)
    are_dates, is_clock = all(dates.values()), bool(duration_parts(first)) and "day" not in first
    if not dates or ISO_DATE.fullmatch(first) or (frame == day and not are_dates):
        return source
    numbers = _each(times, partial(_number, source)).astype(float)
    if frame != day and not is_clock and not _start_again(days, numbers, table[apart], dates):
        return source
    units = {part: _unit(source.names[part]) for part in parts}
    units |= {parts[0]: "second"} if duration_parts(first) else {}
    if is_guess := not units[parts[0]] and _may_be_hours(source.names[parts[0]], numbers):
        units[parts[0]] = "hour"
    if not (are_dates and all(units.values()) and _fit_in_a_day(source, table, units)):
        if len(dates) > 1 and simplified(source.names[parts[0]]) != "hr":  # That may be a heart rate.
            _complain(source, day, parts[0], strict and "date" in simplified(source.names[day]))
        return source
    shown = [repr(source.names[k]) + f" (in {unit}s)" * (not is_clock) for k, unit in units.items()]
    message = (
        f"{source.name}: {source.names[day]!r} and {' and '.join(shown)} are taken as one time; "
        "--column frame=NAME takes one alone"
    )
    if is_guess and not _go_round_the_clock(numbers):
        warnings.warn(f"{message}, and --group {source.names[day]} tracks each day apart", InputWarning, 2)
    else:
        log.info("%s", message)
    scales = {part: SECONDS[unit] for part, unit in units.items()}
    return source.with_cells(frame, {day, *parts}, partial(_joined, source, day, scales))


def _day_and_parts(names: list[str], frame: int, apart: list[int]) -> tuple[int | None, list[int]]:
    """The columns that may be the day, and the time within it. The frame is one of them."""
    simple = list(map(simplified, names))
    days = [index for index in matching(DAY_NAMES, simple) if index not in apart]
    if frame not in days:
        return next(iter(days), None), [frame]
    parts = [index for pattern in PART_NAMES.values() for index in matching(pattern, simple)[:1]]
    has_hours = bool(matching(PART_NAMES["hour"], simple))
    return frame, matching(CLOCK_NAMES, simple)[:1] or parts * has_hours


def _unit(name: str) -> str:
    """The unit of time that a column's name gives, or empty text."""
    named = [unit for unit, pattern in PART_NAMES.items() if re.fullmatch(pattern, simplified(name))]
    return next((unit for unit in (*named, unit_of_column(name)) if unit and unit in SECONDS), "")


def _may_be_hours(name: str, numbers: pd.Series) -> bool:
    minutes = 60 * numbers.dropna()
    return bool(
        re.fullmatch(CLOCK_NAMES, simplified(name)) and np.allclose(minutes, minutes.round(), 0, 0.01)
    )


def _go_round_the_clock(hours: pd.Series) -> bool:
    """Whether the gap over midnight is no longer than the gaps within a day."""
    distinct = np.unique(hours.dropna())
    return bool(24 + distinct[0] - distinct[-1] <= 1.01 * np.diff(distinct).max(initial=0))


def _fit_in_a_day(source: Source, table: pd.DataFrame, units: dict[int, str]) -> bool:
    """Cells that are no numbers are named later, with their place."""
    for column, unit in units.items():
        numbers = _each(table[column], partial(_number, source)).astype(float).dropna()
        largest = LARGEST_PART[unit] if len(units) > 1 else SECONDS_A_DAY / SECONDS[unit]
        if not numbers.between(0, largest).all():
            return False
    return True


def _joined(source: Source, day: int, scales: dict[int, float], chunk: pd.DataFrame) -> pd.Series:
    def nanoseconds(column: int, text: str) -> int:
        if parts := duration_parts(text):
            return nanoseconds_of(parts)
        if not abs(seconds := _number(source, text) * scales[column]) <= SECONDS_A_DAY:
            line = chunk.index[int((_texts(chunk[column]) == text).argmax())]
            place = f"{source.name}, {source.place} {line}, column {source.names[column]!r}"
            raise InputError(f"{place}: {text[:40]!r} is not a time of day")
        return round(seconds * 1e6) * 1000

    days = as_cells(chunk[day])
    zone = getattr(days.dtype, "tz", None)
    times = pd.to_datetime(_each(days.dt.tz_localize(None) if zone else days, _midnight))
    for column in scales:
        times = times + pd.to_timedelta(_each(chunk[column], partial(nanoseconds, column)), unit="ns")
    # A time of day is read off the clock, which summer time moves.
    return times.dt.tz_localize(zone, np.ones(len(times), bool), "shift_forward") if zone else times


def _start_again(days: pd.Series, times: pd.Series, groups: pd.DataFrame, dates: dict[str, Any]) -> bool:
    """Whether, within a group, a later day has a time that is not later."""
    table = pd.DataFrame({"time": times.to_numpy(), "day": days.to_numpy()})
    table["group"] = groups.iloc[:, 0].astype(str).to_numpy() if groups.shape[1] else 0
    spans = table.groupby(["group", "day"])["time"].agg(["min", "max"]).reset_index()
    order = spans["day"].map(dates) if all(dates.values()) else spans["min"]
    spans = spans.assign(order=order).sort_values("order")
    return bool((spans["min"] <= spans.groupby("group")["max"].shift()).any())


def _complain(source: Source, day: int, time: int, strict: bool) -> None:
    """A column that counts frames may well start again with each recording, so that is only warned of."""
    days, times = source.names[day], source.names[time]
    message = (
        f"{source.name}: {times!r} starts again in each {days!r}, but is no clear time of day. "
        f"Track each apart with --group {days}; or write the dates as 2024-05-01, and the times as 12:30:00 "
        f"or with their unit in the name, as in 'time (s)'; or give --column frame={times} to use that alone"
    )
    if strict and re.fullmatch(CLOCK_NAMES, simplified(times)):
        raise InputError(message)
    warnings.warn(message, InputWarning, stacklevel=2)


def _midnight(text: str) -> pd.Timestamp | None:
    """None unless the text is a date with no time of day."""
    text = basic_date(text) or text
    date = pd.to_datetime(text, errors="coerce", format="ISO8601") if ISO_DATE.fullmatch(text) else pd.NaT
    return None if pd.isna(date) or date != date.normalize() else date


def _number(source: Source, text: str) -> float:
    """NaN if it is none. A duration is in seconds."""
    if parts := duration_parts(text):
        return nanoseconds_of(parts) / NANOSECONDS
    return float(source.numbers.plain(text) or "nan")


def _texts(column: pd.Series) -> pd.Series:
    return _each(column, str)


def _each(column: pd.Series, convert: Callable[[str], Any]) -> pd.Series:
    """`convert` of each cell's text, once for each distinct one; None for a missing cell."""
    places, distinct = pd.factorize(as_cells(column))
    texts = [tidied(str(cell)) for cell in distinct]
    values = np.array([*(None if text.lower() in MISSING else convert(text) for text in texts), None], object)
    return pd.Series(values[places], column.index, object)
