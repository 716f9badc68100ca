# Power sums of one side's sorted rows up to each block's end, which serve a fit in any window.
#
# The powers are of the distance itself, so that windows share them. That costs digits at high
# orders and beyond a gap at the cutoff, and a fit that would lose too many gives None.

cdef extern from "../fits/row_loops.h" nogil:
    enum:
        BLOCK
        LANES
    void rescale(const double* values, int count, double origin, double scale, double offset,
                 double* out)
    void multiply_by(double* out, const double* factor, int count)
    void add_powers "add_power_sums"(const double* v, const double* first, const double* second,
                                     int count, int degree, double* sums, double* spare)
    void untied_residuals(const double* x, const double* y, int count, int neighbors, double* out,
                          int* n_tied)
    const double EQUALLY_FAR

include "../fits/neighborhoods.pxi"

cdef enum:
    MOST_TERMS = 7      # of a fit, and of a kernel
    MOST_POWERS = 28    # of a squared weight; whole sweeps of four
    LEAST_ROWS = 30
    SURVEYED_ROWS = 256

cdef double WORST_MAGNIFICATION = 1e7
# An exact fit has a condition number near 1e8, where rounding in the sums leaves it.
cdef double PLAINLY_NOISY = 1e5, PLAINLY_VARYING = 1e-6


cdef class PrefixSums:
    """For fits of `y` up to `order`, with kernels of up to `kernel_terms` coefficients.

    Variances are the neighbours', and reach one order less.
    """

    cdef const double[::1] distance
    cdef const double[::1] y
    cdef const double[::1] weights
    cdef double[:, :, ::1] prefixes     # by block: the sums of t^j, then of y t^j
    cdef double[:, ::1] noise_prefixes  # by block, as far as needed: the sums of residual^2 t^j
    cdef Py_ssize_t noise_blocks
    cdef TieGroup group                 # where those sums have got to
    cdef double center, unit
    cdef int order, kernel_terms, neighbors
    cdef bint weighted, exact_ties

    def __cinit__(self, const double[::1] distance not None, const double[::1] y not None,
                  const double[::1] weights, double center, int order, int kernel_terms,
                  int neighbors, bint exact_ties):
        cdef Py_ssize_t count = distance.shape[0], block
        self.weighted = weights is not None
        if not (count and y.shape[0] == count and (not self.weighted or weights.shape[0] == count)
                and 1 <= order < MOST_TERMS and 1 <= kernel_terms <= MOST_TERMS
                and 1 <= neighbors <= 1 << 20):
            raise ValueError("the rows, the order or the kernel are out of range")
        self.distance, self.y, self.weights, self.center = distance, y, weights, center
        self.order, self.kernel_terms, self.unit = order, kernel_terms, distance[count - 1]
        self.prefixes = np.empty((count // BLOCK + 1, 2, MOST_POWERS))
        self.neighbors, self.exact_ties, self.group = neighbors, exact_ties, no_group(exact_ties)
        self.noise_prefixes = np.empty((count // BLOCK + 1, MOST_POWERS))
        memset(&self.noise_prefixes[0, 0], 0, MOST_POWERS * sizeof(double))
        cdef double* sums = &self.prefixes[0, 0, 0]
        memset(sums, 0, 2 * MOST_POWERS * sizeof(double))
        with nogil:
            for block in range(count // BLOCK):
                memcpy(sums + 2 * MOST_POWERS, sums, 2 * MOST_POWERS * sizeof(double))
                sums += 2 * MOST_POWERS
                self.add_block(block * BLOCK, BLOCK, sums)

    cdef int load(self, Py_ssize_t start, int count, double* t, double* weight) noexcept nogil:
        """Returns the count in whole lanes, for which the rows added have no weight."""
        rescale(&self.distance[start], count, 0, 1 / self.unit, 0, t)
        if self.weighted:
            rescale(&self.weights[start], count, 0, 1, 0, weight)
        else:
            rescale(t, count, 0, 0, 1, weight)
        return (count + LANES - 1) // LANES * LANES

    cdef void add_block(self, Py_ssize_t start, int count, double* sums) noexcept nogil:
        cdef double work[4 * BLOCK + LANES]
        cdef double* t = aligned(work)
        cdef double* weight = t + BLOCK
        cdef double* values = t + 2 * BLOCK
        cdef int padded, extra = self.kernel_terms - 1
        if not self.weighted and self.order == 4 and extra <= 1 and count == BLOCK:
            add_default_sums(&self.distance[start], &self.y[start], count, 1 / self.unit,
                             self.center, sums, sums + MOST_POWERS)
            return
        padded = self.load(start, count, t, weight)
        rescale(&self.y[start], count, self.center, 1, 0, values)
        add_powers(t, weight, values, padded, self.order + extra, sums + MOST_POWERS, t + 3 * BLOCK)
        rescale(t, count, 0, 0, 1, values)
        add_powers(t, weight, values, padded, 2 * self.order + extra, sums, t + 3 * BLOCK)

    def totals(self):
        """The sums of t and t^2 over all rows, where t is 1 at the last; None if rows have weights."""
        cdef double sums[2 * MOST_POWERS]
        if self.weighted:
            return None
        self.sums_to(self.y.shape[0], sums)
        return sums[1], sums[2]

    cdef void sums_to(self, Py_ssize_t end, double* sums) noexcept nogil:
        memcpy(sums, &self.prefixes[end // BLOCK, 0, 0], 2 * MOST_POWERS * sizeof(double))
        if end % BLOCK:
            self.add_block(end - end % BLOCK, <int> (end % BLOCK), sums)

    cdef void add_noise(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t end, TieGroup* group,
                        double* noise) noexcept nogil:
        """Add the power sums of squared weighted residuals, with neighbours among the first `end`."""
        cdef double work[4 * BLOCK + LANES]
        cdef double* t = aligned(work)
        cdef int count, padded, degree = 2 * (self.order + self.kernel_terms - 2)
        while start < stop:
            count = <int> min(<Py_ssize_t> BLOCK, stop - start)
            padded = self.load(start, count, t, t + BLOCK)
            neighbor_block(&self.distance[0], &self.y[0], end, start, count, self.neighbors, group, t + 3 * BLOCK)
            multiply_by(t + BLOCK, t + 3 * BLOCK, count)
            add_powers(t, t + BLOCK, t + BLOCK, padded, degree, noise, t + 2 * BLOCK)
            start += count

    cdef void noise_to(self, Py_ssize_t end, double* noise) noexcept nogil:
        """Windows share all but their last rows, whose neighbours depend on where they end."""
        cdef Py_ssize_t blocks = settled_among(&self.distance[0], end, self.neighbors) // BLOCK, start
        cdef TieGroup group = no_group(self.exact_ties)
        cdef double* sums
        while self.noise_blocks < blocks:
            start, sums = self.noise_blocks * BLOCK, &self.noise_prefixes[self.noise_blocks + 1, 0]
            memcpy(sums, sums - MOST_POWERS, MOST_POWERS * sizeof(double))
            self.add_noise(start, start + BLOCK, self.y.shape[0], &self.group, sums)
            self.noise_blocks += 1
        memcpy(noise, &self.noise_prefixes[blocks, 0], MOST_POWERS * sizeof(double))
        self.add_noise(blocks * BLOCK, end, end, &group, noise)

    def is_noisy(self, double radius):
        """True only if some of the window's rows are far from any polynomial with a variance."""
        cdef Py_ssize_t end = rows_within(&self.distance[0], self.y.shape[0], radius, True), row = 0
        cdef double distance[SURVEYED_ROWS]
        cdef double y[SURVEYED_ROWS]
        cdef double sums[3 * SUM_MOST_ORDER + 3]
        cdef double triangle[MOST_COLUMNS * MOST_COLUMNS]
        cdef SumWindow window = SumWindow(0, 0, INFINITY, 1 / radius, self.center, self.order - 1)
        cdef int count = 0, size = self.order + 1
        if end < LEAST_ROWS or window.order > SUM_MOST_ORDER:
            return False
        while row < end:
            distance[count], y[count] = self.distance[row], self.y[row]
            count, row = count + 1, row + 1 + end // SURVEYED_ROWS
        memset(sums, 0, sizeof(sums))
        add_block_sums(&window, distance, y, count, y, sums)
        return (
            factor(sums, size, triangle) < PLAINLY_NOISY
            and triangle[size * size - 1] > PLAINLY_VARYING * fabs(self.center)
        )

    def fit(self, double radius, tuple kernel not None, int order, int deriv, bint with_variance):
        """The coefficient on distance^deriv: for y less its center, and for the next power.

        Third comes its variance, or 0 without it.
        """
        cdef double sums[2 * MOST_POWERS]
        cdef double noise[MOST_POWERS]
        cdef double shape[MOST_TERMS]
        cdef double loadings[MOST_TERMS]
        cdef double weight[MOST_POWERS]
        cdef double value = 0, bias = 0, variance = 0, size = 0, at_edge = 0, term
        cdef int terms = <int> len(kernel), i, j
        cdef Py_ssize_t end
        if not (0 <= deriv <= order <= self.order - with_variance and 1 <= terms <= self.kernel_terms):
            raise ValueError("the kernel or the order is out of range")
        for j in range(terms):
            shape[j] = <double> kernel[j] * pow(self.unit / radius, j)
            at_edge += <double> kernel[j]
        end = rows_within(&self.distance[0], self.y.shape[0], radius, at_edge > 1e-12 * shape[0])
        self.sums_to(end, sums)
        if end < LEAST_ROWS or not solve(sums, shape, terms, order, deriv, loadings):
            return None
        if with_variance:
            with nogil:
                self.noise_to(end, noise)
        # A row's weight in the coefficient is this polynomial in t.
        memset(weight, 0, sizeof(weight))
        for i in range(order + 1):
            for j in range(terms):
                weight[i + j] += loadings[i] * shape[j]
        for i in range(order + terms):
            value += weight[i] * sums[MOST_POWERS + i]
            bias += weight[i] * sums[i + order + 1] if order < self.order else NAN
            for j in range(order + terms if with_variance else 0):
                term = weight[i] * weight[j] * noise[i + j]
                variance, size = variance + term, size + fabs(term)
        if with_variance and not 0 < size < WORST_MAGNIFICATION * variance:
            return None
        term = pow(self.unit, -deriv)
        return value * term, bias * pow(self.unit, order + 1 - deriv), variance * term * term


cdef inline double* aligned(double* work) noexcept nogil:
    """Vector loads are fastest from the start of a cache line."""
    return <double*> ((<size_t> work + 63) & ~<size_t> 63)


cdef bint solve(const double* sums, const double* shape, int terms, int order, int deriv,
                double* loadings) noexcept nogil:
    """Row `deriv` of the inverse of the normal equations. False if it would lose digits."""
    cdef double gram[MOST_TERMS][MOST_TERMS]
    cdef double multiple, size = 0
    cdef int i, j, k
    for i in range(order + 1):
        loadings[i] = i == deriv
        for j in range(order + 1):
            gram[i][j] = 0
            for k in range(terms):
                gram[i][j] += shape[k] * sums[i + j + k]
    for k in range(order + 1):
        if not gram[k][k] * WORST_MAGNIFICATION > sums[2 * k] * fabs(shape[0]) > 1e-200:
            return False
        for i in range(k + 1, order + 1):
            multiple = gram[i][k] / gram[k][k]
            loadings[i] -= multiple * loadings[k]
            for j in range(k, order + 1):
                gram[i][j] -= multiple * gram[k][j]
    for k in range(order, -1, -1):
        for j in range(k + 1, order + 1):
            loadings[k] -= gram[k][j] * loadings[j]
        loadings[k] /= gram[k][k]
    for i in range(order + 1):
        for j in range(order + 1):
            size += fabs(loadings[i] * loadings[j] * shape[0]) * sums[i + j]
    return size < WORST_MAGNIFICATION * loadings[deriv]
