"""Partition the labels into groups of bounded size."""

from cython.parallel cimport prange, threadid
from libc.math cimport log, logf
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport BATCH, Density
from glmbx.filtering.density.records cimport FilterStep, Gate, Label, Pair, Rivals
from glmbx.models.records cimport NONE, divides
from glmbx.native.atomic cimport atomic_exchange
from glmbx.native.memory cimport at_least

# The entropy of a label that may well not exist counts more: its groups have many more light hypotheses.
cdef double SURE = 0.98, UNSURE_FACTOR = 2.5


cdef struct Link:
    float strength
    int32_t first
    int32_t second


cdef struct MissedMember:
    # A member of last frame's group that gates nothing now.
    size_t joint
    int32_t label


cdef cppclass Linkage:
    vector[Link] links
    vector[MissedMember] missed
    char own_cache_line[128]


cdef cbool stronger(const Link& a, const Link& b) noexcept nogil:
    if a.strength != b.strength:
        return a.strength > b.strength
    return a.first < b.first if a.first != b.first else a.second < b.second


cdef cbool by_group(const MissedMember& a, const MissedMember& b) noexcept nogil:
    return a.joint < b.joint if a.joint != b.joint else a.label < b.label


cdef int link_rivals(FilterStep* step, const Rivals* rivals, Linkage* found) except -1 nogil:
    """Link the detection's likeliest label to each other that may well have made it."""
    cdef const Pair* best = rivals.pairs[0]
    cdef const Pair* pair
    cdef double least, total = 1
    cdef int32_t k
    for k in range(rivals.count):
        pair = rivals.pairs[k]
        total += pair.to_detection
        best = pair if pair.to_detection > best.to_detection else best
    for k in range(rivals.count):
        pair = rivals.pairs[k]
        least = step.limits.link_threshold
        if step.labels[pair.label].is_tentative or step.labels[best.label].is_tentative:
            least = step.limits.tentative_link_threshold
        if pair != best and pair.to_detection >= least * total:
            found.links.push_back(Link(pair.to_detection / total, best.label, pair.label))
    return 0


cdef inline int note_if_missed(FilterStep* step, int32_t index, Linkage* found) except -1 nogil:
    cdef const Label* label = &step.labels[index]
    cdef bint missed = step.gates[index].count == 0 and label.joint != NULL
    if missed and label.existence**2 >= step.limits.link_threshold:
        found.missed.push_back(MissedMember(<size_t>label.joint, index))
    return 0


cdef int link_missed(FilterStep* step, vector[MissedMember]* missed, vector[Link]* links) except -1 nogil:
    """Link the members of an old group that all gate nothing, so that their dependence is kept."""
    cdef size_t k
    cdef int32_t first, second
    sort(missed.begin(), missed.end(), by_group)
    for k in range(1, missed.size()):
        if missed[0][k].joint == missed[0][k - 1].joint:
            first, second = missed[0][k - 1].label, missed[0][k].label
            links.push_back(Link(step.labels[first].existence * step.labels[second].existence, first, second))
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
    int32_t* measured  # whether a label's entropy is known
    int32_t* entropies  # of a group's associations, in thousandths of a nat


cdef inline void set_apart(Forest* forest, int32_t label, int32_t entropy) noexcept nogil:
    forest.leaders[label] = forest.next_members[label] = label
    forest.sizes[label], forest.entropies[label] = 1, entropy


cdef int32_t entropy_of(const FilterStep* step, int32_t label) noexcept nogil:
    cdef Gate* gate = &step.gates[label]
    cdef double unit = 1000 if step.labels[label].existence >= SURE else 1000 * UNSURE_FACTOR
    cdef double total = 1, weighted_logs = 0, weight
    cdef int k
    for k in range(gate.count):
        weight = gate.pairs[k].ratio * gate.pairs[k].to_label
        total += weight
        weighted_logs += weight * logf(weight + 1e-30)
    return <int32_t>(unit * (log(total) - weighted_logs / total))


cdef inline void measure_once(
    const FilterStep* step, Forest* forest, int32_t label, int32_t* own_entropies
) noexcept nogil:
    if atomic_exchange(&forest.measured[label], <int32_t>1) == 0:
        forest.entropies[label] = own_entropies[label] = entropy_of(step, label)


cdef void join(Forest* forest, const vector[Link]* links, int64_t size, int64_t entropy) noexcept nogil:
    """Join groups along the links, in order, unless the result would exceed this size or entropy."""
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


cdef int join_under_caps(
    const FilterStep* step, Forest* forest, vector[Link]* links, const int32_t* own_entropies
) except -1 nogil:
    """Join the strongest links first. Order matters only where a cap binds, so only those are sorted.

    A group whose entropy is too high for `max_hypotheses` would lose more by truncation than by being parted.
    That does not hold for a random walk, where no later frame can repair the labels that parting confuses.
    """
    cdef int64_t entropy = <int64_t>(1000 * log(step.limits.max_hypotheses))
    cdef vector[Link] crowded
    cdef int32_t leader
    cdef size_t k, kept = 0
    cdef Link link
    if not step.model.motion.has_velocity:
        entropy = INT32_MAX
    for k in range(links.size()):
        link = links[0][kept] = links[0][k]
        kept += <int64_t>own_entropies[link.first] + own_entropies[link.second] <= entropy
    links.resize(kept)
    join(forest, links, step.label_count, INT32_MAX)
    for k in range(links.size()):
        leader = find_leader(forest.leaders, links[0][k].first)
        if forest.sizes[leader] > step.limits.max_group_size or forest.entropies[leader] > entropy:
            crowded.push_back(links[0][k])
    for k in range(crowded.size()):
        set_apart(forest, crowded[k].first, own_entropies[crowded[k].first])
        set_apart(forest, crowded[k].second, own_entropies[crowded[k].second])
    sort(crowded.begin(), crowded.end(), stronger)
    join(forest, &crowded, step.limits.max_group_size, entropy)
    return 0


cdef int find_links(
    Density density, Forest* forest, vector[Linkage]& found, int32_t* own_entropies
) except -1:
    """Gather all links in `found[0]`, and compute the entropy of their labels."""
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t k, count = density.contested.size()
    cdef vector[Link]* links = &found[0].links
    cdef vector[MissedMember]* missed = &found[0].missed
    for k in prange(count, nogil=True, num_threads=step.threads, schedule="dynamic", chunksize=BATCH):
        link_rivals(step, &density.rivals[k], &found[threadid()])
    for k in range(1, step.threads):
        links.insert(links.end(), found[k].links.begin(), found[k].links.end())
        missed.insert(missed.end(), found[k].missed.begin(), found[k].missed.end())
    # A label may be in several links. The thread that marks it first measures it.
    count = links.size()
    for k in prange(count, nogil=True, num_threads=step.threads, schedule="static"):
        measure_once(step, forest, links[0][k].first, own_entropies)
        measure_once(step, forest, links[0][k].second, own_entropies)
    return link_missed(step, missed, links)


def partition(Density density, const int32_t[::1] given_leaders=None):
    """Group the labels by association probability, or put each with its given leader.

    Writes `leaders` and `next_members`. Lists the leaders of groups with several labels or a division.
    """
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t k
    cdef bint is_group
    cdef Py_ssize_t count = step.label_count
    cdef int32_t* scratch = at_least(density.partition_scratch, 4 * count)
    cdef Forest forest = Forest(
        step.leaders, step.next_members, scratch, scratch + count, scratch + 2 * count
    )
    cdef int32_t* own_entropies = scratch + 3 * count
    cdef vector[Linkage] found
    found.resize(step.threads)

    for k in prange(step.label_count, nogil=True, num_threads=step.threads, schedule="static"):
        set_apart(&forest, k, 0)
        forest.measured[k] = own_entropies[k] = 0
        note_if_missed(step, k, &found[threadid()])
    if given_leaders is None:
        find_links(density, &forest, found, own_entropies)
    else:
        for k in range(step.label_count):
            if given_leaders[k] != k:
                found[0].links.push_back(Link(1, given_leaders[k], k))

    with nogil:
        join_under_caps(step, &forest, &found[0].links, own_entropies)
        for k in prange(step.label_count, num_threads=step.threads, schedule="static"):
            is_group = forest.sizes[k] > 1 or (divides(&step.model) and step.gates[k].divisions)
            forest.sizes[k] = 0 if forest.leaders[k] == k and is_group else NONE
    density.select(forest.sizes, step.label_count, &density.group_leaders)
