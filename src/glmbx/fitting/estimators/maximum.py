"""Maximum likelihood over named blocks of bounded parameters, and the BIC penalty."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmbx.core.frame import Floats

Blocks = Mapping[Any, tuple[ArrayLike, ArrayLike, ArrayLike]]
"""Each block has a start, a lower bound and an upper bound. All are logarithms or logits."""
Parts = dict[Any, Floats]

# The search stops at a gain of this much log-likelihood an observation, or after so many steps.
LEAST_GAIN, MOST_ITERATIONS = 3e-4, 10
LONGEST_STEP, DIFFERENCE, STEEP = 2.0, 1e-4, 4
LENGTHS = (1, 2.5, 6, 16, 50), (0.3,), (0.08,)


def maximise(
    terms: Callable[[Parts], Floats], blocks: Blocks, weights: Floats, informative: float | None = None
) -> tuple[Parts, float]:
    """Return the parameters that maximise the weighted sum of the log-likelihood `terms`, and that sum.

    The steps are Newton's, with the outer product of the observations' gradients for the curvature (BHHH:
    Berndt, Hall, Hall and Hausman, 1974). That needs a third of the evaluations that SciPy's methods do.
    `informative` counts the observations that tell anything, if not all do.
    """
    if not blocks:
        return {}, float(weights @ terms({}))
    arrays = [np.array(np.broadcast_arrays(*map(np.atleast_1d, block)), float) for block in blocks.values()]
    values, low, high = np.hstack(arrays)
    ends = np.cumsum([block.shape[1] for block in arrays]).tolist()

    def parts(vector: Floats) -> Parts:
        return {key: vector[begin:end] for key, begin, end in zip(blocks, [0, *ends], ends, strict=False)}

    def evaluate(vector: Floats) -> Floats:
        return terms(parts(vector))

    values = values.clip(low, high)
    here = evaluate(values)
    for _ in range(MOST_ITERATIONS):
        slopes = np.array([evaluate(values + DIFFERENCE * unit) - here for unit in np.eye(len(values))])
        step = _newton_step(slopes / DIFFERENCE, weights, values <= low, values >= high)
        origin, before = values, weights @ here
        # The line search tries ever longer steps while they gain, or else shorter ones until one does.
        for lengths in LENGTHS:
            for length in lengths:
                tried = (origin + (length * step).clip(-LONGEST_STEP, LONGEST_STEP)).clip(low, high)
                if not weights @ (there := evaluate(tried)) > weights @ here:
                    break
                values, here = tried, there
            if values is not origin:
                break
        if weights @ here - before < LEAST_GAIN * (informative or weights.sum()):
            break
    return parts(values), float(weights @ here)


def _newton_step(
    slopes: Floats, weights: Floats, at_low: NDArray[np.bool_], at_high: NDArray[np.bool_]
) -> Floats:
    gradient = slopes @ weights
    free = np.where(gradient > 0, ~at_high, ~at_low)
    # Far out in a tail, the curvature grows as the slope does and not as its square.
    roots = slopes[free] / np.sqrt(np.maximum(np.abs(slopes[free]) / STEEP, 1))
    # The ridge keeps a parameter on which little depends from running off.
    curvature = (roots * weights) @ roots.T + np.eye(free.sum()) / LONGEST_STEP**2
    step = np.zeros(len(gradient))
    step[free] = np.linalg.solve(curvature, gradient[free])
    return step


def bic_penalty(parameters: int, count: float) -> float:
    """Return the log-likelihood that so many more parameters must add, by Schwarz's criterion (BIC)."""
    return parameters * math.log(count + 1) / 2
