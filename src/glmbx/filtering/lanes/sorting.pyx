"""Put each label, faint history and new object of a scan in its lane, and the lanes in spatial order."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.birth.birth_map cimport Intensity, intensity_of
from glmbx.filtering.birth.newborns cimport (
    birth_existence, newborn_components, start_newborn, unexplained, write_newborn
)
from glmbx.filtering.density.product cimport (
    BATCH, LOOK_AHEAD, Density, as_origin, batch_count, batch_stop, bucket_at, bucket_count,
    contest_measurement, detection_of, start_label
)
from glmbx.filtering.density.records cimport (
    UNREPORTED, FaintBatch, FaintChild, FaintLane, FilterStep, Label, SureLabel
)
from glmbx.filtering.estimation.estimate cimport LIKELY
from glmbx.models.contract cimport copy_component, correct, passes_by, predict, start_at
from glmbx.models.records cimport NONE, Component, Prediction, component_at, divides
from glmbx.native.arena cimport Arena
from glmbx.native.buckets cimport bucket_order
from glmbx.native.memory cimport at_least, prefetch

cdef enum:
    # In place of a general label's or a new object's bucket.
    TO_SURE = NONE - 1
    TO_FAINT = NONE - 2


cdef struct Places:
    # For one batch: how many sure labels and faint components it makes, and then where the first of each
    # goes.
    Py_ssize_t sure
    Py_ssize_t faint


cdef int add_missed_sisters(Density density) except -1:
    """Append a label for each second daughter that was missed."""
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t index, old = step.label_count
    cdef Component* sister
    cdef Label* label
    density.labels.resize(max(density.labels.size(), <size_t>(2 * old)))
    step.labels = density.labels.data()
    for index in range(old):
        sister = step.sisters[index]
        if sister != NULL and sister.weight > step.limits.prune_threshold:
            label = &step.labels[step.label_count]
            start_label(label, sister)
            label.existence, label.origin = sister.weight, as_origin(step.labels[index].track)
            step.buckets[step.label_count] = bucket_at(step, sister)
            step.label_count += 1
    return 0


cdef inline bint may_be_sure(const FilterStep* step, const Label* label) noexcept nogil:
    return (
        (label.count == 1) & (label.track != NONE) & (label.existence >= LIKELY)
        & (step.limits.most_doubt > 0)
        & ((label.joint == NULL) | (label.existence > 1 - step.limits.most_doubt))
    ) and label.detection == label.components.detection and (label.reported or label.detection == NONE)


cdef Places route_labels(FilterStep* step, Py_ssize_t batch) noexcept nogil:
    cdef Places made = Places(0, 0)
    cdef const Label* label
    cdef Py_ssize_t index
    for index in range(batch * <Py_ssize_t>BATCH, batch_stop(batch, step.label_count)):
        label = &step.labels[index]
        if may_be_sure(step, label):
            step.buckets[index] = TO_SURE
            made.sure += 1
        elif label.count and label.track == NONE and label.is_tentative and label.existence < (
            step.limits.faint_existence if label.count == 1 else step.limits.faint_mixture_existence
        ):
            step.buckets[index] = TO_FAINT
            made.faint += label.count
    return made


cdef Places route_newborns(FilterStep* step, Py_ssize_t batch) noexcept nogil:
    cdef int32_t* buckets = step.buckets + step.label_count
    cdef Places made = Places(0, 0)
    cdef Component born
    cdef double existence
    cdef Py_ssize_t contest
    for contest in range(batch * <Py_ssize_t>BATCH, batch_stop(batch, step.scan.contest_count)):
        existence = birth_existence(step, contest)
        if (existence >= step.limits.faint_existence) & (existence > 0):
            start_at(&step.model, contest_measurement(step, contest), &born)
            buckets[contest] = bucket_at(step, &born)
        else:
            buckets[contest] = NONE + (existence > 0) * (TO_FAINT - NONE)
            made.faint += existence > 0
    made.faint *= newborn_components(step)
    return made


cdef Places route_children(FilterStep* step, Py_ssize_t batch) noexcept nogil:
    """Give each faint hit its share of its detection, and keep the children that are heavy enough."""
    cdef FaintBatch* made = &step.faint_batches[batch]
    cdef FaintChild child
    cdef int32_t k, kept = 0
    for k in range(made.child_count):
        child = made.children[k]
        if child.contest != NONE:
            child.weight *= unexplained(step, child.contest)
        made.children[kept] = child
        kept += child.weight > step.least_faint
    made.child_count = kept
    return Places(0, kept)


cdef inline void promote(FilterStep* step, const Label* label, Py_ssize_t slot) noexcept nogil:
    cdef const Component* only = label.components
    cdef float linked = min(label.link_probability, <float>1)
    cdef bint is_seen = only.detection != NONE
    step.next_sure.labels[slot] = SureLabel(
        label.existence, label.track, label.origin, only.detection, only.parent, linked,
        1 - linked if is_seen and linked < 1 else 0,
    )
    copy_component(&step.model, component_at(&step.model, step.next_sure.components, slot), only)
    step.sure_buckets[slot] = bucket_at(step, only) if step.sorts_sure else 0
    step.sure_rows[slot] = NONE if label.reported else UNREPORTED
    if is_seen:
        step.sure_rows[slot] = step.scan.sieve.cells.points[only.detection].row


cdef void move_labels(FilterStep* step, Py_ssize_t batch, Places at, const FaintLane* faint) noexcept nogil:
    cdef const Label* label
    cdef Py_ssize_t index, c
    for index in range(batch * <Py_ssize_t>BATCH, batch_stop(batch, step.label_count)):
        label = &step.labels[index]
        if step.buckets[index] == TO_SURE:
            promote(step, label, at.sure)
            at.sure += 1
        for c in range(label.count if step.buckets[index] == TO_FAINT else 0):
            copy_component(
                &step.model, component_at(&step.model, faint.components, at.faint),
                component_at(&step.model, label.components, c),
            )
            faint.origins[at.faint] = label.origin
            at.faint += 1


cdef void move_newborns(
    const FilterStep* step, const Intensity* intensity, Py_ssize_t batch, Py_ssize_t at,
    const FaintLane* faint,
) noexcept nogil:
    cdef int32_t chosen[BATCH]
    cdef Py_ssize_t k, count = 0, each = newborn_components(step)
    for k in range(batch * <Py_ssize_t>BATCH, batch_stop(batch, step.scan.contest_count)):
        chosen[count] = k
        count += step.buckets[step.label_count + k] == TO_FAINT
    for k in range(count):
        faint.origins[at] = faint.origins[at + each - 1] = write_newborn(
            step, intensity, chosen[k], birth_existence(step, chosen[k]),
            component_at(&step.model, faint.components, at),
        )
        at += each


cdef void move_children(
    const FilterStep* step, Py_ssize_t batch, Py_ssize_t at, const FaintLane* faint
) noexcept nogil:
    cdef const FaintBatch* made = &step.faint_batches[batch]
    cdef const FaintChild* child
    cdef const Component* prior
    cdef const double* measurement
    cdef Component* posterior
    cdef Prediction ahead
    cdef int32_t k, detection
    for k in range(made.child_count):
        child = &made.children[min(k + 2 * LOOK_AHEAD, made.child_count - 1)]
        prefetch(component_at(&step.model, step.faint.components, child.source))
        prefetch(<char*>component_at(&step.model, step.faint.components, child.source) + 64)
        prefetch(step.scan.contest_sieve.cells.points + child.contest)
        child, posterior = &made.children[k], component_at(&step.model, faint.components, at + k)
        prior = component_at(&step.model, step.faint.components, child.source)
        detection, measurement = NONE, <const double*>NULL
        if child.contest != NONE:
            detection = detection_of(step, child.contest)
            measurement = contest_measurement(step, child.contest)
        if passes_by(&step.model, prior):
            copy_component(&step.model, posterior, prior)
        else:
            predict(&step.model, prior, &ahead)
            correct(&step.model, &ahead, measurement, posterior)
        posterior.weight, posterior.detection = child.weight, detection
        posterior.parent = step.first_faint_node + child.source
        faint.origins[at + k] = step.faint.origins[child.source]


cdef int gather_labels(
    FilterStep* step, const Intensity* intensity, const int32_t* order, Py_ssize_t count, Label* gathered,
    Arena* arena,
) except -1 nogil:
    cdef Py_ssize_t k
    for k in range(count):
        if order[k] < step.label_count:
            gathered[k] = step.labels[order[k]]
        else:
            start_newborn(step, intensity, order[k] - step.label_count, &gathered[k], arena)
    return 0


def sort_into_lanes(Density density, births, double present):
    """End a scan's update. `present` is the density of undetected objects that were there from the start."""
    cdef FilterStep* step = &density.step
    cdef Intensity intensity = intensity_of(births)
    intensity.present = present
    if divides(&step.model):
        add_missed_sisters(density)
    # The batches are those of the labels, then of the contests, and then of the faint components.
    cdef Py_ssize_t batch, newborns = batch_count(step.label_count)
    cdef Py_ssize_t children = newborns + batch_count(step.scan.contest_count)
    cdef Py_ssize_t kept, batches = children + batch_count(step.faint.count)
    cdef vector[Places] places
    cdef Places own, total = Places(step.next_sure.count, 0)
    places.resize(batches)
    for batch in prange(batches, nogil=True, num_threads=step.threads, schedule="dynamic"):
        if batch < newborns:
            places[batch] = route_labels(step, batch)
        elif batch < children:
            places[batch] = route_newborns(step, batch - newborns)
        else:
            places[batch] = route_children(step, batch - children)
    for batch in range(batches):
        own, places[batch] = places[batch], total
        total = Places(total.sure + own.sure, total.faint + own.faint)

    cdef FaintLane faint
    cdef int32_t* order = density.order.data()
    cdef vector[int32_t] starts
    cdef Label* gathered
    density.widen_sure_lane(total.sure)
    density.spare_faint_lane(total.faint, &faint)
    starts.resize(bucket_count(step) + 1)
    with nogil:
        for batch in prange(batches, num_threads=step.threads, schedule="dynamic"):
            if batch < newborns:
                move_labels(step, batch, places[batch], &faint)
            elif batch < children:
                move_newborns(step, &intensity, batch - newborns, places[batch].faint, &faint)
            else:
                move_children(step, batch - children, places[batch].faint, &faint)
        step.next_sure.count = total.sure
        step.next_sure.live = bucket_order(
            step.sure_buckets, total.sure, bucket_count(step) if step.sorts_sure else 1,
            step.next_sure.order, starts.data(), step.threads,
        )
        kept = bucket_order(
            step.buckets, step.label_count + step.scan.contest_count, bucket_count(step), order,
            starts.data(), step.threads,
        )
        gathered = at_least(density.spare_labels, kept)
        for batch in prange(0, kept, BATCH, num_threads=step.threads, schedule="dynamic"):
            gather_labels(
                step, &intensity, order + batch, min(<Py_ssize_t>BATCH, kept - batch), gathered + batch,
                &step.posterior_arenas[threadid()],
            )
    density.adopt_spare_lanes(step.next_sure, kept, faint)
