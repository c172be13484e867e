"""Joint prediction and update of each group of several labels."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, ceil, log, sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy
from libcpp cimport bool as cbool
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport (
    Density, divisions_of, measurement_at, parent_node, survival_of, to_label_at
)
from glmbx.filtering.estimation.estimate cimport continuity
from glmbx.filtering.density.records cimport DivisionHypothesis, FilterStep, Gate, Label, Outcome
from glmbx.filtering.update.enumeration cimport enumerate_from
from glmbx.filtering.update.gibbs cimport sample_assignments
from glmbx.filtering.update.hypotheses cimport (
    UNDIVIDED, Group, Option, LocalHypothesis, Rank, Row, Search, clear_hypotheses, heavier, is_negligible
)
from glmbx.filtering.update.marginalise cimport build_prior
from glmbx.filtering.update.truncation cimport store_posterior
from glmbx.models.records cimport NONE, Component, StepModel, component_at
from glmbx.native.arena cimport Arena
from glmbx.native.splitmix cimport scramble

import time

cdef double SECONDS_BETWEEN_SIGNAL_CHECKS = 0.2


cdef int list_members(FilterStep* step, Group* group, int32_t leader) except -1 nogil:
    """List the members, likeliest first, so that the search finds a good bound early."""
    cdef int32_t label = leader
    cdef size_t slot
    group.members.clear()
    while True:
        slot = group.members.size()
        group.members.push_back(label)
        while slot > 0 and likelier(step, label, group.members[slot - 1]):
            group.members[slot] = group.members[slot - 1]
            slot -= 1
        group.members[slot] = label
        label = step.next_members[label]
        if label == leader:
            return 0


cdef inline cbool likelier(FilterStep* step, int32_t a, int32_t b) noexcept nogil:
    return heavier(Rank(step.labels[a].existence, 0, a), Rank(step.labels[b].existence, 0, b))


cdef inline int32_t column_of(Group* group, int32_t detection) except -1 nogil:
    cdef size_t column
    for column in range(group.columns.size()):
        if group.columns[column] == detection:
            return column
    group.columns.push_back(detection)
    return group.columns.size() - 1


cdef inline int add_option(
    Group* group, double weight, int32_t local, int32_t column, int32_t second
) except -1 nogil:
    """Insert an option into the last row, which stays sorted."""
    cdef Option option = Option(log(weight), local, column, second)
    cdef Row* row = &group.rows.back()
    cdef int32_t slot = row.stop
    group.search.options.push_back(option)
    row.stop += 1
    cdef Option* options = group.search.options.data()
    while slot > row.start and options[slot - 1].log_weight < option.log_weight:
        options[slot] = options[slot - 1]
        slot -= 1
    options[slot] = option
    return 0


cdef inline int start_row(Group* group, double absent) except -1 nogil:
    cdef int32_t start = group.search.options.size()
    group.rows.push_back(Row(start, start))
    return add_option(group, absent, NONE, NONE, NONE)


cdef int add_division(
    Group* group, const Gate* gate, const DivisionHypothesis* division, double alive, LocalHypothesis local
) except -1 nogil:
    cdef double weight = alive * division.factor
    cdef int32_t column = NONE, second = NONE
    weight *= to_label_at(gate, division.first) * to_label_at(gate, division.second)
    local.detection, local.sister, local.continuity = NONE, NONE, 0
    if division.first != NONE:
        local.detection = gate.pairs[division.first].detection
        column = column_of(group, local.detection)
    if division.second != NONE:
        local.sister = gate.pairs[division.second].detection
        second = column_of(group, local.sister)
    if weight > 0:
        add_option(group, weight, group.local_hypotheses.size(), column, second)
        group.local_hypotheses.push_back(local)
    return 0


cdef int add_local_hypotheses(
    FilterStep* step, Group* group, int32_t index, const Outcome** next_outcome, double alive, double absent
) except -1 nogil:
    """Add the options of a label's component, which is alive in this frame with weight `alive`.

    `next_outcome` is the component's first, and is moved on to the next component's.
    """
    cdef const Label* label = &step.labels[index]
    cdef const Gate* gate = &step.gates[index]
    cdef const Outcome* hit = next_outcome[0]
    cdef const Outcome* miss = hit
    cdef int k, c = hit.component
    cdef const Component* prior = component_at(&step.model, label.components, c)
    cdef LocalHypothesis local = LocalHypothesis(
        prior, index, parent_node(step, label, c), NONE, NONE, 0, prior.detection, continuity(label, prior),
        UNDIVIDED,
    )
    while miss.pair != NONE:
        miss += 1
    next_outcome[0] = miss + 1
    cdef double weight, missed = alive * miss.factor
    if missed > 0:
        add_option(group, missed, group.local_hypotheses.size(), NONE, NONE)
        group.local_hypotheses.push_back(local)
    while hit != miss:
        local.detection = gate.pairs[hit.pair].detection
        weight = alive * hit.factor * gate.pairs[hit.pair].to_label
        # A hypothesis with a lighter option is negligible beside the same one without the detection.
        if weight > step.limits.prune_threshold * max(missed, absent):
            add_option(group, weight, group.local_hypotheses.size(), column_of(group, local.detection), NONE)
            group.local_hypotheses.push_back(local)
        hit += 1
    for k in range(gate.divisions):
        if divisions_of(gate)[k].component == c:
            add_division(group, gate, &divisions_of(gate)[k], alive, local)
    return 0


cdef int build_cost_table(FilterStep* step, Group* group) except -1 nogil:
    """Build the cost table. It serves all prior hypotheses: each picks one row for each member."""
    cdef const StepModel* model = &step.model
    cdef const Label* label
    cdef const Outcome* outcome
    cdef size_t member
    cdef int32_t index
    cdef double alive, absent, survival
    cdef int _, c
    group.local_hypotheses.clear()
    group.columns.clear()
    group.rows.clear()
    group.first_rows.clear()
    group.search.options.clear()
    for member in range(group.members.size()):
        index = group.members[member]
        label = &step.labels[index]
        survival, outcome = survival_of(step, label), step.gates[index].outcomes
        group.first_rows.push_back(group.rows.size())
        if group.is_joint[member]:
            start_row(group, 1)
            for _ in range(label.count):
                start_row(group, 1 - survival)
                add_local_hypotheses(step, group, index, &outcome, survival, 1 - survival)
        else:
            absent = 1 - label.existence * survival
            start_row(group, absent)
            for c in range(label.count):
                alive = component_at(model, label.components, c).weight * survival
                add_local_hypotheses(step, group, index, &outcome, alive, absent)
    return 0


cdef bint pose_problem(Group* group, size_t hypothesis) noexcept nogil:
    """Point the search at a prior hypothesis. Returns whether any of its children can matter."""
    cdef Search* search = &group.search
    cdef Py_ssize_t member, members = group.members.size()
    cdef Row row
    search.log_prior = log(group.prior.weights[hypothesis])
    search.log_bounds[members] = 0
    for member in range(members - 1, -1, -1):
        row = group.rows[group.first_rows[member] + 1 + group.prior.entries[hypothesis * members + member]]
        search.rows[member] = row
        search.log_bounds[member] = search.log_bounds[member + 1] + search.options[row.start].log_weight
    return not is_negligible(search, search.log_prior + search.log_bounds[0])


cdef int start_search(Group* group) except -1 nogil:
    cdef Search* search = &group.search
    search.rows.resize(group.members.size())
    search.chosen.resize(group.members.size())
    search.log_bounds.resize(group.members.size() + 1)
    search.holders.assign(group.columns.size(), <int32_t>NONE)
    search.log_best = -INFINITY
    clear_hypotheses(&search.found)
    return 0


cdef int enumerate_group(FilterStep* step, Group* group) except -1 nogil:
    """Search the group exactly. Returns whether the search ended within `enumeration_limit`."""
    cdef size_t hypothesis
    start_search(group)
    group.search.steps_left = step.limits.enumeration_limit
    for hypothesis in range(group.prior.weights.size()):
        if pose_problem(group, hypothesis):
            enumerate_from(&group.search, 0, group.search.log_prior)
        if group.search.steps_left < 0:
            return False
    return True


cdef uint64_t place_key(const FilterStep* step, const Group* group) noexcept nogil:
    """A key for the group that no other part of the scene can change: the sum of its detections' own."""
    cdef uint64_t bits, key = 0
    cdef size_t column
    for column in range(group.columns.size()):
        memcpy(&bits, measurement_at(step, group.columns[column]), sizeof(bits))
        key += scramble(bits)
    return key


cdef int sample_group(FilterStep* step, Group* group) except -1 nogil:
    """Sample the group. Prior hypotheses share the sweeps by the square roots of their weights."""
    cdef size_t hypothesis
    cdef double total = 0, share
    start_search(group)
    group.search.random_counter = scramble(scramble(step.seed) + place_key(step, group))
    for hypothesis in range(group.prior.weights.size()):
        total += sqrt(group.prior.weights[hypothesis])
    for hypothesis in range(group.prior.weights.size()):
        if pose_problem(group, hypothesis):
            share = sqrt(group.prior.weights[hypothesis]) / total
            sample_assignments(&group.search, <int>ceil(step.limits.gibbs_sweeps * share))
    return 0


cdef int update_group(FilterStep* step, int32_t leader, Group* group, Arena* arena) except -1 nogil:
    """Predict and update one group. Returns whether it was sampled."""
    list_members(step, group, leader)
    build_prior(step, group)
    build_cost_table(step, group)
    cdef bint exact = enumerate_group(step, group)
    if not exact:
        sample_group(step, group)
    store_posterior(step, group, arena)
    return not exact


def update_groups(Density density):
    """Update the listed groups. Returns how many there were, and how many of them were sampled.

    Writes each member, its new components, joint hypotheses and bucket, and adds to its detections' tallies.
    """
    cdef FilterStep* step = &density.step
    cdef const int32_t* leaders = density.group_leaders.data()
    cdef Py_ssize_t k, start = 0, stop, sampled = 0, count = density.group_leaders.size()
    cdef Py_ssize_t least_batch = 64 * step.threads, batch = least_batch
    cdef vector[Group] groups
    groups.resize(step.threads)
    for k in range(step.threads):
        groups[k].thread, groups[k].search.log_threshold = k, log(step.limits.prune_threshold)
    while start < count:
        stop, began = min(count, start + batch), time.monotonic()
        for k in prange(start, stop, nogil=True, num_threads=step.threads, schedule="dynamic", chunksize=16):
            sampled += update_group(step, leaders[k], &groups[threadid()], &step.posterior_arenas[threadid()])
        PyErr_CheckSignals()
        batch = batch * 2 if time.monotonic() - began < SECONDS_BETWEEN_SIGNAL_CHECKS else batch // 2
        batch = max(batch, least_batch)
        start = stop
    return count, sampled
