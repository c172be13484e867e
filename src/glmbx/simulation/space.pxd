# A half-open box with a noise for each of its axes.
cdef struct Space:
    int dimensions
    double low[3]
    double high[3]
    double noise[3]


cdef inline Space describe(region, noise) except *:
    """`noise` is one number, or one for each axis."""
    cdef Space space
    space.dimensions = len(region)
    noises = list(noise) if hasattr(noise, "__len__") else [noise]
    for axis, (low, high) in enumerate(region):
        space.low[axis], space.high[axis], space.noise[axis] = low, high, noises[axis % len(noises)]
    return space


cdef inline bint holds(const Space* space, const double* point) noexcept nogil:
    return (
        space.low[0] <= point[0] < space.high[0]
        and (space.dimensions < 2 or space.low[1] <= point[1] < space.high[1])
        and (space.dimensions < 3 or space.low[2] <= point[2] < space.high[2])
    )
