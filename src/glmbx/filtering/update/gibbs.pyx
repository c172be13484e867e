"""Gibbs sampling of a group's likely assignments (Vo, Vo and Hoang, 2017).

The chain only finds hypotheses; their weights are then exact. So it is free to start at the best
assignment, to flatten its target, and to keep away from negligible states.
"""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t, uint64_t
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

from glmbx.filtering.update.hypotheses cimport Option, Search, hold_columns, is_negligible, record_chosen
from glmbx.models.records cimport NONE
from glmbx.native.splitmix cimport scramble

cdef double TEMPERING = 0.5  # the chain's target is weight ** TEMPERING
cdef double LEAST_BID = 0.02


cdef struct Move:
    int32_t option
    int32_t rival  # the member that must give way, or NONE
    int32_t rival_option
    double log_gain


cdef inline double uniform(Search* search) noexcept nogil:
    search.random_counter += 0x9E3779B97F4A7C15ULL
    return (scramble(search.random_counter) >> 11) / 9007199254740992.0


cdef inline void let_go(Search* search, int32_t member, int32_t column) noexcept nogil:
    if column != NONE and search.holders[column] == member:
        search.holders[column] = NONE


cdef inline void choose(Search* search, int32_t member, int32_t option) noexcept nogil:
    if search.chosen[member] != NONE:
        let_go(search, member, search.options[search.chosen[member]].column)
        let_go(search, member, search.options[search.chosen[member]].second)
    search.chosen[member] = option
    hold_columns(search, &search.options[option], member)


cdef int start_at_best(Search* search) except -1 nogil:
    """Start the chain at the best assignment without divisions, as Bertsekas's auction finds it."""
    cdef vector[double] prices
    cdef const Option* option
    cdef int32_t first, member, index, best, column, outbid
    cdef double value, best_value, next_value
    prices.resize(search.holders.size())
    search.chosen.assign(search.rows.size(), <int32_t>NONE)
    for first in range(<int32_t>search.rows.size()):
        member = first
        while member != NONE:
            best, best_value, next_value = NONE, -INFINITY, -INFINITY
            for index in range(search.rows[member].start, search.rows[member].stop):
                option = &search.options[index]
                if option.second != NONE:
                    continue
                value = option.log_weight - (0 if option.column == NONE else prices[option.column])
                if best == NONE or value > best_value:
                    best, best_value, next_value = index, value, best_value
                else:
                    next_value = max(next_value, value)
            column, outbid = search.options[best].column, NONE
            if column != NONE:
                prices[column] += best_value - next_value + LEAST_BID
                outbid = search.holders[column]
            choose(search, member, best)
            member = outbid
    return 0


cdef inline int32_t rival_at(const Search* search, int32_t member, int32_t column) noexcept nogil:
    return NONE if column == NONE or search.holders[column] == member else search.holders[column]


cdef inline bint is_left(
    const Search* search, int32_t column, int32_t rival, int32_t intruder, const Option* taken
) noexcept nogil:
    if column == NONE:
        return True
    cdef int32_t holder = search.holders[column]
    return column != taken.column and column != taken.second and holder in (NONE, rival, intruder)


cdef inline int32_t way_out(
    const Search* search, int32_t rival, int32_t intruder, const Option* taken
) noexcept nogil:
    """The rival's best option once the intruder has left its own for `taken`."""
    cdef int32_t index = search.rows[rival].start
    while not (
        is_left(search, search.options[index].column, rival, intruder, taken)
        and is_left(search, search.options[index].second, rival, intruder, taken)
    ):
        index += 1
    return index


cdef int list_moves(
    Search* search, int32_t member, double log_weight, bint may_displace, vector[Move]* moves
) except -1 nogil:
    """List the member's possible moves, given all the others' choices.

    With `may_displace` it may also take a detection that is held. Without that, two sure objects could
    swap only through a state in which one is missed, which the chain would hardly ever visit.
    """
    cdef int32_t index, other, own = search.chosen[member]
    cdef Move move
    moves.clear()
    for index in range(search.rows[member].start, search.rows[member].stop):
        move = Move(index, NONE, NONE, search.options[index].log_weight - search.options[own].log_weight)
        move.rival = rival_at(search, member, search.options[index].column)
        other = rival_at(search, member, search.options[index].second)
        if other != NONE:
            if move.rival != NONE and move.rival != other:
                continue
            move.rival = other
        if move.rival != NONE:
            if not may_displace:
                continue
            move.rival_option = way_out(search, move.rival, member, &search.options[index])
            move.log_gain += search.options[move.rival_option].log_weight
            move.log_gain -= search.options[search.chosen[move.rival]].log_weight
        if move.log_gain >= 0 or not is_negligible(search, log_weight + move.log_gain):
            moves.push_back(move)
    return 0


cdef inline const Move* draw(Search* search, const vector[Move]* moves) noexcept nogil:
    cdef const Move* drawn = &moves[0][0]
    cdef double weight, total = 0
    cdef size_t k
    if moves.size() > 1:
        for k in range(moves.size()):
            weight = exp(TEMPERING * min(moves[0][k].log_gain, 1000.0))
            total += weight
            if uniform(search) * total < weight:
                drawn = &moves[0][k]
    return drawn


cdef inline void make_move(Search* search, int32_t member, const Move* move) noexcept nogil:
    choose(search, member, move.option)
    if move.rival != NONE:
        choose(search, move.rival, move.rival_option)


cdef int climb_by_divisions(Search* search, vector[Move]* moves) except -1 nogil:
    """Let each member that can divide make its best move, or the chain's start might seem negligible."""
    cdef int32_t member, index
    cdef Move move, best
    for member in range(<int32_t>search.rows.size()):
        for index in range(search.rows[member].start, search.rows[member].stop):
            if search.options[index].second != NONE:
                break
        else:
            continue
        list_moves(search, member, -INFINITY, True, moves)
        best.log_gain = 0
        for move in moves[0]:
            if move.log_gain > best.log_gain:
                best = move
        if best.log_gain:
            make_move(search, member, &best)
    return 0


cdef double record_if_new(Search* search, unordered_set[uint64_t]* seen) except? -1 nogil:
    """Record the present assignment unless it has been seen, and return its log weight."""
    cdef uint64_t signature = 0
    cdef double log_weight = search.log_prior
    cdef size_t member
    for member in range(search.chosen.size()):
        signature += scramble(search.chosen[member])
        log_weight += search.options[search.chosen[member]].log_weight
    if seen.insert(signature).second:
        record_chosen(search, log_weight)
    return log_weight


cdef int sample_assignments(Search* search, int sweeps) except -1 nogil:
    """Record the distinct assignments that the chain visits."""
    cdef unordered_set[uint64_t] seen
    cdef vector[Move] moves
    cdef const Move* move
    cdef int32_t member
    cdef int sweep
    start_at_best(search)
    climb_by_divisions(search, &moves)
    cdef double log_weight = record_if_new(search, &seen)
    for sweep in range(0 if is_negligible(search, log_weight) else sweeps):
        for member in range(<int32_t>search.rows.size()):
            list_moves(search, member, log_weight, sweep % 2 == 0, &moves)
            move = draw(search, &moves)
            if move.option != search.chosen[member]:
                make_move(search, member, move)
                log_weight = record_if_new(search, &seen)
    search.holders.assign(search.holders.size(), <int32_t>NONE)
    return 0
