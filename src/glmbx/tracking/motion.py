"""Motion models, for one axis with the state (position, velocity)."""

from collections.abc import Callable
from typing import NamedTuple


class Transition(NamedTuple):
    """F = [[1, drift], [0, damping]], and Q = process_noise² [[pp, pv], [pv, vv]]."""

    drift: float
    damping: float
    pp: float
    pv: float
    vv: float


def constant_velocity(dt: float) -> Transition:
    """An acceleration that is drawn afresh for each step and constant within it."""
    return Transition(drift=dt, damping=1, pp=dt**4 / 4, pv=dt**3 / 2, vv=dt**2)


def random_walk(dt: float) -> Transition:
    return Transition(drift=0, damping=0, pp=dt, pv=0, vv=0)


TRANSITIONS: dict[str, Callable[[float], Transition]] = {
    "constant_velocity": constant_velocity,
    "random_walk": random_walk,
}
