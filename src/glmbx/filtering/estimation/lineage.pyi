from glmbx.core.frame import Arrays
from glmbx.filtering.density.product import Density

def name_daughters(density: Density, columns: Arrays, first_new_track: int) -> None: ...
