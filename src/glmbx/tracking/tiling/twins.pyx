"""Groups one frame's rows near seams into sets of twins, and chooses the row that reports for each."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

from glmbx.native.memory cimport prefetch

from collections import namedtuple

import numpy as np

cdef enum:
    NONE = -1
    GRACE = 3
    LOOK_AHEAD = 16
    MARKS = 1 << 16  # a set of a few keys is first looked up in so many flags

# Twins that take different detections stay twins for this long.
GRACE_FRAMES = GRACE

# The rows that report; those of them that did not report last; and for each of these, the highest slot among
# its twins that did, or NONE. Then for every row: the slot that last reported for it, if it had a twin
# lately; the slot that has last reported for it after this frame; and whether it is in its tile's core.
Twins = namedtuple("Twins", ["chosen", "newcomers", "holders", "before", "reporter", "at_home"])


cdef struct History:
    int64_t detection  # the last that the slot took
    int32_t reporter  # the slot that last reported for it
    int32_t twinned  # the step at which it last had a twin


cdef struct Row:
    int32_t group  # one of the rows that it was first matched with
    int32_t tile
    int32_t owner  # the tile whose core holds it
    uint8_t matched
    uint8_t incumbent


cdef struct Group:
    int32_t best  # a row
    int32_t holder
    uint8_t merit  # 1 more than that of its best row
    uint8_t has_owner  # whether one of its rows is of the tile that owns the best


def find_twins(
    const int64_t[::1] slot, const int64_t[::1] detection, const double[:, ::1] position, counts, seams,
    int32_t step, History[::1] history,
):
    """The rows come tile by tile, `counts` of each. Updates all of each slot's `history` but its reporter."""
    cdef Py_ssize_t row, first = 0, size = slot.shape[0]
    cdef int32_t[::1] before = np.empty(size, np.int32), reporter = np.empty(size, np.int32)
    cdef int64_t[::1] last = np.empty(size, np.int64)
    cdef vector[Row] rows
    cdef History* past
    cdef int32_t tile
    rows.resize(size)
    for tile, count in enumerate(counts):
        for row in range(first, first + <Py_ssize_t>count):
            prefetch(&history[slot[min(row + LOOK_AHEAD, size - 1)]])
            past = &history[slot[row]]
            last[row] = past.detection = detection[row] if detection[row] >= 0 else past.detection
            reporter[row] = past.reporter
            before[row] = past.reporter | -<int32_t>(step - past.twinned > GRACE)
            rows[row] = Row(<int32_t>row, tile, 0, False, past.reporter == slot[row])
        first += count
    for axis, own in enumerate(seams):
        add_owners(position, axis, own, rows)
    match_detections(last, rows)
    for row in range(size):
        prefetch(&history[slot[min(row + LOOK_AHEAD, size - 1)]])
        past = &history[slot[row]]
        past.twinned = step if rows[row].matched else past.twinned
    rejoin_strays(before, len(counts), rows)
    return choose_reporters(slot, rows, before, reporter)


cdef int add_owners(
    const double[:, ::1] position, int axis, const double[::1] seams, vector[Row]& rows
) except -1:
    """Take this axis into each row's owner. A row mostly lies between the same seams as the one before."""
    cdef Py_ssize_t row, passed = 0, count = seams.shape[0]
    for row in range(position.shape[0]):
        while passed < count and position[row, axis] >= seams[passed]:
            passed += 1
        while passed > 0 and position[row, axis] < seams[passed - 1]:
            passed -= 1
        rows[row].owner = <int32_t>(rows[row].owner * (count + 1) + passed)
    return 0


cdef int match_detections(const int64_t[::1] last, vector[Row]& rows) except -1:
    """Give the rows that last took one detection the first of them as their group."""
    cdef int bits = int(4 * last.shape[0] + 1).bit_length()
    cdef int32_t[::1] firsts = np.full(<Py_ssize_t>1 << bits, NONE, np.int32)
    cdef Py_ssize_t row, place, size = last.shape[0]
    for row in range(size):
        prefetch(&firsts[place_of(last[min(row + LOOK_AHEAD, size - 1)], bits)])
        if last[row] < 0:
            continue
        place = place_of(last[row], bits)
        while firsts[place] != NONE and last[firsts[place]] != last[row]:
            place = (place + 1) & (firsts.shape[0] - 1)
        if firsts[place] == NONE:
            firsts[place] = <int32_t>row
        else:
            rows[row].group = firsts[place]
            rows[row].matched = rows[firsts[place]].matched = True
    return 0


cdef inline Py_ssize_t place_of(int64_t key, int bits) noexcept:
    return <uint64_t>key * 0x9E3779B97F4A7C15ULL >> (64 - bits)


cdef int rejoin_strays(const int32_t[::1] before, int64_t tiles, vector[Row]& rows) except -1:
    """Move each row that lost its twins into their group, unless its tile has another row there.

    Its twins are those with the same last reporter. The first that is matched hosts it, or else the first.
    """
    cdef vector[int32_t] strays, targets
    cdef unordered_map[int32_t, int32_t] hosts
    cdef unordered_set[int64_t] members
    cdef vector[uint8_t] marks
    cdef int32_t row, size = before.shape[0]
    cdef size_t index
    for row in range(size):
        if (before[row] != NONE) & (not rows[row].matched):
            strays.push_back(row)
    if strays.empty():
        return 0
    marks.resize(MARKS)
    for row in strays:
        if hosts.count(before[row]) == 0:
            hosts[before[row]], marks[before[row] & (MARKS - 1)] = row, True
    for row in range(size):
        if marks[before[row] & (MARKS - 1)] and rows[row].matched and hosts.count(before[row]):
            if not rows[hosts[before[row]]].matched:
                hosts[before[row]] = row
    marks.assign(size, False)
    for row in strays:
        targets.push_back(rows[hosts[before[row]]].group)
        marks[targets.back()] = True
    for row in range(size):
        if marks[rows[row].group]:
            members.insert(rows[row].group * tiles + rows[row].tile)
    for index in range(strays.size()):
        if members.count(targets[index] * tiles + rows[strays[index]].tile) == 0:
            rows[strays[index]].group = targets[index]
    return 0


cdef choose_reporters(const int64_t[::1] slot, vector[Row]& rows, int32_t[::1] before, int32_t[::1] reporter):
    """The row that reports for each group: in its own core, else the last reporter, else the first."""
    cdef Py_ssize_t index, reported = 0, new = 0, size = slot.shape[0]
    cdef Py_ssize_t[::1] chosen = np.empty(size, np.intp), newcomers = np.empty(size, np.intp)
    cdef int64_t[::1] holders = np.empty(size, np.int64)
    cdef uint8_t[::1] at_home = np.empty(size, np.uint8)
    cdef vector[Group] groups
    cdef Group* group
    cdef Row row
    cdef int32_t better
    cdef uint8_t merit
    cdef bint reports
    groups.assign(size, Group(NONE, NONE, 0, False))
    for index in range(size):
        row = rows[index]
        group, at_home[index] = &groups[row.group], row.owner == row.tile
        merit = 1 + 2 * (row.owner == row.tile) + row.incumbent
        better = -<int32_t>(merit > group.merit)
        group.best, group.merit = group.best & ~better | <int32_t>index & better, max(merit, group.merit)
        group.holder = max(group.holder, <int32_t>slot[index] | (row.incumbent - 1))
    # With no claim, a row reports only where each twin puts the object in the other's core.
    for index in range(size):
        group = &groups[rows[index].group]
        if group.merit == 1 and rows[index].tile == rows[group.best].owner:
            group.has_owner = True
    for index in range(size):
        group = &groups[rows[index].group]
        reports = (group.merit > 1) | group.has_owner
        if reports:
            reporter[index] = <int32_t>slot[group.best]
        reports &= group.best == index
        chosen[reported], newcomers[new], holders[new] = index, index, group.holder
        reported += reports
        new += reports & (not rows[index].incumbent)
    lists = np.asarray(chosen)[:reported], np.asarray(newcomers)[:new], np.asarray(holders)[:new]
    return Twins(*lists, np.asarray(before), np.asarray(reporter), np.asarray(at_home).view(bool))
