from glmbx.core.frame import Floats
from glmbx.models.gaussian.full.states import States

def initiate(
    born: States,
    measurements: Floats,
    positions: Floats,
    expected: Floats,
    jacobians: Floats,
    variances: Floats,
) -> None: ...
