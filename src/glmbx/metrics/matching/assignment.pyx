"""Sparse optimal assignment by shortest augmenting paths, on integer costs.

A pair costs min(distance / scale, 1) ** order in parts of UNIT, and a row left alone costs UNIT. Integers
make the least total one exact number, whichever of several equally good assignments is found. Of those, one
with the most pairs is taken, so that their number does not depend on the order of the rows either.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdint cimport INT64_MAX, int32_t, int64_t
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair as twosome
from libcpp.vector cimport vector

from glmbx.metrics.ospa.intrinsics cimport fixed_power
from glmbx.metrics.matching.pairs cimport NearPair, Pairs
from glmbx.native.buckets cimport threads_for

cdef int64_t ONE = <int64_t>1 << 60
# What a search counts for a row left alone. The excess outweighs the rounding up of the pairs along a path.
cdef int64_t ALONE = ONE + 63
UNIT = ONE

cdef enum:
    NOBODY = -1
    LOW_BITS = 30  # a total is kept as two sums, of high and of low bits, so that it cannot overflow
    STEPS_BETWEEN_SIGNALS = 10_000_000


cdef struct Member:
    const NearPair* pairs
    int32_t count
    int32_t column
    int64_t cost  # of its column


# What a search knows of a column. Most columns never meet one, so this is kept apart.
cdef struct PathEnd:
    int64_t price
    int64_t length
    int64_t cost  # of the pair that it was reached by
    int32_t row  # that it was reached from


cdef PathEnd UNREACHED = PathEnd(0, INT64_MAX, 0, NOBODY)


cdef class Assignment:
    """A workspace. Each row takes its cheapest column; only those that clash start a search."""

    cdef vector[Member] rows
    cdef vector[int32_t] owners, clashing, reached, priced
    cdef vector[PathEnd] labels
    cdef priority_queue[twosome[int64_t, int32_t]] frontier
    cdef double order, scale
    cdef int64_t steps

    def solve(self, Pairs pairs, double order, double scale, int64_t most_steps):
        """(total cost, number) of the pairs in a best assignment, or None if it takes over `most_steps`."""
        cdef int64_t high = 0, low = 0, assigned = 0, next_check = STEPS_BETWEEN_SIGNALS
        cdef size_t row
        self.order, self.scale, self.steps = order, scale, 0
        self.take_cheapest(pairs)
        self.labels.resize(max(<size_t>pairs.estimate_limit, self.labels.size()), UNREACHED)
        while not self.priced.empty():
            self.labels[self.priced.back()].price = 0
            self.priced.pop_back()
        for row in range(self.clashing.size()):
            self.augment(self.clashing[row])
            if self.steps > most_steps:
                return None
            if self.steps > next_check:
                next_check = self.steps + STEPS_BETWEEN_SIGNALS
                PyErr_CheckSignals()
        for row in range(self.rows.size()):
            if self.rows[row].column != NOBODY:
                assigned += 1
                high += self.rows[row].cost >> LOW_BITS
                low += self.rows[row].cost & ((1 << LOW_BITS) - 1)
        return (<object>high << <object>LOW_BITS) + low, assigned

    def columns(self):
        """In the last solution, the partner of each true member that has any pair, or -1."""
        result = np.empty(self.rows.size(), np.int64)
        cdef int64_t[::1] columns = result
        cdef size_t row
        for row in range(self.rows.size()):
            columns[row] = self.rows[row].column
        return result

    cdef inline int64_t cost_of(self, const NearPair* pair) noexcept:
        return fixed_power(pair.distance / self.scale, self.order, ONE)

    cdef int take_cheapest(self, Pairs pairs) except -1:
        cdef const NearPair* pair
        cdef const NearPair* end
        cdef const NearPair* nearest
        cdef size_t share
        cdef Member row
        self.rows.clear()
        self.rows.reserve(len(pairs))  # growing would hold two copies
        self.clashing.clear()
        self.owners.assign(pairs.estimate_limit, NOBODY)
        for share in range(pairs.shares.size()):
            pair = pairs.shares[share].data()
            end = pair + pairs.shares[share].size()
            while pair != end:
                row.pairs = nearest = pair
                pair += 1
                while pair != end and pair.truth == nearest.truth:
                    nearest = pair if pair.distance < nearest.distance else nearest
                    pair += 1
                row.count, row.column = <int32_t>(pair - row.pairs), nearest.estimate
                row.cost = self.cost_of(nearest)
                if self.owners[row.column] == NOBODY:
                    self.owners[row.column] = <int32_t>self.rows.size()
                else:
                    row.column = NOBODY
                    self.clashing.push_back(<int32_t>self.rows.size())
                self.rows.push_back(row)
        return 0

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
                label, cost = &self.labels[pair.estimate], self.cost_of(pair)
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
                if length == self.labels[column].length:
                    row = self.owners[column]
                    base = length - self.rows[row].cost - self.labels[column].price
        self.shift_along_path(last_row, last_column, last_cost)
        self.raise_prices(best)
        return 0

    cdef void shift_along_path(self, int32_t row, int32_t column, int64_t cost) noexcept:
        cdef int32_t vacated
        while True:
            vacated = self.rows[row].column
            self.rows[row].column, self.rows[row].cost = column, cost
            if column != NOBODY:
                self.owners[column] = row
            if vacated == NOBODY:
                return
            row, column, cost = self.labels[vacated].row, vacated, self.labels[vacated].cost

    cdef int raise_prices(self, int64_t best) except -1:
        """Keep every row's own column its cheapest at cost plus price, and clear the search."""
        cdef PathEnd* label
        cdef size_t index
        for index in range(self.reached.size()):
            label = &self.labels[self.reached[index]]
            if label.price == 0 and label.length < best:
                self.priced.push_back(self.reached[index])
            label.price += max(best - label.length, 0)
            label.length, label.row = INT64_MAX, NOBODY
        self.reached.clear()
        self.frontier = priority_queue[twosome[int64_t, int32_t]]()
        return 0


def total_cost(const double[::1] distances, double order, double scale, int threads):
    """The summed cost of pairs that are known to be assigned."""
    cdef int64_t cost, high = 0, low = 0
    cdef Py_ssize_t index, count = distances.shape[0]
    threads = threads_for(count, threads)
    for index in prange(count, nogil=True, num_threads=threads, schedule="static"):
        cost = fixed_power(distances[index] / scale, order, ONE)
        high += cost >> LOW_BITS
        low += cost & ((1 << LOW_BITS) - 1)
    return (<object>high << <object>LOW_BITS) + low
