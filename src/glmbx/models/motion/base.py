"""What the kernels ask of any motion."""

from typing import Any

from glmbx.core.frame import Floats
from glmbx.models.motion.axis import Transition

# These are the kinds of motion in models/records.pxd.
LINEAR_MOTION, TURNING_MOTION, CUSTOM_MOTION = range(3)


class MotionModel:
    names: tuple[str, ...]
    """The entries of the state: the position, any velocity, and any further ones."""
    is_per_axis = False
    """Whether it moves each axis apart from the others, and has no further entries."""

    def fields(self) -> dict[str, Any]:
        """The fields of `Motion` in models/records.pxd that depend on neither the step nor the modes."""
        raise NotImplementedError

    def transition(self, dt: float, usual_step: float, kept: float) -> Transition:
        """`kept` is the share of its velocity that an object keeps for a usual step."""
        raise NotImplementedError

    def noise(self, dt: float, usual_step: float) -> Floats:
        """Q, for a mode of scale 1."""
        raise NotImplementedError

    def own_noise(self, dt: float, usual_step: float) -> list[float]:
        """Q by rows, where the kernels cannot work it out from `fields` and `transition`."""
        return []
