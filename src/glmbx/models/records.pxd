# One object's state, and the model of one step as the kernels read it. step_model.py fills the latter.

from libc.math cimport rint
from libc.stdint cimport int32_t

cdef extern from *:
    """
    #ifndef GLMBX_PLAIN
    #define GLMBX_PLAIN 0
    #endif
    """
    # The two hottest kernels are compiled a second time, for the commonest model alone: a per-axis one in
    # the plane, with one mode and no attributes. What they ask of the model is then a constant.
    const bint ONLY_PLAIN "GLMBX_PLAIN"

cdef enum:
    PLAIN_BYTES = 96  # the size of that model's component
    MAX_MODES = 4
    MAX_FEATURES = 6
    MAX_ATTRIBUTE_ENTRIES = 27  # attribute entries of a state: see attributes/terms.pxd
    MAX_ENTRIES = 12  # of a full-covariance state
    MAX_COLUMNS = 6  # of a full-covariance model's measurement
    MAX_STATE_DOUBLES = 280  # what gaussian/full/kalman.pxd then needs
    HEADER_DOUBLES = 2  # of a component
    NONE = -1  # no detection, component, track or cell


cdef struct Component:
    # One association history of a label. In storage it is cut to `StepModel.stride` bytes.
    double weight  # the probability that the label exists with this history
    int32_t detection  # index among the scan's sorted points, or NONE
    int32_t parent  # the component it came from, numbered across the previous scan, or NONE
    double state[MAX_STATE_DOUBLES]  # opaque outside models/: see state.pxd


cdef struct Motion:
    # For each axis, F = [[1, drift], [0, damping]], and a Q for each mode.
    int modes
    double drift
    double damping
    double noise_pp[MAX_MODES][3]
    double noise_pv[MAX_MODES][3]
    double noise_vv[MAX_MODES][3]
    double mode_share[MAX_MODES]
    double mode_persistence
    double shift[3]  # of the whole view
    double birth_variance[3]  # of a new object's velocity
    int flow_column  # where a measurement has the mean and variances of that velocity instead, or 0
    double survival
    bint has_velocity


cdef struct Sensor:
    double variance[3]
    double gaussian_scale  # (2 pi) ** (-columns / 2)
    double detection
    int columns
    int attribute_columns  # a measurement's attribute columns, after the position
    bint wraps  # whether any column has a period
    double period[MAX_COLUMNS]  # or 0
    # Only a full-covariance model uses these.
    double covariance[MAX_COLUMNS * MAX_COLUMNS]
    double view_centre[MAX_COLUMNS]
    double view_reach[MAX_COLUMNS]  # half the width of the field of view, or infinity


cdef struct Feature:
    # A feature's parameters, scaled so that its variance over all objects is 1.
    double drift  # the variance that this step adds
    double noise
    double outlier_share
    double daughter_gain  # a daughter's value is this times her mother's, plus the shift
    double daughter_shift
    double daughter_variance


cdef struct Division:
    double probability  # that a mature object divides in this step
    double maturity
    double separation[3]
    double spread
    double centre_variance[3]
    double offset_variance[3]  # of a daughter about the midpoint


cdef struct Attributes:
    # What attributes add to a per-axis model.
    double outlier_share
    double outlier_variance[3]
    double time_variance
    int uncertainty_column  # the column of a detection's own variance, or 0
    double wide_uncertainty  # gates leave room for an own variance of this size
    int detection_modes
    double detection[MAX_MODES]
    double detection_share[MAX_MODES]
    double detection_kept[MAX_MODES]  # the chance of keeping each mode through this step
    double detection_drawn[MAX_MODES]  # the chance of drawing each, when a mode is not kept
    double dt
    double longest_gap
    int features
    int feature_column
    Feature feature[MAX_FEATURES]
    int gap_noise_entry  # where a state has the process noise since its last detection, or 0
    double unit_noise[3][3]  # of this step at the scale 1: pp, pv and vv for each axis
    double mode_variance[MAX_MODES]  # the square of each scale
    int age_entry  # where a state has its age, or 0 if nothing divides
    Division division
    int attribute_entries


cdef struct Axis:
    # A per-axis model's Gaussian along one axis.
    double position
    double velocity
    double pp
    double pv
    double vv


cdef struct Prediction:
    # A component, moved on to the scan and projected onto its measurements.
    Axis axis[3]  # per-axis: before process noise, which depends on the mode
    double mode_weight[MAX_MODES]
    double peak[MAX_MODES]  # the mode's weight times its measurement density at the mean
    double precision[MAX_MODES][3]  # per-axis: 1 / innovation variance
    const Component* projected
    double further[MAX_ATTRIBUTE_ENTRIES]  # the attributes, if there are any


cdef struct StepModel:
    int dimensions
    bint has_full_covariance  # else per-axis
    bint has_attributes  # only if per-axis
    int entries  # of the state: the position, any velocity, and any further ones
    int stride
    int kept_bytes  # of a component, without a full-covariance model's projection
    double low[3]  # of the region, or of a tile's part of it
    double high[3]
    Motion motion
    Sensor sensor
    Attributes attributes


cdef inline bint has_full_covariance(const StepModel* model) noexcept nogil:
    return not ONLY_PLAIN and model.has_full_covariance


cdef inline bint has_attributes(const StepModel* model) noexcept nogil:
    return not ONLY_PLAIN and model.has_attributes


cdef inline bint divides(const StepModel* model) noexcept nogil:
    return not ONLY_PLAIN and model.attributes.age_entry != 0


cdef inline int axis_count(const StepModel* model) noexcept nogil:
    return 2 if ONLY_PLAIN else model.dimensions


cdef inline int column_count(const StepModel* model) noexcept nogil:
    return 2 if ONLY_PLAIN else model.sensor.columns


cdef inline int mode_count(const StepModel* model) noexcept nogil:
    return 1 if ONLY_PLAIN else model.motion.modes


cdef inline double period_of(const StepModel* model, int a) noexcept nogil:
    return 0 if ONLY_PLAIN else model.sensor.period[a]


cdef inline bint wraps(const StepModel* model) noexcept nogil:
    return not ONLY_PLAIN and model.sensor.wraps


cdef inline Component* component_at(
    const StepModel* model, Component* first, Py_ssize_t index
) noexcept nogil:
    return <Component*>(<char*>first + index * (<int>PLAIN_BYTES if ONLY_PLAIN else model.stride))


cdef inline Py_ssize_t state_doubles(const StepModel* model) noexcept nogil:
    return model.kept_bytes // sizeof(double) - HEADER_DOUBLES


cdef inline void note_width(StepModel* model, Py_ssize_t width) noexcept nogil:
    """Set `flow_column`. A per-axis measurement wider than the sensor's ends with a newborn's velocity."""
    cdef int own = model.dimensions + model.sensor.attribute_columns
    model.motion.flow_column = own if width > own else 0


cdef inline double wrapped(double difference, double period) noexcept nogil:
    """Wrap a difference to within half a period of 0. A period of 0 leaves it as it is."""
    return difference - period * rint(difference / period) if period else difference
