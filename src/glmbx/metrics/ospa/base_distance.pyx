"""Base distances between the tracks that the ledger left open, from the window's encounters and tenures."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from glmbx.metrics.ospa.encounters cimport BLOCK, BLOCK_BITS, Encounter, Encounters, EncounterView
from glmbx.metrics.ospa.intrinsics cimport fixed_power, power
from glmbx.metrics.ospa.ledger cimport PRECISE_BITS, Account, Ledger, Proposal, Sums, Tenure, mean_distance
from glmbx.metrics.matching.pairs cimport NearPair, Pairs
from glmbx.metrics.ospa.roster cimport NO_SLOT, Presence, frames_with_either
from glmbx.native.buckets cimport bucket_order
from glmbx.native.memory cimport prefetch

import numpy as np

cdef enum:
    BLOCKS_BETWEEN_SIGNALS = 256
    BLOCKS_A_THREAD = 4

ctypedef const Encounter* EncounterAddress
ctypedef const Tenure* TenureAddress


cdef struct Partner:
    int32_t slot
    Sums loose
    # In floating point, the sum of the powers is longest ** power * relative, which cannot underflow.
    double longest
    double relative


cdef struct DistanceSums:
    const EncounterView* frames
    Py_ssize_t frame_count
    const int32_t* tenure_order  # those of the open tracks, by block
    const int32_t* tenure_starts
    Presence truth
    Presence estimates
    bint floating


cdef cppclass SumScratch:
    vector[vector[EncounterAddress]] encounters  # of each slot in the block, oldest first
    vector[vector[TenureAddress]] tenures
    vector[int32_t] hits
    vector[Partner] partners
    vector[NearPair] found
    vector[Proposal] proposals
    int32_t* partner_of_slot  # an index into `partners`, valid only where that entry names the slot


def find_open_pairs(Ledger ledger, list frames, bint floating, int threads, Pairs pairs):
    """Fill `pairs` with the open tracks that met, and propose each true one's nearest as its favourite.

    `floating` sums in floating point, by rising time, for distances too small for the fixed point.
    """
    cdef Py_ssize_t start, stop, block, thread, blocks = (ledger.truth.slots + BLOCK - 1) // BLOCK
    cdef vector[EncounterView] views
    cdef vector[SumScratch] scratch
    cdef vector[int32_t] keys, order, starts
    cdef size_t index
    cdef int32_t slot
    cdef Encounters frame
    for frame in frames:
        views.push_back(frame.view)
    keys.resize(ledger.tenures.size())
    order.resize(keys.size())
    starts.resize(blocks + 1)
    for index in range(keys.size()):
        slot = ledger.tenures[index].truth
        keys[index] = slot >> BLOCK_BITS if ledger.truth_open[slot] else -1
    bucket_order(keys.data(), keys.size(), blocks, order.data(), starts.data(), 1)
    cdef DistanceSums job = DistanceSums(
        views.data(), views.size(), order.data(), starts.data(), ledger.truth.presence(),
        ledger.estimates.presence(), floating,
    )
    threads = max(1, min(threads, blocks // BLOCKS_A_THREAD))
    # Its entries are checked where they are used, so it need not be cleared.
    cdef int32_t[:, ::1] partner_of_slot = np.empty((threads, ledger.estimates.slots + 1), np.int32)
    scratch.resize(threads)
    for thread in range(threads):
        scratch[thread].encounters.resize(BLOCK)
        scratch[thread].tenures.resize(BLOCK)
        scratch[thread].partner_of_slot = &partner_of_slot[thread, 0]
    for start in range(0, blocks, BLOCKS_BETWEEN_SIGNALS):
        stop = min(start + BLOCKS_BETWEEN_SIGNALS, blocks)
        for block in prange(start, stop, nogil=True, num_threads=threads, schedule="dynamic"):
            measure_block(ledger, &job, block, &scratch[threadid()])
        PyErr_CheckSignals()
    pairs.reset(threads, ledger.estimates.slots)
    for thread in range(threads):
        pairs.shares[thread].swap(scratch[thread].found)
        for index in range(scratch[thread].proposals.size()):
            ledger.consider(&scratch[thread].proposals[index])


cdef int measure_block(
    Ledger ledger, const DistanceSums* job, Py_ssize_t block, SumScratch* scratch
) except -1 nogil:
    cdef const uint8_t* is_open = &ledger.truth_open[block * BLOCK]
    cdef Py_ssize_t frame, place, index
    cdef const Tenure* tenure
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
    for index in range(job.tenure_starts[block], job.tenure_starts[block + 1]):
        tenure = &ledger.tenures[job.tenure_order[index]]
        scratch.tenures[tenure.truth - block * BLOCK].push_back(tenure)
    for place in range(BLOCK):
        if is_open[place]:
            scratch.partners.clear()
            add_encounters(ledger, job.floating, &scratch.encounters[place], scratch)
            for tenure in scratch.tenures[place]:
                if is_open_estimate(ledger, tenure.estimate):
                    add(&partner_at(scratch, tenure.estimate).loose, tenure.sums)
            measure_partners(ledger, job, <int32_t>(block * BLOCK + place), scratch)
            scratch.encounters[place].clear()
            scratch.tenures[place].clear()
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


cdef inline bint is_open_estimate(Ledger ledger, int32_t slot) noexcept nogil:
    return ledger.owners[slot] == NO_SLOT or ledger.truth_open[ledger.owners[slot]]


cdef inline Partner* partner_at(SumScratch* scratch, int32_t slot) except NULL nogil:
    cdef size_t known = scratch.partner_of_slot[slot]
    if known >= scratch.partners.size() or scratch.partners[known].slot != slot:
        known = scratch.partners.size()
        scratch.partner_of_slot[slot] = <int32_t>known
        scratch.partners.push_back(Partner(slot, Sums(0, 0), 0, 0))
    return &scratch.partners[known]


cdef inline void add(Sums* total, Sums part) noexcept nogil:
    total.distances += part.distances
    total.meetings += part.meetings


cdef inline int add_encounters(
    Ledger ledger, bint floating, vector[EncounterAddress]* encounters, SumScratch* scratch
) except -1 nogil:
    cdef size_t index
    cdef Partner* partner
    cdef double distance
    for index in range(encounters.size()):
        prefetch(&ledger.owners[encounters[0][index].estimate])
    for index in range(encounters.size()):
        if not is_open_estimate(ledger, encounters[0][index].estimate):
            continue
        partner, distance = partner_at(scratch, encounters[0][index].estimate), encounters[0][index].distance
        add(&partner.loose, Sums(fixed_power(distance, ledger.time_power, ledger.unit), 1))
        if floating and distance > partner.longest:
            partner.relative = partner.relative * power(partner.longest / distance, ledger.time_power) + 1
            partner.longest = distance
        elif floating and distance > 0:
            partner.relative += power(distance / partner.longest, ledger.time_power)
    return 0


cdef inline int measure_partners(
    Ledger ledger, const DistanceSums* job, int32_t slot, SumScratch* scratch
) except -1 nogil:
    cdef Account account = ledger.accounts[slot]
    cdef Proposal nearest = Proposal(Tenure(slot, account.favourite, Sums(0, 0)), 1)
    cdef const Partner* partner
    cdef double mean, distance
    cdef int64_t either, distances, meetings
    cdef size_t index
    if account.favourite != NO_SLOT:
        partner_at(scratch, account.favourite)
    for index in range(scratch.partners.size()):
        partner = &scratch.partners[index]
        distances, meetings = partner.loose.distances, partner.loose.meetings
        if partner.slot == account.favourite:
            distances, meetings = account.distances, account.meetings
        either = frames_with_either(&job.truth, slot, &job.estimates, partner.slot)
        mean = mean_distance(distances, meetings, either, ledger.unit)
        # Every term of so small a sum is an encounter, or else 0.
        if job.floating and either == meetings and distances >> PRECISE_BITS == 0:
            distance = partner.longest * power(partner.relative / either, 1 / ledger.time_power)
        else:
            distance = power(mean, 1 / ledger.time_power)
        scratch.found.push_back(NearPair(slot, partner.slot, distance))
        if mean < nearest.mean:
            nearest = Proposal(Tenure(slot, partner.slot, partner.loose), mean)
    if nearest.pair.estimate != account.favourite:
        scratch.proposals.push_back(nearest)
    return 0
