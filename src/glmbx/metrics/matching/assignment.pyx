"""Sparse optimal assignment by shortest augmenting paths, on integer costs.

A pair costs min(distance / scale, 1) ** order in parts of UNIT, and a row left alone costs UNIT. Integers
make the least total one exact number, whichever of several equally good assignments is found. Of those, one
with the most pairs is taken, so that their number does not depend on the order of the rows either.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t
from libc.string cimport memcpy
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair as twosome
from libcpp.vector cimport vector

from glmbx.metrics.ospa.intrinsics cimport fixed_power
from glmbx.metrics.matching.pairs cimport NearPair, Pairs
from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch

cdef int64_t ONE = <int64_t>1 << 60
# What a search counts for a row left alone. The excess outweighs the rounding up of the pairs along a path.
cdef int64_t ALONE = ONE + 63
UNIT = ONE

cdef enum:
    NOBODY = -1
    UNDISPUTED = -2  # less the index of a pair, it is the owner of a column whose row has no record
    BATCH = 256  # pairs
    LOW_BITS = 30  # a total is kept as two sums, of high and of low bits, so that it cannot overflow
    STEPS_BETWEEN_SIGNALS = 10_000_000


# A row that a search has met.
cdef struct Member:
    const NearPair* pairs
    int32_t first  # the index of its first pair among all
    int32_t count
    int32_t column
    int64_t cost  # of its column


# What a search knows of a column. Most columns never meet one, so only those that do have this.
cdef struct PathEnd:
    int64_t price
    int64_t length
    int64_t cost  # of the pair that it was reached by
    int32_t row  # that it was reached from
    int32_t column


cdef struct Total:
    int64_t high
    int64_t low
    int64_t pairs


cdef class Assignment:
    """A workspace. Each row takes its cheapest column; only those that clash start a search."""

    cdef Pairs pairs
    cdef vector[int32_t] firsts  # the index of each share's first pair, and the number of all
    cdef vector[Member] rows
    cdef vector[int32_t] owners, clashing, reached, label_of_column
    cdef vector[PathEnd] labels
    cdef priority_queue[twosome[int64_t, int32_t]] frontier
    cdef double order, scale
    cdef int64_t steps
    cdef Total total

    def solve(self, Pairs pairs, double order, double scale, int64_t most_steps):
        """(total cost, number) of the pairs in a best assignment, or None if it takes over `most_steps`."""
        cdef int64_t next_check = STEPS_BETWEEN_SIGNALS
        cdef size_t row
        self.pairs, self.order, self.scale, self.steps = pairs, order, scale, 0
        self.take_cheapest()
        self.label_of_column.resize(max(<size_t>pairs.estimate_limit, self.label_of_column.size()))
        self.labels.clear()
        for row in range(self.clashing.size()):
            self.augment(self.add_row(self.clashing[row], False))
            if self.steps > most_steps:
                return None
            if self.steps > next_check:
                next_check = self.steps + STEPS_BETWEEN_SIGNALS
                PyErr_CheckSignals()
        return (<object>self.total.high << <object>LOW_BITS) + self.total.low, self.total.pairs

    def chosen(self):
        """The indices of the pairs in the last solution, in rising order."""
        cdef uint8_t[::1] is_chosen = np.zeros(self.firsts.back(), np.uint8)
        cdef int32_t owner
        cdef Member row
        for owner in self.owners:
            if owner < NOBODY:
                is_chosen[UNDISPUTED - owner] = True
        for row in self.rows:
            for owner in range(row.count):
                is_chosen[row.first + owner] = row.pairs[owner].estimate == row.column
        return np.flatnonzero(is_chosen)

    cdef inline int64_t cost_of(self, const NearPair* pair) noexcept:
        return cost_at(pair.distance, self.order, self.scale)

    cdef inline PathEnd* label_of(self, int32_t column) except NULL:
        """It is valid until the next call. An index counts only where its label names the column."""
        cdef size_t index = self.label_of_column[column]
        if index >= self.labels.size() or self.labels[index].column != column:
            index = self.label_of_column[column] = <int32_t>self.labels.size()
            self.labels.push_back(PathEnd(0, INT64_MAX, 0, NOBODY, column))
        return &self.labels[index]

    cdef int take_cheapest(self) except -1:
        cdef int32_t nearest[BATCH]
        cdef const NearPair* pairs
        cdef size_t share
        cdef int32_t start, stop, size
        self.rows.clear()
        self.clashing.clear()
        self.firsts.assign(1, 0)
        self.owners.assign(self.pairs.estimate_limit, NOBODY)
        self.total = Total(0, 0, 0)
        for share in range(self.pairs.shares.size()):
            pairs, start, size = self.pairs.shares[share].data(), 0, self.pairs.shares[share].size()
            while start < size:
                stop = min(start + BATCH, size)
                while stop < size and pairs[stop].truth == pairs[stop - 1].truth:
                    stop += 1
                self.claim(pairs, nearest, list_nearest(pairs, start, stop, nearest))
                start = stop
            self.firsts.push_back(self.firsts.back() + size)
        return 0

    cdef int claim(self, const NearPair* pairs, const int32_t* nearest, Py_ssize_t count) except -1:
        """Take each of these pairs of the latest share whose column is free."""
        cdef int32_t* owners = self.owners.data()
        cdef int32_t index, first = self.firsts.back()
        cdef Total total = self.total
        cdef double order = self.order, scale = self.scale
        for index in nearest[:count]:
            prefetch(pairs + index + BATCH)
            if owners[pairs[index].estimate] == NOBODY:
                owners[pairs[index].estimate] = UNDISPUTED - (first + index)
                add_cost(&total, cost_at(pairs[index].distance, order, scale), 1)
            else:
                self.clashing.push_back(first + index)
        self.total = total
        return 0

    cdef int32_t add_row(self, int32_t index, bint is_taken) except -1:
        """Make a record of the row that has this pair, and return its number."""
        cdef size_t share = 0
        while index >= self.firsts[share + 1]:
            share += 1
        cdef const NearPair* pairs = self.pairs.shares[share].data()
        cdef int32_t first = self.firsts[share], size = self.firsts[share + 1] - first
        cdef int32_t start = index - first, stop = start + 1
        cdef const NearPair* pair = pairs + start
        while start > 0 and pairs[start - 1].truth == pair.truth:
            start -= 1
        while stop < size and pairs[stop].truth == pair.truth:
            stop += 1
        cdef int32_t column = pair.estimate if is_taken else NOBODY
        self.rows.push_back(Member(pairs + start, first + start, stop - start, column, self.cost_of(pair)))
        return <int32_t>self.rows.size() - 1

    cdef int augment(self, int32_t source) except -1:
        """Dijkstra's search for the cheapest way to seat `source`.

        The path ends at a free column, or at a row that goes alone. It never leaves the connected component.
        """
        cdef int32_t column, row = source, last_row = source, last_column = NOBODY
        cdef int64_t length, cost, base = 0, best = ALONE, last_cost = 0
        cdef const NearPair* pair
        cdef PathEnd* label
        cdef int32_t index
        while row != NOBODY:
            if base + ALONE < best:
                best, last_row, last_column = base + ALONE, row, NOBODY
            self.steps += self.rows[row].count
            for index in range(self.rows[row].count):
                pair = self.rows[row].pairs + index
                label, cost = self.label_of(pair.estimate), self.cost_of(pair)
                length = base + cost + label.price
                if length >= best or length >= label.length:
                    continue
                if self.owners[pair.estimate] == NOBODY:
                    best, last_row, last_column, last_cost = length, row, pair.estimate, cost
                else:
                    if label.row == NOBODY:
                        self.reached.push_back(pair.estimate)
                    label.length, label.cost, label.row = length, cost, row
                    self.frontier.push(twosome[int64_t, int32_t](-length, pair.estimate))
            row = NOBODY
            while row == NOBODY and not self.frontier.empty() and -self.frontier.top().first < best:
                length, column = -self.frontier.top().first, self.frontier.top().second
                self.frontier.pop()
                if length == self.label_of(column).length:
                    if self.owners[column] < NOBODY:
                        self.owners[column] = self.add_row(UNDISPUTED - self.owners[column], True)
                    row = self.owners[column]
                    base = length - self.rows[row].cost - self.label_of(column).price
        self.shift_along_path(last_row, last_column, last_cost)
        self.raise_prices(best)
        return 0

    cdef int shift_along_path(self, int32_t row, int32_t column, int64_t cost) except -1:
        cdef int32_t vacated
        while True:
            vacated = self.rows[row].column
            add_cost(&self.total, self.rows[row].cost, -(vacated != NOBODY))
            add_cost(&self.total, cost, column != NOBODY)
            self.rows[row].column, self.rows[row].cost = column, cost
            if column != NOBODY:
                self.owners[column] = row
            if vacated == NOBODY:
                return 0
            row, column, cost = self.label_of(vacated).row, vacated, self.label_of(vacated).cost

    cdef int raise_prices(self, int64_t best) except -1:
        """Keep every row's own column its cheapest at cost plus price, and clear the search."""
        cdef PathEnd* label
        cdef size_t index
        for index in range(self.reached.size()):
            label = self.label_of(self.reached[index])
            label.price += max(best - label.length, 0)
            label.length, label.row = INT64_MAX, NOBODY
        self.reached.clear()
        while not self.frontier.empty():  # a new queue would allocate its memory again
            self.frontier.pop()
        return 0


cdef inline int64_t cost_at(double distance, double order, double scale) noexcept nogil:
    return fixed_power(distance / scale if scale < 1 else distance, order, ONE)  # a division is slow


cdef inline void add_cost(Total* total, int64_t cost, int64_t times) noexcept:
    total.high += times * (cost >> LOW_BITS)
    total.low += times * (cost & ((1 << LOW_BITS) - 1))
    total.pairs += times


cdef Py_ssize_t list_nearest(const NearPair* pairs, int32_t start, int32_t stop, int32_t* nearest) noexcept:
    """Write the index of each row's nearest pair, and count the rows.

    Most rows have one pair and some have two, so a branch at the end of each would often be mispredicted.
    """
    cdef Py_ssize_t row = -1
    cdef int32_t index, is_new, best = start, truth = NOBODY
    cdef int64_t bits, is_best, least = 0
    for index in range(start, stop):
        memcpy(&bits, &pairs[index].distance, sizeof(double))  # their bits have the order of the distances
        is_new, truth = pairs[index].truth != truth, pairs[index].truth
        is_best = -<int64_t>(is_new | (bits < least))
        least ^= (least ^ bits) & is_best
        best ^= (best ^ index) & <int32_t>is_best
        row += is_new
        nearest[row] = best
    return row + 1


def total_cost(const double[::1] distances, double order, double scale, int threads):
    """The summed cost of pairs that are known to be assigned."""
    cdef int64_t cost, high = 0, low = 0
    cdef Py_ssize_t index, count = distances.shape[0]
    threads = threads_for(count, threads)
    for index in prange(count, nogil=True, num_threads=threads, schedule="static"):
        cost = cost_at(distances[index], order, scale)
        high += cost >> LOW_BITS
        low += cost & ((1 << LOW_BITS) - 1)
    return (<object>high << <object>LOW_BITS) + low
