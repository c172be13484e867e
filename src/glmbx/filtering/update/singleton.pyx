"""Joint prediction and update of a singleton, a group of one label, in closed form."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport (
    BATCH, LOOK_AHEAD, Density, detection_factor, least_existence, look_ahead, measurement_at,
    note_truncation, parent_node, survival_of
)
from glmbx.filtering.estimation.estimate cimport continuity, drop_label, settle_label
from glmbx.filtering.density.records cimport COMPONENTS, FilterStep, Gate, Label
from glmbx.models.records cimport NONE, Component, Prediction, StepModel, component_at, divides
from glmbx.models.contract cimport can_merge, copy_component, correct, merge, miss_probability, predict
from glmbx.native.arena cimport Arena, commit, reserve
from glmbx.native.memory cimport Blank


cdef struct SingletonHypothesis:
    double weight
    int32_t component
    int32_t detection


cdef cppclass SingletonScratch:
    vector[Blank[Prediction]] predictions
    vector[SingletonHypothesis] hypotheses
    char own_cache_line[128]


cdef inline int weigh_hypotheses(
    FilterStep* step, const Label* label, const Gate* gate, Prediction* predictions,
    SingletonHypothesis* hypotheses,
) noexcept nogil:
    """List and count the local hypotheses: each component survives, and is missed or detected."""
    cdef const StepModel* model = &step.model
    cdef Component* prior
    cdef double alive, weight, unseen
    cdef int c, k, count = 0
    for c in range(label.count):
        prior = component_at(model, label.components, c)
        predict(model, prior, &predictions[c])
        alive = prior.weight * survival_of(step, label)
        unseen = 1 - alive * (1 - miss_probability(model, &predictions[c]))
        for k in range(gate.count):
            if label.count == 1:  # the gating has weighed it already
                weight = gate.pairs[k].ratio * unseen * gate.pairs[k].to_label
            else:
                weight = alive * detection_factor(step, &predictions[c], &gate.pairs[k])
            hypotheses[count] = SingletonHypothesis(weight, c, gate.pairs[k].detection)
            count += weight > 0
        hypotheses[count] = SingletonHypothesis(alive * miss_probability(model, &predictions[c]), c, NONE)
        count += 1
    return count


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
    FilterStep* step, const Label* label, const Prediction* predictions,
    const SingletonHypothesis* hypotheses, int count, double total, Component* written,
) noexcept nogil:
    """Update each hypothesis's Gaussian, and merge it into a heavier one or keep it."""
    cdef const StepModel* model = &step.model
    cdef Component* fresh
    cdef int32_t detection
    cdef int k, other, kept = 0
    cdef double cut = 0
    for k in range(count):
        fresh = component_at(model, written, kept)
        detection = hypotheses[k].detection
        correct(model, &predictions[hypotheses[k].component], measurement_at(step, detection), fresh)
        fresh.weight = hypotheses[k].weight
        fresh.detection = detection
        fresh.parent = parent_node(step, label, hypotheses[k].component)
        for other in range(kept):
            if can_merge(model, component_at(model, written, other), fresh, step.limits.merge_distance):
                merge(model, component_at(model, written, other), fresh)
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
    FilterStep* step, int32_t index, SingletonScratch* scratch, Arena* arena
) except -1 nogil:
    cdef const StepModel* model = &step.model
    cdef Label* label = &step.labels[index]
    cdef SingletonHypothesis* hypotheses = scratch.hypotheses.data()
    cdef Prediction* predictions = &scratch.predictions[0].value
    cdef int k, count = weigh_hypotheses(step, label, &step.gates[index], predictions, hypotheses)
    cdef double present = 0, heaviest = 0, total, least
    cdef Component* written
    for k in range(count):
        present += hypotheses[k].weight
        heaviest = max(heaviest, hypotheses[k].weight)
    total = present + (1 - label.existence * survival_of(step, label))
    if not present > least_existence(step, label) * total:
        drop_label(step, index)
        return 0

    least = step.limits.candidate_threshold if label.track == NONE else step.limits.component_threshold
    least = max(least * present, least_existence(step, label) * total)
    if label.track == NONE and step.limits.scales_candidate_threshold:
        least *= heaviest / present
    count = keep_heavy(hypotheses, count, min(least, heaviest))
    written = <Component*>reserve(arena, min(count, step.limits.max_components + 1) * model.stride)
    label.count = write_components(step, label, predictions, hypotheses, count, total, written)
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
    FilterStep* step, Py_ssize_t start, SingletonScratch* scratch, Arena* arena
) except -1 nogil:
    cdef Py_ssize_t index
    for index in range(start, min(start + <Py_ssize_t>BATCH, step.label_count)):
        look_ahead(step, index + <Py_ssize_t>LOOK_AHEAD)
        if step.next_members[index] == index and not (divides(&step.model) and step.gates[index].divisions):
            update_label(step, index, scratch, arena)
    return 0


def update_singletons(Density density):
    """Update the singletons. Writes their components and buckets, and adds to their detections' tallies."""
    cdef FilterStep* step = &density.step
    cdef vector[SingletonScratch] scratches
    cdef Py_ssize_t index
    scratches.resize(step.threads)
    for index in range(step.threads):
        scratches[index].predictions.resize(step.limits.max_components)
        scratches[index].hypotheses.resize(step.limits.max_components * (step.limits.max_pairs + 1))
    for index in prange(0, step.label_count, BATCH, nogil=True, num_threads=step.threads, schedule="dynamic"):
        update_batch(step, index, &scratches[threadid()], &step.posterior_arenas[threadid()])
