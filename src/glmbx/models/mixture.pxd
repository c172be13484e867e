from glmbx.models.records cimport (
    Adjoint, Box, Component, GateLimits, Innovations, Prediction, Sight, StepModel, Unseen
)


cdef void enter_step(StepModel* model, const double* step) noexcept nogil
cdef void reverse_motion(StepModel* model) noexcept nogil
cdef void start_unseen(const StepModel* model, Component* born) noexcept nogil
cdef void place(
    const StepModel* model, const double* position, const double* variances, Component* born
) noexcept nogil
cdef void start_at(const StepModel* model, const double* measurement, Component* born) noexcept nogil
cdef void join_flow(const StepModel* model, const double* measurement, Component* born) noexcept nogil
cdef void predict(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil
cdef void move_only(const StepModel* model, const Component* prior, Component* moved) noexcept nogil
cdef Unseen pass_unseen(const StepModel* model, Component* state) noexcept nogil
cdef double bound(
    const StepModel* model, const Prediction* ahead, double weight, const GateLimits* limits, Box* box
) noexcept nogil
cdef double kinematic_density(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate
) noexcept nogil
cdef double likelihood(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate
) noexcept nogil
cdef Sight foresee(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil
cdef void add_innovation(
    const StepModel* model, const Prediction* ahead, const double* measurement, double weight,
    Innovations* sums,
) noexcept nogil
cdef void correct(
    const StepModel* model, const Prediction* ahead, const double* measurement, Component* posterior
) noexcept nogil
cdef double correct_in_gate(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate,
    Component* posterior,
) noexcept nogil
cdef void filter_step(
    const StepModel* model, const Component* prior, const double* measurement, Component* posterior,
    double* gains,
) noexcept nogil
cdef void smooth_step(
    const StepModel* model, const double* gains, Component* state, Adjoint* adjoint, bint covariance
) noexcept nogil
cdef double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light, bint whole_state
) noexcept nogil
cdef void blend(const StepModel* model, Component* heavy, const Component* light, double share) noexcept nogil
cdef double located_density(
    const StepModel* model, const Prediction* ahead, const double* position, double uncertainty,
    const double* widening, double gate,
) noexcept nogil
cdef double located_variance(const StepModel* model, const Prediction* ahead, int a) noexcept nogil
