# The records that the filter's kernels share.

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint64_t
from libcpp.vector cimport vector

from glmbx.models.records cimport Component, StepModel
from glmbx.native.arena cimport Arena
from glmbx.native.grid cimport Cells
from glmbx.native.sieve cimport Sieve

cdef extern from *:
    # Threads add probabilities as integers, so that their order does not matter.
    const double CERTAIN "0x1p56"
    const double FAINT_UNIT "0x1p36"


cdef enum:
    UNREPORTED = -2


cdef enum Cap:
    # The caps whose truncation may drop hypotheses that are not negligible.
    PAIRS, COMPONENTS, HYPOTHESES, CAPS


cdef struct Joint:
    # A group's hypotheses, heaviest first. Row h names a component, or NONE, for each member.
    int32_t members
    int32_t hypotheses
    double* weights
    int16_t* entries


cdef struct Label:
    Component* components  # the first is the one to report
    Joint* joint  # NULL when independent of all other labels
    double existence
    int32_t first_node  # the number of its first component, across the frame
    int32_t track  # NONE until confirmed
    int32_t origin  # its cell of the birth map, NONE, or its mother as `as_origin` encodes her
    int32_t detection  # the one to report, or NONE
    # If `detection` is set, this is the probability that it follows the last one reported.
    # Otherwise it is the probability that the label has taken no detection since that one.
    # It is NaN before the first report.
    float link_probability
    int16_t count  # of components; 0 once dropped
    uint8_t member  # its column in `joint`
    uint8_t reported
    uint8_t is_tentative  # born of a detection, and not yet confirmed with one likely history


cdef struct SureLabel:
    # A confirmed label that has one component, and is independent of all others. See `Label`.
    double existence
    int32_t track  # NONE marks an empty slot, whose label has left the lane
    int32_t origin
    int32_t detection
    int32_t parent  # as `Component.parent`
    float link_probability
    float doubt  # the probability of all its other fates in the last scan


cdef struct SureLane:
    Py_ssize_t count  # of slots
    Py_ssize_t live  # the length of `order`
    SureLabel* labels
    Component* components
    int32_t* order  # the slots that are in use, in spatial order


cdef struct Claim:
    # The two likeliest detections of a sure label, with their ratios as in `Pair`.
    int32_t best  # or NONE
    int32_t second
    float best_ratio
    float second_ratio
    float other_ratios
    float absent  # the probability that the label has ended, if it takes no detection


cdef struct FaintLane:
    # A Poisson intensity of unconfirmed histories. A component's weight is its expected number of objects.
    Py_ssize_t count
    Component* components
    int32_t* origins  # as `Label.origin`


cdef struct FaintChild:
    # A faint component is missed, or makes a detection.
    double weight  # for a detection, at first its intensity there over that of clutter and births
    int32_t source
    int32_t contest  # or NONE


cdef struct FaintBatch:
    FaintChild* children
    int32_t* promoted  # the components that become labels instead
    int32_t child_count
    int32_t promoted_count


cdef struct Outcome:
    # One component of a label is missed, or takes a detection, given that it is alive.
    double factor  # 1 - P_D, or P_D g(z) over the intensity of all that is no label
    int32_t component
    int32_t pair  # among the gate's, or NONE for the miss


cdef struct Pair:
    # A detection in a label's gate.
    double ratio  # weight of "the label took it" over "the label took none"
    float to_detection  # belief propagation's message from the label to the detection
    float to_label  # the message back: the chance that no other label (later, no other group) takes it
    int32_t label
    int32_t detection
    Pair* next  # the next pair on the same detection


cdef struct DivisionHypothesis:
    # A component divides. Its label goes on as the first daughter, and the second gets a new one.
    double factor  # in a hypothesis's weight, given that the component is alive
    double ratio  # as `Pair.ratio`
    int16_t component
    int16_t first  # among the gate's pairs, or NONE for a miss
    int16_t second


cdef struct Gate:
    Pair* pairs  # the divisions follow them in memory
    Outcome* outcomes  # by rising component
    int32_t count
    int32_t divisions
    int32_t outcome_count


cdef struct Node:
    # All that the smoother keeps of a component.
    int32_t parent
    int32_t detection


cdef struct Merge:
    # A component took in a lighter one that ended on the same detection. No later scan can tell them apart.
    int32_t detection
    int32_t parent  # as `Component.parent`
    int32_t rival  # the lighter one's parent
    float odds  # its weight over the heavier one's


cdef cppclass Merges:
    vector[Merge] made
    char own_cache_line[128]


cdef struct Descent:
    # The evidence that a detection is that of a second daughter.
    int64_t probability  # times CERTAIN
    int64_t likeliest  # the likeliest division's weight in the upper 32 bits, then its mother's track + 1


cdef struct Detection:
    double inverse_intensity  # 1 / the intensity of clutter and new objects here; 0 for a repeated point
    double birth_share  # the part of that intensity that is new objects
    # Bounds on belief propagation's messages, which decide whether a label is sure; see lanes/sure.pyx.
    float held  # the largest lower bound
    float strongest  # the two largest upper bounds
    float runner_up


cdef struct Contest:
    # A detection that no sure label has taken.
    double inverse_intensity  # as the detection's
    double birth_share
    int64_t taken  # the probability that an existing label took it, times CERTAIN
    Pair* pairs
    int64_t faint  # the sum of the faint hits' ratios, times FAINT_UNIT
    int32_t reports  # how many reported labels name it
    float open  # the most that the labels can leave of it


cdef struct Rivals:
    # The pairs of a contest that several labels gate, by rising label.
    Pair** pairs
    int32_t count
    bint is_unsettled  # whether any of their messages may still change


cdef struct Scan:
    # One sensor's detections of one frame, sorted along a grid.
    Sieve sieve
    Py_ssize_t count
    const double* measurements  # a row of `width` values for each
    Py_ssize_t width
    Detection* detections
    Descent* descents  # for each detection, where objects divide
    double largest_inverse_intensity
    uint8_t* is_left  # for each detection: 0 once a sure label has taken it
    int32_t* contest_of  # for each detection that is left
    Py_ssize_t contest_count
    Contest* contests
    Sieve contest_sieve  # has a point for each contest, whose `row` is its detection
    bint is_bare  # whether the measurements are the grid's points
    int32_t* shared  # for each contest: NONE unless several labels gate it


cdef struct Limits:
    # The `filter` settings; see limits.py.
    double gate  # a squared Mahalanobis distance
    double link_threshold
    double tentative_link_threshold  # where either label is a tentative track
    double faint_mixture_existence  # the same for one that has several components
    double least_faint  # the weight below which a faint history is dropped
    double prune_threshold
    double component_threshold
    double candidate_threshold
    bint scales_candidate_threshold  # whether it is relative to the heaviest component
    double merge_distance
    double most_doubt  # of a sure label
    double faint_existence  # below this, a tentative track is part of the faint lane
    double confirm_existence
    int max_group_size
    int max_pairs
    int max_hypotheses
    int max_components
    int enumeration_limit
    int gibbs_sweeps


cdef struct FilterStep:
    # What a kernel sees of one step. Each kernel's docstring says which parts it writes.
    StepModel model
    Limits limits
    Scan scan
    uint64_t seed
    int threads
    double least_tentative  # the existence below which a tentative track is dropped
    double least_faint  # the same for a faint history
    double coasting_existence  # what a missed track needs to be reported
    int64_t cut[3]  # for each cap, the probability that it has cut off, in millionths
    int32_t tracks_ended  # inside the window, in this step
    Py_ssize_t gate_budget  # the most detections that one gate may hold
    SureLane sure
    SureLane next_sure  # has a slot for each entry of `sure.order`, and then for each label that joins
    Claim* claims  # for each of the former
    int32_t* sure_buckets  # for each slot of `next_sure`
    int32_t* sure_rows  # for each slot: the input row of its detection, NONE, or UNREPORTED
    FaintLane faint
    FaintBatch* faint_batches
    bint sorts_sure  # whether this scan puts the sure lane back in spatial order
    Py_ssize_t label_count  # of the general lane
    Label* labels
    # Components are numbered across the lanes: the sure slots, the general labels', and the faint ones.
    int32_t first_faint_node
    int32_t first_site_node  # components from this number on were added for this scan, as at a site
    Cells bucket_cells  # over positions
    Gate* gates  # for each label
    Component** sisters  # for each label, where objects divide: a second daughter that was missed, or NULL
    int32_t* leaders  # for each label: the lowest label of its group
    int32_t* next_members  # for each label: the next in the ring of its group
    int32_t* unsettled  # for each label: 0 if belief propagation must iterate on it, else NONE
    int32_t* buckets  # for each label, then each contest: its place in spatial order, or NONE
    Arena* pair_arenas  # for each thread
    Arena* posterior_arenas
    Merges* merges
