# A label's predicted measurement: the bounding box of its gate, and the likelihood ratio of a point.

from libc.math cimport INFINITY, exp, log, sqrt

from glmbx.filtering.density.product cimport detected_weight, survival_of
from glmbx.filtering.density.records cimport FilterStep, Label
from glmbx.models.attributes cimport mixture
from glmbx.models.gaussian.full cimport kalman
from glmbx.models.records cimport (
    MAX_MODES, Component, Prediction, StepModel, axis_count, column_count, component_at, has_full_covariance,
    has_attributes, mode_count, period_of, wrapped, wraps
)
from glmbx.models.state cimport innovation_variance, predict, predicted_measurement

cdef enum:
    MOST_COMPONENTS_A_BOX = 4


cdef struct Term:
    # One Gaussian of a label's predicted measurement.
    double centre[3]
    double precision[3]
    double peak  # `Pair.ratio` at the centre, times the intensity of clutter and births
    double reach  # squared distance at which the gate ends
    const Component* projected  # with a full covariance, this gives the distance


cdef struct GateBox:
    double low[3]
    double high[3]
    double peak


cdef struct Query:
    # The predicted measurements of some components of one label.
    GateBox box
    int count  # of terms
    Term terms[MOST_COMPONENTS_A_BOX * MAX_MODES]
    Prediction predictions[MOST_COMPONENTS_A_BOX]  # one for each term, in a model with attributes


cdef inline int predict_terms(
    FilterStep* step, int axes, int modes, const Label* label, int first, int last, double full_gate_peak,
    Term* terms, GateBox* box,
) noexcept nogil:
    """Write a term for each component and motion mode, and their box. Returns the number of terms.

    A gate ends at `gate_probability`, or sooner where no detection could pass `prune_threshold`.
    """
    cdef const StepModel* model = &step.model
    cdef double survival = survival_of(step, label), detected = survival * model.sensor.detection
    cdef double scale = detected / (1 - label.existence * detected)
    cdef Prediction ahead
    cdef Component* component
    cdef Term* term
    cdef double half_width, best_ratio, offset
    cdef int c, mode, a, count = 0
    if has_full_covariance(model):
        scale = detected / (1 - survival * detected_weight(model, label))
    box.peak = 0
    for a in range(3):
        box.low[a] = INFINITY if a < axes else 0
        box.high[a] = -box.low[a]
    for c in range(first, last):
        component = component_at(model, label.components, c)
        predict(model, component, &ahead)
        for mode in range(modes):
            term = &terms[count]
            term.peak = scale * component.weight * ahead.peak[mode]
            term.reach = step.limits.gate
            term.projected = component
            if not term.peak:
                continue
            if term.peak < full_gate_peak:
                best_ratio = term.peak * step.scan.largest_inverse_intensity
                term.reach = 2 * log(best_ratio / step.limits.prune_threshold)
                if not term.reach > 0:
                    continue
            count += 1
            box.peak += term.peak
            for a in range(axes):
                term.centre[a] = predicted_measurement(model, &ahead, a)
                if wraps(model):  # all terms on one side of the seam
                    offset = wrapped(term.centre[a] - terms.centre[a], period_of(model, a))
                    term.centre[a] = terms.centre[a] + offset
                term.precision[a] = ahead.precision[mode][a]
                half_width = sqrt(term.reach * innovation_variance(model, &ahead, mode, a))
                box.low[a] = min(box.low[a], term.centre[a] - half_width)
                box.high[a] = max(box.high[a], term.centre[a] + half_width)
    return count


cdef inline int predict_attribute_terms(
    FilterStep* step, const Label* label, int first, int last, Query* query
) noexcept nogil:
    """Write a term for each component with attributes. Its `peak` is the factor on its likelihood."""
    cdef const StepModel* model = &step.model
    cdef double survival = survival_of(step, label), centre, weight, least
    cdef double scale = survival * model.sensor.detection / (1 - survival * detected_weight(model, label))
    cdef double half_widths[3]
    cdef Component* component
    cdef Prediction* ahead
    cdef GateBox* box = &query.box
    cdef int c, a, count = 0
    box.peak = 0
    for a in range(3):
        box.low[a] = INFINITY if a < axis_count(model) else 0
        box.high[a] = -box.low[a]
    for c in range(first, last):
        component, ahead = component_at(model, label.components, c), &query.predictions[count]
        mixture.predict(model, component, ahead)
        weight = query.terms[count].peak = scale * component.weight
        least = step.limits.prune_threshold / (weight * step.scan.largest_inverse_intensity)
        box.peak += weight * mixture.reach(model, ahead, least, step.limits.gate, half_widths)
        if half_widths[0]:
            count += 1
            for a in range(axis_count(model)):
                centre = query.predictions[0].axis[a].position
                centre += wrapped(ahead.axis[a].position - centre, period_of(model, a))
                box.low[a] = min(box.low[a], centre - half_widths[a])
                box.high[a] = max(box.high[a], centre + half_widths[a])
    return count


cdef inline void predict_query(
    FilterStep* step, const Label* label, int first, int last, double full_gate_peak, Query* query
) noexcept nogil:
    cdef int axes = min(column_count(&step.model), 3), modes = mode_count(&step.model)
    if has_attributes(&step.model):
        query.count = predict_attribute_terms(step, label, first, last, query)
    else:
        query.count = predict_terms(
            step, axes, modes, label, first, last, full_gate_peak, query.terms, &query.box
        )


cdef inline double sum_with_attributes(
    const FilterStep* step, const Query* query, const double* point
) noexcept nogil:
    cdef double density, total = 0
    cdef int b
    for b in range(query.count):
        density = mixture.likelihood(&step.model, &query.predictions[b], point, step.limits.gate)
        total += query.terms[b].peak * density
    return total


cdef inline double per_axis_sum(int axes, const Term* terms, int count, const double* point) noexcept nogil:
    cdef double distance, offset, total = 0
    cdef int b, a
    for b in range(count):
        distance = 0
        for a in range(axes):
            offset = point[a] - terms[b].centre[a]
            distance += offset * offset * terms[b].precision[a]
        if distance <= terms[b].reach:
            total += terms[b].peak * exp(-0.5 * distance)
    return total


cdef inline double mixture_sum(
    const StepModel* model, const Term* terms, int count, const double* point
) noexcept nogil:
    cdef double distance, total = 0
    cdef int b
    if not has_full_covariance(model):
        return per_axis_sum(axis_count(model), terms, count, point)
    for b in range(count):
        distance = kalman.squared_distance(model, terms[b].projected, point)
        if distance <= terms[b].reach:
            total += terms[b].peak * exp(-0.5 * distance)
    return total


cdef inline double ratio_at(const FilterStep* step, const Query* query, const double* point) noexcept nogil:
    """`Pair.ratio`, times the intensity of clutter and births."""
    if has_attributes(&step.model):
        return sum_with_attributes(step, query, point)
    return mixture_sum(&step.model, query.terms, query.count, point)
