"""What users of the peers do to their links afterwards: drop short tracks, and bridge gaps."""

import numpy as np
import pandas as pd

from glmbx.core.frame import Frame


def polished(links: pd.DataFrame, shortest: int) -> list[Frame]:
    """From rows of frame, track, x, y: the tracks of at least `shortest` rows, linear across their gaps."""
    links = links[links.groupby("track")["frame"].transform("size") >= shortest]
    if links.empty:
        return []
    # With the tracks end to end on one time axis, a single interpolation serves them all.
    period = int(links["frame"].max()) + 1
    links = links.assign(moment=links["track"].astype("int64") * period + links["frame"].astype("int64"))
    links = links.sort_values("moment")
    lives = links.groupby("track")["moment"].agg(["min", "max"]).to_numpy()
    moments = np.concatenate([np.arange(first, last + 1) for first, last in lives])
    position = np.column_stack([np.interp(moments, links["moment"], links[axis]) for axis in "xy"])
    track, time = np.divmod(moments, period)
    rows_by_time = pd.Series(time).groupby(time).indices
    return [
        Frame(int(frame), position[rows], {"track": track[rows]})
        for frame, rows in sorted(rows_by_time.items())
    ]
