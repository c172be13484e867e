# The records that the filter's kernels share.

from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t

from glmbx.spatial.splitmix cimport mix

cdef extern from *:
    # Threads add probabilities as integers, so that their order does not matter.
    const double CERTAIN "0x1p56"

cdef enum:
    MAX_MODES = 4
    NONE = -1  # no detection, component, track or cell


cdef struct Axis:
    # Noise is diagonal, so each axis is a Gaussian of its own over position and velocity.
    double position
    double velocity
    double pp
    double pv
    double vv


cdef struct Component:
    # One association history of a label. In storage it is cut to `Parameters.stride` bytes:
    # the axes in use, then the probability of each motion mode if there are several.
    double weight  # the probability that the label exists with this history
    int32_t detection  # index among the frame's sorted points, or NONE
    int32_t parent  # the component it came from, numbered across the previous frame, or NONE
    Axis axis[3]
    double room_for_modes[MAX_MODES]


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
    int32_t birth_cell
    int16_t count  # of components; 0 once dropped
    int16_t member  # its column in `joint`
    int32_t detection  # the one to report, or NONE
    bint reported


cdef struct Pair:
    # A detection in a label's gate.
    double ratio  # weight of "the label took it" over "the label took none"
    float claim  # message from the label to the detection
    float vacancy  # message back; after the partition, from the claims of other groups only
    int32_t label
    int32_t detection
    Pair* next  # the next pair on the same detection


cdef struct Gate:
    Pair* pairs
    int32_t count
    int32_t entropy  # of which detection it took, in thousandths of a nat; set for linked labels only


cdef struct Detection:
    double evidence  # 1 / the intensity of clutter and new objects here; 0 for a repeated point
    double birth_share  # the part of that intensity that is new objects
    int64_t taken  # the probability that an existing label took it, times CERTAIN
    Pair* pairs
    float strong_claim  # the largest claim of a likely label
    int32_t reports  # how many reported labels name it


cdef struct Parameters:
    # One step's model and limits; see parameters.py.
    int dimensions
    int modes
    int stride
    double drift
    double damping
    double noise_pp[MAX_MODES][3]
    double noise_pv[MAX_MODES][3]
    double noise_vv[MAX_MODES][3]
    double mode_share[MAX_MODES]
    double mode_persistence
    double measurement_variance[3]
    double birth_variance[3]
    double gaussian_scale
    double survival
    double detection
    double low[3]
    double high[3]
    double gate
    double link_threshold
    double prune_threshold
    double component_threshold
    double candidate_threshold
    double merge_distance
    double confirm_existence
    int max_group_size
    int max_pairs
    int max_hypotheses
    int max_components
    int enumeration_limit
    int gibbs_sweeps


cdef inline Component* component_at(const Parameters* p, Component* first, Py_ssize_t index) noexcept nogil:
    return <Component*>(<char*>first + index * p.stride)


cdef inline double* mode_weights(const Parameters* p, const Component* component) noexcept nogil:
    return <double*>(&component.axis[0] + p.dimensions)


cdef inline uint64_t scramble(uint64_t value) noexcept nogil:
    """A hash, also of 0, and a random stream when fed a counter."""
    return mix(value + 0x9E3779B97F4A7C15ULL)
