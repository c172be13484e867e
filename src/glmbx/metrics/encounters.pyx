"""The near pairs of one frame, as the window keeps them: by slot, in 13 bytes each."""

from cython.parallel cimport prange

from glmbx.metrics.pairs cimport Pair, Pairs
from glmbx.metrics.roster cimport Roster

import numpy as np

ENCOUNTER = np.dtype([("distance", np.float64), ("estimate", np.int32)])


cdef class Encounters:
    def __init__(self, Pairs pairs, Roster truth, Roster estimates):
        """Sort `pairs`, which name rows of the frame that the rosters were given last, into blocks."""
        cdef Py_ssize_t share, block, shares = pairs.shares.size(), count = len(pairs)
        cdef Py_ssize_t blocks = (truth.slots + BLOCK - 1) // BLOCK
        cdef int32_t[:, ::1] cursors = np.zeros((shares, blocks + 16), np.int32)
        cdef int32_t[::1] starts = np.empty(blocks + 1, np.int32)
        cdef uint8_t[::1] places = np.empty(count + 1, np.uint8)
        cdef Encounter[::1] encounters = np.empty(count + 1, ENCOUNTER)
        cdef int32_t slot, place, size, filled = 0
        cdef const Pair* pair
        cdef size_t index
        cdef int threads = max(shares, 1)
        self.arrays = starts, places, encounters
        self.view = EncounterView(blocks, &starts[0], &places[0], &encounters[0])

        for share in prange(shares, nogil=True, num_threads=threads, schedule="static"):
            for index in range(pairs.shares[share].size()):
                cursors[share, truth.slot_of_row[pairs.shares[share][index].truth] >> BLOCK_BITS] += 1
        for block in range(blocks):
            starts[block] = filled
            for share in range(shares):
                size, cursors[share, block] = cursors[share, block], filled
                filled += size
        starts[blocks] = filled
        for share in prange(shares, nogil=True, num_threads=threads, schedule="static"):
            for index in range(pairs.shares[share].size()):
                pair = &pairs.shares[share][index]
                slot = truth.slot_of_row[pair.truth]
                place = cursors[share, slot >> BLOCK_BITS]
                cursors[share, slot >> BLOCK_BITS] = place + 1
                places[place] = <uint8_t>slot
                encounters[place].distance = pair.distance
                encounters[place].estimate = estimates.slot_of_row[pair.estimate]

    def __len__(self):
        return self.view.starts[self.view.blocks]
