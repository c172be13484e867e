# Gate a few components together. Each stage is one loop over them all, with hardly a branch to mispredict.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t
from libcpp.algorithm cimport sort, unique
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport Density, contest_measurement
from glmbx.filtering.density.records cimport FilterStep
from glmbx.models.contract cimport (
    MOST_IMAGES, bound, box_images, clear_box, gate_limits, likelihood, miss_probability, passes_by, predict
)
from glmbx.models.records cimport Box, Component, GateLimits, Prediction, StepModel, box_columns, wraps
from glmbx.native.grid cimport Cells, Walk, first_from, next_span, starts_from, walk_box
from glmbx.native.memory cimport Blank, prefetch
from glmbx.native.sieve cimport SIFTED_AT_ONCE, Mesh, Sieve, in_cells, mesh_of, sift

cdef enum:
    TOGETHER = 32
    LONGEST_PLAIN_SCAN = 16
    POINTS_SCANNED_A_COMPARISON = 16  # ruling a point out by its box is this much cheaper than weighing it
    COMPARISONS_BETWEEN_SIGNAL_CHECKS = 5_000_000


cdef struct Query:
    # The caller sets the first four.
    const Component* prior
    double alive  # the weight of its being there in this scan
    double present  # the same for its whole label; 0 for a Poisson intensity
    double worth  # a hit's ratio times this must exceed `Gating.least_ratio`
    double per_unseen  # 1 / the chance that its label takes no detection
    double odds  # a hit's factor times this, over the intensity of all else, is its ratio as in `Pair`
    double miss
    double reach  # the squared distance at which its gate ends
    bint is_predicted  # false if the scan leaves it as it is


cdef struct Hit:
    int32_t query
    int32_t point  # among the cells that were searched
    double factor  # P_D g(z)


cdef cppclass Gating:
    Query queries[TOGETHER]
    vector[Blank[Prediction]] predictions
    Box boxes[TOGETHER]
    Walk walks[TOGETHER]
    vector[int32_t] listed_points, listed_queries
    vector[Hit] hits
    GateLimits limits
    double least_ratio
    Py_ssize_t spent
    bint over_budget
    char own_cache_line[128]


cdef inline int start_gatings(const FilterStep* step, double least_ratio, vector[Gating]* gatings) except -1:
    """Make one for each thread."""
    cdef double least = least_ratio / step.scan.largest_inverse_intensity
    cdef int thread
    gatings.resize(step.threads)
    for thread in range(step.threads):
        gatings[0][thread].predictions.resize(TOGETHER)
        gatings[0][thread].limits = gate_limits(step.limits.gate, least)
        gatings[0][thread].least_ratio = least_ratio
        gatings[0][thread].spent, gatings[0][thread].over_budget = 0, False
    return 0


cdef inline int check_gatings(Density density, const vector[Gating]* gatings) except -1:
    cdef size_t thread
    for thread in range(gatings.size()):
        if gatings[0][thread].over_budget:
            density.refuse_wide_gates()
    return 0


cdef inline void bound_queries(const FilterStep* step, Gating* gating, int queries) noexcept nogil:
    cdef const StepModel* model = &step.model
    cdef Query* query
    cdef double weight
    cdef int k
    for k in range(queries):
        query = &gating.queries[k]
        query.miss, query.is_predicted = 1, not passes_by(model, query.prior)
        if query.is_predicted:
            predict(model, query.prior, &gating.predictions[k].value)
            query.miss = miss_probability(model, &gating.predictions[k].value)
        query.per_unseen = 1 / (1 - query.present * (1 - query.miss))
        query.odds, query.reach = query.alive * query.per_unseen, 0
    for k in range(queries):
        query = &gating.queries[k]
        clear_box(model, &gating.boxes[k])
        weight = query.odds * query.worth * model.sensor.detection
        if query.is_predicted:
            query.reach = bound(model, &gating.predictions[k].value, weight, &gating.limits, &gating.boxes[k])


cdef struct Shortlist:
    int32_t* points
    int32_t* queries
    Py_ssize_t count
    Py_ssize_t room
    Py_ssize_t scanned  # points in the long spans of the last query


cdef inline int make_room(Gating* gating, Shortlist* listed, Py_ssize_t more) except -1 nogil:
    listed.room = 2 * (listed.count + more) + 4 * <Py_ssize_t>TOGETHER
    gating.listed_points.resize(listed.room + <Py_ssize_t>SIFTED_AT_ONCE)
    gating.listed_queries.resize(listed.room + <Py_ssize_t>SIFTED_AT_ONCE)
    gating.hits.resize(listed.room)
    listed.points, listed.queries = gating.listed_points.data(), gating.listed_queries.data()
    return 0


cdef inline int search_box(
    const Sieve* sieve, Walk walk, const Box* box, int query, Gating* gating, Shortlist* listed
) except -1 nogil:
    cdef const Cells* cells = &sieve.cells
    cdef Mesh mesh = mesh_of(
        in_cells(cells, 0, box.low[0]), in_cells(cells, 0, box.high[0]), in_cells(cells, 1, box.low[1]),
        in_cells(cells, 1, box.high[1]), query,
    )
    cdef int32_t start, stop
    while next_span(cells, &walk):
        start, stop = walk.start, walk.stop
        if stop - start > LONGEST_PLAIN_SCAN:
            start = first_from(cells, start, stop, box.low[0])
            stop = first_from(cells, start, stop, box.high[0])
            listed.scanned += stop - start
        if listed.count + stop - start > listed.room:
            make_room(gating, listed, stop - start)
        while True:
            listed.count += sift(
                &mesh, sieve.xs, sieve.ys, start, stop, listed.points + listed.count,
                listed.queries + listed.count,
            )
            start += SIFTED_AT_ONCE
            if start >= stop:
                break
    return 0


cdef inline int search_images(
    const FilterStep* step, const Sieve* sieve, int query, Gating* gating, Shortlist* listed
) except -1 nogil:
    """Search a query's box and its images across any seams. They overlap if it is wider than a period."""
    cdef Box images[MOST_IMAGES]
    cdef Walk walk
    cdef Py_ssize_t first = listed.count
    cdef int k, count = box_images(&step.model, &gating.boxes[query], images)
    for k in range(count):
        walk = walk_box(&sieve.cells, box_columns(&step.model), images[k].low, images[k].high)
        search_box(sieve, walk, &images[k], query, gating, listed)
    if count > 1:
        sort(listed.points + first, listed.points + listed.count)
        listed.count = unique(listed.points + first, listed.points + listed.count) - listed.points
    return 0


cdef inline Py_ssize_t shortlist(
    const FilterStep* step, const Sieve* shared, Gating* gating, int queries
) except -1 nogil:
    """List the points in the queries' boxes, and return their count. It is 0 once a gate is over budget."""
    cdef Sieve sieve = shared[0]  # a copy, which the compiler can see that no store changes
    cdef Shortlist listed = Shortlist(
        gating.listed_points.data(), gating.listed_queries.data(), 0, gating.hits.size(), 0
    )
    cdef Py_ssize_t first, cost, spent = 0
    cdef int k
    if not listed.room:
        make_room(gating, &listed, 0)
    for k in range(0 if gating.over_budget else queries):
        if not gating.queries[k].reach > 0:
            continue
        first, listed.scanned = listed.count, 0
        if wraps(&step.model):
            search_images(step, &sieve, k, gating, &listed)
        else:
            search_box(&sieve, gating.walks[k], &gating.boxes[k], k, gating, &listed)
        cost = listed.count - first + listed.scanned // POINTS_SCANNED_A_COMPARISON
        spent += cost
        if cost > step.gate_budget:
            gating.over_budget = True
            return 0
    gating.spent += spent
    return listed.count


cdef inline void start_walks(
    const FilterStep* step, const Sieve* shared, Gating* gating, int queries
) noexcept nogil:
    """Start a walk over each box, and prefetch its outer strips, so that the waits for memory overlap."""
    cdef Sieve sieve = shared[0]
    cdef const int32_t* starts[2 * TOGETHER]
    cdef Walk walk
    cdef int k
    for k in range(queries):
        walk = walk_box(&sieve.cells, box_columns(&step.model), gating.boxes[k].low, gating.boxes[k].high)
        starts[2 * k] = starts_from(&sieve.cells, walk.first_x, walk.first_y, walk.z_cell)
        starts[2 * k + 1] = starts_from(&sieve.cells, walk.first_x, walk.last_y, walk.z_cell)
        gating.walks[k] = walk
        prefetch(starts[2 * k])
        prefetch(starts[2 * k + 1])
    for k in range(2 * queries):
        prefetch(sieve.xs + starts[k][0])
        prefetch(sieve.ys + starts[k][0])


cdef inline Py_ssize_t gate_together(
    const FilterStep* step, bint in_contests, Gating* gating, int queries
) except -1 nogil:
    """Write the queries' predictions and their `hits`, by rising query, and return the number of those.

    It searches all the scan's detections, or only its contests. A hit's ratio is above `least_ratio`.
    """
    cdef const StepModel* model = &step.model
    cdef const Sieve* sieve = &step.scan.contest_sieve if in_contests else &step.scan.sieve
    bound_queries(step, gating, queries)
    start_walks(step, sieve, gating, queries)
    cdef Py_ssize_t k, kept = 0, count = shortlist(step, sieve, gating, queries)
    cdef const int32_t* points = gating.listed_points.data()
    cdef Hit* hits = gating.hits.data()
    cdef Hit hit
    cdef const double* measurement
    cdef const Query* query
    cdef double inverse_intensity
    for k in range(count):
        if in_contests:
            prefetch(sieve.cells.points + points[k])
            prefetch(step.scan.contests + points[k])
        else:
            prefetch(step.scan.measurements + points[k] * step.scan.width)
            prefetch(step.scan.detections + points[k])
    for k in range(count):
        hit.query, hit.point = gating.listed_queries[k], points[k]
        if in_contests:
            measurement = contest_measurement(step, hit.point)
            inverse_intensity = step.scan.contests[hit.point].inverse_intensity
            inverse_intensity *= step.scan.contests[hit.point].open
        else:
            measurement = step.scan.measurements + hit.point * step.scan.width
            inverse_intensity = step.scan.detections[hit.point].inverse_intensity
        hit.factor = model.sensor.detection * likelihood(
            model, &gating.predictions[hit.query].value, measurement, gating.queries[hit.query].reach
        )
        hits[kept] = hit
        query = &gating.queries[hit.query]
        kept += hit.factor * query.odds * query.worth * inverse_intensity > gating.least_ratio
    if gating.spent > COMPARISONS_BETWEEN_SIGNAL_CHECKS:
        gating.spent = 0
        with gil:
            PyErr_CheckSignals()
    return kept
