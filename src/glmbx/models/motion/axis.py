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


def constant_velocity(dt: float, usual_step: float) -> Transition:
    """An acceleration that is drawn afresh for each usual step, and constant within it.

    Over n such steps the noises add up to pp = n³/3 - n/12, pv = n²/2 and vv = n, in units of a step. That
    composes for any n, but is no covariance below 1. There pp is n³/4, the least that the others allow.
    """
    n = dt / usual_step
    pp = max(n * (4 * n * n - 1) / 12, n**3 / 4)
    return Transition(dt, 1, pp * usual_step**4, n * n / 2 * usual_step**3, n * usual_step**2)


def fading_velocity(dt: float, usual_step: float, kept: float) -> Transition:
    """As `constant_velocity`, but a step keeps only this share of the velocity: a persistent random walk.

    An acceleration k steps ago has left kept^k of itself in the velocity, and whole - left * kept^k in the
    position. Q sums the squares and products of those.
    """
    if kept > 1 - 1e-4 or not dt:  # the sums would cancel
        return constant_velocity(dt, usual_step)
    n, left = dt / usual_step, (1 + kept) / (1 - kept) / 2
    whole, once, twice = left + 0.5, (1 - kept**n) / (1 - kept), (1 - kept ** (2 * n)) / (1 - kept**2)
    pv = whole * once - left * twice
    pp = max(n * whole**2 - 2 * whole * left * once + left**2 * twice, pv**2 / twice)
    drift = (1 + kept) / 2 * once * usual_step
    return Transition(drift, kept**n, pp * usual_step**4, pv * usual_step**3, twice * usual_step**2)


def white_acceleration(dt: float, usual_step: float) -> Transition:
    """An acceleration that is white noise in continuous time, of spectral density process_noise²."""
    return Transition(drift=dt, damping=1, pp=dt**3 / 3, pv=dt**2 / 2, vv=dt)


def random_walk(dt: float, usual_step: float) -> Transition:
    return Transition(drift=0, damping=0, pp=dt, pv=0, vv=0)


TRANSITIONS: dict[str, Callable[[float, float], Transition]] = {
    "constant_velocity": constant_velocity,
    "white_acceleration": white_acceleration,
    "random_walk": random_walk,
}


def transition_of(motion: str, dt: float, usual_step: float, kept: float = 1) -> Transition:
    """`kept` is the share of its velocity that an object keeps for a usual step."""
    return fading_velocity(dt, usual_step, kept) if kept < 1 else TRANSITIONS[motion](dt, usual_step)
