"""Compare a scan with what the tracks predicted of it. Both kernels only read the density."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t

from glmbx.filtering.birth.newborns cimport birth_existence
from glmbx.filtering.density.product cimport Density, contest_measurement, measurement_at, survival_of
from glmbx.filtering.density.records cimport FilterStep, Gate, Label, Outcome
from glmbx.filtering.estimation.columns cimport address
from glmbx.filtering.estimation.estimate cimport LIKELY
from glmbx.models.contract cimport add_innovation, foresee, is_inside, located_at, position_of
from glmbx.models.records cimport MAX_COLUMNS, NONE, Component, Innovations, Prediction, Sight, component_at

import numpy as np

SUMS = np.dtype(
    [(name, "f8") for name in ("in_view", "expected_hits", "hits", "squared_distance")]
    + [(name, "f8", MAX_COLUMNS) for name in ("total", "in_sds", "squares")]
)

cdef enum:
    SAMPLE = 64  # labels in a scan


cdef struct Sums:
    double in_view
    double expected_hits
    Innovations innovations


cdef inline bint is_judged(const FilterStep* step, const double* core, const Component* state) noexcept nogil:
    cdef int a
    for a in range(step.model.dimensions):
        if not core[2 * a] <= position_of(&step.model, state, a) < core[2 * a + 1]:
            return False
    return is_inside(&step.model, state)


cdef inline void note_sight(Sums* sums, Sight sight, double alive) noexcept nogil:
    sums.in_view += alive * sight.in_view
    sums.expected_hits += alive * sight.detection


cdef void judge_sure(const FilterStep* step, Py_ssize_t slot, const double* core, Sums* sums) noexcept nogil:
    cdef int32_t own = step.sure.order[slot], detection = step.next_sure.labels[slot].detection
    cdef const Component* prior = component_at(&step.model, step.sure.components, own)
    cdef double alive = step.sure.labels[own].existence * step.model.motion.survival
    cdef Prediction ahead
    if step.next_sure.labels[slot].track != NONE and alive >= LIKELY and is_judged(step, core, prior):
        note_sight(sums, foresee(&step.model, prior, &ahead), alive)
        if detection != NONE:
            add_innovation(&step.model, &ahead, measurement_at(step, detection), 1, &sums.innovations)


cdef inline double weight_of(const FilterStep* step, Py_ssize_t index, const Outcome* outcome) noexcept nogil:
    cdef const Label* label = &step.labels[index]
    cdef double weight = component_at(&step.model, label.components, outcome.component).weight
    weight *= survival_of(step, label) * outcome.factor
    return weight if outcome.pair == NONE else weight * step.gates[index].pairs[outcome.pair].to_label


cdef void judge_label(
    const FilterStep* step, Py_ssize_t index, const double* core, Sums* sums
) noexcept nogil:
    cdef const Label* label = &step.labels[index]
    cdef const Gate* gate = &step.gates[index]
    cdef const Outcome* outcome
    cdef const Component* prior
    cdef Prediction ahead
    cdef double survival = survival_of(step, label), total = 1 - label.existence * survival
    cdef int k, predicted = NONE
    if label.track == NONE or total > 1 - LIKELY or not is_judged(step, core, label.components):
        return
    for k in range(gate.outcome_count):
        total += weight_of(step, index, &gate.outcomes[k])
    for k in range(gate.outcome_count if total > 0 else 0):
        outcome = &gate.outcomes[k]
        if outcome.component != predicted:
            predicted = outcome.component
            prior = component_at(&step.model, label.components, predicted)
            note_sight(sums, foresee(&step.model, prior, &ahead), prior.weight * survival)
        if outcome.pair != NONE:
            add_innovation(
                &step.model, &ahead, measurement_at(step, gate.pairs[outcome.pair].detection),
                weight_of(step, index, outcome) / total, &sums.innovations,
            )


def add_innovations(Density density, core, sums, int sensor):
    """Add a sample of the tracks in the box `core` to a sensor's SUMS, once beliefs have been propagated.

    Each association counts by its marginal probability.
    """
    cdef const FilterStep* step = &density.step
    cdef const double* box = <const double*>address(core)
    cdef Sums* own = <Sums*>address(sums) + sensor
    cdef Py_ssize_t count = step.sure.live + step.label_count, stride = 1 + count // <Py_ssize_t>SAMPLE
    cdef Py_ssize_t item = step.seed % stride
    while item < count:
        if item < step.sure.live:
            judge_sure(step, item, box, own)
        else:
            judge_label(step, item - step.sure.live, box, own)
        item += stride


cdef inline bint lies_in(
    const FilterStep* step, const double* core, const double* measurement
) noexcept nogil:
    cdef const double* position = located_at(&step.model, measurement)
    cdef bint is_in = True
    cdef int a
    for a in range(step.model.dimensions):
        is_in &= (core[2 * a] <= position[a]) & (position[a] < core[2 * a + 1])
    return is_in


cdef inline bint is_unused(const FilterStep* step, Py_ssize_t contest) noexcept nogil:
    cdef double least = step.limits.confirm_existence
    if step.scan.contests[contest].birth_share >= least and birth_existence(step, contest) >= least:
        return False
    return step.scan.contests[contest].reports == 0


def count_unused(Density density, core):
    """Return the detections in the box, and those that no reported track took or started from."""
    cdef const FilterStep* step = &density.step
    cdef const double* box = <const double*>address(core)
    cdef Py_ssize_t k, detections = 0, unused = 0
    for k in prange(step.scan.count, nogil=True, num_threads=step.threads, schedule="static"):
        detections += lies_in(step, box, measurement_at(step, k))
    for k in prange(step.scan.contest_count, nogil=True, num_threads=step.threads, schedule="static"):
        unused += is_unused(step, k) & lies_in(step, box, contest_measurement(step, k))
    return detections, unused
