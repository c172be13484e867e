"""Finding the frame in a table that numbers its images, as CellProfiler's and ImageJ's do."""

import logging
import warnings
from collections.abc import Sequence

from glmbx.core.attributes import GROUP
from glmbx.errors import InputError, InputWarning
from glmbx.io.layouts.layout import Layout, columns_named
from glmbx.io.sheets.names import Roles, simplified
from glmbx.io.sources.source import Source

log = logging.getLogger("glmbx")


def with_image_times(
    roles: Roles, source: Source, layouts: Sequence[Layout], *, named: bool, strict: bool
) -> Roles:
    """Choose the frame, unless it is `named`, and look for mixed images.

    Such tools write columns for time even where they do not know it, so the values must be read. Several
    recordings in one table are an error if `strict`.
    """
    names, frame = source.names, roles["frame"]
    simple = [simplified(name) for name in names]
    times, recordings, planes, channels = (
        columns_named(layouts, key, simple) for key in ("frames", "recordings", "planes", "channels")
    )
    planes, times = [index for index in planes if index != roles.get("z")], [] if named else times
    recordings = [] if GROUP in roles else recordings
    if not (recordings or times or channels) and planes in ([], [frame]):
        return roles
    choices = [frame] if named else [*([] if frame in planes else [frame]), *times, *planes]
    apart = [roles[GROUP]] if GROUP in roles else []
    images = source.distinct({*choices, *planes, *channels, *recordings, *apart})
    chosen = next((index for index in choices if images[index].nunique() > 1), choices[0])
    if chosen != frame:
        log.info("%s: the frame is taken from %r", source.name, names[chosen])
    mixed = [index for index in recordings if index != chosen and images[index].nunique() > 1]
    by_frame = images.groupby(list({chosen, *apart}))
    mixed += [index for index in (*planes, *channels) if by_frame[index].nunique().max() > 1]
    if mixed:
        name = names[mixed[0]]
        message = (
            f"{source.name}: holds several recordings or planes, which differ in {name!r}; track each apart"
        )
        message += f" with --group {name}"
        if simple[mixed[0]] == "slice":
            message += f", or give --column z={name}"
        elif strict and not named:
            raise InputError(message)
        warnings.warn(message, InputWarning, stacklevel=2)
    return roles | {"frame": chosen}
