"""Joint prediction and update of a singleton, a group of one label, in closed form."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport (
    BATCH, LOOK_AHEAD, Density, fetch_pairs, least_existence, look_ahead, measurement_at, note_merge,
    note_truncation, parent_node, stint, survival_of
)
from glmbx.filtering.density.records cimport COMPONENTS, FilterStep, Gate, Label, Merge, Outcome
from glmbx.filtering.estimation.estimate cimport continuity, drop_label, settle_label
from glmbx.models.contract cimport can_merge, copy_component, correct, merge, predict
from glmbx.models.records cimport NONE, Component, Prediction, StepModel, component_at, divides
from glmbx.native.arena cimport Arena, commit, reserve

cdef double DIFFUSE_MISS = 0.4


cdef struct SingletonHypothesis:
    double weight
    int32_t component
    int32_t detection


cdef cppclass SingletonScratch:
    vector[SingletonHypothesis] hypotheses
    char own_cache_line[128]


cdef inline void weigh_hypotheses(
    const FilterStep* step, const Label* label, const Gate* gate, SingletonHypothesis* hypotheses
) noexcept nogil:
    """List the local hypotheses, one for each outcome: a component survives, and is missed or detected."""
    cdef const Outcome* outcome
    cdef double weight, survival = survival_of(step, label)
    cdef int k
    for k in range(gate.outcome_count):
        outcome = &gate.outcomes[k]
        weight = component_at(&step.model, label.components, outcome.component).weight
        weight = weight * survival * outcome.factor
        hypotheses[k] = SingletonHypothesis(weight, outcome.component, NONE)
        if outcome.pair != NONE:
            hypotheses[k].weight *= gate.pairs[outcome.pair].to_label
            hypotheses[k].detection = gate.pairs[outcome.pair].detection


cdef inline void drop_diffuse_misses(
    SingletonHypothesis* hypotheses, int count, double least, double heaviest
) noexcept nogil:
    """A component that gates several detections would gate many more after a miss, and each weakly.

    So its miss must be heavier than `least` by the square of their number, unless it is the `heaviest`.
    """
    cdef int k, hits = 0
    for k in range(count):
        if hypotheses[k].detection != NONE:
            hits += 1
            continue
        if hits > 1 and hypotheses[k].weight < min(least * DIFFUSE_MISS * hits * hits, heaviest):
            hypotheses[k].weight = 0
        hits = 0


cdef inline int keep_heavy(SingletonHypothesis* hypotheses, int count, double least) noexcept nogil:
    """Move the hypotheses that weigh `least` or more to the front, heaviest first."""
    cdef SingletonHypothesis hypothesis
    cdef int k, slot, kept = 0
    for k in range(count):
        hypothesis = hypotheses[k]
        if hypothesis.weight >= least and hypothesis.weight > 0:
            slot = kept
            kept += 1
            while slot > 0 and hypotheses[slot - 1].weight < hypothesis.weight:
                hypotheses[slot] = hypotheses[slot - 1]
                slot -= 1
            hypotheses[slot] = hypothesis
    return kept


cdef inline int write_components(
    FilterStep* step, const Label* label, const SingletonHypothesis* hypotheses, int count, double total,
    Component* written, int thread,
) except -1 nogil:
    """Update each hypothesis's Gaussian, and merge it into a heavier one or keep it."""
    cdef const StepModel* model = &step.model
    cdef Prediction ahead
    cdef Component* fresh
    cdef Component* heavy
    cdef int k, other, kept = 0, predicted = NONE
    cdef double cut = 0
    for k in range(count):
        if hypotheses[k].component != predicted:
            predicted = hypotheses[k].component
            predict(model, component_at(model, label.components, predicted), &ahead)
        fresh = component_at(model, written, kept)
        correct(model, &ahead, measurement_at(step, hypotheses[k].detection), fresh)
        fresh.weight, fresh.detection = hypotheses[k].weight, hypotheses[k].detection
        fresh.parent = parent_node(step, label, predicted)
        for other in range(kept):
            heavy = component_at(model, written, other)
            if can_merge(model, heavy, fresh, step.limits.merge_distance):
                note_merge(
                    step, thread,
                    Merge(heavy.detection, heavy.parent, fresh.parent, fresh.weight / heavy.weight),
                )
                merge(model, heavy, fresh)
                break
        else:
            cut += fresh.weight if kept == step.limits.max_components else 0
            kept += kept < step.limits.max_components
    if cut:
        note_truncation(step, COMPONENTS, cut / total)
    return kept


cdef inline void normalise(const StepModel* model, Label* label) noexcept nogil:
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
        component = component_at(model, label.components, c)
        total += component.weight
        if component.weight > heaviest.weight:
            heaviest = component
    for c in range(label.count):
        component_at(model, label.components, c).weight *= label.existence / total
    if heaviest != label.components:
        copy_component(model, &spare, heaviest)
        copy_component(model, heaviest, label.components)
        copy_component(model, label.components, &spare)


cdef int update_label(
    FilterStep* step, int32_t index, SingletonScratch* scratch, int thread
) except -1 nogil:
    cdef Arena* arena = &step.posterior_arenas[thread]
    cdef const StepModel* model = &step.model
    cdef Label* label = &step.labels[index]
    cdef int k, count = step.gates[index].outcome_count
    if <int>scratch.hypotheses.size() < count:
        scratch.hypotheses.resize(2 * count)
    cdef SingletonHypothesis* hypotheses = scratch.hypotheses.data()
    weigh_hypotheses(step, label, &step.gates[index], hypotheses)
    cdef double present = 0, heaviest = 0, total, least
    cdef Component* written
    for k in range(count):
        present += hypotheses[k].weight
        heaviest = max(heaviest, hypotheses[k].weight)
    total = present + (1 - label.existence * survival_of(step, label))
    if not present > least_existence(step, label) * total:
        drop_label(step, index)
        return 0

    least = step.limits.candidate_threshold if label.is_tentative else step.limits.component_threshold
    least = max(least * present, least_existence(step, label) * total)
    if label.is_tentative and step.limits.scales_candidate_threshold:
        least *= heaviest / present
    if label.is_tentative:
        drop_diffuse_misses(hypotheses, count, least, heaviest)
    count = keep_heavy(hypotheses, count, min(least, heaviest))
    written = <Component*>reserve(arena, min(count, step.limits.max_components + 1) * model.stride)
    label.count = write_components(step, label, hypotheses, count, total, written, thread)
    commit(arena, label.count * model.stride)
    cdef Component* priors = label.components
    label.components = written
    label.joint = NULL
    label.existence = present / total
    normalise(model, label)
    cdef double linked = 0, alike = 0
    for k in range(count):
        if hypotheses[k].detection == written.detection:
            linked += hypotheses[k].weight * continuity(
                label, component_at(model, priors, hypotheses[k].component)
            )
            alike += hypotheses[k].weight
    label.link_probability = linked / (alike if written.detection == NONE else total)
    settle_label(step, index, True, True)
    return 0


cdef int update_batch(
    FilterStep* step, Py_ssize_t start, SingletonScratch* scratch, int thread
) except -1 nogil:
    cdef Py_ssize_t index
    for index in range(start, min(start + <Py_ssize_t>BATCH, step.label_count)):
        look_ahead(step, index + <Py_ssize_t>LOOK_AHEAD)
        fetch_pairs(step, index, step.scan.measurements, step.scan.width * sizeof(double))
        if step.next_members[index] == index and not (divides(&step.model) and step.gates[index].divisions):
            update_label(step, index, scratch, thread)
    return 0


def update_singletons(Density density):
    """Update the singletons. Writes their components and buckets, and adds to their detections' tallies."""
    cdef FilterStep* step = &density.step
    cdef vector[SingletonScratch] scratches
    cdef Py_ssize_t index
    scratches.resize(step.threads)
    for index in prange(
        0, step.label_count, BATCH, nogil=True, num_threads=step.threads, schedule="dynamic",
        chunksize=stint(step, step.label_count // <Py_ssize_t>BATCH),
    ):
        update_batch(step, index, &scratches[threadid()], threadid())
