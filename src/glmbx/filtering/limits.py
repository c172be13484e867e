"""The `filter` settings as the kernels read them: the fields of `Limits` in density/records.pxd."""

import math

from glmbx.config.filter import Filter
from glmbx.models.step_model import Record

CAPS = ("max_pairs", "max_components", "max_hypotheses")
# A tentative track drops components lighter than this fraction of its heaviest.
# In a crowd, where many are about as likely, it therefore keeps them all.
CANDIDATE_THRESHOLD = 0.02
# Each lane's threshold is a multiple of a setting, so that the lane closes when that is 0.
DOUBT_OVER_COMPONENT, MOST_DOUBT = 5, 0.1
FAINT_OVER_CANDIDATE, MOST_FAINT, FAINT_PRUNE_FACTOR = 5, 0.1, 3
# A fast or missed newborn's next history is about this much lighter than its first, and must be kept.
FAINT_OVER_NEWBORN = 0.08
# A Poisson intensity forgets that a label's components exclude each other, so it takes only weaker mixtures.
FAINT_MIXTURE_SHARE = 0.3
# A tentative track brings many light hypotheses to a group, so it needs a stronger link to join one.
TENTATIVE_LINK_FACTOR = 5


def limits_of(filter: Filter, measured: int) -> Record:
    """Return the fields of `Limits` for a sensor that measures `measured` values."""
    given = filter.candidate_threshold
    candidate = CANDIDATE_THRESHOLD if given is None else given
    faint = min(FAINT_OVER_CANDIDATE * candidate, MOST_FAINT, filter.confirm_existence)
    faint *= filter.prune_threshold > 0
    return dict(filter) | {
        "gate": _gate(measured, 1 - filter.gate_probability),
        "candidate_threshold": candidate,
        "scales_candidate_threshold": given is None,
        "tentative_link_threshold": min(
            TENTATIVE_LINK_FACTOR * filter.link_threshold, max(filter.link_threshold, 0.3)
        ),
        "most_doubt": min(
            DOUBT_OVER_COMPONENT * filter.component_threshold, filter.link_threshold, MOST_DOUBT
        ),
        "faint_existence": faint,
        "faint_mixture_existence": FAINT_MIXTURE_SHARE * faint,
        "least_faint": FAINT_PRUNE_FACTOR * filter.prune_threshold,
    }


def for_newborns(limits: Record, births: float, clutter: float) -> Record:
    """Lower the faint lane's bar where a scan's `births` are few beside its `clutter`, and so are light."""
    bar = FAINT_OVER_NEWBORN * births / (births + clutter) if births else math.inf
    return limits | {"least_faint": min(max(bar, limits["prune_threshold"]), limits["least_faint"])}


def _gate(measured: int, outside: float) -> float:
    """A quantile of chi-squared. In the plane it needs no SciPy, which would slow the start of every job."""
    if measured == 2:
        return -2 * math.log(outside) if outside else math.inf
    from scipy.special import chdtri

    return float(chdtri(measured, outside))
