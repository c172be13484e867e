# Tables of joint hypotheses, and the scratch space in which one thread updates a group.

from libc.stdint cimport int32_t, uint64_t
from libcpp cimport bool as cbool
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE, Component

cdef enum:
    UNDIVIDED = -2


cdef cppclass Hypotheses:
    # Row h of `entries` has one entry for each member of the group.
    vector[double] weights
    vector[int32_t] entries


cdef struct Rank:
    double weight
    uint64_t signature
    int32_t hypothesis


cdef struct LocalHypothesis:
    # One component survives and is detected or missed, or it divides and its first daughter is.
    const Component* prior
    int32_t label
    int32_t parent
    int32_t detection
    int32_t state  # where its corrected Gaussian is, once it is known to be needed
    double weight  # posterior probability
    int32_t earlier  # the detection of the component that it came from
    float continuity
    int32_t sister  # the second daughter's detection, NONE, or UNDIVIDED


cdef struct Option:
    # A cell of the cost table.
    double log_weight
    int32_t local  # NONE: the member does not exist
    int32_t column  # the detection's number within the group, or NONE
    int32_t second  # the column of a second daughter's detection, or NONE


cdef struct Row:
    # A member's options, heaviest first. At least one takes no detection.
    int32_t start
    int32_t stop


cdef cppclass Search:
    # The assignment problem of one prior hypothesis, and the hypotheses found for all of them.
    vector[Option] options
    vector[Row] rows  # for each member
    double log_prior
    double log_best
    double log_threshold  # of a hypothesis's weight over the best one's
    Hypotheses found  # log weights; entries are local hypotheses
    vector[int32_t] chosen  # for each member: an option
    vector[int32_t] holders  # for each column: a member, or NONE
    vector[double] log_bounds  # for each member: the most that it and those after it can add
    Py_ssize_t steps_left
    uint64_t random_counter


cdef cppclass Group:
    int thread
    vector[int32_t] members  # labels
    vector[char] is_joint  # whether the member depends on another member
    Hypotheses prior, factor, product  # entries are components
    vector[LocalHypothesis] local_hypotheses
    vector[int32_t] columns  # detections
    vector[Row] rows
    vector[int32_t] first_rows
    Search search
    vector[Rank] ranks
    vector[int32_t] slots  # a hash table over `ranks`
    vector[double] sums
    vector[char] states  # components
    vector[int32_t] kept_counts
    vector[int32_t] kept_local  # `max_components` for each member
    Hypotheses posterior
    vector[double] count_weights
    vector[char] is_reported  # for each member
    char own_cache_line[128]


cdef extern from * nogil:
    """
    #include <algorithm>

    // Weights are compared as floats, so that rounding in the last digits does not break ties.
    template <typename Rank> static inline bool glmbx_heavier(const Rank& a, const Rank& b) {
        float margin = (float)a.weight - (float)b.weight;
        return margin != 0 ? margin > 0 : a.hypothesis < b.hypothesis;
    }
    // A comparison that Cython passes is a pointer, which std::sort cannot inline.
    template <typename Rank> static inline void glmbx_sort_ranks(Rank* ranks, size_t count) {
        std::sort(ranks, ranks + count, [](const Rank& a, const Rank& b) { return glmbx_heavier(a, b); });
    }
    """
    cbool heavier "glmbx_heavier"(const Rank& a, const Rank& b) noexcept
    void sort_heaviest_first "glmbx_sort_ranks"(Rank* ranks, size_t count) noexcept


cdef inline void sort_ranks(vector[Rank]* ranks) noexcept nogil:
    sort_heaviest_first(ranks.data(), ranks.size())


cdef inline int collapse(Group* group) except -1 nogil:
    """Of the `ranks` with one signature, the heaviest takes the weight of all. Then sort by weight."""
    cdef Rank* rank = group.ranks.data()
    cdef size_t k, slot, kept = 0, slots = 4
    cdef int32_t first
    while slots < 2 * group.ranks.size():
        slots *= 2
    group.slots.assign(slots, <int32_t>NONE)
    group.sums.resize(group.ranks.size())
    for k in range(group.ranks.size()):
        slot = rank[k].signature & (slots - 1)
        while group.slots[slot] != NONE and rank[group.slots[slot]].signature != rank[k].signature:
            slot = (slot + 1) & (slots - 1)
        first = group.slots[slot]
        if first == NONE:
            group.slots[slot], group.sums[kept], rank[kept] = kept, rank[k].weight, rank[k]
            kept += 1
        else:
            group.sums[first] += rank[k].weight
            if heavier(rank[k], rank[first]):
                rank[first] = rank[k]
    for k in range(kept):
        rank[k].weight = group.sums[k]
    group.ranks.resize(kept)
    sort_ranks(&group.ranks)
    return 0


cdef inline void clear_hypotheses(Hypotheses* hypotheses) noexcept nogil:
    hypotheses.weights.clear()
    hypotheses.entries.clear()


cdef inline int record_chosen(Search* search, double log_weight) except -1 nogil:
    cdef size_t member
    search.log_best = max(search.log_best, log_weight)
    search.found.weights.push_back(log_weight)
    for member in range(search.chosen.size()):
        search.found.entries.push_back(search.options[search.chosen[member]].local)
    return 0


cdef inline bint is_free(const Search* search, int32_t column) noexcept nogil:
    return column == NONE or search.holders[column] == NONE


cdef inline void hold_columns(Search* search, const Option* option, int32_t member) noexcept nogil:
    """Give the option's detections to `member`, or free them if that is NONE."""
    if option.column != NONE:
        search.holders[option.column] = member
    if option.second != NONE:
        search.holders[option.second] = member


cdef inline bint is_negligible(const Search* search, double log_weight) noexcept nogil:
    return log_weight < search.log_best + search.log_threshold
