"""Split the labels into groups of bounded size, and give each detection to one group."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.tracking.density cimport Density, Scan
from glmbx.tracking.records cimport NONE, Detection, Label, Pair


cdef struct Link:
    float strength
    int32_t first
    int32_t second


cdef struct Idler:
    # A member of last frame's group that gates nothing now.
    size_t joint
    int32_t label


cdef cppclass Finds:
    vector[Link] links
    vector[Idler] idlers
    char own_cache_line[128]


cdef cbool stronger(const Link& a, const Link& b) noexcept nogil:
    if a.strength != b.strength:
        return a.strength > b.strength
    return a.first < b.first if a.first != b.first else a.second < b.second


cdef cbool by_group(const Idler& a, const Idler& b) noexcept nogil:
    return a.joint < b.joint if a.joint != b.joint else a.label < b.label


cdef inline Pair* strongest_pair(const Detection* detection) noexcept nogil:
    cdef Pair* best = detection.pairs
    cdef Pair* pair = best.next
    while pair != NULL:
        if pair.claim > best.claim:
            best = pair
        pair = pair.next
    return best


cdef int link_rivals(const Scan* scan, const Detection* detection, Finds* finds) except -1 nogil:
    """Link the detection's likeliest label to each other that may well have made it."""
    cdef Pair* best = strongest_pair(detection)
    cdef Pair* pair = detection.pairs
    cdef double total = 1
    while pair != NULL:
        total += pair.claim
        pair = pair.next
    pair = detection.pairs
    while pair != NULL:
        if pair != best and pair.claim >= scan.p.link_threshold * total:
            finds.links.push_back(Link(pair.claim / total, best.label, pair.label))
        pair = pair.next
    return 0


cdef inline int note_idler(const Scan* scan, int32_t index, Finds* finds) except -1 nogil:
    cdef const Label* label = &scan.labels[index]
    if scan.gates[index].count == 0 and label.joint != NULL and label.existence**2 >= scan.p.link_threshold:
        finds.idlers.push_back(Idler(<size_t>label.joint, index))
    return 0


cdef int link_idlers(const Scan* scan, vector[Idler]* idlers, vector[Link]* links) except -1 nogil:
    """A frame in which they were all missed is no reason to forget how labels depend on each other."""
    cdef size_t k
    cdef int32_t first, second
    sort(idlers.begin(), idlers.end(), by_group)
    for k in range(1, idlers.size()):
        if idlers[0][k].joint == idlers[0][k - 1].joint:
            first, second = idlers[0][k - 1].label, idlers[0][k].label
            links.push_back(Link(scan.labels[first].existence * scan.labels[second].existence, first, second))
    return 0


cdef inline int32_t find_leader(int32_t* leaders, int32_t label) noexcept nogil:
    while leaders[label] != label:
        leaders[label] = leaders[leaders[label]]
        label = leaders[label]
    return label


cdef inline void set_apart(const Scan* scan, int32_t* sizes, int32_t label) noexcept nogil:
    scan.leaders[label] = scan.next_members[label] = label
    sizes[label] = 1


cdef void join(const Scan* scan, int32_t* sizes, const vector[Link]* links, Py_ssize_t cap) noexcept nogil:
    cdef size_t k
    cdef int32_t low, high
    for k in range(links.size()):
        low = find_leader(scan.leaders, links[0][k].first)
        high = find_leader(scan.leaders, links[0][k].second)
        if low > high:
            low, high = high, low
        if low != high and sizes[low] + sizes[high] <= cap:
            scan.leaders[high] = low
            sizes[low] += sizes[high]
            scan.next_members[low], scan.next_members[high] = scan.next_members[high], scan.next_members[low]


cdef int join_under_cap(const Scan* scan, int32_t* sizes, const vector[Link]* links) except -1 nogil:
    """Join the strongest links first. Order matters only where the cap binds, so only those are sorted."""
    cdef vector[Link] crowded
    cdef size_t k
    join(scan, sizes, links, scan.label_count)
    for k in range(links.size()):
        if sizes[find_leader(scan.leaders, links[0][k].first)] > scan.p.max_group_size:
            crowded.push_back(links[0][k])
    for k in range(crowded.size()):
        set_apart(scan, sizes, crowded[k].first)
        set_apart(scan, sizes, crowded[k].second)
    sort(crowded.begin(), crowded.end(), stronger)
    join(scan, sizes, &crowded, scan.p.max_group_size)
    return 0


cdef inline int32_t leader_of(const Scan* scan, int32_t label) noexcept nogil:
    while scan.leaders[label] != label:
        label = scan.leaders[label]
    return label


cdef void cut_outside_pairs(const Scan* scan, const Detection* detection) noexcept nogil:
    cdef int32_t owner = leader_of(scan, strongest_pair(detection).label)
    cdef Pair* pair = detection.pairs
    while pair != NULL:
        if leader_of(scan, pair.label) != owner:
            pair.ratio = 0
        pair = pair.next


def partition(Density density, const int32_t[::1] given_leaders=None):
    """Group the labels by association probability, or put each with its given leader."""
    cdef Scan* scan = &density.scan
    cdef const int32_t* contested = density.contested.data()
    cdef Py_ssize_t k, contested_count = density.contested.size()
    cdef int32_t* sizes = scan.shared_labels  # free since the beliefs were propagated
    cdef vector[Finds] finds
    cdef Finds* found
    finds.resize(scan.threads)
    found = &finds[0]

    for k in prange(scan.label_count, nogil=True, num_threads=scan.threads, schedule="static"):
        set_apart(scan, sizes, k)
        note_idler(scan, k, &finds[threadid()])
    if given_leaders is None:
        for k in prange(
            contested_count, nogil=True, num_threads=scan.threads, schedule="dynamic", chunksize=1024
        ):
            link_rivals(scan, &scan.detections[contested[k]], &finds[threadid()])
        for k in range(1, scan.threads):
            found.links.insert(found.links.end(), finds[k].links.begin(), finds[k].links.end())
            found.idlers.insert(found.idlers.end(), finds[k].idlers.begin(), finds[k].idlers.end())
        link_idlers(scan, &found.idlers, &found.links)
    else:
        for k in range(scan.label_count):
            if given_leaders[k] != k:
                found.links.push_back(Link(1, given_leaders[k], k))

    with nogil:
        join_under_cap(scan, sizes, &found.links)
        for k in prange(contested_count, num_threads=scan.threads, schedule="dynamic", chunksize=1024):
            cut_outside_pairs(scan, &scan.detections[contested[k]])
        for k in prange(scan.label_count, num_threads=scan.threads, schedule="static"):
            sizes[k] = 0 if scan.leaders[k] == k and sizes[k] > 1 else NONE
    density.select(sizes, scan.label_count, &density.group_leaders)
