"""Power sums on each side of a cutoff, over rows in any order, and least squares from them."""

from libc.math cimport INFINITY, NAN, fabs, hypot, isnan, nextafter, pow, sqrt
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "dispatch.h":
    int bws_choose_instructions()

cdef extern from "side_sums.h" nogil:
    enum:
        SUM_BLOCK
        SUM_MOST_ORDER
    ctypedef struct SumWindow:
        double cutoff, low, high, scale, level
        int order
    void add_block_sums(const SumWindow*, const double* x, const double* y, int count,
                        const double* ahead, double* sums)
    void add_default_sums(const double* distance, const double* y, int count, double scale,
                          double center, double* plain, double* with_y)

bws_choose_instructions()

cdef enum:
    MOST_COLUMNS = 7    # two intercepts, t to t^4, and y

include "prefix_sums.pxi"

MOST_FIT_TERMS = MOST_TERMS


def survey(const double[::1] x not None, const double[::1] y not None, double cutoff,
           Py_ssize_t step):
    """Among every `step`-th row: the largest distance from the cutoff, and y nearest it on each side.

    The value for a side without rows is NaN.
    """
    cdef double farthest = 0, offset
    cdef double nearest[2]
    cdef double level[2]
    cdef Py_ssize_t row = 0
    cdef int side
    if y.shape[0] != x.shape[0] or not 1 <= step <= x.shape[0] + 1:
        raise ValueError("the arrays' lengths or the step do not match")
    nearest[0] = nearest[1] = INFINITY
    level[0] = level[1] = NAN
    while row < x.shape[0]:
        offset = x[row] - cutoff
        side, farthest = offset >= 0, max(farthest, fabs(offset))
        if fabs(offset) < nearest[side]:
            nearest[side], level[side] = fabs(offset), y[row]
        row += step
    return farthest, (level[0], level[1])


def add_power_sums(const double[::1] x not None, const double[::1] y not None, double cutoff,
                   (double, double) reach, double unit, (double, double) level, int order,
                   double[:, ::1] sums not None):
    """Add the rows within reach to `sums`, which has a row for the left side and one for the right.

    With t = (x - cutoff) / unit and y less its side's level, a row holds the sums of t^0 to
    t^(2 order), then of y t^0 to y t^order, then of y^2.
    """
    check_sums(y.shape[0] == x.shape[0] and sums.shape[0] == 2, order, sums.shape[1])
    cdef SumWindow left = SumWindow(cutoff, -reach[0], nextafter(0, -1), 1 / unit, level[0], order)
    cdef SumWindow right = SumWindow(cutoff, 0, reach[1], 1 / unit, level[1], order)
    cdef Py_ssize_t start = 0
    cdef int count
    with nogil:
        while start < x.shape[0]:
            count = <int> min(<Py_ssize_t> SUM_BLOCK, x.shape[0] - start)
            add_block_sums(&left, &x[start], &y[start], count, &x[start], &sums[0, 0])
            add_block_sums(&right, &x[start], &y[start], count, &y[start], &sums[1, 0])
            start += count


def add_side_sums(const double[::1] distance not None, const double[::1] y not None, double unit,
                  double level, int order, double[::1] sums not None, double origin=0):
    """The same for all the rows of one side, with t = (distance - origin) / unit."""
    check_sums(y.shape[0] == distance.shape[0], order, sums.shape[0])
    cdef SumWindow side = SumWindow(origin, -INFINITY, INFINITY, 1 / unit, level, order)
    cdef Py_ssize_t start = 0
    cdef int count
    with nogil:
        while start < y.shape[0]:
            count = <int> min(<Py_ssize_t> SUM_BLOCK, y.shape[0] - start)
            add_block_sums(&side, &distance[start], &y[start], count, &y[start], &sums[0])
            start += count


cdef check_sums(bint shapes_match, int order, Py_ssize_t n_sums):
    if not (shapes_match and 0 <= order <= SUM_MOST_ORDER and n_sums == 3 * order + 3):
        raise ValueError("the arrays' shapes do not match")


cdef int checked_size(const double[:, ::1] triangle) except -1:
    if not 2 <= triangle.shape[0] == triangle.shape[1] <= MOST_COLUMNS:
        raise ValueError("the triangle's shape is out of range")
    return <int> triangle.shape[0]


def factor_sums(const double[::1] sums not None, double[:, ::1] triangle not None):
    """Fill a zeroed `triangle` with R of the columns 1, t, ..., y. Returns R's condition number."""
    cdef int size = checked_size(triangle)
    check_sums(True, size - 2, sums.shape[0])
    return factor(&sums[0], size, &triangle[0, 0])


cdef double factor(const double* sums, int size, double* triangle) noexcept nogil:
    cdef int order = size - 2, i, j, k
    cdef double rest
    for i in range(size):
        for j in range(i, size):
            rest = sums[i + j] if j <= order else sums[2 * order + 1 + i]
            if i == j and not rest > 1e-280:
                return INFINITY
            for k in range(i):
                rest -= triangle[k * size + i] * triangle[k * size + j]
            triangle[i * size + j] = sqrt(rest) if i == j else rest / triangle[i * size + i]
    return condition(triangle, size, size)


def last_coefficient(const double[:, ::1] triangle not None, double worst_condition):
    """In the fit of a triangle's last column on the others; NaN if those are too nearly collinear."""
    cdef int size = checked_size(triangle)
    if not condition(&triangle[0, 0], size - 1, size) < worst_condition:
        return NAN
    return triangle[size - 2, size - 1] / triangle[size - 2, size - 2]


def pool(const double[:, ::1] left not None, const double[:, ::1] right not None,
         double[:, ::1] out not None):
    """Fill a zeroed `out` with the triangle for both sides' rows, each side with its own intercept.

    Its columns are the two intercepts, then the sides' other columns.
    """
    cdef int size = checked_size(left), i, j, k
    cdef double row[MOST_COLUMNS]
    cdef double length, cosine, sine, upper
    if checked_size(right) != size or not out.shape[0] == out.shape[1] == size + 1:
        raise ValueError("the triangles' shapes do not match")
    out[0, 0] = left[0, 0]
    for j in range(1, size):
        out[0, j + 1] = left[0, j]
    for i in range(size):
        for j in range(i, size):
            out[i + 1, j + 1] = right[i, j]
    # Givens rotations take each further row of the left triangle into the right one.
    for k in range(1, size):
        for j in range(k, size):
            row[j] = left[k, j]
        for i in range(k, size):
            length = hypot(out[i + 1, i + 1], row[i])
            if length:
                cosine, sine = out[i + 1, i + 1] / length, row[i] / length
                for j in range(i, size):
                    upper = out[i + 1, j + 1]
                    out[i + 1, j + 1] = cosine * upper + sine * row[j]
                    row[j] = cosine * row[j] - sine * upper


cdef double condition(const double* triangle, int size, int stride) noexcept nogil:
    """The Frobenius norm of the inverse, once each of the first `size` columns has length 1."""
    cdef double lengths[MOST_COLUMNS]
    cdef double inverse[MOST_COLUMNS]
    cdef double total = 0, rest
    cdef int i, j, k
    for j in range(size):
        lengths[j] = 0
        for i in range(j + 1):
            lengths[j] = hypot(lengths[j], triangle[i * stride + j])
        for i in range(j, -1, -1):
            rest = i == j
            for k in range(i + 1, j + 1):
                rest -= triangle[i * stride + k] * inverse[k]
            inverse[i] = rest / triangle[i * stride + i]
            total += (inverse[i] * lengths[i]) * (inverse[i] * lengths[i])
    return sqrt(total)
