# Rows that have a polynomial of their own: a side of a cutoff, or all the rows around a point.

cdef enum:
    MAX_TERMS = 10  # order 8, and one more for bias correction


@cython.final
cdef class Piece:
    """Sorted rows with their windows. Row 0 of `radii` and `ends` is the main one, row 1 the pilot's."""

    cdef const double[::1] distance, own_weights, series
    cdef const double[:] position
    cdef const double[:, :] columns, radii
    cdef const int64_t[:, :] ends
    cdef const int64_t[::1] levels
    cdef bint weighted, has_levels, is_signed
    cdef double sign, mass
    cdef Py_ssize_t n_levels
    cdef object kernel

    def __cinit__(self, const double[::1] distance not None, const double[:] signed_distance,
                  const double[:, :] columns not None, const double[::1] weights,
                  const int64_t[::1] levels, Py_ssize_t n_levels, const double[:, :] radii not None,
                  const int64_t[:, :] ends not None, kernel, double sign, double mass):
        cdef Py_ssize_t n = distance.shape[0]
        self.distance, self.columns, self.own_weights, self.levels = distance, columns, weights, levels
        self.is_signed = signed_distance is not None
        self.position = distance
        if self.is_signed:
            self.position = signed_distance
        self.weighted, self.has_levels = weights is not None, levels is not None
        self.radii, self.ends, self.sign, self.mass = radii, ends, sign, mass
        self.kernel = kernel
        self.series = np.array(kernel.series or (), np.float64)
        if (
            columns.shape[1] != n or (n > 1 and columns.strides[1] != sizeof(double))
            or self.position.shape[0] != n
            or (self.weighted and weights.shape[0] != n)
            or not 1 <= radii.shape[0] == ends.shape[0] <= 2 or radii.shape[1] != ends.shape[1]
        ):
            raise ValueError("the piece's arrays do not match")
        if self.has_levels:
            check_codes(levels, n, n_levels)
        self.n_levels = n_levels if self.has_levels else 0

    cdef Py_ssize_t size(self, Py_ssize_t place, int n_windows) except -1:
        """The rows in the wider of the first windows."""
        cdef int w
        if not 0 <= place < self.ends.shape[1] or n_windows > self.ends.shape[0]:
            raise ValueError("there is no such window")
        for w in range(n_windows):
            if not 1 <= self.ends[w, place] <= self.distance.shape[0]:
                raise ValueError("a window must hold rows")
        return max(self.ends[0, place], self.ends[n_windows - 1, place])

    cdef int fill_weights(self, int w, Py_ssize_t place, Py_ssize_t start, Py_ssize_t count,
                          double* out) except -1 nogil:
        """The kernel's weights times the rows' own, and zero past the window's end."""
        cdef Py_ssize_t inside = max(0, min(count, self.ends[w, place] - start)), done = 0, i, j
        cdef const double* distance = &self.distance[0] + start
        cdef double scale = 1 / self.radii[w, place], term
        cdef int last = self.series.shape[0] - 1
        memset(out + inside, 0, (count - inside) * sizeof(double))
        if last < 0:
            self.call_kernel(self.radii[w, place], start, inside, out)
        while last >= 0 and done < inside:
            for i in range(done, min(done + BLOCK, inside)):
                out[i] = self.series[last]
            for j in range(last - 1, -1, -1):
                term = self.series[j]
                for i in range(done, min(done + BLOCK, inside)):
                    out[i] = out[i] * (distance[i] * scale) + term
            done += BLOCK
        for i in range(inside):
            out[i] = max(out[i], 0) * self.mass
        if self.weighted:
            for i in range(inside):
                out[i] *= self.own_weights[start + i]
        return 0

    cdef int call_kernel(self, double radius, Py_ssize_t start, Py_ssize_t count, double* out) except -1 with gil:
        cdef const double[::1] values = self.kernel(np.asarray(self.distance[start : start + count]) / radius)
        if values.shape[0] != count:
            raise ValueError("the kernel must give a value for each row")
        if count:
            memcpy(out, &values[0], count * sizeof(double))
        return 0

    cdef (double, double) extent(self, Py_ssize_t end) noexcept nogil:
        """The middle and the half width of the first rows' positions."""
        cdef double low = self.position[0], high = self.position[end - 1]
        cdef Py_ssize_t i
        for i in range(end if self.is_signed else 0):
            low, high = min(low, self.position[i]), max(high, self.position[i])
        return (low + high) / 2, (high - low) / 2 if high > low else 1

    cdef void fill_powers(self, (double, double) extent, int terms, Py_ssize_t start, Py_ssize_t count,
                          double* out, Py_ssize_t stride) noexcept nogil:
        """Powers of the position, scaled so that the extent spans [-1, 1]."""
        cdef double scale = 1 / extent[1]
        cdef Py_ssize_t i, j
        for i in range(count):
            out[i] = 1
        for i in range(count if terms > 1 else 0):
            out[stride + i] = (self.position[start + i] - extent[0]) * scale
        for j in range(2, terms):
            for i in range(count):
                out[j * stride + i] = out[(j - 1) * stride + i] * out[stride + i]

    cdef void fill_column(self, Py_ssize_t column, double center, Py_ssize_t start, Py_ssize_t count,
                          double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* values = &self.columns[column, start]
        for i in range(count):
            out[i] = values[i] - center


cdef void derivatives_at_zero((double, double) extent, int terms, int deriv, double sign,
                              double* out) noexcept nogil:
    """Of each scaled power, at position zero, times `sign`."""
    cdef int j, i
    for j in range(terms):
        out[j] = sign if j >= deriv else 0
        for i in range(deriv):
            out[j] *= (j - i) / extent[1]
        for i in range(j - deriv):
            out[j] *= -extent[0] / extent[1]


cdef void add_polynomial_weights(const double* powers, Py_ssize_t stride, int terms, const double* weights,
                                 Py_ssize_t n, const double* wanted, double* out) noexcept nogil:
    """Add the least-squares weights that give `wanted` for the powers."""
    cdef double gram[MAX_TERMS * MAX_TERMS]
    cdef double root[MAX_TERMS * MAX_TERMS]
    cdef double least[MAX_TERMS]
    cdef double loadings[MAX_TERMS]
    cdef double share
    cdef int a, b
    memset(gram, 0, sizeof(gram))
    memset(least, 0, sizeof(least))
    add_gram(powers, stride, terms, weights, n, gram)
    for a in range(terms):
        least[a], loadings[a] = COLLINEAR * gram[a * terms + a], 0
    orthonormalise(gram, least, terms, root)
    for a in range(terms):
        share = short_dot(root + a * terms, wanted, terms)
        for b in range(terms):
            loadings[b] += share * root[a * terms + b]
    combine(powers, stride, terms, loadings, weights, n, out)


cdef check_codes(const int64_t[::1] codes, Py_ssize_t n_rows, Py_ssize_t n_groups):
    cdef Py_ssize_t i
    cdef bint outside = False
    if codes.shape[0] != n_rows:
        raise ValueError("codes do not match the rows")
    with nogil:
        for i in range(n_rows):
            outside |= <size_t> codes[i] >= <size_t> n_groups
    if outside:
        raise ValueError("a code is out of range")
