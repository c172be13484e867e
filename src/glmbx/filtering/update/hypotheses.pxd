# Tables of joint hypotheses, and the scratch space in which one thread updates a group.

from libc.stdint cimport int32_t, uint64_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE, Prediction
from glmbx.native.memory cimport Blank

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
    int32_t label
    int32_t prediction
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
    vector[int32_t] members  # labels
    vector[char] is_joint  # whether the member depends on another member
    Hypotheses prior, factor, product  # entries are components
    vector[Blank[Prediction]] predictions
    vector[LocalHypothesis] local_hypotheses
    vector[int32_t] columns  # detections
    vector[Row] rows
    vector[int32_t] first_rows
    Search search
    vector[Rank] ranks
    vector[char] states  # components
    vector[int32_t] kept_counts
    vector[int32_t] kept_local  # `max_components` for each member
    Hypotheses posterior
    vector[double] count_weights
    vector[char] is_reported  # for each member
    char own_cache_line[128]


cdef inline cbool heavier(const Rank& a, const Rank& b) noexcept nogil:
    # Weights are compared as floats, so that rounding in the last digits does not break ties.
    cdef float margin = <float>a.weight - <float>b.weight
    return margin > 0 if margin != 0 else a.hypothesis < b.hypothesis


cdef inline cbool by_signature(const Rank& a, const Rank& b) noexcept nogil:
    return a.signature < b.signature if a.signature != b.signature else heavier(a, b)


cdef inline void sort_ranks(vector[Rank]* ranks) noexcept nogil:
    sort(ranks.begin(), ranks.end(), heavier)


cdef inline int collapse(vector[Rank]* ranks) except -1 nogil:
    """Of the hypotheses with one signature, the heaviest takes the weight of all. Then sort by weight."""
    cdef Rank* rank = ranks.data()
    cdef size_t k, kept = 0
    sort(ranks.begin(), ranks.end(), by_signature)
    for k in range(ranks.size()):
        if kept and rank[kept - 1].signature == rank[k].signature:
            rank[kept - 1].weight += rank[k].weight
        else:
            rank[kept] = rank[k]
            kept += 1
    ranks.resize(kept)
    sort_ranks(ranks)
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
