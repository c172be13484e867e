from glmbx.core.frame import Arrays
from glmbx.smoothing.window.frame_arrays import Carried
from glmbx.smoothing.window.links import LagWindow

def emit(
    lag: LagWindow, ready: int, carried: Carried, next_track: int, covariance: bool
) -> tuple[list[Arrays], Arrays, int]: ...
