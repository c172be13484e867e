"""Split the labels into groups of bounded size."""

from cython.parallel cimport prange, threadid
from libc.math cimport log
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.tracking.density cimport BATCH, Density, Scan
from glmbx.tracking.records cimport NONE, Detection, Gate, Label, Pair

# The entropy of a label that may well not exist counts more: its groups have many more light hypotheses.
cdef double SURE = 0.98, DOUBT_FACTOR = 2.5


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


cdef struct Forest:
    int32_t* leaders
    int32_t* next_members
    int32_t* sizes
    int32_t* entropies


cdef inline void set_apart(const Forest* forest, int32_t label, int32_t entropy) noexcept nogil:
    forest.leaders[label] = forest.next_members[label] = label
    forest.sizes[label], forest.entropies[label] = 1, entropy


cdef void measure_entropy(const Scan* scan, const Forest* forest, int32_t label) noexcept nogil:
    cdef Gate* gate = &scan.gates[label]
    cdef double unit = 1000 if scan.labels[label].existence >= SURE else 1000 * DOUBT_FACTOR
    cdef double total = 1, weighted_logs = 0, weight
    cdef int k
    for k in range(gate.count):
        weight = gate.pairs[k].ratio * gate.pairs[k].vacancy
        total += weight
        weighted_logs += weight * log(weight + 1e-300)
    forest.entropies[label] = gate.entropy = <int32_t>(unit * (log(total) - weighted_logs / total))


cdef void join(const Forest* forest, const vector[Link]* links, int64_t size, int64_t entropy) noexcept nogil:
    """Follow the links in their order, as far as no group passes this size and entropy."""
    cdef size_t k
    cdef int32_t low, high
    cdef int64_t both
    for k in range(links.size()):
        low = find_leader(forest.leaders, links[0][k].first)
        high = find_leader(forest.leaders, links[0][k].second)
        if low > high:
            low, high = high, low
        both = min(<int64_t>forest.entropies[low] + forest.entropies[high], <int64_t>INT32_MAX)
        if low != high and forest.sizes[low] + forest.sizes[high] <= size and both <= entropy:
            forest.leaders[high] = low
            forest.sizes[low] += forest.sizes[high]
            forest.entropies[low] = both
            forest.next_members[low], forest.next_members[high] = (
                forest.next_members[high], forest.next_members[low]
            )


cdef int join_under_caps(const Scan* scan, const Forest* forest, const vector[Link]* links) except -1 nogil:
    """Join the strongest links first. Order matters only where a cap binds, so only those are sorted.

    A group whose entropy is too high for `max_hypotheses` would lose more by truncation than by a split.
    That does not hold for a random walk, where no later frame can repair the labels that a split blurs.
    """
    cdef int64_t entropy = <int64_t>(1000 * log(scan.p.max_hypotheses)) if scan.p.drift else INT32_MAX
    cdef vector[Link] crowded
    cdef int32_t leader
    cdef size_t k
    join(forest, links, scan.label_count, INT32_MAX)
    for k in range(links.size()):
        leader = find_leader(forest.leaders, links[0][k].first)
        if forest.sizes[leader] > scan.p.max_group_size or forest.entropies[leader] > entropy:
            crowded.push_back(links[0][k])
    for k in range(crowded.size()):
        set_apart(forest, crowded[k].first, scan.gates[crowded[k].first].entropy)
        set_apart(forest, crowded[k].second, scan.gates[crowded[k].second].entropy)
    sort(crowded.begin(), crowded.end(), stronger)
    join(forest, &crowded, scan.p.max_group_size, entropy)
    return 0


cdef int find_links(Density density, const Forest* forest, vector[Finds]& finds) except -1:
    """Gather all links in the first thread's finds, and measure the entropy of their labels."""
    cdef Scan* scan = &density.scan
    cdef const int32_t* contested = density.contested.data()
    cdef Py_ssize_t k, count = density.contested.size()
    cdef vector[Link]* links = &finds[0].links
    cdef vector[Idler]* idlers = &finds[0].idlers
    for k in prange(count, nogil=True, num_threads=scan.threads, schedule="dynamic", chunksize=BATCH):
        link_rivals(scan, &scan.detections[contested[k]], &finds[threadid()])
    for k in range(1, scan.threads):
        links.insert(links.end(), finds[k].links.begin(), finds[k].links.end())
        idlers.insert(idlers.end(), finds[k].idlers.begin(), finds[k].idlers.end())
    count = links.size()
    for k in prange(count, nogil=True, num_threads=scan.threads, schedule="static"):
        measure_entropy(scan, forest, links[0][k].first)
        measure_entropy(scan, forest, links[0][k].second)
    return link_idlers(scan, idlers, links)


def partition(Density density, const int32_t[::1] given_leaders=None):
    """Group the labels by association probability, or put each with its given leader."""
    cdef Scan* scan = &density.scan
    cdef Py_ssize_t k
    # The last two borrow buffers that are idle between belief propagation and the update.
    cdef Forest forest = Forest(scan.leaders, scan.next_members, scan.shared_labels, scan.patches)
    cdef vector[Finds] finds
    finds.resize(scan.threads)

    for k in prange(scan.label_count, nogil=True, num_threads=scan.threads, schedule="static"):
        set_apart(&forest, k, 0)
        note_idler(scan, k, &finds[threadid()])
    if given_leaders is None:
        find_links(density, &forest, finds)
    else:
        for k in range(scan.label_count):
            if given_leaders[k] != k:
                finds[0].links.push_back(Link(1, given_leaders[k], k))

    with nogil:
        join_under_caps(scan, &forest, &finds[0].links)
        for k in prange(scan.label_count, num_threads=scan.threads, schedule="static"):
            forest.sizes[k] = 0 if forest.leaders[k] == k and forest.sizes[k] > 1 else NONE
    density.select(forest.sizes, scan.label_count, &density.group_leaders)
