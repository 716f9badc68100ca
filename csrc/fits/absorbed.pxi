# Fits whose outcomes differ by bandwidth, since each window has its own fixed effects.

def absorbed_sums(WindowFits fits not None, const int64_t[::1] levels not None,
                  const double[:, :, ::1] effects not None):
    """The fits' `values` for the columns less `effects`, which are by bandwidth, column and level.

    Also, by bandwidth and estimator, the products of the columns' scores with neighbours' residuals.
    """
    cdef Rows rows = fits.rows
    cdef Py_ssize_t m = rows.n_columns, g, end, start
    cdef TieGroup groups[2]
    cdef double nearest[2]
    cdef int a
    fits.check_request(0, effects.shape[0], effects.shape[1])
    if levels.shape[0] != rows.count or not effects.shape[2] or m > 2 or not rows.neighbors:
        raise ValueError("the effects do not match the fits")
    results = np.zeros((fits.n_bandwidths, 2, m)), np.zeros((fits.n_bandwidths, 2, m, m))
    cdef double[:, :, ::1] values = results[0]
    cdef double[:, :, :, ::1] products = results[1]
    cdef double[:, ::1] adjusted = np.empty((m, fits.reach(fits.n_bandwidths - 1, fits.n_windows - 1)))
    with nogil:
        for g in range(fits.n_bandwidths):
            end, start = fits.reach(g, fits.n_windows - 1), 0
            for a in range(m):
                groups[a] = no_group(rows.exact_ties)
                nearest[a] = take_out(&rows.columns[a, 0], &levels[0], end, &effects[g, a, 0],
                                      effects.shape[2], &adjusted[a, 0])
                if not fits.deriv:
                    values[g, 0, a] = nearest[a] - rows.center[a]
            while start < end:
                add_absorbed_block(fits, g, &adjusted[0, 0], adjusted.shape[1], start, end, groups,
                                   &values[g, 0, 0], &products[g, 0, 0, 0])
                start += BLOCK
            rows.spend(end * 16 * rows.neighbors * m)
    return results


cdef double take_out(const double* column, const int64_t* levels, Py_ssize_t count, const double* effects,
                     size_t n_levels, double* out) except? -1 nogil:
    """The column less its effects, and less the first such value, which is returned."""
    cdef double first = column[0] - effects[levels[0]] if <size_t> levels[0] < n_levels else 0
    cdef Py_ssize_t i
    for i in range(count):
        if <size_t> levels[i] >= n_levels:
            raise ValueError("a code is out of range")
        out[i] = (column[i] - effects[levels[i]]) - first
    return first


cdef void add_absorbed_block(WindowFits fits, Py_ssize_t g, const double* adjusted, Py_ssize_t stride,
                             Py_ssize_t start, Py_ssize_t end, TieGroup* groups, double* values,
                             double* products) noexcept nogil:
    cdef double weights[2][BLOCK]
    cdef double residuals[2][BLOCK]
    cdef double scores[2][BLOCK]
    cdef int count = min(<Py_ssize_t> BLOCK, end - start), m = fits.rows.n_columns, a, b, w
    for a in range(m):
        neighbor_block(&fits.rows.distance[0], adjusted + a * stride, end, start, count,
                       fits.rows.neighbors, groups + a, residuals[a])
    for w in range(fits.n_windows):
        clear(weights[w], count)
        add_in_window(fits, g, w, &fits.weights[g, w, 0], fits.order + w + fits.kernel_degree, start,
                      rows_inside(fits, g, w, start, count), weights[w])
        if fits.rows.weighted:
            multiply_by(weights[w], &fits.rows.weights[start], count)
        for a in range(m):
            add_dot(weights[w], adjusted + a * stride + start, count, values + w * m + a)
        if w:
            add_rescaled(weights[0], count, 0, 1, weights[w])
        for a in range(m):
            memcpy(scores[a], residuals[a], count * sizeof(double))
            multiply_by(scores[a], weights[w], count)
        for a in range(m):
            for b in range(m):
                add_dot(scores[a], scores[b], count, products + (w * m + a) * m + b)
