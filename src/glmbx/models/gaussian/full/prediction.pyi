from glmbx.core.frame import Floats
from glmbx.models.gaussian.full.states import States

def predict_linear(
    states: States, transition: Floats, noise: Floats, cross: Floats | None = None
) -> None: ...
def predict_turn(
    states: States, dt: float, straight: Floats, noise: Floats, cross: Floats | None = None
) -> None: ...
def smooth_back(
    filtered: States, predicted: States, later: States, cross: Floats, with_covariance: bool
) -> None: ...
