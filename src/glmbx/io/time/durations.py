"""Durations and times of day as text."""

import re

NANOSECONDS = 10**9
"""In a second."""
SECONDS_A_DAY = 86_400
# The apostrophe is the one that keeps a spreadsheet from evaluating a negative duration.
DURATION = re.compile(
    r"'?((?P<days>-?\d{1,7}) days?,? ?)?"
    r"((?P<sign>[-+])?(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)"
    r"(:(?P<seconds>[0-5]\d)([.,](?P<fraction>\d+))?)?)?"
)


def duration_parts(text: str) -> re.Match[str] | None:
    """Of `12:30`, `12:30:05.25`, or `2 days 12:30:05` as pandas writes it."""
    parts = DURATION.fullmatch(text)
    return parts if parts and (parts["days"] or parts["hours"]) else None


def nanoseconds_of(parts: re.Match[str]) -> int:
    days, hours, minutes, seconds = (
        int(parts[name] or 0) for name in ("days", "hours", "minutes", "seconds")
    )
    fraction = int((parts["fraction"] or "").ljust(9, "0")[:9])
    clock = ((hours * 60 + minutes) * 60 + seconds) * NANOSECONDS + fraction
    return days * SECONDS_A_DAY * NANOSECONDS + (-clock if parts["sign"] == "-" else clock)


def duration_text(nanoseconds: int, digits: int, with_days: bool = True) -> str:
    """With so many decimals of a second. pandas reads both forms."""
    if with_days:
        days, nanoseconds = divmod(nanoseconds, SECONDS_A_DAY * NANOSECONDS)
        start = f"{days} days {'+' * (days < 0)}"
    else:
        start = "-" * (nanoseconds < 0)
    seconds, fraction = divmod(abs(nanoseconds), NANOSECONDS)
    decimals = f".{fraction:09}"[: digits + 1] if digits else ""
    return f"{start}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimals}"
