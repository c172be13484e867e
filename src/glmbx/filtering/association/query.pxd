# A label's predicted measurement: the bounding box of its gate, and the likelihood ratio of a point.

from glmbx.filtering.density.product cimport survival_of
from glmbx.filtering.density.records cimport FilterStep, Label
from glmbx.models.contract cimport bound, clear_box, likelihood, miss_probability, misses_alike, predict
from glmbx.models.records cimport Box, GateLimits, Prediction, StepModel, component_at

cdef enum:
    MOST_COMPONENTS_A_BOX = 4


cdef struct Query:
    # The predicted measurements of some components of one label.
    Box box
    int count  # of components; 0 if no gate holds anything
    double weights[MOST_COMPONENTS_A_BOX]  # `Pair.ratio` over the likelihood, times the intensity of all else
    double reaches[MOST_COMPONENTS_A_BOX]  # the squared distance at which each gate ends
    Prediction predictions[MOST_COMPONENTS_A_BOX]


cdef inline double detection_odds(const FilterStep* step, const Label* label, double detected) noexcept nogil:
    """P_S P_D over the chance that the label takes no detection, given `detected_weight`."""
    cdef double survival = survival_of(step, label)
    return survival * step.model.sensor.detection / (1 - survival * detected)


cdef inline void bound_query(
    const FilterStep* step, const Label* label, int first, int count, double odds, const GateLimits* limits,
    Query* query,
) noexcept nogil:
    """Write the gates of `count` components from `first` on, whose predictions the query holds."""
    cdef const StepModel* model = &step.model
    cdef bint any_open = False
    cdef int k
    clear_box(model, &query.box)
    for k in range(count):
        query.weights[k] = odds * component_at(model, label.components, first + k).weight
        query.reaches[k] = bound(model, &query.predictions[k], query.weights[k], limits, &query.box)
        any_open |= query.reaches[k] > 0
    query.count = count * any_open


cdef inline void predict_label(
    const FilterStep* step, const Label* label, const GateLimits* limits, Query* query
) noexcept nogil:
    """Fill the query with all of a label's components."""
    cdef const StepModel* model = &step.model
    cdef double detected = label.existence * model.sensor.detection
    cdef int c
    for c in range(label.count):
        predict(model, component_at(model, label.components, c), &query.predictions[c])
    if not misses_alike(model):
        detected = 0
        for c in range(label.count):
            detected += component_at(model, label.components, c).weight * (
                1 - miss_probability(model, &query.predictions[c])
            )
    bound_query(step, label, 0, label.count, detection_odds(step, label, min(detected, 1.0)), limits, query)


cdef inline void predict_component(
    const FilterStep* step, const Label* label, int c, double odds, const GateLimits* limits, Query* query
) noexcept nogil:
    predict(&step.model, component_at(&step.model, label.components, c), &query.predictions[0])
    bound_query(step, label, c, 1, odds, limits, query)


cdef inline double ratio_at(const FilterStep* step, const Query* query, const double* point) noexcept nogil:
    """`Pair.ratio`, times the intensity of clutter and births."""
    cdef double total = 0
    cdef int k
    for k in range(query.count):
        if query.reaches[k]:
            total += query.weights[k] * likelihood(
                &step.model, &query.predictions[k], point, query.reaches[k]
            )
    return total
