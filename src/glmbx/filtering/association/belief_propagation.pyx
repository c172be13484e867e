"""Approximate association probabilities, by belief propagation (Williams and Lau, 2014).

They decide the groups, and tell each group how likely the others are to take its detections.
Only the pairs of detections that several labels gate take part.
"""

from cython.parallel cimport prange
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.association.messages cimport send_to_detections, send_with_divisions
from glmbx.filtering.density.product cimport BATCH, Density
from glmbx.filtering.density.records cimport Detection, FilterStep, Gate, Pair
from glmbx.models.records cimport NONE

cdef enum:
    PASSES = 5
    HASTY_PASSES = 2
    # A detection whose messages sum to less than this times `link_threshold` gets one pass only.
    SETTLED_MESSAGE = 10
    SETTLED = NONE - 1

cdef double MOST_SETTLED_MESSAGE = 0.1


cdef Pair* sorted_by_label(Pair* pairs) noexcept nogil:
    """Merge-sort the list. Threads added the pairs in any order, and sums must not depend on that."""
    if pairs.next == NULL:
        return pairs
    cdef Pair* pair = pairs.next
    if pair.next == NULL:  # as most are
        if pairs.label < pair.label:
            return pairs
        pair.next, pairs.next = pairs, <Pair*>NULL
        return pair
    cdef Pair* halves[2]
    cdef Pair** end = &pairs
    cdef int half = 0
    halves[0] = halves[1] = NULL
    while pairs != NULL:
        pair, pairs = pairs, pairs.next
        pair.next, halves[half] = halves[half], pair
        half = 1 - half
    halves[0], halves[1] = sorted_by_label(halves[0]), sorted_by_label(halves[1])
    while halves[0] != NULL and halves[1] != NULL:
        half = halves[1].label < halves[0].label
        end[0], halves[half] = halves[half], halves[half].next
        end = &end[0].next
    end[0] = halves[halves[0] == NULL]
    return pairs


cdef inline double send_to_labels(const Detection* detection) noexcept nogil:
    """Set to_label = 1 / (1 + the other labels' to_detection), and return the sum of to_detection."""
    cdef double total = 0
    cdef Pair* pair = detection.pairs
    while pair != NULL:
        total += pair.to_detection
        pair = pair.next
    pair = detection.pairs
    while pair != NULL:
        pair.to_label = 1 / (1 + (total - pair.to_detection))
        pair = pair.next
    return total


cdef inline void send_from_label(const Gate* gate) noexcept nogil:
    if gate.divisions:
        send_with_divisions(gate)
    else:
        send_to_detections(gate)


cdef inline void first_pass(FilterStep* step, int32_t index) noexcept nogil:
    """Make a detection's first pass. Mark its labels for more passes, unless its messages are weak."""
    cdef Detection* detection = &step.scan.detections[index]
    detection.pairs = sorted_by_label(detection.pairs)
    cdef Pair* pair = detection.pairs
    if send_to_labels(detection) < min(SETTLED_MESSAGE * step.limits.link_threshold, MOST_SETTLED_MESSAGE):
        step.scan.shared[index] = SETTLED
        return
    while pair != NULL:
        # The message of a label with one pair never changes.
        if step.gates[pair.label].count > 1:
            step.unsettled[pair.label] = 0
        pair = pair.next


def propagate_beliefs(Density density, bint is_hasty=False):
    """Pass the messages. A pair's probability is then to_detection / (1 + their sum on its detection).

    Writes both messages of each pair, sorts each detection's pairs, and lists the shared detections.
    """
    cdef FilterStep* step = &density.step
    cdef vector[int32_t] labels, detections
    cdef Py_ssize_t k, label_count, detection_count
    cdef int _pass, threads = step.threads
    density.select(step.scan.shared, step.scan.count, &density.contested)
    detection_count = density.contested.size()
    for k in prange(detection_count, nogil=True, num_threads=threads, schedule="dynamic", chunksize=BATCH):
        first_pass(step, density.contested[k])

    density.select(step.unsettled, step.label_count, &labels)
    density.select(step.scan.shared, step.scan.count, &detections)
    label_count, detection_count = labels.size(), detections.size()
    with nogil:
        for _pass in range(HASTY_PASSES if is_hasty else PASSES):
            if _pass:
                for k in prange(detection_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                    send_to_labels(&step.scan.detections[detections[k]])
            for k in prange(label_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                send_from_label(&step.gates[labels[k]])
