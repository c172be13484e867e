from glmbx.frame import Floats
from glmbx.tracking.density import Density

def predicted_measurements(density: Density) -> tuple[Floats, Floats]: ...
