# Weighted least squares on some columns and, with levels, on a dummy for each level.

# Shares of a column's square that earlier columns leave, below which rounding errors are all that
# is left. Sums within a level add rows one by one, and so carry larger errors.
cdef double COLLINEAR = 1e-13, COLLINEAR_WITHIN_LEVELS = 1e-10


cdef struct Projection:
    Py_ssize_t n, k, n_levels
    double* basis           # the columns less their levels' means; then orthonormal under the weights
    double* root            # turns the columns, less their levels' means, into the basis
    const double* weights
    const int64_t* levels   # NULL without fixed effects
    double* per_level       # one over each level's total weight
    double* means           # scratch, for each level


cdef int project(Projection* fit, Arena arena, double* columns, Py_ssize_t k, const double* weights,
                 Py_ssize_t n, const int64_t* levels, Py_ssize_t n_levels) except -1 nogil:
    """The columns lose their levels' means, in place."""
    cdef double* gram = arena.take(k * k + k)
    cdef double* least = gram + k * k
    cdef Py_ssize_t a, i
    fit.n, fit.k, fit.n_levels, fit.weights, fit.levels = n, k, n_levels, weights, levels
    fit.basis, fit.root = columns, arena.take(k * k)
    if levels:
        fit.per_level, fit.means = arena.take(n_levels), arena.take(n_levels)
        for i in range(n):
            fit.per_level[levels[i]] += weights[i]
        for i in range(n_levels):
            fit.per_level[i] = 1 / fit.per_level[i] if fit.per_level[i] > 0 else 0
        for a in range(k):
            add_gram(columns + a * n, n, 1, weights, n, least + a)
            subtract_level_means(fit, columns + a * n)
    add_gram(columns, n, k, weights, n, gram)
    for a in range(k):
        least[a] = COLLINEAR_WITHIN_LEVELS * least[a] if levels else COLLINEAR * gram[a * k + a]
    orthonormalise(gram, least, k, fit.root)
    return 0


cdef void form_basis(Projection* fit) noexcept nogil:
    """The columns become orthonormal, in place."""
    cdef double total[BLOCK]
    cdef Py_ssize_t n = fit.n, k = fit.k, start = 0, a, b
    cdef uint64_t zeros
    cdef int count
    while start < n:
        count, zeros = min(n - start, <Py_ssize_t> BLOCK), 0
        for a in range(min(k, <Py_ssize_t> MOST_POWERS)):
            zeros |= <uint64_t> is_zero(fit.basis + a * n + start, count) << a
        # From the last column back, since each needs the earlier ones as they were.
        for a in range(k - 1, -1, -1):
            memset(total, 0, count * sizeof(double))
            for b in range(a + 1):
                if fit.root[a * k + b] and not (b < MOST_POWERS and zeros >> b & 1):
                    add_scaled(total, fit.root[a * k + b], fit.basis + b * n + start, count)
            memcpy(fit.basis + a * n + start, total, count * sizeof(double))
        start += count


cdef void subtract_level_means(Projection* fit, double* column) noexcept nogil:
    cdef Py_ssize_t i
    memset(fit.means, 0, fit.n_levels * sizeof(double))
    for i in range(fit.n):
        fit.means[fit.levels[i]] += fit.weights[i] * column[i]
    for i in range(fit.n_levels):
        fit.means[i] *= fit.per_level[i]
    for i in range(fit.n):
        column[i] -= fit.means[fit.levels[i]]


cdef int subtract_fit(Projection* fit, Arena arena, double* outcome, double* scratch) except -1 nogil:
    """Turn an outcome into its residuals."""
    cdef double* loadings = arena.take(fit.k)
    cdef Py_ssize_t a, i
    if fit.levels:
        subtract_level_means(fit, outcome)
    for i in range(fit.n):
        scratch[i] = outcome[i] * fit.weights[i]
    for a in range(fit.k):
        loadings[a] = -dot(scratch, fit.basis + a * fit.n, fit.n)
    combine(fit.basis, fit.n, fit.k, loadings, NULL, fit.n, outcome)
    return 0


cdef int balance(Projection* fit, Arena arena, const double* wanted, double* weights) except -1 nogil:
    """Change an estimator's weights as adjusting its outcome by this regression does.

    Afterwards they give `wanted` for the columns, and zero for each level's dummy. The basis is not
    yet formed.
    """
    cdef double* loadings = arena.take(2 * fit.k)
    cdef double* lacking = loadings + fit.k
    cdef double share
    cdef Py_ssize_t a, b, i
    if fit.levels:
        memset(fit.means, 0, fit.n_levels * sizeof(double))
        for i in range(fit.n):
            fit.means[fit.levels[i]] += weights[i]
        for i in range(fit.n):
            weights[i] -= fit.weights[i] * fit.means[fit.levels[i]] * fit.per_level[fit.levels[i]]
    for a in range(fit.k):
        lacking[a] = wanted[a] - dot(weights, fit.basis + a * fit.n, fit.n)
        share = short_dot(fit.root + a * fit.k, lacking, a + 1)
        for b in range(a + 1):
            loadings[b] += share * fit.root[a * fit.k + b]
    combine(fit.basis, fit.n, fit.k, loadings, fit.weights, fit.n, weights)
    return 0
