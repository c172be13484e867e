from libc.stdint cimport int32_t

from glmbx.tracking.density cimport Scan, band_at
from glmbx.tracking.records cimport NONE, Component, Label, Parameters


cdef inline bint has_left(const Parameters* p, const Component* component) noexcept nogil:
    """Missed, and outside the region."""
    cdef int a
    if component.detection == NONE:
        for a in range(p.dimensions):
            if not p.low[a] <= component.axis[a].position <= p.high[a]:
                return True
    return False


cdef inline void settle_label(const Scan* scan, int32_t index, bint in_best_hypothesis) noexcept nogil:
    """Decide, while its posterior is in the cache, whether a label is reported and where it is stored."""
    cdef Label* label = &scan.labels[index]
    cdef double needed = scan.p.confirm_existence if label.track == NONE else scan.p.keep_existence
    label.reported = label.existence >= needed and not has_left(&scan.p, label.components)
    label.detection = label.components.detection if in_best_hypothesis else NONE
    if label.reported and label.detection != NONE:
        scan.detections[label.detection].reported = True
    scan.bands[index] = band_at(scan, label.components)
