from glmbx.filtering.density import Density
from glmbx.frame import Arrays

def name_daughters(density: Density, columns: Arrays, first_new_track: int) -> None: ...
