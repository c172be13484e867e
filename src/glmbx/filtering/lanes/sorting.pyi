from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.density.product import Density

def sort_into_lanes(density: Density, births: BirthIntensity, present: float) -> None: ...
