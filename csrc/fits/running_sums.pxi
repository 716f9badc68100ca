# Power sums over a growing window of sorted rows.
#
# Powers are of v, the distance mapped so that the window's rows span [-1, 1]. When the window
# grows, the old sums move to the new v by convex combinations, which lose no digits.

cdef enum:
    WORK_BETWEEN_CHECKPOINTS = 1 << 26


@cython.final
cdef class Rows:
    """One side's sorted rows, and where their residuals come from."""

    cdef const double[::1] distance
    cdef const double[:, :] columns
    cdef const double[::1] center
    cdef const double[::1] weights
    cdef const double[:, ::1] residuals
    cdef Py_ssize_t count, work
    cdef int n_columns, neighbors
    cdef bint weighted, has_residuals, exact_ties
    cdef object checkpoint

    def __cinit__(self, const double[::1] distance not None, const double[:, :] columns not None,
                  const double[::1] center not None, const double[::1] weights, int neighbors,
                  bint exact_ties, const double[:, ::1] residuals, checkpoint):
        self.distance, self.columns, self.center = distance, columns, center
        self.weights, self.weighted = weights, weights is not None
        self.residuals, self.has_residuals = residuals, residuals is not None
        self.count, self.n_columns = distance.shape[0], columns.shape[0]
        self.neighbors, self.exact_ties, self.checkpoint = neighbors, exact_ties, checkpoint
        if (
            not 1 <= columns.shape[0] <= 1 << 12
            or not 0 <= neighbors <= 1 << 20
            or columns.shape[1] != self.count
            or (self.count > 1 and columns.strides[1] != sizeof(double))
            or center.shape[0] != self.n_columns
            or (self.weighted and weights.shape[0] != self.count)
            or (self.has_residuals and residuals.shape[0] != self.n_columns)
            or (self.has_residuals and residuals.shape[1] != self.count)
        ):
            raise ValueError("the rows' arrays do not match")

    cdef inline bint residuals_are_fitted(self) noexcept nogil:
        return not self.neighbors and not self.has_residuals

    cdef inline int spend(self, Py_ssize_t work) except -1 nogil:
        """Count work, and now and then let Python run, which is how Ctrl-C gets through."""
        self.work += work
        if self.work > WORK_BETWEEN_CHECKPOINTS:
            self.work = 0
            self.call_checkpoint()
        return 0

    cdef int call_checkpoint(self) except -1 with gil:
        self.checkpoint()
        return 0

    cdef inline Py_ssize_t settled_rows(self, Py_ssize_t end) noexcept nogil:
        return settled_among(&self.distance[0], end, self.neighbors)

    cdef double edge_residual(self, Py_ssize_t row, Py_ssize_t end, int column) noexcept nogil:
        """The neighbour residual of a row near the edge of a window of `end` rows."""
        cdef TieGroup group = no_group(self.exact_ties)
        return neighbor_residual(&self.distance[0], &self.columns[column, 0], end, row, self.neighbors, &group)


@cython.final
cdef class RunningSums:
    """Sums of weight * z_a * z_b * v^j, where z_0 is 1 and the rest are the columns.

    `degrees` gives the highest j when none, one or both of a and b are columns; -1 skips them.
    For a variance the weights are squared, and residuals that no fit affects replace the columns.
    """

    cdef Rows rows
    cdef bint for_variance
    cdef int degrees[3]
    cdef int stride
    cdef Py_ssize_t position
    cdef double width
    cdef void* memory
    cdef double* sums
    cdef double* buffers
    cdef TieGroup* groups

    def __cinit__(self, Rows rows not None, bint for_variance, int plain, int linear, int quadratic):
        cdef Py_ssize_t n_variables = rows.n_columns + 1, i
        cdef Py_ssize_t n_buffered = (n_variables + 4) * BLOCK
        self.rows, self.for_variance = rows, for_variance
        self.degrees[0], self.degrees[1], self.degrees[2] = plain, linear, quadratic
        self.stride = max(plain, linear, quadratic) // 4 * 4 + 4
        cdef Py_ssize_t n_sums = n_variables * (n_variables + 1) // 2 * self.stride
        self.memory = malloc((LANES + n_buffered + n_sums) * sizeof(double))
        self.groups = <TieGroup*> calloc(n_variables, sizeof(TieGroup))
        if not self.memory or not self.groups:
            raise MemoryError
        # Vector loads are fastest from the start of a cache line.
        self.buffers = <double*> ((<size_t> self.memory + 63) & ~<size_t> 63)
        self.sums = self.buffers + n_buffered
        clear(self.sums, n_sums)
        for i in range(BLOCK):
            self.variable(0)[i] = 1
        for i in range(n_variables):
            self.groups[i] = no_group(rows.exact_ties)

    def __dealloc__(self):
        free(self.memory)
        free(self.groups)

    cdef inline double* variable(self, int a) noexcept nogil:
        return self.buffers + (4 + a) * BLOCK

    cdef inline double* series(self, int a, int b) noexcept nogil:
        """The sums for a <= b."""
        return self.sums + <Py_ssize_t> (b * (b + 1) // 2 + a) * self.stride

    cdef inline int degree(self, int a, int b) noexcept nogil:
        return self.degrees[(a > 0) + (b > 0)]

    cdef int advance(self, Py_ssize_t stop, double width) except -1 nogil:
        """Widen the window to `width`, and add the rows up to `stop`."""
        cdef int count
        cdef Py_ssize_t work = (self.rows.n_columns + 1) ** 2 * self.stride
        if self.position and width != self.width:
            self.recenter(self.width / width)
        self.width = width
        self.rows.spend(work * self.stride + self.rows.neighbors ** 2 * self.rows.n_columns * 16)
        while self.position < stop:
            count = min(<Py_ssize_t> BLOCK, stop - self.position)
            self.add_block(count)
            self.position += count
            self.rows.spend(count * (work + 16 * self.rows.neighbors * self.rows.n_columns))
        return 0

    cdef void recenter(self, double share) noexcept nogil:
        cdef int a, b
        for b in range(self.rows.n_columns + 1):
            for a in range(b + 1):
                widen_sums(self.series(a, b), self.degree(a, b), share)

    cdef void add_block(self, int count) noexcept nogil:
        cdef double* v = self.buffers
        cdef double* weight = self.buffers + BLOCK
        cdef double* weighted = self.buffers + 2 * BLOCK
        cdef double* spare = self.buffers + 3 * BLOCK
        cdef double* first
        cdef int padded = (count + LANES - 1) // LANES * LANES, a, b, i
        rescale(&self.rows.distance[self.position], count, self.rows.distance[0], 2 / self.width, -1, v)
        self.load_variables(count, padded)
        if self.rows.weighted:
            rescale(&self.rows.weights[self.position], count, 0, 1, 0, weight)
            if self.for_variance:
                multiply_by(weight, &self.rows.weights[self.position], count)
        for a in range(self.degrees[0] < 0, self.rows.n_columns + 1 if self.degrees[2] >= 0 else 1):
            first = self.variable(a)
            if self.rows.weighted:
                memcpy(weighted, first, padded * sizeof(double))
                multiply_by(weighted, weight, padded)
                first = weighted
            for b in range(a, self.rows.n_columns + 1):
                add_power_sums(v, first, self.variable(b), padded, self.degree(a, b),
                               self.series(a, b), spare)
        for i in range(count, padded):
            self.variable(0)[i] = 1

    cdef void load_variables(self, int count, int padded) noexcept nogil:
        cdef Py_ssize_t start = self.position
        cdef double* out
        cdef int a
        clear(self.variable(0) + count, padded - count)
        for a in range(self.rows.n_columns):
            out = self.variable(a + 1)
            if not self.for_variance or self.rows.residuals_are_fitted():
                rescale(&self.rows.columns[a, start], count, self.rows.center[a], 1, 0, out)
            elif self.rows.has_residuals:
                rescale(&self.rows.residuals[a, start], count, 0, 1, 0, out)
            else:
                neighbor_block(&self.rows.distance[0], &self.rows.columns[a, 0], self.rows.count,
                               start, count, self.rows.neighbors, self.groups + a, out)
                clear(out + count, padded - count)
