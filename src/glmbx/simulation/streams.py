"""Independent random streams, one for each purpose and frame."""

from enum import IntEnum

import numpy as np

from glmbx.errors import InputError


class Purpose(IntEnum):
    CLUSTERS = 0
    BIRTH_COUNTS = 1
    BIRTHS = 2
    MOTION = 3
    SENSOR = 4
    CLUTTER = 5
    PLACED_BIRTHS = 6
    LISTED_STATES = 7
    LISTED_MOTION = 8
    DIVISIONS = 9


def generator(seed: int, purpose: Purpose, frame: int = 0) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"seed must be at least 0, not {seed}")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, frame)))


def kernel_key(seed: int, purpose: Purpose) -> int:
    """The key from which a kernel derives a stream for each object and frame."""
    return int(generator(seed, purpose).bit_generator.random_raw())
