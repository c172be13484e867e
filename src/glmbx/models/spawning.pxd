from glmbx.models.records cimport Component, Prediction, StepModel


cdef struct Reach:
    # Where daughters are sought, about their mother's predicted position.
    double half_widths[3]
    double midpoint_widths[3]
    double highest  # roughly the highest density of a pair of daughters


cdef inline double squared_offset(
    const StepModel* model, const Prediction* mother, const double* point, const double* units
) noexcept nogil:
    cdef double total = 0
    cdef int a
    for a in range(model.dimensions):
        total += ((point[a] - mother.axis[a].position) / units[a]) ** 2
    return total


cdef inline bint is_centred(
    const StepModel* model, const Prediction* mother, const Reach* reach, const double* first,
    const double* second,
) noexcept nogil:
    cdef double midpoint[3]
    cdef int a
    for a in range(model.dimensions):
        midpoint[a] = (first[a] + second[a]) / 2
    return squared_offset(model, mother, midpoint, reach.midpoint_widths) <= 1


cdef double pair_density(
    const StepModel* model, const Prediction* mother, const double* first, const double* second, double gate
) noexcept nogil
cdef double single_density(
    const StepModel* model, const Prediction* mother, const double* point, double gate
) noexcept nogil
cdef Reach division_reach(const StepModel* model, const Prediction* mother, double gate) noexcept nogil
cdef void make_daughter(const StepModel* model, Component* born) noexcept nogil
cdef void start_unseen_daughter(
    const StepModel* model, const Prediction* mother, const double* sister, Component* born
) noexcept nogil
