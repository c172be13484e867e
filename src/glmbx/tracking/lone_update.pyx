"""Joint prediction and update of a group of one label, in closed form."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.tracking.arena cimport Arena, commit, reserve
from glmbx.tracking.density cimport (
    BATCH, LOOK_AHEAD, Density, Scan, detection_factor, least_existence, look_ahead, point_at
)
from glmbx.tracking.estimate cimport drop_label, settle_label
from glmbx.tracking.kalman cimport Prediction, can_merge, copy_component, correct, merge, predict
from glmbx.tracking.records cimport NONE, Component, Gate, Label, Parameters, component_at


cdef struct Outcome:
    double weight
    int32_t component
    int32_t detection


cdef cppclass Scratch:
    vector[Prediction] predictions
    vector[Outcome] outcomes
    char own_cache_line[128]


cdef inline int weigh_outcomes(
    const Scan* scan, const Label* label, const Gate* gate, Prediction* predictions, Outcome* outcomes
) noexcept nogil:
    """Each history survives, and is then missed or takes one of the detections."""
    cdef const Parameters* p = &scan.p
    cdef Component* prior
    cdef double alive
    cdef int c, k, count = 0
    for c in range(label.count):
        prior = component_at(p, label.components, c)
        predict(p, prior, &predictions[c])
        alive = prior.weight * p.survival
        for k in range(gate.count):
            outcomes[count] = Outcome(
                alive * detection_factor(scan, &predictions[c], &gate.pairs[k]), c, gate.pairs[k].detection
            )
            count += 1
        outcomes[count] = Outcome(alive * (1 - p.detection), c, NONE)
        count += 1
    return count


cdef inline int keep_heavy(Outcome* outcomes, int count, double least) noexcept nogil:
    """Move the outcomes that weigh `least` or more to the front, heaviest first."""
    cdef Outcome outcome
    cdef int k, slot, kept = 0
    for k in range(count):
        outcome = outcomes[k]
        if outcome.weight >= least and outcome.weight > 0:
            slot = kept
            kept += 1
            while slot > 0 and outcomes[slot - 1].weight < outcome.weight:
                outcomes[slot] = outcomes[slot - 1]
                slot -= 1
            outcomes[slot] = outcome
    return kept


cdef inline int write_components(
    const Scan* scan, const Label* label, const Prediction* predictions, const Outcome* outcomes, int count,
    Component* written,
) noexcept nogil:
    """Correct each outcome's Gaussian, and merge it into a heavier one or keep it."""
    cdef const Parameters* p = &scan.p
    cdef Component* fresh
    cdef int32_t detection
    cdef int k, other, kept = 0
    for k in range(count):
        fresh = component_at(p, written, kept)
        detection = outcomes[k].detection
        correct(p, &predictions[outcomes[k].component], point_at(scan, detection), fresh)
        fresh.weight = outcomes[k].weight
        fresh.detection = detection
        fresh.parent = label.first_node + outcomes[k].component
        for other in range(kept):
            if can_merge(p, component_at(p, written, other), fresh):
                merge(p, component_at(p, written, other), fresh)
                break
        else:
            kept += kept < p.max_components
    return kept


cdef inline void normalise(const Parameters* p, Label* label) noexcept nogil:
    """Scale the weights to the label's existence, and put the heaviest first."""
    cdef Component spare
    cdef Component* heaviest = label.components
    cdef Component* component
    cdef double total = 0
    cdef int c
    if label.count == 1:
        heaviest.weight = label.existence
        return
    for c in range(label.count):
        component = component_at(p, label.components, c)
        total += component.weight
        if component.weight > heaviest.weight:
            heaviest = component
    for c in range(label.count):
        component_at(p, label.components, c).weight *= label.existence / total
    if heaviest != label.components:
        copy_component(p, &spare, heaviest)
        copy_component(p, heaviest, label.components)
        copy_component(p, label.components, &spare)


cdef int update_label(const Scan* scan, int32_t index, Scratch* scratch, Arena* arena) except -1 nogil:
    cdef const Parameters* p = &scan.p
    cdef Label* label = &scan.labels[index]
    cdef Outcome* outcomes = scratch.outcomes.data()
    cdef Prediction* predictions = scratch.predictions.data()
    cdef int k, count = weigh_outcomes(scan, label, &scan.gates[index], predictions, outcomes)
    cdef double present = 0, heaviest = 0, total, least
    cdef Component* written
    for k in range(count):
        present += outcomes[k].weight
        heaviest = max(heaviest, outcomes[k].weight)
    total = present + (1 - label.existence * p.survival)
    if not present > least_existence(scan, label) * total:
        drop_label(scan, index)
        return 0

    least = present * (p.candidate_threshold if label.track == NONE else p.component_threshold)
    least = max(least, least_existence(scan, label) * total)
    count = keep_heavy(outcomes, count, min(least, heaviest))
    written = <Component*>reserve(arena, (p.max_components + 1) * p.stride)
    label.count = write_components(scan, label, predictions, outcomes, count, written)
    commit(arena, label.count * p.stride)
    label.components = written
    label.joint = NULL
    label.existence = present / total
    normalise(p, label)
    settle_label(scan, index, True)
    return 0


cdef int update_batch(const Scan* scan, Py_ssize_t start, Scratch* scratch, Arena* arena) except -1 nogil:
    cdef Py_ssize_t index
    for index in range(start, min(start + <Py_ssize_t>BATCH, scan.label_count)):
        look_ahead(scan, index + <Py_ssize_t>LOOK_AHEAD)
        if scan.next_members[index] == index:
            update_label(scan, index, scratch, arena)
    return 0


def update_lone_labels(Density density):
    cdef Scan* scan = &density.scan
    cdef vector[Scratch] scratches
    cdef Py_ssize_t index
    scratches.resize(scan.threads)
    for index in range(scan.threads):
        scratches[index].predictions.resize(scan.p.max_components)
        scratches[index].outcomes.resize(scan.p.max_components * (scan.p.max_pairs + 1))
    for index in prange(0, scan.label_count, BATCH, nogil=True, num_threads=scan.threads, schedule="dynamic"):
        update_batch(scan, index, &scratches[threadid()], &scan.posterior_arenas[threadid()])
