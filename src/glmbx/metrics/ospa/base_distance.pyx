"""Base distances between the tracks that the ledger left open, from the encounters in the window."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from glmbx.metrics.ospa.encounters cimport BLOCK, Encounter, Encounters, EncounterView
from glmbx.metrics.ospa.intrinsics cimport fixed_power, power
from glmbx.metrics.ospa.ledger cimport Account, Ledger, mean_distance
from glmbx.metrics.matching.pairs cimport NearPair, Pairs
from glmbx.metrics.ospa.roster cimport Presence, frames_with_either
from glmbx.native.memory cimport prefetch

import numpy as np

cdef enum:
    BLOCKS_BETWEEN_SIGNALS = 256
    BLOCKS_A_THREAD = 4

ctypedef const Encounter* EncounterAddress


cdef struct Partner:
    int32_t slot
    int32_t meetings
    int64_t distances
    # In floating point, the sum of the powers is longest ** power * relative, which cannot underflow.
    double longest
    double relative


cdef struct DistanceSums:
    const EncounterView* frames
    Py_ssize_t frame_count
    Presence truth
    Presence estimates
    bint floating


cdef cppclass SumScratch:
    vector[vector[EncounterAddress]] encounters  # of each slot in the block, oldest first
    vector[int32_t] hits
    vector[Partner] partners
    vector[NearPair] found
    int32_t* partner_of_slot  # an index into `partners`, valid only where that entry names the slot


def find_open_pairs(Ledger ledger, list frames, bint floating, int threads, Pairs pairs):
    """Fill `pairs` with the open tracks that met, and make each true one's nearest its favourite.

    `floating` sums in floating point, by rising time, for distances too small for the fixed point.
    """
    cdef Py_ssize_t start, stop, block, thread, blocks = (ledger.truth.slots + BLOCK - 1) // BLOCK
    cdef vector[EncounterView] views
    cdef vector[SumScratch] scratch
    cdef Encounters frame
    for frame in frames:
        views.push_back(frame.view)
    cdef DistanceSums job = DistanceSums(
        views.data(), views.size(), ledger.truth.presence(), ledger.estimates.presence(), floating
    )
    threads = max(1, min(threads, blocks // BLOCKS_A_THREAD))
    cdef int32_t[:, ::1] partner_of_slot = np.zeros((threads, ledger.estimates.slots + 1), np.int32)
    scratch.resize(threads)
    for thread in range(threads):
        scratch[thread].encounters.resize(BLOCK)
        scratch[thread].partner_of_slot = &partner_of_slot[thread, 0]
    for start in range(0, blocks, BLOCKS_BETWEEN_SIGNALS):
        stop = min(start + BLOCKS_BETWEEN_SIGNALS, blocks)
        for block in prange(start, stop, nogil=True, num_threads=threads, schedule="dynamic"):
            measure_block(ledger, &job, block, &scratch[threadid()])
        PyErr_CheckSignals()
    pairs.reset(threads, ledger.estimates.slots)
    for thread in range(threads):
        pairs.shares[thread].swap(scratch[thread].found)


cdef int measure_block(
    Ledger ledger, const DistanceSums* job, Py_ssize_t block, SumScratch* scratch
) except -1 nogil:
    cdef const uint8_t* is_open = &ledger.truth_open[block * BLOCK]
    cdef Py_ssize_t frame, place
    cdef uint8_t any_open = False
    for place in range(BLOCK):
        any_open |= is_open[place]
    if not any_open:
        return 0
    for frame in range(job.frame_count):
        if frame + 2 < job.frame_count:
            prefetch_block(&job.frames[frame + 2], block)
        if block < job.frames[frame].blocks:
            collect(&job.frames[frame], block, is_open, scratch)
    for place in range(BLOCK):
        if not scratch.encounters[place].empty():
            sum_by_partner(ledger, job.floating, &scratch.encounters[place], scratch)
            measure_partners(ledger, job, <int32_t>(block * BLOCK + place), scratch)
            scratch.encounters[place].clear()
    return 0


cdef inline void prefetch_block(const EncounterView* view, Py_ssize_t block) noexcept nogil:
    cdef int32_t index
    if block < view.blocks:
        for index in range(view.starts[block], view.starts[block + 1] + 63, 64):
            prefetch(view.truth + min(index, view.starts[block + 1]))


cdef inline int collect(
    const EncounterView* view, Py_ssize_t block, const uint8_t* is_open, SumScratch* scratch
) except -1 nogil:
    cdef int32_t index, count = 0, start = view.starts[block], stop = view.starts[block + 1]
    cdef const uint8_t* places = view.truth
    if <int32_t>scratch.hits.size() < stop - start:
        scratch.hits.resize(stop - start)
    cdef int32_t* hits = scratch.hits.data()
    for index in range(start, stop):  # without a branch, which would be mispredicted at every hit
        hits[count] = index
        count += is_open[places[index]]
    for index in range(count):
        prefetch(view.encounters + hits[index])
        scratch.encounters[places[hits[index]]].push_back(view.encounters + hits[index])
    return 0


cdef inline int sum_by_partner(
    Ledger ledger, bint floating, vector[EncounterAddress]* encounters, SumScratch* scratch
) except -1 nogil:
    cdef size_t index, known
    cdef Partner* partner
    cdef int32_t slot
    cdef double distance
    scratch.partners.clear()
    for index in range(encounters.size()):
        slot, distance = encounters[0][index].estimate, encounters[0][index].distance
        if not ledger.estimate_open[slot]:
            continue
        known = scratch.partner_of_slot[slot]
        if known >= scratch.partners.size() or scratch.partners[known].slot != slot:
            known = scratch.partners.size()
            scratch.partner_of_slot[slot] = <int32_t>known
            scratch.partners.push_back(Partner(slot, 0, 0, 0, 0))
        partner = &scratch.partners[known]
        partner.meetings += 1
        partner.distances += fixed_power(distance, ledger.time_power, ledger.unit)
        if floating and distance > partner.longest:
            partner.relative = partner.relative * power(partner.longest / distance, ledger.time_power) + 1
            partner.longest = distance
        elif floating and distance > 0:
            partner.relative += power(distance / partner.longest, ledger.time_power)
    return 0


cdef inline int measure_partners(
    Ledger ledger, const DistanceSums* job, int32_t slot, SumScratch* scratch
) except -1 nogil:
    cdef Account* account = &ledger.accounts[slot]
    cdef const Partner* partner
    cdef double distance, nearest = 1
    cdef int64_t either
    cdef size_t index
    for index in range(scratch.partners.size()):
        partner = &scratch.partners[index]
        either = frames_with_either(&job.truth, slot, &job.estimates, partner.slot)
        if job.floating and either == partner.meetings:
            distance = partner.longest * power(partner.relative / either, 1 / ledger.time_power)
        else:
            distance = mean_distance(partner.distances, partner.meetings, either, ledger.unit)
            distance = power(distance, 1 / ledger.time_power)
        scratch.found.push_back(NearPair(slot, partner.slot, distance))
        if distance < nearest:
            nearest = distance
            account.favourite, account.meetings = partner.slot, partner.meetings
            account.distances = partner.distances
    return 0
