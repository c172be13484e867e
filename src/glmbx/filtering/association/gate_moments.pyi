from glmbx.core.frame import Floats
from glmbx.filtering.density.product import Density

def predicted_measurements(density: Density) -> tuple[Floats, Floats]: ...
