"""Carrying the other columns of the detections over to the tracks that took them."""

import numpy as np
import pandas as pd

from glmbx.details import GROUP
from glmbx.frame import AXES, Arrays, Frame
from glmbx.io.sheets.names import TRACK_COLUMNS, Roles, free_name
from glmbx.io.tables import Table


class Carrier:
    """Reads the detections a second time, in step with the tracks, so that it holds one frame."""

    def __init__(self, detections: Table, template: Frame, carry: bool) -> None:
        sensors = detections.sensors
        columns = detections.column_names if carry else []
        columns = [name for name in columns if name != "sensor" or not sensors or sensors.names != [""]]
        columns = [name for name in columns if name != detections.details.get(GROUP)]
        self._names = {
            name: free_name(name, columns, (*TRACK_COLUMNS, *template.columns)) for name in columns
        }
        self.numeric_text = {new for name, new in self._names.items() if name in detections.numeric_text}
        self._frames = (
            sensors.named(frame) if sensors else frame for frame in detections.frames() if len(frame)
        )
        self._current = next(self._frames, None) if columns else None

    def join(self, tracks: Frame) -> Frame:
        """The frame with the carried columns, which are empty or NaN where a track took no detection."""
        if not self._names:
            return tracks
        if self._current is None:
            blanks: Arrays = dict.fromkeys(self._names.values(), np.empty(0, object))
            return Frame(tracks.time, tracks.position, tracks.columns | blanks)
        taken = tracks.columns["detection"]
        while (taken >= 0).any() and self._current.time < tracks.time:
            self._current = next(self._frames)
        places = pd.Index(self._current.columns["row"]).get_indexer(pd.Index(taken))
        carried: Arrays = {}
        for name, new in self._names.items():
            values = self._current.columns[name]
            blank = np.array([""], object) if values.dtype.kind == "O" else np.array([np.nan])
            carried[new] = np.concatenate([values, blank])[places]
        return Frame(tracks.time, tracks.position, tracks.columns | carried)


def carry_from_dataframe(tracks: pd.DataFrame, detections: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """`tracks` with the other columns of `detections`, in their own types where missing values allow."""
    used = {roles.get(role) for role in ("frame", *AXES, GROUP)}
    others = detections.iloc[:, [index for index in range(detections.shape[1]) if index not in used]]
    others = others.rename(
        columns=lambda name: free_name(name, detections.columns, (*TRACK_COLUMNS, *tracks))
    )
    picked = others.reset_index(drop=True).reindex(tracks["detection"])
    return pd.concat([tracks, picked.set_axis(tracks.index)], axis=1)
