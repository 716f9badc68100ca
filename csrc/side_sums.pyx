"""Power sums on each side of a cutoff, over rows in any order."""

cdef enum:
    BLOCK = 512
    LANES = 8


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    # Separate lanes vectorise without reordering any sum. `count` is a multiple of LANES.
    cdef double lanes[LANES]
    cdef Py_ssize_t group, lane
    for lane in range(LANES):
        lanes[lane] = 0
    for group in range(count // LANES):
        for lane in range(LANES):
            lanes[lane] += a[group * LANES + lane] * b[group * LANES + lane]
    for lane in range(1, LANES):
        lanes[0] += lanes[lane]
    return lanes[0]


cdef void add_block(double* t, double* y, Py_ssize_t count, double unit, double level, int order,
                    double* sums) noexcept nogil:
    cdef double power[BLOCK + LANES]
    cdef double scale = 1 / unit
    cdef Py_ssize_t i, padded = (count + LANES - 1) // LANES * LANES
    cdef int j
    for i in range(count):
        t[i] *= scale
        y[i] -= level
        power[i] = 1
    for i in range(count, padded):
        t[i] = y[i] = power[i] = 0
    sums[0] += count
    sums[3 * order + 2] += dot(y, y, padded)
    for j in range(order + 1):
        sums[2 * order + 1 + j] += dot(power, y, padded)
        if j < order:
            sums[2 * j + 1] += raise_power(power, t, padded)
            sums[2 * j + 2] += dot(power, power, padded)


cdef inline double raise_power(double* power, const double* t,
                                     Py_ssize_t count) noexcept nogil:
    """The sum of t * power^2. Leaves `power` multiplied by t."""
    cdef double lanes[LANES]
    cdef double raised
    cdef Py_ssize_t group, lane
    for lane in range(LANES):
        lanes[lane] = 0
    for group in range(count // LANES):
        for lane in range(LANES):
            raised = power[group * LANES + lane] * t[group * LANES + lane]
            lanes[lane] += raised * power[group * LANES + lane]
            power[group * LANES + lane] = raised
    for lane in range(1, LANES):
        lanes[0] += lanes[lane]
    return lanes[0]


def add_power_sums(const double[:] x, const double[:] y, double cutoff, const double[::1] reach,
                   double unit, const double[::1] level, int order, double[:, ::1] sums):
    """Add the rows within reach to `sums`, which has a row for the left side and one for the right.

    With t = (x - cutoff) / unit and y less its side's level, a row holds the sums of t^0 to
    t^(2 order), then of y t^0 to y t^order, then of y^2.
    """
    if not (y.shape[0] == x.shape[0] and reach.shape[0] == level.shape[0] == sums.shape[0] == 2
            and order >= 0 and sums.shape[1] == 3 * <Py_ssize_t> order + 3):
        raise ValueError("the arrays' shapes do not match")
    cdef double ts[2][BLOCK + LANES]
    cdef double ys[2][BLOCK + LANES]
    cdef double t, value, low = -reach[0], high = reach[1]
    cdef Py_ssize_t i, n_left, n_right, start = 0, n = x.shape[0]
    with nogil:
        while start < n:
            n_left = n_right = 0
            # Every row is written to both sides and kept by at most one, so nothing branches.
            for i in range(start, min(start + BLOCK, n)):
                t, value = x[i] - cutoff, y[i]
                ts[0][n_left] = ts[1][n_right] = t
                ys[0][n_left] = ys[1][n_right] = value
                n_left += (t < 0) & (t >= low)
                n_right += (t >= 0) & (t <= high)
            add_block(ts[0], ys[0], n_left, unit, level[0], order, &sums[0, 0])
            add_block(ts[1], ys[1], n_right, unit, level[1], order, &sums[1, 0])
            start += BLOCK
