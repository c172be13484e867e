from glmbx.core.frame import Floats
from glmbx.native.grid import Grid

def pushes(grid: Grid, dimensions: int, distance: float, threads: int) -> Floats: ...
