# Sums within each cluster or level, and the covariates taken out of them.

def level_products(list pieces not None, Py_ssize_t place, int order, int deriv, const double[::1] center not None):
    """One window's weighted products of the centred columns, and then of each piece's powers.

    Also their sums in each level, and each one's part in the estimate.
    """
    cdef Py_ssize_t m = center.shape[0], terms = order + 1, k = m + terms, size = m + len(pieces) * terms
    cdef Py_ssize_t n_levels = (<Piece?> pieces[0]).n_levels, number, end, start, count, a, b, i
    cdef Piece piece
    cdef Arena arena = Arena()
    if not (n_levels and 0 <= deriv <= order < MAX_TERMS):
        raise ValueError("levels or order are out of range")
    cdef double* block = arena.take((k + 1) * BLOCK)
    cdef double* weights = block + k * BLOCK
    cdef double* own
    cdef double* row
    cdef (double, double) extent
    results = np.zeros((size, size)), np.zeros((n_levels, size)), np.zeros(size)
    cdef double[:, ::1] gram = results[0], sums = results[1]
    cdef double[::1] wanted = results[2]
    for number in range(len(pieces)):
        piece = <Piece?> pieces[number]
        if piece.columns.shape[0] != m or piece.n_levels != n_levels:
            raise ValueError("the pieces do not match")
        end, start, own = piece.size(place, 1), 0, arena.take(k * k)
        with nogil:
            extent = piece.extent(end)
            derivatives_at_zero(extent, terms, deriv, piece.sign, &wanted[m + number * terms])
            while start < end:
                count = min(end - start, <Py_ssize_t> BLOCK)
                piece.fill_weights(0, place, start, count, weights)
                for a in range(m):
                    piece.fill_column(a, center[a], start, count, block + a * BLOCK)
                piece.fill_powers(extent, terms, start, count, block + m * BLOCK, BLOCK)
                add_gram(block, BLOCK, k, weights, count, own)
                for a in range(k):
                    row = &sums[0, a + number * terms * (a >= m)]
                    for i in range(count):
                        row[piece.levels[start + i] * size] += weights[i] * block[a * BLOCK + i]
                start += count
            for a in range(k):
                for b in range(k):
                    gram[a + number * terms * (a >= m), b + number * terms * (b >= m)] += own[a * k + b]
    return results


def add_power_sums(const double[::1] distance not None, const double[:, :] columns not None,
                   const double[::1] center not None, const double[::1] weights,
                   const int64_t[::1] codes not None, double origin, double scale,
                   double share, double[:, :, ::1] out not None):
    """Add weight * z * v^j to out[code, z, j], where z is 1 and then each centred column.

    v is (distance - origin) * scale - 1. The sums so far are of a window `share` times as wide.
    """
    cdef Py_ssize_t n = distance.shape[0], terms = out.shape[2], n_columns = columns.shape[0], i, a, j
    cdef bint weighted = weights is not None
    cdef double v, term, value
    cdef double* sums
    if (
        columns.shape[1] != n or center.shape[0] != n_columns or out.shape[1] != n_columns + 1
        or (weighted and weights.shape[0] != n)
    ):
        raise ValueError("the rows' arrays do not match")
    check_codes(codes, n, out.shape[0])
    with nogil:
        for i in range(out.shape[0] * out.shape[1] if share != 1 else 0):
            widen_sums(&out[0, 0, 0] + i * terms, <int> terms - 1, share)
        for i in range(n):
            v, sums = (distance[i] - origin) * scale - 1, &out[codes[i], 0, 0]
            for a in range(n_columns + 1):
                value = columns[a - 1, i] - center[a - 1] if a else 1
                term = weights[i] * value if weighted else value
                for j in range(terms):
                    sums[j] += term
                    term *= v
                sums += terms


def add_level_products(const double[:, :, ::1] sums not None, const double[::1] kernel not None,
                       Py_ssize_t terms, Py_ssize_t first, double[:, ::1] gram not None,
                       double[:, ::1] levels not None):
    """Add one piece's part of `level_products`, but for the columns' own products, from power sums.

    `kernel` is a polynomial in v. The piece's `terms` powers of v start at column `first`.
    """
    cdef Py_ssize_t m = sums.shape[1] - 1, size = gram.shape[0], width = kernel.shape[0], level, a, j
    cdef double value
    if not (0 <= m <= first <= size - terms and 1 <= terms <= MAX_TERMS and width >= 1
            and sums.shape[2] >= 2 * terms - 2 + width and levels.shape[0] == sums.shape[0]
            and gram.shape[1] == levels.shape[1] == size):
        raise ValueError("the sums do not match the products")
    cdef double[:, ::1] totals = np.zeros((1 + m, 2 * terms))
    with nogil:
        for level in range(sums.shape[0]):
            for a in range(1 + m):
                for j in range(terms if a else 2 * terms - 1):
                    value = short_dot(&kernel[0], &sums[level, a, j], width)
                    totals[a, j] += value
                    if a and not j:
                        levels[level, a - 1] += value
                    elif not a and j < terms:
                        levels[level, first + j] = value
        for j in range(terms):
            for a in range(terms):
                gram[first + j, first + a] = totals[0, j + a]
            for a in range(m):
                gram[a, first + j] = gram[first + j, a] = totals[1 + a, j]


cdef inline double level_weight(const double* sums, Py_ssize_t size, Py_ssize_t first,
                                Py_ssize_t terms) noexcept nogil:
    """The total of the pieces' constants, which are every `terms` columns from `first` on."""
    cdef double total = 0
    while first < size:
        total += sums[first]
        first += terms
    return total


def between_levels(const double[:, ::1] sums not None, Py_ssize_t first, Py_ssize_t terms):
    """The part of the columns' products that their levels' means explain, from `level_products`.

    Also the total weight, and how many levels have any.
    """
    cdef Py_ssize_t size = sums.shape[1], level, present = 0, a, b
    cdef double weight, total = 0, mean
    if not (0 <= first < size and 1 <= terms <= size):
        raise ValueError("the columns are out of range")
    result = np.zeros((size, size))
    cdef double[:, ::1] out = result
    with nogil:
        for level in range(sums.shape[0]):
            weight = level_weight(&sums[level, 0], size, first, terms)
            if weight > 0:
                present += 1
                total += weight
                for a in range(size):
                    mean = sums[level, a] / weight
                    for b in range(a + 1):
                        out[a, b] += mean * sums[level, b]
        for a in range(size):
            for b in range(a):
                out[b, a] = out[a, b]
    return result, total, present


def level_means(const double[:, ::1] sums not None, Py_ssize_t first, Py_ssize_t terms,
                const double[:, ::1] combinations not None):
    """Each combination's mean in each level. A level of no weight gets the mean of all."""
    cdef Py_ssize_t size = sums.shape[1], level, a
    cdef double weight, value, total_weight, total
    if not (0 <= first < size and 1 <= terms <= size and combinations.shape[1] == size):
        raise ValueError("the columns are out of range")
    result = np.empty((combinations.shape[0], sums.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for a in range(out.shape[0]):
            total_weight = total = 0
            for level in range(sums.shape[0]):
                weight = level_weight(&sums[level, 0], size, first, terms)
                value = short_dot(&combinations[a, 0], &sums[level, 0], size)
                out[a, level] = value / weight if weight > 0 else INFINITY
                total_weight += weight
                total += value
            for level in range(sums.shape[0]):
                if out[a, level] == INFINITY:
                    out[a, level] = total / total_weight
    return result


def sweep(const double[:, :, :] cross not None, const double[:, :] least not None, Py_ssize_t n_outcomes):
    """For each matrix of products, take the covariates out of the outcomes and of later covariates.

    Returns the weights on the columns that do so, and each covariate's remaining square. One whose
    square is at most its entry of `least` is collinear, and is taken out of nothing.
    """
    cdef Py_ssize_t n = cross.shape[0], k = cross.shape[1], g, a, b, c, turn
    cdef double slope
    if cross.shape[2] != k or least.shape[0] != n or least.shape[1] != k or not 0 <= n_outcomes <= k:
        raise ValueError("cross and least do not match")
    results = np.zeros((n, k, k)), np.empty((n, k))
    cdef double[:, :, ::1] weights = results[0]
    cdef double[:, ::1] squares = results[1], left = np.empty((k, k))
    with nogil:
        for g in range(n):
            for a in range(k):
                weights[g, a, a] = 1
                for b in range(k):
                    left[a, b] = cross[g, a, b]
            for c in range(n_outcomes, k):
                if not left[c, c] > least[g, c]:
                    continue
                # The later covariates, and then round to the outcomes.
                for turn in range(c + 1, k + n_outcomes):
                    a = turn % k
                    slope = left[a, c] / left[c, c]
                    add_scaled(&weights[g, a, 0], -slope, &weights[g, c, 0], c + 1)
                    add_scaled(&left[a, c], -slope, &left[c, c], k - c)
            for a in range(k):
                squares[g, a] = left[a, a]
    return results
