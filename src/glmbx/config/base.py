"""What all sections of the settings share."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from glmbx.config.validation import validated


class Settings(BaseModel):
    """A section of the settings: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class PublicSettings(Settings):
    """A section that users make in Python. A faulty key gives an InputError, as it does in a file."""

    if not TYPE_CHECKING:  # type checkers keep the signature that the fields give

        def __init__(self, /, **keys):
            validated(type(self), keys, type(self).__name__)
            super().__init__(**keys)

        # Pydantic would otherwise call it for a section inside a file too, which reports its own faults.
        __init__.__pydantic_base_init__ = True


def keys_of(value: Any) -> Any:
    """A section as a dict of the keys that have a value. A dump would also take a user's dataclass apart."""
    if isinstance(value, Settings):
        return {key: keys_of(each) for key, each in value if each is not None}
    if type(value) is dict:
        return {key: keys_of(each) for key, each in value.items()}
    return tuple(map(keys_of, value)) if type(value) is tuple else value


def skip_descriptions() -> None:
    """Sections that are imported later do not parse their source for the meaning of each key."""
    for section in (Settings, PublicSettings):
        section.model_config["use_attribute_docstrings"] = False


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("the lower bound should be below the upper bound")
    return bounds


def _covariance(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if {len(row) for row in rows} != {len(rows)}:
        raise ValueError("should be a square matrix, as a list of rows")
    if fault := covariance_fault(np.array(rows)):
        raise ValueError(fault)
    return rows


def covariance_fault(matrix: np.ndarray, definite: bool = False) -> str | None:
    """Why a square matrix is no covariance, if it is none. The test does not depend on the axes' units."""
    if not np.isfinite(matrix).all():
        return "should hold finite numbers"
    sds = np.sqrt(np.abs(matrix.diagonal()))
    scaled = matrix / np.outer(*[np.where(sds > 0, sds, 1)] * 2)
    if not np.allclose(scaled, scaled.T, atol=1e-9):
        return "should be symmetric"
    if np.linalg.eigvalsh(scaled).min() < (1e-12 if definite else -1e-9):
        return f"should be positive {'definite' if definite else 'semi-definite'}, as a covariance is"
    return None


def first_faulty_covariance(matrices: np.ndarray) -> tuple[int, str] | None:
    """The index of one of these finite matrices that `covariance_fault` refuses, and why."""
    sds = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    sds = np.where(sds > 0, sds, 1)
    scaled = matrices / (sds[:, :, None] * sds[:, None])
    is_symmetric = np.isclose(scaled, scaled.transpose(0, 2, 1), atol=1e-9).all(axis=(1, 2))
    for index in np.flatnonzero(~is_symmetric | (np.linalg.eigvalsh(scaled)[:, 0] < 0)).tolist():
        if fault := covariance_fault(matrices[index]):
            return index, fault
    return None


def _listed(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else value


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Covariance = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_listed), AfterValidator(_covariance)]
Region = Annotated[tuple[Interval, ...], Field(min_length=1, max_length=3)]
