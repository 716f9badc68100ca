# The rows near a row or near the cutoff, among sorted rows. Every row tied for the last place counts.

cdef Py_ssize_t rows_within(const double* distance, Py_ssize_t count, double radius,
                            bint closed) noexcept nogil:
    cdef const double* first = distance
    cdef Py_ssize_t half
    if not count:
        return 0
    if not closed:
        radius = nextafter(radius, -INFINITY)
    while count > 1:
        half = count // 2
        first += half * (first[half - 1] <= radius)
        count -= half
    return first - distance + (first[0] <= radius)


cdef inline Py_ssize_t settled_among(const double* distance, Py_ssize_t end, int neighbors) noexcept nogil:
    """How many leading rows have the same neighbours among the first `end` as among all."""
    if end <= neighbors:
        return 0
    return end if distance[end - 1 - neighbors] == distance[end - 1] else end - neighbors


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
