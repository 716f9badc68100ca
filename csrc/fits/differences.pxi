# Third differences of a series of cells, which no parabola enters. See local/dependence.py.

def squared_differences(const double[::1] distance not None, const double[::1] mean not None,
                        const double[::1] counts not None, Py_ssize_t size):
    """Squared third divided differences, scaled so that each estimates one unit's variance.

    A `size` of 0 takes the cells as they are, each the mean of `counts` units. Any other takes each
    so many cells as one group, and a cell as the unit.
    """
    cdef Py_ssize_t step = max(size, 1), n = distance.shape[0] // step, g, i
    cdef double place[4]
    cdef double value[4]
    cdef double units[4]
    cdef double weights[4]
    cdef double a, b, c, span, contrast, variance
    if not distance.shape[0] == mean.shape[0] == counts.shape[0]:
        raise ValueError("arrays differ in length")
    result = np.empty(max(n - 3, 0))
    cdef double[::1] out = result
    for i in range(4):
        place[i] = value[i] = units[i] = 0
    for g in range(n):
        for i in range(3):
            place[i], value[i], units[i] = place[i + 1], value[i + 1], units[i + 1]
        place[3], value[3], units[3] = 0, 0, size if size else counts[g]
        for i in range(g * step, (g + 1) * step):
            place[3] += distance[i]
            value[3] += mean[i] - mean[0]
        if g < 3:
            continue
        span = place[3] - place[0]
        a, b, c = (place[1] - place[0]) / span, (place[2] - place[1]) / span, (place[3] - place[2]) / span
        weights[0], weights[1], weights[2], weights[3] = -b * (b + c) * c, (a + b) * c, -a * (b + c), a * (a + b) * b
        contrast, variance = dot(weights, value, 3) / step, 0
        for i in range(4):
            variance += weights[i] * weights[i] / units[i]
        out[g - 3] = contrast * contrast / variance
    return result
