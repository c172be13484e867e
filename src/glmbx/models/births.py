"""The states of new objects, from their settings."""

from collections.abc import Sequence

import numpy as np

from glmbx.config.births import BirthGaussian
from glmbx.config.model import Model
from glmbx.core.frame import AXES, VELOCITIES, Floats
from glmbx.errors import InputError


def birth_gaussians(
    key: str, terms: Sequence[BirthGaussian], names: tuple[str, ...]
) -> tuple[Floats, Floats]:
    """The means and covariances of sites or of a mixture's terms, over the state with these names."""
    means, covariances = np.zeros((len(terms), len(names))), np.zeros((len(terms), len(names), len(names)))
    for index, term in enumerate(terms):
        own = f"{key}[{index}]"
        means[index] = _by_name(f"{own}.mean", term.mean, names, default=0)
        if term.covariance is None:
            sds = (
                _by_name(f"{own}.sd", term.sd, names) if isinstance(term.sd, dict) else [term.sd] * len(names)
            )
            covariances[index] = np.diag(np.square(np.array(sds, float)))
        elif len(term.covariance) == len(names):
            covariances[index] = term.covariance
        else:
            raise InputError(
                f"{own}.covariance has {len(term.covariance)} rows, but the state is {', '.join(names)}"
            )
    return means, covariances


def uniform_birth_sds(model: Model, names: tuple[str, ...]) -> Floats:
    """The prior sd, about 0, of each state entry of an object that may appear anywhere. Positions get 0."""
    axes = len(model.region or ())
    sds = dict.fromkeys(AXES[:axes], 0.0)
    if VELOCITIES[0] in names:
        if model.birth_speed is None:
            raise InputError("the model needs birth_speed: the sd of a new object's velocity")
        sds |= zip(VELOCITIES, np.broadcast_to(model.birth_speed, axes).tolist(), strict=False)
    further = tuple(name for name in names if name not in sds)
    return np.array([*sds.values(), *_by_name("model.birth_spread", model.birth_spread or {}, further)])


def _by_name(
    key: str, values: dict[str, float], names: tuple[str, ...], default: float | None = None
) -> list[float]:
    if unknown := set(values) - set(names):
        raise InputError(f"{key}: unknown name {min(unknown)!r}; it takes {', '.join(names) or 'none'}")
    if default is None and (missing := [name for name in names if name not in values]):
        raise InputError(f"{key} needs a value for {', '.join(missing)}")
    return [values.get(name, default or 0) for name in names]
