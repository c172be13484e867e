from libc.stdint cimport int32_t

from glmbx.tracking.atomic cimport atomic_add
from glmbx.tracking.density cimport Scan, patch_at
from glmbx.tracking.records cimport CERTAIN, NONE, Component, Label, Parameters, component_at


cdef inline bint is_inside(const Parameters* p, const Component* component) noexcept nogil:
    cdef int a
    for a in range(p.dimensions):
        if not p.low[a] <= component.axis[a].position <= p.high[a]:
            return False
    return True


cdef inline void settle_label(const Scan* scan, int32_t index, bint in_best_hypothesis) noexcept nogil:
    """While a label's posterior is in the cache: note what it took, whether to report it, and its patch."""
    cdef Label* label = &scan.labels[index]
    cdef const Component* component
    cdef int c
    for c in range(label.count):
        component = component_at(&scan.p, label.components, c)
        if component.detection != NONE:
            if scan.shared_detections[component.detection] == NONE:
                scan.detections[component.detection].taken += <long long>(component.weight * CERTAIN)
            else:
                atomic_add(&scan.detections[component.detection].taken, <long long>(component.weight * CERTAIN))
    cdef double needed = scan.p.confirm_existence if label.track == NONE else scan.p.keep_existence
    # An object that is missed outside the region has left.
    label.reported = label.existence >= needed and (
        label.components.detection != NONE or is_inside(&scan.p, label.components)
    )
    label.detection = label.components.detection if in_best_hypothesis else NONE
    if label.reported and label.detection != NONE:
        if scan.shared_detections[label.detection] == NONE:
            scan.detections[label.detection].reports = 1
        else:
            atomic_add(&scan.detections[label.detection].reports, 1)
    scan.patches[index] = patch_at(scan, label.components)
