# Nearest-neighbour residuals of whole columns.

cdef void counted_residuals(const double* x, const double* y, const double* counts, Py_ssize_t end,
                            Py_ssize_t start, Py_ssize_t stop, int neighbors, TieGroup* group,
                            double* out) noexcept nogil:
    """For rows that are means of `counts` observations with variance s^2.

    With W the neighbours' total count, the gap to their mean has variance s^2 (1 / count + 1 / W).
    """
    cdef double tied = 0, tied_sum = 0, around = 0, around_sum = 0, own, others
    cdef Py_ssize_t row, i
    for row in range(start, stop):
        if not group.start <= row < group.stop:
            find_neighborhood(x, y, end, row, neighbors, group)
            # Apart, so that a row whose count dwarfs its neighbours' does not cancel them.
            tied = tied_sum = around = around_sum = 0
            for i in range(group.low, group.high):
                if group.start <= i < group.stop:
                    tied += counts[i]
                    tied_sum += counts[i] * (y[i] - group.anchor)
                else:
                    around += counts[i]
                    around_sum += counts[i] * (y[i] - group.anchor)
        own, others = y[row] - group.anchor, max((tied - counts[row]) + around, 1e-308)
        own -= ((tied_sum - counts[row] * own) + around_sum) / others
        out[row - start] = own * sqrt(others / (others + counts[row]))


def neighbor_residuals(const double[::1] x not None, const double[::1] y not None,
                       const double[::1] counts, int neighbors, bint exact_ties, Py_ssize_t start,
                       double[::1] out not None):
    """Fill `out` with the residuals of the rows from `start` on. x ascends."""
    cdef Py_ssize_t end = x.shape[0], done = 0
    cdef TieGroup group = no_group(exact_ties)
    if y.shape[0] != end or not 0 <= start <= end - out.shape[0] or not 1 <= neighbors <= 1 << 20:
        raise ValueError("rows or neighbors are out of range")
    if counts is not None:
        if counts.shape[0] != end:
            raise ValueError("counts do not match the rows")
        with nogil:
            counted_residuals(&x[0], &y[0], &counts[0], end, start, start + out.shape[0], neighbors,
                              &group, &out[0])
        return
    with nogil:
        while done < out.shape[0]:
            neighbor_block(&x[0], &y[0], end, start + done, min(<Py_ssize_t> BLOCK, out.shape[0] - done),
                           neighbors, &group, &out[done])
            done += BLOCK


def residual_shape(const double[::1] x not None, const double[::1] y not None, int neighbors):
    """The skewness of the rows' residuals, and how many rows are tied with all their next neighbours."""
    cdef Py_ssize_t end = x.shape[0], start = 0, tied = 0, i
    cdef TieGroup group = no_group(False)
    cdef double residuals[BLOCK]
    cdef double scaled[BLOCK]
    cdef double sums[4]
    cdef double unit = 0
    cdef int count
    if y.shape[0] != end or not 1 <= neighbors < end:
        raise ValueError("rows or neighbors are out of range")
    clear(sums, 4)
    with nogil:
        # In units of the outcome's mean step, so that cubes stay in range.
        for i in range(end - 1):
            unit += fabs(y[i + 1] - y[i])
        for i in range(neighbors + 1, end):
            tied += x[i] == x[i - neighbors - 1]
        while start < end and unit > 1e-290:
            count = min(<Py_ssize_t> BLOCK, end - start)
            neighbor_block(&x[0], &y[0], end, start, count, neighbors, &group, residuals)
            rescale(residuals, count, 0, end / unit, 0, scaled)
            add_power_sums(scaled, scaled, scaled, (count + LANES - 1) // LANES * LANES, 1, sums, residuals)
            start += count
    return sums[1] / sums[0] / sqrt(sums[0] / end) if sums[0] > 0 else 0.0, tied
