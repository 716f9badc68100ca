# Nearest-neighbour residuals on sorted rows, with every row tied for the last place included.

cdef struct TieGroup:
    # Rows start to stop share one x, and so one neighbourhood. Its mean is anchor + shift.
    Py_ssize_t start
    Py_ssize_t stop
    Py_ssize_t low      # the neighbourhood is rows low to high
    Py_ssize_t high
    double anchor
    double shift
    double scale
    double slack    # distances that differ by less than this share are equal


cdef inline TieGroup no_group(bint exact_ties) noexcept nogil:
    return TieGroup(0, 0, 0, 0, 0, 0, 0, 0 if exact_ties else EQUALLY_FAR)


cdef inline Py_ssize_t start_of_ties(const double* x, Py_ssize_t row) noexcept nogil:
    while row > 0 and x[row - 1] == x[row]:
        row -= 1
    return row


cdef inline Py_ssize_t stop_of_ties(const double* x, Py_ssize_t row, Py_ssize_t end) noexcept nogil:
    while row + 1 < end and x[row + 1] == x[row]:
        row += 1
    return row + 1


cdef void find_neighborhood(const double* x, const double* y, Py_ssize_t end, Py_ssize_t row,
                            int neighbors, TieGroup* group) noexcept nogil:
    cdef Py_ssize_t low = start_of_ties(x, row), high = stop_of_ties(x, row, end), i
    cdef double below, above, total = 0, size
    group.start, group.stop, group.anchor = low, high, y[low]
    while high - low <= neighbors and high - low < end:
        below = x[row] - x[low - 1] if low > 0 else INFINITY
        above = x[high] - x[row] if high < end else INFINITY
        if low > 0 and not below * (1 - group.slack) > above:
            low = start_of_ties(x, low - 1)
        if high < end and not above * (1 - group.slack) > below:
            high = stop_of_ties(x, high, end)
    for i in range(low, high):
        total += y[i] - group.anchor
    group.low, group.high, size = low, high, high - low
    group.shift, group.scale = total / size, sqrt(size / (size - 1))


cdef inline double neighbor_residual(const double* x, const double* y, Py_ssize_t end,
                                     Py_ssize_t row, int neighbors, TieGroup* group) noexcept nogil:
    """The residual of one row among the first `end`. `group` remembers the last neighbourhood."""
    if not group.start <= row < group.stop:
        find_neighborhood(x, y, end, row, neighbors, group)
    return group.scale * (y[row] - group.anchor - group.shift)


cdef void neighbor_block(const double* x, const double* y, Py_ssize_t end, Py_ssize_t start,
                         int count, int neighbors, TieGroup* group, double* out) noexcept nogil:
    """Residuals of `count` rows from `start`, among the first `end`."""
    cdef Py_ssize_t stop = start + count, row
    cdef Py_ssize_t first = min(max(start, neighbors + 1), stop)
    cdef Py_ssize_t last = max(min(stop, end - neighbors - 1), first)
    cdef int n_tied = 0
    if group.start <= start and stop <= group.stop:
        first = last = stop
    untied_residuals(x + first, y + first, last - first, neighbors, out + (first - start), &n_tied)
    for row in range(start, first):
        out[row - start] = neighbor_residual(x, y, end, row, neighbors, group)
    if n_tied:
        for row in range(first, last):
            if isnan(out[row - start]):
                out[row - start] = neighbor_residual(x, y, end, row, neighbors, group)
    for row in range(last, stop):
        out[row - start] = neighbor_residual(x, y, end, row, neighbors, group)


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


def squares_and_cubes(const double[::1] values not None, double unit):
    """The sums of those powers of values / unit."""
    cdef double scaled[BLOCK]
    cdef double spare[BLOCK]
    cdef double sums[4]
    cdef Py_ssize_t start = 0
    cdef int count
    clear(sums, 4)
    with nogil:
        while start < values.shape[0]:
            count = min(<Py_ssize_t> BLOCK, values.shape[0] - start)
            rescale(&values[start], count, 0, 1 / unit, 0, scaled)
            add_power_sums(scaled, scaled, scaled, (count + LANES - 1) // LANES * LANES, 1, sums, spare)
            start += count
    return sums[0], sums[1]
