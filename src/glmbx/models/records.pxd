# One object's state, and the model of one scan as the kernels read it. step_model.py fills the latter.

from libc.math cimport rint
from libc.stdint cimport int32_t

cdef extern from *:
    """
    #ifndef GLMBX_PLAIN
    #define GLMBX_PLAIN 0
    #endif
    """
    # The hottest kernels are compiled a second time, for the commonest model alone: one per-axis Gaussian
    # in the plane, with no modes or attributes. What they ask of the model is then a constant.
    const bint ONLY_PLAIN "GLMBX_PLAIN"

cdef enum:
    PLAIN_BYTES = 96  # the size of that model's component
    MAX_MODES = 4
    MAX_TERMS = 8
    MAX_FEATURES = 6
    MAX_ATTRIBUTE_ENTRIES = 18
    MAX_ENTRIES = 12  # of a state's mean
    MAX_SQUARE = 144
    MAX_GAUSSIAN = 156
    MAX_COLUMNS = 6  # that a sensor measures
    MAX_KNOTS = 8  # of a radar's detection by range
    MAX_STATE_DOUBLES = 325  # all the parts of `Layout`
    MAX_GAIN_DOUBLES = 332  # see `gain_doubles` in contract.pxd
    HEADER_DOUBLES = 2  # of a component
    NONE = -1  # no detection, component, track or cell
    NO_GATE = 1400  # exp underflows beyond this squared distance, and is slow there

cdef enum:
    LINEAR_MOTION, TURNING_MOTION, CUSTOM_MOTION

cdef enum:
    POSITION_SENSOR, RANGE_BEARING_SENSOR, CUSTOM_SENSOR


cdef struct Component:
    # One association history of a label. In storage it is cut to `StepModel.stride` bytes.
    double weight  # the probability that the label exists with this history
    int32_t detection  # index among the scan's sorted points, or NONE
    int32_t parent  # the component it came from, numbered across the previous scan, or NONE
    double state[MAX_STATE_DOUBLES]  # opaque outside models/


cdef struct Layout:
    # A state starts with its Gaussian. These say where each other part starts, or are 0 if it is absent.
    int modes  # the probability of each motion mode
    int gap_noise  # the process noise since the last detection, for a mode of scale 1
    int attributes  # see attributes/state.pxd
    int row  # with several sensors: the row of the detection that it last took in this frame, or NONE
    int anchor  # with a user's class: its row of the atlases
    int is_new  # with places of birth or a catalogue: 1 if it is at this frame's time already
    int gaussian_size
    int gap_noise_size
    int attributes_size


cdef struct Motion:
    # `enter_step` sets the fields up to `axis_noise`, and `noise`.
    double dt
    double drift  # on each axis, F = [[1, drift], [0, damping]]
    double damping
    double mode_persistence
    double axis_noise[9]  # Q for a mode of scale 1: pp, pv and vv for each axis
    size_t field  # the address of the frame's displacement field, as in motion/field.pxd, or 0
    double survival
    int kind
    bint has_velocity
    bint is_reversed
    int modes
    double mode_variance[MAX_MODES]  # the square of each scale
    double mode_share[MAX_MODES]
    double birth_variance[MAX_ENTRIES]  # of an object that may appear anywhere; 0 for its position
    double strength[9]  # process_noise squared, as a matrix over the axes
    double wander_variance[3]
    double turn_variance
    size_t atlas  # the address of an `Atlas`, for a user's class
    double noise[MAX_SQUARE]  # Q as a full matrix


cdef struct Radar:
    double origin[3]
    double per_radian  # its units of bearing; negative if they run anticlockwise from x
    int bearing_column
    int range_column
    int elevation_column  # or NONE
    int rate_column  # or NONE
    int knots  # of the factor on P_D, which is linear in the range between them
    double knot_range[MAX_KNOTS]
    double knot_factor[MAX_KNOTS]


cdef struct Beam:
    # The sector that a rotating radar sweeps in one scan. All are 0 for any other sensor.
    double centre
    double reach  # half its width
    double edge_variance  # of the bearing at which a plot's time puts it in this scan or the next
    double delay  # from the frame's time until the beam is at the centre
    double delay_a_bearing
    double velocity_noise  # the variance that the motion adds in a unit of time, for a mode of scale 1
    double position_noise  # the same, beside what follows from the velocity's


cdef struct Sensor:
    double variance[MAX_COLUMNS]  # the diagonal of `covariance`
    double gaussian_scale  # (2 pi) ** (-columns / 2)
    double detection
    int kind
    int columns
    # A measurement starts with its `columns`. These say where each other part starts, or are 0.
    int uncertainty_column  # the detection's own variance
    int feature_column
    int located_column  # the position that it points to, and the space that a unit of measurements covers
    int start_column  # the Gaussian of an object that is first seen there
    int slope_column  # a user's sensor about that position: its innovation, and then H over the axes
    int row_column
    int flow_column  # the mean and variances of a new object's velocity
    int width  # of all but the flow
    double wide_uncertainty  # gates leave room for an own variance of this size
    double outlier_share
    double outlier_variance[3]
    double time_variance
    bint wraps  # whether any column has a period
    bint has_view  # whether its field of view has any bound
    bint is_blind  # for a frame in which no sensor scans
    double period[MAX_COLUMNS]  # or 0
    double seam[MAX_COLUMNS]  # the lowest value of a column that wraps
    double view_centre[MAX_COLUMNS]
    double view_reach[MAX_COLUMNS]  # half the width of the field of view, or infinity
    double covariance[MAX_COLUMNS * MAX_COLUMNS]
    double seen_low[3]  # for a user's class in the smoother: a box that holds all objects in view
    double seen_high[3]
    Radar radar
    Beam beam
    size_t atlas  # the address of an `Atlas`, for a user's class


cdef struct Feature:
    # A feature's parameters, scaled so that its variance over all objects is 1.
    double drift  # the variance that this step adds
    double noise
    double outlier_share
    double freedom  # of Student's density, or 0 for a Gaussian
    double peak  # that density at its centre, over the Gaussian's
    double daughter_gain  # a daughter's value is this times her mother's, plus the shift
    double daughter_shift
    double daughter_variance
    double sister_covariance  # the part of that which two sisters share


cdef struct Division:
    double probability  # that a mature object divides in this frame
    double step  # from the last frame
    double maturity
    double separation[3]
    double spread
    double centre_variance[3]
    double offset_variance[3]  # of a daughter about the midpoint


cdef struct Attributes:
    int detection_modes
    double detection[MAX_MODES]
    double detection_share[MAX_MODES]
    double detection_kept[MAX_MODES]  # the chance of keeping each mode through this step
    double detection_drawn[MAX_MODES]  # the chance of drawing each, when a mode is not kept
    double longest_gap
    double closed_gap  # the frame's step in its last scan, where a miss becomes final; else 0
    int features
    Feature feature[MAX_FEATURES]
    int age_entry  # where the attributes have the age, or 0 if nothing divides
    Division division


cdef struct StepModel:
    int dimensions
    bint is_plain  # as ONLY_PLAIN describes
    bint is_one_gaussian  # the same, on any number of axes
    bint has_full_covariance  # else per-axis
    bint ends_frame  # whether this is its frame's last scan
    int entries  # of the mean: the position, any velocity, and any further ones
    int stride
    double low[3]  # of the region, or of a tile's part of it
    double high[3]
    double period[3]  # of each axis, or 0
    Layout layout
    Motion motion
    Sensor sensor
    Attributes attributes


cdef struct Axis:
    # A per-axis model's Gaussian along one axis.
    double position
    double velocity
    double pp
    double pv
    double vv


cdef struct Term:
    # The predicted measurement under one motion mode, and the usual or the outlier noise.
    double peak  # its weight times its density at the mean
    double precision[3]  # per-axis: 1 / variance
    double variance[MAX_COLUMNS]
    double weight
    double mode_variance
    double noise[3]  # what attributes add to the sensor's noise, as a variance along each axis
    bint has_sensor_noise  # false for an outlier of a position, whose noise takes its place
    double whitener[MAX_COLUMNS * MAX_COLUMNS]  # full: S^(-1/2)


cdef struct Projection:
    # A full-covariance Gaussian as a sensor sees it. The parts of the process noise are for a scale of 1.
    double gaussian[MAX_GAUSSIAN]
    double expected[MAX_COLUMNS]
    double jacobian[MAX_COLUMNS * MAX_ENTRIES]  # H, with a row of `sensed` entries for each column
    int sensed  # the measurement depends on so many of the state's first entries
    double cross[MAX_COLUMNS * MAX_ENTRIES]  # P H'
    double spread[MAX_COLUMNS * MAX_COLUMNS]  # H P H'
    double noise_cross[MAX_COLUMNS * MAX_ENTRIES]  # Q H'
    double noise_spread[MAX_COLUMNS * MAX_COLUMNS]  # H Q H'


cdef struct Prediction:
    # A component, moved on to the scan and projected onto its measurements. It is opaque outside models/.
    Axis axis[3]  # per-axis: before process noise, which depends on the mode
    Term terms[MAX_TERMS]
    int term_count  # 0 out of view
    double in_view
    double detection  # P_D in view, given the detection modes
    double division  # the chance that it divides
    double miss
    double row
    double mode_weight[MAX_MODES]
    double attributes[MAX_ATTRIBUTE_ENTRIES]
    double noise[MAX_SQUARE]  # the process noise that the modes scale, laid out as `Layout.gap_noise`
    Projection full


cdef struct Unseen:
    # The chances for an object that a scan did not detect. The first two add up to the chance of that.
    double missed  # that its track may go on
    double left  # that it has left the region, which ends its track
    double inside  # that it is in the region


cdef struct Sight:
    # The chances, for a living object, that a scan...
    double in_view  # ...looks where it is
    double detection  # ...and detects it


cdef struct Innovations:
    # Weighted sums over detections. A square is over the variance of the term that explains the detection.
    double count
    double squared_distance
    double total[MAX_COLUMNS]
    double in_sds[MAX_COLUMNS]
    double squares[MAX_COLUMNS]


cdef struct GateLimits:
    double gate  # the largest squared distance
    double least  # a gate ends sooner where the weighted likelihood falls to this
    double per_least
    double full_gate_peak  # `least` times exp(gate / 2): a term with a lower peak gets a narrower gate


cdef struct Box:
    # Bounds on the first three columns of a measurement.
    double low[3]
    double high[3]
    double peak  # an upper bound on the weighted likelihood


cdef struct Adjoint:
    # What later detections say of a state: it is smoothed to x + P mean, and P - P information P.
    double mean[MAX_ENTRIES]
    double information[MAX_SQUARE]


cdef inline bint is_plain(const StepModel* model) noexcept nogil:
    return ONLY_PLAIN or model.is_plain


cdef inline bint is_one_gaussian(const StepModel* model) noexcept nogil:
    return ONLY_PLAIN or model.is_one_gaussian


cdef inline bint has_full_covariance(const StepModel* model) noexcept nogil:
    return not ONLY_PLAIN and model.has_full_covariance


cdef inline bint divides(const StepModel* model) noexcept nogil:
    return not ONLY_PLAIN and model.attributes.age_entry != 0


cdef inline int axis_count(const StepModel* model) noexcept nogil:
    return 2 if ONLY_PLAIN else model.dimensions


cdef inline int box_columns(const StepModel* model) noexcept nogil:
    return 2 if ONLY_PLAIN else min(model.sensor.columns, 3)


cdef inline double period_of(const StepModel* model, int a) noexcept nogil:
    return 0 if ONLY_PLAIN else model.period[a]


cdef inline bint wraps(const StepModel* model) noexcept nogil:
    return not ONLY_PLAIN and model.sensor.wraps


cdef inline int stride_of(const StepModel* model) noexcept nogil:
    return <int>PLAIN_BYTES if ONLY_PLAIN else model.stride


cdef inline Component* component_at(
    const StepModel* model, Component* first, Py_ssize_t index
) noexcept nogil:
    return <Component*>(<char*>first + index * stride_of(model))


cdef inline Py_ssize_t state_doubles(const StepModel* model) noexcept nogil:
    return model.stride // sizeof(double) - HEADER_DOUBLES


cdef inline void note_width(StepModel* model, Py_ssize_t width) noexcept nogil:
    """Set `flow_column`. A measurement wider than the sensor's ends with a newborn's velocity."""
    model.sensor.flow_column = model.sensor.width if width > model.sensor.width else 0


cdef inline double wrapped(double difference, double period) noexcept nogil:
    """Wrap a difference to within half a period of 0. A period of 0 leaves it as it is."""
    return difference - period * rint(difference / period) if period else difference
