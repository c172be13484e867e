"""The near pairs of one frame that the ledger keeps one by one: by slot, in 13 bytes each."""

from cython.parallel cimport prange

from glmbx.metrics.matching.pairs cimport NearPair, Pairs

import mmap
from contextlib import suppress

import numpy as np

SMALLEST_MAPPING = 1 << 20


cdef class Encounters:
    def __init__(self, Pairs pairs, Py_ssize_t true_slots):
        """Sort `pairs`, which name slots, into blocks."""
        cdef Py_ssize_t share, block, shares = pairs.shares.size(), count = len(pairs)
        cdef Py_ssize_t blocks = (true_slots + BLOCK - 1) // BLOCK
        cdef int32_t[:, ::1] cursors = np.zeros((shares, blocks + 16), np.int32)
        self.memory = lasting_memory((blocks + 1) * sizeof(int32_t) + count * (sizeof(Encounter) + 1))
        cdef int32_t* starts = <int32_t*>&self.memory[0]
        cdef Encounter* encounters = <Encounter*>(starts + blocks + 1)
        cdef uint8_t* places = <uint8_t*>(encounters + count)
        cdef int32_t slot, place, size, filled = 0
        cdef const NearPair* pair
        cdef size_t index
        cdef int threads = max(shares, 1)
        self.view = EncounterView(blocks, starts, places, encounters)

        for share in prange(shares, nogil=True, num_threads=threads, schedule="static"):
            for index in range(pairs.shares[share].size()):
                cursors[share, pairs.shares[share][index].truth >> BLOCK_BITS] += 1
        for block in range(blocks):
            starts[block] = filled
            for share in range(shares):
                size, cursors[share, block] = cursors[share, block], filled
                filled += size
        starts[blocks] = filled
        for share in prange(shares, nogil=True, num_threads=threads, schedule="static"):
            for index in range(pairs.shares[share].size()):
                pair = &pairs.shares[share][index]
                slot = pair.truth
                place = cursors[share, slot >> BLOCK_BITS]
                cursors[share, slot >> BLOCK_BITS] = place + 1
                places[place] = <uint8_t>slot
                encounters[place].distance = pair.distance
                encounters[place].estimate = pair.estimate

    def __len__(self):
        return self.view.starts[self.view.blocks]


def lasting_memory(size):
    """Large blocks bypass the heap, where a window's worth would pin the holes that passing arrays leave."""
    if size < SMALLEST_MAPPING or not hasattr(mmap, "MADV_HUGEPAGE"):
        return bytearray(size)
    try:
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"cannot allocate {size:,} bytes for the window of OSPA(2)") from error
    with suppress(OSError):  # only a hint, which some kernels do not know
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory
