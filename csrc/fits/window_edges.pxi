# Where windows end among sorted rows, and whether they hold enough.

def window_ends(const double[::1] distance not None, const double[:, ::1] radii not None, bint closed):
    """How many of the ascending distances are below each radius, or also at it if `closed`."""
    result = np.empty((radii.shape[0], radii.shape[1]), np.int64)
    cdef int64_t[:, ::1] ends = result
    cdef Py_ssize_t w, g
    for w in range(radii.shape[0]):
        for g in range(radii.shape[1]):
            if w and radii[w, g] == radii[0, g]:
                ends[w, g] = ends[0, g]
            else:
                ends[w, g] = rows_within(&distance[0], distance.shape[0], radii[w, g], closed)
    return result


def enough_rows(const double[::1] distance not None, const int64_t[:, ::1] ends not None, int order,
                int spare):
    """Where each window has a distinct value for each coefficient of its fit, and `spare` rows more.

    The fit in window w has order `order + w`. The wider window needs two rows at least.
    """
    result = np.empty(ends.shape[1], np.bool_)
    cdef unsigned char[::1] enough = result
    cdef Py_ssize_t needed[2]
    cdef Py_ssize_t count = distance.shape[0], distinct_by = 1, g
    cdef int last = ends.shape[0] - 1, degree
    if not 0 <= last <= 1 or not 0 <= order < 1 << 10:
        raise ValueError("windows or order are out of range")
    for degree in range(order + last + 1):
        if degree and distinct_by <= count:
            # One past the rows so far and their ties is the next distinct value.
            distinct_by = 1 + rows_within(&distance[0], count, distance[distinct_by - 1], True)
        needed[degree > order] = max(distinct_by, degree + 1 + spare)
    for g in range(ends.shape[1]):
        enough[g] = (
            ends[0, g] >= needed[0] and ends[last, g] >= needed[last] and max(ends[0, g], ends[last, g]) >= 2
        )
    return result
