"""Approximate association probabilities, by belief propagation (Williams and Lau, 2014).

They decide the groups, and tell each group how likely the others are to take its detections.
Only the pairs of detections that several labels gate take part.
"""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.filtering.association.messages cimport send_to_detections, send_with_divisions
from glmbx.filtering.density.product cimport BATCH, Density
from glmbx.filtering.density.records cimport Contest, FilterStep, Gate, Pair, Rivals
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.memory cimport at_least

cdef enum:
    PASSES = 5
    # A detection whose messages sum to less than this times `link_threshold` gets one pass only.
    SETTLED_MESSAGE = 10

cdef double MOST_SETTLED_MESSAGE = 0.1


ctypedef Pair* PairPointer


cdef cbool by_label(const PairPointer& a, const PairPointer& b) noexcept nogil:
    return a.label < b.label


cdef inline int list_rivals(Contest* contest, Rivals* rivals, Arena* arena) except -1 nogil:
    """Sort the contest's pairs. Threads added them in any order, and sums must not depend on that."""
    cdef Pair* pair = contest.pairs
    cdef int32_t k, count = 0
    cdef bint is_sorted = True
    while pair != NULL:
        pair, count = pair.next, count + 1
    rivals.pairs, rivals.count = <Pair**>allocate(arena, count * sizeof(PairPointer)), count
    pair = contest.pairs
    for k in range(count - 1, -1, -1):  # one thread leaves the last label first
        is_sorted &= k == count - 1 or pair.label < rivals.pairs[k + 1].label
        rivals.pairs[k], pair = pair, pair.next
    if not is_sorted:
        sort(rivals.pairs, rivals.pairs + count, by_label)
        contest.pairs = NULL
        for k in range(count):
            rivals.pairs[k].next, contest.pairs = contest.pairs, rivals.pairs[k]
    return 0


cdef inline double send_to_labels(const Rivals* rivals) noexcept nogil:
    """Set to_label = 1 / (1 + the other labels' to_detection), and return the sum of to_detection."""
    cdef double total = 0
    cdef int32_t k
    for k in range(rivals.count):
        total += rivals.pairs[k].to_detection
    for k in range(rivals.count):
        rivals.pairs[k].to_label = <float>1 / <float>(1 + (total - rivals.pairs[k].to_detection))
    return total


cdef inline void send_from_label(const Gate* gate) noexcept nogil:
    if gate.divisions:
        send_with_divisions(gate)
    else:
        send_to_detections(gate)


cdef inline int first_pass(FilterStep* step, int32_t contest, Rivals* rivals, Arena* arena) except -1 nogil:
    """Make a detection's first pass. Mark its labels for more passes, unless its messages are weak."""
    cdef int32_t k
    rivals.is_unsettled = False
    list_rivals(&step.scan.contests[contest], rivals, arena)
    if send_to_labels(rivals) < min(SETTLED_MESSAGE * step.limits.link_threshold, MOST_SETTLED_MESSAGE):
        return 0
    for k in range(rivals.count):
        # The message of a label with one pair never changes.
        if step.gates[rivals.pairs[k].label].count > 1:
            step.unsettled[rivals.pairs[k].label] = 0
            rivals.is_unsettled = True
    return 0


def propagate_beliefs(Density density):
    """Pass the messages. A pair's probability is then to_detection / (1 + their sum on its detection).

    Writes both messages of each pair, sorts each detection's pairs, and lists the shared detections.
    """
    cdef FilterStep* step = &density.step
    cdef vector[int32_t] labels
    cdef Py_ssize_t k, label_count, detection_count
    cdef int _pass, threads = step.threads
    density.select(step.scan.shared, step.scan.contest_count, &density.contested)
    detection_count = density.contested.size()
    cdef Rivals* rivals = at_least(density.rivals, detection_count)
    for k in prange(detection_count, nogil=True, num_threads=threads, schedule="dynamic", chunksize=BATCH):
        first_pass(step, density.contested[k], &rivals[k], &step.pair_arenas[threadid()])

    density.select(step.unsettled, step.label_count, &labels)
    label_count = labels.size()
    with nogil:
        for _pass in range(PASSES if label_count else 0):
            if _pass:
                for k in prange(detection_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                    if rivals[k].is_unsettled:
                        send_to_labels(&rivals[k])
            for k in prange(label_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                send_from_label(&step.gates[labels[k]])
