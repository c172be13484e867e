"""The `filter` settings as the kernels read them: the fields of `Limits` in density/records.pxd."""

import math

from glmbx.config.filter import Filter
from glmbx.models.step_model import Record

CAPS = ("max_pairs", "max_components", "max_hypotheses")
# A tentative track drops components lighter than this fraction of its heaviest.
# In a crowd, where many are about as likely, it therefore keeps them all.
CANDIDATE_THRESHOLD = 0.02


def limits_of(filter: Filter, measured: int) -> Record:
    """Return the fields of `Limits` for a sensor that measures `measured` values."""
    given = filter.candidate_threshold
    return dict(filter) | {
        "gate": _gate(measured, 1 - filter.gate_probability),
        "candidate_threshold": CANDIDATE_THRESHOLD if given is None else given,
        "scales_candidate_threshold": given is None,
    }


def _gate(measured: int, outside: float) -> float:
    """A quantile of chi-squared. In the plane it needs no SciPy, which would slow the start of every job."""
    if measured == 2:
        return -2 * math.log(outside) if outside else math.inf
    from scipy.special import chdtri

    return float(chdtri(measured, outside))
