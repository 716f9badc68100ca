# Variances that allow for leverage, with their degrees of freedom.
#
# HC2 and CR2 undo the shrinking of residuals, so that the variance is unbiased if errors are
# independent and alike. Its distribution is then matched to a chi-squared by two moments: Bell and
# McCaffrey (2002), and for clusters Imbens and Kolesár (2016), whose working model has a shock for
# each cluster. Nothing here is as large as rows or clusters squared.

# A row or a direction this close to leverage 1 fits itself, and says nothing about its variance.
cdef double LEAST_UNEXPLAINED = 1e-8
# If those carry all but this share of the estimate, no residual speaks for it.
cdef double LEAST_SEEN = 1e-6

cdef enum:
    PRODUCTS_PER_PASS = 4000000  # clusters times squared columns


cdef double row_variance(Projection* fit, Arena arena, const double* weights, const double* residuals,
                         Py_ssize_t m, int power, double* matrix) except? -1 nogil:
    """HC2 if `power` is 1, and HC3 if it is 2. Returns HC2's degrees of freedom, or 0 for none.

    The variance is sum a_i e_i^2, and e = M u for the residual maker M, so its degrees of freedom
    are tr(A M)^2 / tr(A M A M). M is taken in its symmetric form, which is exact without weights.
    """
    cdef Py_ssize_t n = fit.n, k = fit.k, start = 0, a, i
    cdef double* shares = arena.take(n)
    cdef double* weighted = arena.take(n, False)
    cdef double* gram = arena.take(k * k)
    cdef double seen = 0, total = dot(weights, weights, n), spread = 0, leverage, inflation
    while start < n:
        for a in range(k):
            add_squared(shares + start, fit.basis + a * n + start, min(n - start, <Py_ssize_t> BLOCK))
        start += BLOCK
    for i in range(n):
        leverage = (shares[i] + fit.per_level[fit.levels[i]] if fit.levels else shares[i]) * fit.weights[i]
        inflation = 1 / (1 - leverage) if leverage < 1 - LEAST_UNEXPLAINED else 0
        shares[i] = weights[i] * weights[i] * inflation
        seen += shares[i] * (1 - leverage)
        spread += shares[i] * shares[i] * (1 - 2 * leverage)
        weighted[i] = shares[i] * fit.weights[i]
        if power == 2:
            shares[i] *= inflation
    if not seen > LEAST_SEEN * total:
        return 0
    add_gram(fit.basis, n, k, weighted, n, gram)
    spread += dot(gram, gram, k * k)
    for a in range(k + 1 if fit.levels else 0):
        memset(fit.means, 0, fit.n_levels * sizeof(double))
        for i in range(n):
            fit.means[fit.levels[i]] += weighted[i] * fit.basis[a * n + i] if a < k else weighted[i]
        for i in range(fit.n_levels):
            spread += fit.means[i] * fit.means[i] * fit.per_level[i] * (2 if a < k else fit.per_level[i])
    add_gram(residuals, n, m, shares, n, matrix)
    for a in range(m * m):
        matrix[a] *= total / seen
    return seen * seen / spread


cdef void shift_of(double* block, Py_ssize_t k, double power, double* vector, double* scratch) noexcept nogil:
    """Multiply `vector` by ((I - block)^-power - I) / block. `scratch` holds k (k + 3) values."""
    cdef double* term = scratch
    cdef double* following = scratch + k
    cdef double* total = scratch + 2 * k
    cdef double* vectors = scratch + 3 * k
    cdef double coefficient = 1, start = short_dot(vector, vector, k), value
    cdef Py_ssize_t a, b
    cdef int m
    memcpy(term, vector, k * sizeof(double))
    memset(total, 0, k * sizeof(double))
    # The binomial series, which needs a few terms where a cluster is a small part of the window.
    for m in range(MOST_TERMS):
        coefficient *= (power + m) / (m + 1)
        for a in range(k):
            total[a] += coefficient * term[a]
        if short_dot(term, term, k) <= 1e-26 * start:
            memcpy(vector, total, k * sizeof(double))
            return
        apply(block, term, k, following)
        term, following = following, term
    diagonalise(block, k, vectors)
    apply(vectors, vector, k, term)
    memset(vector, 0, k * sizeof(double))
    for a in range(k):
        value = max(block[a * k + a], 1e-300)
        coefficient = expm1(-power * log1p(-value)) if value < 1 - LEAST_UNEXPLAINED else -1
        for b in range(k):
            vector[b] += coefficient / value * term[a] * vectors[a * k + b]


cdef int find_shifts(const double* basis, Py_ssize_t k, Py_ssize_t n, const double* kernel,
                     const double* weights, const int64_t* codes, Py_ssize_t count, int power,
                     Arena arena, double* shifts) except -1 nogil:
    """What CR2 (`power` 1) or CR3 (2) adds to the weights is kernel * basis' shifts[cluster].

    A cluster's block of the hat matrix has the eigenvalues of B, the basis's products within it. So
    (I - block)^-p is I + basis' f(B) basis * kernel, where f(B) = ((I - B)^-p - I) / B.
    """
    cdef Py_ssize_t step = min(count, max(1, PRODUCTS_PER_PASS // (k * k))), first = 0, i, a, b, g
    cdef double* blocks = arena.take(step * k * k, False)
    cdef double* row = arena.take(k * (k + 3))
    cdef double* block
    cdef double weighted
    while first < count:
        memset(blocks, 0, step * k * k * sizeof(double))
        for i in range(n):
            g = codes[i] - first
            if 0 <= g < step:
                block = blocks + g * k * k
                for a in range(k):
                    row[a] = basis[a * n + i]
                    # Each side's powers are zero on the other side.
                    if row[a]:
                        shifts[codes[i] * k + a] += weights[i] * row[a]
                        weighted = kernel[i] * row[a]
                        for b in range(a + 1):
                            block[a * k + b] += weighted * row[b]
        for g in range(min(step, count - first)):
            block = blocks + g * k * k
            for a in range(k):
                for b in range(a):
                    block[b * k + a] = block[a * k + b]
            shift_of(block, k, power / 2.0, shifts + (first + g) * k, row)
        first += step
    return 0


cdef double* adjusted_weights(Projection* fit, Arena arena, const double* weights, const int64_t* codes,
                              Py_ssize_t count, int power) except NULL nogil:
    cdef double* shifts = arena.take(count * fit.k)
    cdef double* adjusted = arena.take(fit.n, False)
    cdef double added
    cdef Py_ssize_t i, a
    find_shifts(fit.basis, fit.k, fit.n, fit.weights, weights, codes, count, power, arena, shifts)
    for i in range(fit.n):
        added = 0
        for a in range(fit.k):
            added += fit.basis[a * fit.n + i] * shifts[codes[i] * fit.k + a]
        adjusted[i] = weights[i] + fit.weights[i] * added
    return adjusted


cdef struct ClusterSums:
    double rows, kernel, kernel_residual, weight, square  # the last two of the adjusted weights
    double scores[2]


cdef double cluster_variance(Projection* fit, Arena arena, const double* weights, const double* residuals,
                             Py_ssize_t m, const int64_t* codes, Py_ssize_t count, int power,
                             double* matrix) except? -1 nogil:
    """CR2 if `power` is 1, and CR3 if it is 2. Returns CR2's degrees of freedom, or 0 for none.

    The variance is the sum over clusters of (a_g' e)^2. Under the working model those terms have
    the covariance matrix diag(own) + reach partner' + partner reach', whose traces give the rest.
    """
    cdef Py_ssize_t n = fit.n, k = fit.k, i, a, b, g
    cdef double* adjusted = adjusted_weights(fit, arena, weights, codes, count, 1)
    cdef double* scoring = adjusted if power == 1 else adjusted_weights(fit, arena, weights, codes, count, 2)
    cdef ClusterSums* sums = <ClusterSums*> arena.take(count * (sizeof(ClusterSums) // sizeof(double)))
    # For each cluster, the basis summed against a, against a * kernel, and against the kernel.
    cdef double* vectors = arena.take(count * 3 * k)
    cdef double* squares = arena.take(n, False)
    cdef double* small = arena.take(5 * k * k + 2 * k)
    cdef double* noise = small
    cdef double* shocks = small + k * k
    cdef double* reaches = small + 2 * k * k
    cdef double* partners = small + 3 * k * k
    cdef double* mixed = small + 4 * k * k
    cdef double* partner = small + 5 * k * k
    cdef double* moved = partner + k
    cdef double* reach
    cdef ClusterSums* own
    cdef double kernel, value, residual_squares = 0, expected, shared, diagonal, trace = 0, spread = 0
    for i in range(n):
        own, reach, kernel = sums + codes[i], vectors + codes[i] * 3 * k, fit.weights[i]
        squares[i] = kernel * kernel
        residual_squares += squares[i] * residuals[i] * residuals[i]
        own.rows += 1
        own.kernel += kernel
        own.kernel_residual += kernel * residuals[i]
        own.weight += adjusted[i]
        own.square += adjusted[i] * adjusted[i]
        for a in range(m):
            own.scores[a] += scoring[i] * residuals[a * n + i]
        for a in range(k):
            value = fit.basis[a * n + i]
            if value:
                reach[a] += adjusted[i] * value
                reach[k + a] += adjusted[i] * kernel * value
                reach[2 * k + a] += kernel * value
    add_gram(fit.basis, n, k, squares, n, noise)
    shared = shared_over_own(sums, count, residual_squares, dot(fit.weights, fit.weights, n))
    for g in range(count):
        if sums[g].rows:
            add_outer(shocks, vectors + (3 * g + 2) * k, vectors + (3 * g + 2) * k, k)
    expected = lost_to_levels(fit, arena, adjusted, codes, count)
    for g in range(count):
        own, reach = sums + g, vectors + g * 3 * k
        if not own.rows:
            continue
        apply(noise, reach, k, partner)
        apply(shocks, reach, k, moved)
        expected += own.square + short_dot(reach, partner, k) - 2 * short_dot(reach, reach + k, k)
        for a in range(k):
            partner[a] = partner[a] / 2 - reach[k + a] + shared * (moved[a] / 2 - own.weight * reach[2 * k + a])
        value, diagonal = own.square + shared * own.weight * own.weight, 2 * short_dot(reach, partner, k)
        trace += value + diagonal
        spread += value * (value + 2 * diagonal)
        add_outer(reaches, reach, reach, k)
        add_outer(partners, partner, partner, k)
        add_outer(mixed, reach, partner, k)
        add_outer(matrix, own.scores, own.scores, m)
    value = dot(weights, weights, n)
    if not expected > LEAST_SEEN * value:
        return 0
    # Without weights or absorbed effects CR2 is unbiased as it stands, and this factor is 1.
    for a in range(m * m):
        matrix[a] *= value / expected
    for a in range(k):
        for b in range(k):
            spread += 2 * (mixed[a * k + b] * mixed[b * k + a] + reaches[a * k + b] * partners[a * k + b])
    return trace * trace / spread


cdef inline void add_outer(double* matrix, const double* first, const double* second, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t a, b
    for a in range(k):
        for b in range(k):
            matrix[a * k + b] += first[a] * second[b]


cdef double shared_over_own(const ClusterSums* sums, Py_ssize_t count, double squares,
                            double singles) noexcept nogil:
    """The variance of a cluster's shock over that of a row's own (Moulton 1986)."""
    cdef double products = -squares, pairs = -singles, largest = 1, correlation
    cdef Py_ssize_t g
    for g in range(count):
        products += sums[g].kernel_residual * sums[g].kernel_residual
        pairs += sums[g].kernel * sums[g].kernel
        largest = max(largest, sums[g].rows)
    if not (pairs > 1e-9 * singles and squares > 0):
        return 0
    correlation = products / pairs / (squares / singles)
    # Below the first bound the largest cluster's total would have a negative variance.
    return max(-1 / largest, correlation / max(1 - correlation, 1e-9))


cdef double lost_to_levels(Projection* fit, Arena arena, const double* adjusted, const int64_t* codes,
                           Py_ssize_t count) except? -1 nogil:
    """What absorbed effects add to the variance's mean. It is 0 if they nest in clusters."""
    if not fit.levels:
        return 0
    # Each cluster's rows as a linked list, numbered from 1.
    cdef int64_t* last = <int64_t*> arena.take(count)
    cdef int64_t* before = <int64_t*> arena.take(fit.n, False)
    cdef double* squares = arena.take(fit.n_levels)
    cdef double* cells = arena.take(2 * fit.n_levels)
    cdef double total = 0, mean
    cdef Py_ssize_t i, g, level
    for i in range(fit.n):
        before[i], last[codes[i]] = last[codes[i]], i + 1
        squares[fit.levels[i]] += fit.weights[i] * fit.weights[i]
    for g in range(count):
        i = last[g] - 1
        while i >= 0:
            cells[2 * fit.levels[i]] += adjusted[i]
            cells[2 * fit.levels[i] + 1] += adjusted[i] * fit.weights[i]
            i = before[i] - 1
        i = last[g] - 1
        while i >= 0:
            level, i = fit.levels[i], before[i] - 1
            mean = cells[2 * level] * fit.per_level[level]
            total += mean * (mean * squares[level] - 2 * cells[2 * level + 1])
            cells[2 * level] = cells[2 * level + 1] = 0
    return total


def cluster_shifts(const double[:, ::1] basis not None, const double[::1] kernel not None,
                   const double[::1] weights not None, const int64_t[::1] codes not None,
                   Py_ssize_t count, int power):
    """A row of shifts for each cluster, as `find_shifts` describes. `basis` has a row a column."""
    cdef Py_ssize_t n = basis.shape[1]
    cdef Arena arena = Arena()
    if not (n and basis.shape[0] and kernel.shape[0] == weights.shape[0] == n):
        raise ValueError("the rows' arrays do not match")
    check_codes(codes, n, count)
    result = np.zeros((count, basis.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        find_shifts(&basis[0, 0], basis.shape[0], n, &kernel[0], &weights[0], &codes[0], count, power,
                    arena, &out[0, 0])
    return result
