from glmbx.models.records cimport Box, Component, Prediction, StepModel


cdef struct Reach:
    # Where daughters are sought, about their mother's predicted position.
    double centre[3]
    double half_widths[3]
    double midpoint_widths[3]
    double highest  # roughly the highest density in space of a pair of daughters
    Box box  # of their measurements


cdef inline double squared_offset(
    const StepModel* model, const Reach* reach, const double* measurement, const double* units
) noexcept nogil:
    cdef double total = 0
    cdef int a
    for a in range(model.dimensions):
        total += ((measurement[model.sensor.located_column + a] - reach.centre[a]) / units[a]) ** 2
    return total


cdef inline double squared_reach(
    const StepModel* model, const Reach* reach, const double* measurement
) noexcept nogil:
    """How far a detection is from the mother. It is 1 at the edge of the search."""
    return squared_offset(model, reach, measurement, reach.half_widths)


cdef inline bint is_nearer(
    const StepModel* model, const Reach* reach, const double* first, const double* second
) noexcept nogil:
    cdef const double* units = &model.attributes.division.separation[0]
    return squared_offset(model, reach, first, units) < squared_offset(model, reach, second, units)


cdef inline bint is_centred(
    const StepModel* model, const Reach* reach, const double* first, const double* second, int second_column
) noexcept nogil:
    """Whether two detections' midpoint is near the mother. The second has its position at `second_column`."""
    cdef double midpoint, total = 0
    cdef int a
    for a in range(model.dimensions):
        midpoint = (first[model.sensor.located_column + a] + second[second_column + a]) / 2
        total += ((midpoint - reach.centre[a]) / reach.midpoint_widths[a]) ** 2
    return total <= 1


cdef double chance_to_divide(const Prediction* mother) noexcept nogil
cdef double chance_to_divide_at(const StepModel* model, const Prediction* mother, double age) noexcept nogil
cdef double readiness_at(const StepModel* model, double age) noexcept nogil
cdef double pair_density(
    const StepModel* model, const Prediction* mother, const double* first, const double* second, double gate
) noexcept nogil
cdef double single_density(
    const StepModel* model, const Prediction* mother, const double* measurement, double gate
) noexcept nogil
cdef Reach division_reach(const StepModel* model, const Prediction* mother, double gate) noexcept nogil
cdef void reach_for_sensor(const StepModel* model, Reach* reach) noexcept nogil
cdef void make_daughter(const StepModel* model, Component* born) noexcept nogil
cdef void start_unseen_daughter(
    const StepModel* model, const Prediction* mother, const double* sister, Component* born
) noexcept nogil
