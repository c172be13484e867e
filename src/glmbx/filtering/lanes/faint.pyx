"""The faint lane: weak, unconfirmed histories, as a Poisson intensity (Williams's recycling, 2012).

A component of weight w adds w P_S P_D g(z) to the intensity of new objects at each detection z that no sure
label took. Its children are its miss, of weight w P_S (1 - P_D), and its share of each such detection. That
ignores that only one of them can be true, which matters little while all are unlikely. So a component whose
hits together reach `faint_existence` becomes a label instead, before its update.
"""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.association.gates cimport (
    TOGETHER, Gating, Hit, Query, check_gatings, gate_together, start_gatings
)
from glmbx.filtering.density.product cimport BATCH, Density, batch_count, batch_stop, start_label, stint
from glmbx.filtering.density.records cimport FAINT_UNIT, FaintBatch, FaintChild, FilterStep, Label
from glmbx.models.records cimport NONE, component_at, stride_of
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.atomic cimport atomic_add
from glmbx.native.memory cimport prefetch


cdef cppclass FaintScratch:
    vector[FaintChild] children
    int32_t promoted[BATCH]
    char own_cache_line[128]


cdef inline int gate_a_few(
    FilterStep* step, Py_ssize_t first, int count, Gating* gating, FaintScratch* scratch, FaintBatch* made
) except -1 nogil:
    cdef Query* query
    cdef Hit* hit
    cdef double totals[TOGETHER]
    cdef double missed
    cdef Py_ssize_t k, kept = made.child_count
    for k in range(0, count * stride_of(&step.model), 64):
        prefetch(<char*>component_at(&step.model, step.faint.components, first + count) + k)
    for k in range(count):
        query, totals[k] = &gating.queries[k], 0
        query.prior = component_at(&step.model, step.faint.components, first + k)
        query.alive = query.prior.weight * step.model.motion.survival
        query.present, query.worth = 0, 1
    cdef Py_ssize_t hit_count = gate_together(step, True, gating, count)
    if <Py_ssize_t>scratch.children.size() < kept + hit_count + count:
        scratch.children.resize(2 * (kept + hit_count + count))
    cdef FaintChild* children = scratch.children.data()
    for k in range(hit_count):
        hit = &gating.hits[k]
        hit.factor *= gating.queries[hit.query].alive * step.scan.contests[hit.point].inverse_intensity
        totals[hit.query] += hit.factor * step.scan.contests[hit.point].open
    for k in range(hit_count):
        hit = &gating.hits[k]
        if totals[hit.query] < step.limits.faint_existence:
            children[kept] = FaintChild(hit.factor, first + hit.query, hit.point)
            kept += 1
            if step.threads > 1:
                atomic_add(&step.scan.contests[hit.point].faint, <long long>(hit.factor * FAINT_UNIT))
            else:
                step.scan.contests[hit.point].faint += <long long>(hit.factor * FAINT_UNIT)
    for k in range(count):
        missed = gating.queries[k].alive * gating.queries[k].miss
        children[kept], scratch.promoted[made.promoted_count] = FaintChild(missed, first + k, NONE), first + k
        kept += (missed > step.least_faint) & (totals[k] < step.limits.faint_existence)
        made.promoted_count += not totals[k] < step.limits.faint_existence
    made.child_count = kept
    return 0


cdef int gate_batch(
    FilterStep* step, Py_ssize_t batch, Gating* gating, FaintScratch* scratch, Arena* arena
) except -1 nogil:
    cdef Py_ssize_t k, first = batch * <Py_ssize_t>BATCH, stop = batch_stop(batch, step.faint.count)
    cdef FaintBatch made = FaintBatch(NULL, NULL, 0, 0)
    while first < stop:
        gate_a_few(step, first, min(<Py_ssize_t>TOGETHER, stop - first), gating, scratch, &made)
        first += TOGETHER
    made.children = <FaintChild*>allocate(arena, made.child_count * sizeof(FaintChild))
    made.promoted = <int32_t*>allocate(arena, made.promoted_count * sizeof(int32_t))
    for k in range(made.child_count):
        made.children[k] = scratch.children[k]
    for k in range(made.promoted_count):
        made.promoted[k] = scratch.promoted[k]
    step.faint_batches[batch] = made
    return 0


cdef void promote(const FilterStep* step, const FaintBatch* made, Label* labels) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(made.promoted_count):
        start_label(&labels[k], component_at(&step.model, step.faint.components, made.promoted[k]))
        labels[k].existence = labels[k].components.weight
        labels[k].origin = step.faint.origins[made.promoted[k]]
        labels[k].first_node = step.first_faint_node + made.promoted[k]


def gate_faint(Density density):
    """Gate the faint components, and append those that have earned a label to the general lane.

    Writes `faint_batches`, and each contest's `faint`.
    """
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t batch, batches = batch_count(step.faint.count)
    cdef vector[Gating] gatings
    cdef vector[FaintScratch] scratches
    cdef vector[Py_ssize_t] firsts
    if not batches:
        return
    start_gatings(step, step.limits.least_faint, &gatings)
    scratches.resize(step.threads)
    for batch in prange(
        batches, nogil=True, num_threads=step.threads, schedule="dynamic", chunksize=stint(step, batches)
    ):
        gate_batch(step, batch, &gatings[threadid()], &scratches[threadid()], &step.pair_arenas[threadid()])
    check_gatings(density, &gatings)
    firsts.assign(batches + 1, step.label_count)
    for batch in range(batches):
        firsts[batch + 1] = firsts[batch] + step.faint_batches[batch].promoted_count
    density.widen_general_lane(firsts[batches])
    for batch in prange(batches, nogil=True, num_threads=step.threads, schedule="static"):
        promote(step, &step.faint_batches[batch], step.labels + firsts[batch])
