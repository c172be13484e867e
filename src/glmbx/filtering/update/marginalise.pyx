"""A new group's prior: marginalise each old group onto it, and multiply those marginals."""

from libc.stdint cimport int32_t, uint64_t

from glmbx.filtering.density.records cimport FilterStep, Joint, Label
from glmbx.filtering.update.hypotheses cimport Group, Rank, clear_hypotheses, collapse, sort_ranks
from glmbx.models.records cimport NONE
from glmbx.native.splitmix cimport scramble


cdef inline int32_t entry_of(const Label* label, const Joint* joint, int32_t hypothesis) noexcept nogil:
    if label.joint != joint:
        return NONE
    return joint.entries[<Py_ssize_t>hypothesis * joint.members + label.member]


cdef int marginalise(FilterStep* step, Group* group, const Joint* joint) except -1 nogil:
    """Sum the weights of the hypotheses that agree on the labels in the new group."""
    cdef int member, members = group.members.size()
    cdef int32_t hypothesis
    cdef uint64_t signature
    cdef size_t k
    group.ranks.clear()
    for hypothesis in range(joint.hypotheses):
        signature = 0
        for member in range(members):
            signature = scramble(signature + entry_of(&step.labels[group.members[member]], joint, hypothesis))
        group.ranks.push_back(Rank(joint.weights[hypothesis], signature, hypothesis))
    collapse(group)
    clear_hypotheses(&group.factor)
    for k in range(group.ranks.size()):
        group.factor.weights.push_back(group.ranks[k].weight)
        for member in range(members):
            group.factor.entries.push_back(
                entry_of(&step.labels[group.members[member]], joint, group.ranks[k].hypothesis)
            )
    return 0


cdef int multiply(FilterStep* step, Group* group) except -1 nogil:
    """prior *= factor, keeping the `max_hypotheses` heaviest. Both are sorted, heaviest first."""
    cdef Py_ssize_t members = group.members.size(), width = group.factor.weights.size()
    cdef Py_ssize_t limit = step.limits.max_hypotheses, left, right, member, k
    cdef int32_t entry
    group.ranks.clear()
    for left in range(<Py_ssize_t>group.prior.weights.size()):
        # (left + 1) (right + 1) products weigh at least as much as this one.
        for right in range(min(width, limit // (left + 1))):
            group.ranks.push_back(
                Rank(group.prior.weights[left] * group.factor.weights[right], right, <int32_t>left)
            )
    sort_ranks(&group.ranks)
    clear_hypotheses(&group.product)
    for k in range(min(limit, <Py_ssize_t>group.ranks.size())):
        left, right = group.ranks[k].hypothesis, group.ranks[k].signature
        group.product.weights.push_back(group.ranks[k].weight)
        for member in range(members):
            # The two are on different labels, so one of these entries is NONE.
            entry = group.prior.entries[left * members + member]
            group.product.entries.push_back(max(entry, group.factor.entries[right * members + member]))
    group.prior.weights.swap(group.product.weights)
    group.prior.entries.swap(group.product.entries)
    return 0


cdef int build_prior(FilterStep* step, Group* group) except -1 nogil:
    """Fill `group.prior` for the members that came with another from their old group.

    The marginal of any other member is its own weights. It stays a factor of its own in the cost table,
    which is exact, and saves multiplying it out.
    """
    cdef int member, other, members = group.members.size()
    cdef const Joint* joint
    group.is_joint.assign(members, False)
    group.prior.weights.assign(1, 1.0)
    group.prior.entries.assign(members, <int32_t>NONE)
    for member in range(members):
        joint = step.labels[group.members[member]].joint
        if joint == NULL or group.is_joint[member]:
            continue
        for other in range(member + 1, members):
            if step.labels[group.members[other]].joint == joint:
                group.is_joint[member] = group.is_joint[other] = True
        if group.is_joint[member]:
            marginalise(step, group, joint)
            multiply(step, group)
    return 0
