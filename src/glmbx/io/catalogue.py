"""Reading the table of `initial`."""

import os
import re
from collections.abc import Collection
from contextlib import closing

import numpy as np
import pandas as pd

from glmbx.config.model import Model
from glmbx.config.reading import Reading
from glmbx.core.catalogue import Catalogue
from glmbx.core.frame import AXES, VELOCITIES, Floats, Frame
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.files.scratch import ScratchFolder
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.output import to_dataframe
from glmbx.io.sheets.cells import Cells
from glmbx.io.sheets.names import simplified
from glmbx.io.sources.dataframes import AnyDataFrame, dataframe_source
from glmbx.io.sources.opening import open_source
from glmbx.io.sources.source import Source
from glmbx.io.time.calendar import Calendar, with_dates
from glmbx.io.time.reading import BadTime, TimeReader
from glmbx.models.parts import motion_of

# The ids of other tracks follow the highest, and all must fit 32 bits.
HIGHEST_ID = 10**9


def read_catalogue(
    table: PathLike | AnyDataFrame, model: Model, epoch: int | None = None, encoding: str | None = None
) -> Catalogue | None:
    """None if it has no rows. `epoch` is that of the detections' calendar, if their times are dates."""
    with closing(ScratchFolder()) as folder:
        source = _source(table, Reading(encoding=encoding), folder)
        places = _places(source, {*AXES, *VELOCITIES, *motion_of(model).names})
        times = {places["frame"]} if "frame" in places else set()
        reader = None if epoch is None else TimeReader(epoch)
        parts = []
        for chunk in source.chunks(set(places.values()) - times, times):
            cells = Cells(source, chunk)
            parts.append({name: _values(cells, name, place, reader) for name, place in places.items()})
    if not sum(len(part["track"]) for part in parts):
        return None
    columns = {name: np.concatenate([part[name] for part in parts]) for name in places}
    ids = columns.pop("track").astype(np.int64)
    if len(repeated := ids[pd.Index(ids).duplicated()]):
        raise InputError(f"{source.name}: track {repeated[0]} has several rows; give one for each object")
    return Catalogue(
        source.name, ids, {k: v for k, v in columns.items() if k != "frame"}, columns.get("frame")
    )


def _source(table: PathLike | AnyDataFrame, reading: Reading, folder: ScratchFolder) -> Source:
    if not isinstance(table, str | os.PathLike):
        return dataframe_source(table, "initial")
    if isinstance(opened := open_source(table, "tracks", reading, None, folder), Source):
        return opened
    blocks = BlockReader(opened)
    template = Frame(
        0, np.empty((0, blocks.dimensions)), {k: blocks.no_values(k) for k in blocks.column_names}
    )
    loaded = with_dates(to_dataframe(blocks.frames(), template), Calendar.stored(blocks.dates, table))
    return dataframe_source(loaded, str(table))


def _places(source: Source, state: Collection[str]) -> dict[str, int]:
    """The column of each name that is used. Case, punctuation and units count only to tell names apart."""
    exact = [
        "track",
        "frame",
        *sorted(state),
        *(f"cov_{a}_{b}" for a in sorted(state) for b in sorted(state)),
    ]
    known = {simplified(name): name for name in exact}
    places: dict[str, int] = {}
    for place, given in enumerate(source.names):
        unknown_covariance = (
            re.sub(r"\W+", "_", given.strip().lower()) if re.match(r"(?i)\s*cov[\W_]", given) else None
        )
        name = given if given in exact else known.get(simplified(given), unknown_covariance)
        if name and places.setdefault(name, place) != place:
            raise InputError(f"{source.name}: two columns are named {name!r}")
    if "track" not in places:
        raise InputError(f"{source.name}: needs the column 'track', with each object's id")
    return places


def _values(cells: Cells, name: str, place: int, dates: TimeReader | None) -> Floats:
    if name == "frame" and dates:
        try:
            values = dates.seconds(cells.chunk[place])
        except BadTime as error:
            raise cells.fault(error.args[0], place, error.args[1]) from None
    else:
        values = cells.marks(place) if name == "track" else cells.numbers(place, is_time=name == "frame")
    if name == "track":
        is_faulty = np.floor(values.clip(0, HIGHEST_ID)) != values
        problem = f"is no id, which is a whole number from 0 to {HIGHEST_ID:,}"
    else:
        is_faulty, problem = np.isnan(values) & (not name.startswith("cov_")), "is not a number"
    if is_faulty.any():
        raise cells.fault(is_faulty.argmax(), place, problem)
    return values
