# Sorted rows in bins, and the weights that a local polynomial gives the bins. See local/noise.py.

def design_bins(const double[::1] t not None, const double[::1] weights, const int64_t[::1] edges not None):
    """Where each bin starts; and rows for its position, its count and two powers of its weights.

    |t| ascends. An edge moves to where its value begins, and a tied value has a bin to itself.
    """
    cdef Py_ssize_t n = t.shape[0], count = 0, stop = 0, start, k, i
    cdef bint weighted = weights is not None
    if not (n and edges.shape[0] and edges[0] == 0) or (weighted and weights.shape[0] != n):
        raise ValueError("the rows or the edges are out of range")
    found = np.empty(2 * edges.shape[0] + 1, np.int64)
    cdef int64_t[::1] starts = found
    for k in range(edges.shape[0]):
        if not stop <= edges[k] < n:
            continue
        start, stop = start_of_ties(&t[0], edges[k]), stop_of_ties(&t[0], edges[k], n)
        if not count or starts[count - 1] < start:
            starts[count], count = start, count + 1
        if start + 1 < stop < n:
            starts[count], count = stop, count + 1
    starts[count] = n
    result = np.zeros((4, count))
    cdef double[:, ::1] table = result
    with nogil:
        for k in range(count):
            start, stop = starts[k], starts[k + 1]
            table[0, k], table[1, k] = t[start + (stop - start) // 2], stop - start
            if not weighted:
                table[2, k] = table[3, k] = stop - start
                continue
            for i in range(start, stop):
                table[2, k] += weights[i]
                table[3, k] += weights[i] * weights[i]
    return found[:count], result


def bin_products(const double[::1] distance not None, const double[:, :] outcomes not None,
                 const double[::1] weights, const int64_t[::1] starts not None, int neighbors):
    """By pair of outcomes and by bin, the summed products of the weighted neighbour residuals."""
    cdef Py_ssize_t n = distance.shape[0], m = outcomes.shape[0], start, stop, k
    cdef bint weighted = weights is not None
    cdef double residuals[2][BLOCK]
    cdef TieGroup groups[2]
    cdef int count, a, b
    if not (1 <= m <= 2 and outcomes.shape[1] == n and (n < 2 or outcomes.strides[1] == sizeof(double))
            and (not weighted or weights.shape[0] >= n) and 1 <= neighbors <= 1 << 20):
        raise ValueError("the rows' arrays do not match")
    for k in range(starts.shape[0]):
        if not (starts[k - 1] if k else 0) <= starts[k] <= n:
            raise ValueError("the bins must ascend within the rows")
    result = np.zeros((m * m, starts.shape[0]))
    cdef double[:, ::1] products = result
    groups[0] = groups[1] = no_group(False)
    with nogil:
        for k in range(starts.shape[0] if n > 1 else 0):
            start, stop = starts[k], starts[k + 1] if k + 1 < starts.shape[0] else n
            while start < stop:
                count = min(<Py_ssize_t> BLOCK, stop - start)
                for a in range(m):
                    neighbor_block(&distance[0], &outcomes[a, 0], n, start, count, neighbors, groups + a, residuals[a])
                    if weighted:
                        multiply_by(residuals[a], &weights[start], count)
                for a in range(m):
                    for b in range(m):
                        add_dot(residuals[a], residuals[b], count, &products[a * m + b, k])
                start += count
    return result


def bin_weights(const double[::1] position not None, const double[::1] mass not None,
                double[:, :, ::1] kernels not None, const double[:, :] radii not None, int order, int deriv):
    """Turn kernels[0], by bandwidth and bin, into each row's weight in the estimate over its own.

    With a second window, the pilot's, the estimate is the bias-corrected one.
    """
    cdef Py_ssize_t n = position.shape[0], g, i
    cdef double wanted[MAX_TERMS]
    cdef double bias
    cdef double* weights
    cdef int top = order + 1
    cdef Extent extent
    if not (n and mass.shape[0] == kernels.shape[2] == n and 1 <= kernels.shape[0] == radii.shape[0] <= 2
            and kernels.shape[1] == radii.shape[1] and 0 <= deriv <= order < MAX_TERMS - 1):
        raise ValueError("the bins, the windows or the order are out of range")
    with nogil:
        for g in range(radii.shape[1]):
            weights, extent = &kernels[0, g, 0], extent_within(&position[0], n, radii[0, g])
            derivatives_at_zero(extent, order, deriv, wanted)
            weigh(&position[0], &mass[0], n, extent, order, wanted, weights)
            if radii.shape[0] == 1:
                continue
            # The bias is the estimator's error on the next power, times the pilot's coefficient on that.
            extent = extent_within(&position[0], n, radii[1, g])
            derivatives_at_zero(extent, top, deriv, wanted)
            bias = -wanted[top]
            for i in range(n):
                if weights[i]:
                    bias += weights[i] * mass[i] * power(scaled(position[i], extent), top)
            clear(wanted, top)
            wanted[top] = bias
            weigh(&position[0], &mass[0], n, extent, top, wanted, &kernels[1, g, 0])
            for i in range(n):
                weights[i] -= kernels[1, g, i]


cdef struct Extent:
    # The bins within a radius: how many they are, and the interval that they span.
    Py_ssize_t count
    double middle
    double half_width


cdef Extent extent_within(const double* position, Py_ssize_t n, double radius) noexcept nogil:
    cdef double low = position[0], high = position[0]
    cdef Py_ssize_t count = 1
    while count < n and fabs(position[count]) <= radius:
        low, high = min(low, position[count]), max(high, position[count])
        count += 1
    return Extent(count, (high + low) / 2, (high - low) / 2 if high > low else radius)


cdef inline double scaled(double position, Extent extent) noexcept nogil:
    return (position - extent.middle) / extent.half_width


cdef void derivatives_at_zero(Extent extent, int order, int deriv, double* out) noexcept nogil:
    """Of each scaled power."""
    cdef double unit[MAX_TERMS]
    cdef int j
    clear(unit, order + 1)
    for j in range(order + 1):
        unit[j] = 1 / power(extent.half_width, deriv)
        out[j] = derivative_at(unit, j, deriv, scaled(0, extent))
        unit[j] = 0


cdef void weigh(const double* position, const double* mass, Py_ssize_t n, Extent extent, int order,
                double* wanted, double* kernel) noexcept nogil:
    """Multiply `kernel` by the polynomial that makes it give `wanted` for the scaled powers."""
    cdef double moments[2 * MAX_TERMS]
    cdef double gram[MAX_TERMS][MAX_TERMS]
    cdef double v, term, ridge
    cdef Py_ssize_t i
    cdef int a, b, c
    clear(moments, 2 * order + 1)
    for i in range(extent.count):
        v, term = scaled(position[i], extent), kernel[i] * mass[i]
        for a in range(2 * order + 1):
            moments[a] += term
            term *= v
    # The ridge is for windows with too few values, whose estimates are NaN in any case.
    ridge = 1e-14 * moments[0] + 1e-300
    for a in range(order + 1):
        for b in range(order + 1):
            gram[a][b] = moments[a + b] + ridge * (a == b)
    for a in range(order + 1):
        for b in range(a + 1, order + 1):
            term = gram[b][a] / gram[a][a]
            wanted[b] -= term * wanted[a]
            for c in range(a, order + 1):
                gram[b][c] -= term * gram[a][c]
    for a in range(order, -1, -1):
        wanted[a] = (wanted[a] - dot(gram[a] + a + 1, wanted + a + 1, order - a - 1)) / gram[a][a]
    for i in range(n):
        if kernel[i]:
            kernel[i] *= derivative_at(wanted, order, 0, scaled(position[i], extent)) * (i < extent.count)
