from glmbx.models.records cimport Component, Prediction, StepModel


cdef struct Gains:
    # The terms of a Kalman update, for each axis.
    double pull[3]  # innovation / its variance
    double position[3]
    double velocity[3]
    double precision[3]  # 1 / that variance


cdef void start_at(const StepModel* model, const double* point, Component* born) noexcept nogil
cdef void predict(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil
cdef double miss_probability(const StepModel* model, const Component* prior) noexcept nogil
cdef double likelihood(
    const StepModel* model, const Prediction* ahead, const double* point, double gate
) noexcept nogil
cdef double reach(
    const StepModel* model, const Prediction* ahead, double least, double gate, double* half_widths
) noexcept nogil
cdef double correct(
    const StepModel* model, const Prediction* ahead, const double* point, Component* posterior
) noexcept nogil
cdef double correct_in_gate(
    const StepModel* model, const Prediction* ahead, const double* point, double gate, Component* posterior
) noexcept nogil
cdef void mean_gains(
    const StepModel* model, const Prediction* ahead, const double* point, Gains* gains
) noexcept nogil
cdef void pass_unseen(const StepModel* model, Component* state) noexcept nogil
cdef void commit_gap_noise(const StepModel* model, Component* state) noexcept nogil
cdef double note_miss(const StepModel* model, Component* state, double in_view) noexcept nogil
cdef double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light
) noexcept nogil
cdef void blend(const StepModel* model, Component* heavy, const Component* light, double share) noexcept nogil
