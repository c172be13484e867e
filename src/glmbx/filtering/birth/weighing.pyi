from glmbx.core.frame import Floats
from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.density.product import Density

def weigh_detections(
    density: Density, births: BirthIntensity, fields: tuple[Floats | float, ...], usual_share: float
) -> None: ...
