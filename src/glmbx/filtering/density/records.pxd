# The records that the filter's kernels share.

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint64_t

from glmbx.models.records cimport Component, StepModel
from glmbx.native.arena cimport Arena
from glmbx.native.grid cimport Cells

cdef extern from *:
    # Threads add probabilities as integers, so that their order does not matter.
    const double CERTAIN "0x1p56"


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
    int32_t count
    int32_t divisions


cdef struct Descent:
    # The evidence that a detection is that of a second daughter.
    int64_t probability  # times CERTAIN
    int64_t likeliest  # the likeliest division's weight in the upper 32 bits, then its mother's track + 1


cdef struct Detection:
    double inverse_intensity  # 1 / the intensity of clutter and new objects here; 0 for a repeated point
    double birth_share  # the part of that intensity that is new objects
    int64_t taken  # the probability that an existing label took it, times CERTAIN
    Pair* pairs
    float strongest_message  # the largest `to_detection` from a likely label
    int32_t reports  # how many reported labels name it


cdef struct Scan:
    # One sensor's detections of one frame, sorted along a grid.
    Cells cells
    Py_ssize_t count
    const double* measurements  # a row of `width` values for each
    Py_ssize_t width
    Detection* detections
    Descent* descents  # for each detection, where objects divide
    int32_t* shared  # for each detection: NONE unless several labels gate it
    double largest_inverse_intensity


cdef struct Limits:
    # The `filter` settings; see limits.py.
    double gate  # a squared Mahalanobis distance
    double link_threshold
    double prune_threshold
    double component_threshold
    double candidate_threshold
    bint scales_candidate_threshold  # whether it is relative to the heaviest component
    double merge_distance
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
    double coasting_existence  # what a missed track needs to be reported
    int64_t cut[3]  # for each cap, the probability that it has cut off, in millionths
    int32_t tracks_ended  # inside the window, in this step
    Py_ssize_t label_count
    Label* labels
    int32_t first_site_node  # components from this number on were born at a site for this scan
    Cells bucket_cells  # over positions
    Gate* gates  # for each label
    Component** sisters  # for each label, where objects divide: a second daughter that was missed, or NULL
    int32_t* leaders  # for each label: the lowest label of its group
    int32_t* next_members  # for each label: the next in the ring of its group
    int32_t* unsettled  # for each label: 0 if belief propagation must iterate on it, else NONE
    int32_t* buckets  # for each label, then each detection: its place in spatial order, or NONE
    Arena* pair_arenas  # for each thread
    Arena* posterior_arenas
