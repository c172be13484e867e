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


cdef inline void drop_label(const Scan* scan, int32_t index) noexcept nogil:
    """Call while the label still has its prior components."""
    cdef Label* label = &scan.labels[index]
    if label.track != NONE and is_inside(&scan.p, label.components):
        atomic_add(scan.tracks_ended, 1)
    label.count = 0
    scan.patches[index] = NONE


cdef inline bint is_reported(const Scan* scan, const Label* label) noexcept nogil:
    if label.components.detection == NONE and not is_inside(&scan.p, label.components):
        return False  # it has left
    if label.track == NONE:
        return label.existence >= scan.p.confirm_existence
    if label.components.detection == NONE:
        return label.existence >= scan.coasting_existence
    return label.existence >= min(0.5, scan.p.confirm_existence)


cdef inline void settle_label(const Scan* scan, int32_t index, bint in_best_hypothesis) noexcept nogil:
    """While a label's posterior is in the cache: note what it took, whether to report it, and its patch."""
    cdef Label* label = &scan.labels[index]
    cdef const Component* component
    cdef long long weight
    cdef int c
    for c in range(label.count):
        component = component_at(&scan.p, label.components, c)
        if component.detection != NONE:
            weight = <long long>(component.weight * CERTAIN)
            if scan.shared_detections[component.detection] == NONE:
                scan.detections[component.detection].taken += weight
            else:
                atomic_add(&scan.detections[component.detection].taken, weight)
    label.reported = is_reported(scan, label)
    label.detection = label.components.detection if in_best_hypothesis else NONE
    if label.reported and label.detection != NONE:
        if scan.shared_detections[label.detection] == NONE:
            scan.detections[label.detection].reports = 1
        else:
            atomic_add(&scan.detections[label.detection].reports, 1)
    scan.patches[index] = patch_at(scan, label.components)
