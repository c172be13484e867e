from glmbx.core.frame import Floats
from glmbx.models.gaussian.full.states import States

STATES_A_CALL: int

def cubature_points(states: States) -> Floats: ...
def predict_from_images(
    states: States, points: Floats, images: Floats, noise: Floats, cross: Floats | None = None
) -> None: ...
def project_from_images(states: States, points: Floats, images: Floats) -> None: ...
