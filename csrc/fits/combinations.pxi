# Weighted sums of a side's columns, a block at a time so that each column is read once.

def combine_columns(const double[:, :] columns not None, const double[:, :] weights not None,
                    const double[::1] center not None):
    """For each row of `weights`, that combination of the columns less their `center`."""
    cdef Py_ssize_t n = columns.shape[1], start = 0, q, a
    cdef int count
    if not (weights.shape[1] == center.shape[0] == columns.shape[0]
            and (n < 2 or columns.strides[1] == sizeof(double))):
        raise ValueError("the weights do not match the columns")
    result = np.empty((weights.shape[0], n))
    cdef double[:, ::1] out = result
    with nogil:
        while start < n:
            count = min(<Py_ssize_t> BLOCK, n - start)
            for q in range(weights.shape[0]):
                clear(&out[q, start], count)
                for a in range(columns.shape[0]):
                    if weights[q, a]:
                        add_rescaled(&columns[a, start], count, center[a], weights[q, a], &out[q, start])
            start += count
    return result
