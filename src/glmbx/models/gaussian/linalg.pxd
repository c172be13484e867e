# Small matrices, of up to 12 rows, stored by rows.

from libc.math cimport fabs, sqrt


cdef inline void cholesky(const double* matrix, int size, double* lower) noexcept nogil:
    """matrix = lower lower'. A direction without variance gets a column of zeros."""
    cdef int row, column, k
    cdef double total, pivot
    for column in range(size):
        total = matrix[column * size + column]
        for k in range(column):
            total -= lower[column * size + k] * lower[column * size + k]
            lower[k * size + column] = 0
        pivot = sqrt(total) if total > 1e-14 * matrix[column * size + column] else 0
        lower[column * size + column] = pivot
        pivot = 1 / pivot if pivot else 0
        for row in range(column + 1, size):
            total = matrix[row * size + column]
            for k in range(column):
                total -= lower[row * size + k] * lower[column * size + k]
            lower[row * size + column] = total * pivot


cdef inline double whitener(const double* covariance, int size, double* white) noexcept nogil:
    """Write the lower triangular W for which W covariance W' = I, and return its determinant.

    A direction without variance gets a row of zeros.
    """
    cdef int row, column, k
    cdef double total, pivot, determinant = 1
    cholesky(covariance, size, white)
    for row in range(size):
        pivot = 1 / white[row * size + row] if white[row * size + row] else 0
        determinant *= pivot
        for column in range(row):
            total = 0
            for k in range(column, row):
                total += white[row * size + k] * white[k * size + column]
            white[row * size + column] = -total * pivot
        white[row * size + row] = pivot
    return determinant


cdef inline void multiply(
    const double* left, const double* right, int rows, int inner, int columns, double* product
) noexcept nogil:
    """product = left right"""
    cdef int row, column, k
    cdef double total
    for row in range(rows):
        for column in range(columns):
            total = 0
            for k in range(inner):
                total += left[row * inner + k] * right[k * columns + column]
            product[row * columns + column] = total


cdef inline double dot(const double* left, const double* right, int size) noexcept nogil:
    cdef int k
    cdef double total = 0
    for k in range(size):
        total += left[k] * right[k]
    return total


cdef inline void multiply_transposed(
    const double* left, const double* right, int rows, int inner, int columns, double* product
) noexcept nogil:
    """product = left right'"""
    cdef int row, column
    for row in range(rows):
        for column in range(columns):
            product[row * columns + column] = dot(left + row * inner, right + column * inner, inner)


cdef inline void add_symmetric(
    const double* base, double sign, const double* left, const double* right, int size, int inner, double* out
) noexcept nogil:
    """out = base + sign left right', where that is symmetric. `out` may be `base`."""
    cdef int row, column
    cdef double value
    for row in range(size):
        for column in range(row + 1):
            value = base[row * size + column] + sign * dot(left + row * inner, right + column * inner, inner)
            out[row * size + column] = out[column * size + row] = value


cdef inline void add_scaled(
    const double* base, double scale, const double* other, int count, double* out
) noexcept nogil:
    """out = base + scale other. `out` may be `base`."""
    cdef int k
    for k in range(count):
        out[k] = base[k] + scale * other[k]


cdef inline void transpose(const double* matrix, int rows, int columns, double* out) noexcept nogil:
    cdef int row, column
    for row in range(rows):
        for column in range(columns):
            out[column * rows + row] = matrix[row * columns + column]


cdef inline void transform_sized(
    const double* jacobian, const double* matrix, int size, double* out
) noexcept nogil:
    cdef double half[144]
    cdef double value
    cdef int row, column
    multiply_transposed(jacobian, matrix, size, size, size, half)
    for row in range(size):
        for column in range(row + 1):
            value = dot(half + row * size, jacobian + column * size, size)
            out[row * size + column] = out[column * size + row] = value


cdef inline void transform(
    const double* jacobian, const double* matrix, int size, double* out
) noexcept nogil:
    """out = jacobian matrix jacobian', for a symmetric matrix. Constant sizes let the compiler unroll it."""
    if size == 4:
        transform_sized(jacobian, matrix, 4, out)
    elif size == 5:
        transform_sized(jacobian, matrix, 5, out)
    elif size == 6:
        transform_sized(jacobian, matrix, 6, out)
    else:
        transform_sized(jacobian, matrix, size, out)


cdef inline void invert(const double* matrix, int size, double* inverse) noexcept nogil:
    """Gauss-Jordan elimination with partial pivoting. A direction that the matrix loses gets zeros."""
    cdef double work[144]
    cdef double factor
    cdef int row, column, k, pivot, here, there
    for k in range(size * size):
        work[k], inverse[k] = matrix[k], k % (size + 1) == 0
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if fabs(work[row * size + column]) > fabs(work[pivot * size + column]):
                pivot = row
        factor = 1 / work[pivot * size + column] if work[pivot * size + column] else 0
        for k in range(size):
            here, there = column * size + k, pivot * size + k
            work[there], work[here] = work[here], factor * work[there]
            inverse[there], inverse[here] = inverse[here], factor * inverse[there]
        for row in range(size):
            factor = -work[row * size + column] if row != column else 0
            add_scaled(work + row * size, factor, work + column * size, size, work + row * size)
            add_scaled(inverse + row * size, factor, inverse + column * size, size, inverse + row * size)
