# Tall matrices, stored a column after another, and the small square ones made from them.

cdef enum:
    BLOCK = 256      # rows of every column that stay in cache together
    MOST_TERMS = 48  # of a series: enough for eigenvalues up to about a half
    MOST_SWEEPS = 40
    MOST_POWERS = 20  # of both sides, which are a design's first columns


@cython.final
cdef class Arena:
    """Hands out memory, and frees all of it at the end."""

    cdef void** last

    cdef double* take(self, Py_ssize_t count, bint zeroed=True) except NULL nogil:
        cdef size_t size = (count + 2) * sizeof(double)
        cdef void** block = <void**> allocate(size, zeroed)
        if not block:
            with gil:
                raise MemoryError
        block[0], self.last = self.last, block
        return <double*> block + 2

    def __dealloc__(self):
        cdef void** block
        while self.last:
            block, self.last = self.last, <void**> self.last[0]
            free(block)


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t start = 0
    while start < n:
        add_dot(a + start, b + start, min(n - start, 16 * BLOCK), &total)
        start += 16 * BLOCK
    return total


cdef inline double short_dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline bint is_zero(const double* values, int count) noexcept nogil:
    """Each side's powers are zero on the other side, and kernel weights beyond their window."""
    cdef int found = 1
    if not values[0]:
        count_nonzero(values, count, &found)
    return not found


cdef void add_gram(const double* columns, Py_ssize_t stride, Py_ssize_t k, const double* weights,
                   Py_ssize_t n, double* gram) noexcept nogil:
    """Add the columns' weighted products to a symmetric k by k matrix."""
    cdef double weighted[BLOCK]
    cdef uint64_t zeros
    cdef Py_ssize_t start = 0, a, b
    cdef int count
    while start < n:
        count, zeros = min(n - start, <Py_ssize_t> BLOCK), 0
        for a in range(0 if is_zero(weights + start, count) else k):
            if a < MOST_POWERS and is_zero(columns + a * stride + start, count):
                zeros |= <uint64_t> 1 << a
                continue
            set_product(weighted, weights + start, columns + a * stride + start, count)
            for b in range(a + 1):
                if not (b < MOST_POWERS and zeros >> b & 1):
                    add_dot(weighted, columns + b * stride + start, count, gram + a * k + b)
        start += count
    for a in range(k):
        for b in range(a):
            gram[b * k + a] = gram[a * k + b]


cdef void combine(const double* columns, Py_ssize_t stride, Py_ssize_t k, const double* loadings,
                  const double* weights, Py_ssize_t n, double* out) noexcept nogil:
    """Add a combination of the columns to `out`, times `weights` unless those are NULL."""
    cdef double total[BLOCK]
    cdef Py_ssize_t start = 0, a, i
    cdef int count
    while start < n:
        count = min(n - start, <Py_ssize_t> BLOCK)
        if weights and is_zero(weights + start, count):
            start += count
            continue
        memset(total, 0, count * sizeof(double))
        for a in range(k):
            if loadings[a]:
                add_scaled(total, loadings[a], columns + a * stride + start, count)
        for i in range(count):
            out[start + i] += total[i] * weights[start + i] if weights else total[i]
        start += count


cdef void orthonormalise(const double* gram, const double* least, Py_ssize_t k,
                         double* root) noexcept nogil:
    """The lower triangle for which root gram root' is the identity: Gram-Schmidt on the products.

    A column whose remaining square is at most its entry of `least` is collinear with earlier ones,
    and gets a row of zeros.
    """
    cdef Py_ssize_t a, b, c
    cdef double overlap, remaining
    memset(root, 0, k * k * sizeof(double))
    for a in range(k):
        root[a * k + a], remaining = 1, gram[a * k + a]
        for b in range(a):
            overlap = short_dot(root + b * k, gram + a * k, b + 1)
            for c in range(b + 1):
                root[a * k + c] -= overlap * root[b * k + c]
            remaining -= overlap * overlap
        remaining = 1 / sqrt(remaining) if remaining > least[a] else 0
        for c in range(a + 1):
            root[a * k + c] *= remaining


cdef void apply(const double* matrix, const double* vector, Py_ssize_t k, double* out) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(k):
        out[a] = short_dot(matrix + a * k, vector, k)


cdef void diagonalise(double* matrix, Py_ssize_t k, double* vectors) noexcept nogil:
    """Jacobi's rotations, for eigenvalues up to 1. They end on the diagonal; `vectors` has rows."""
    cdef Py_ssize_t a, b, c
    cdef double angle, cosine, sine, first, second
    cdef bint rotated = True
    memset(vectors, 0, k * k * sizeof(double))
    for a in range(k):
        vectors[a * k + a] = 1
    for _ in range(MOST_SWEEPS):
        if not rotated:
            break
        rotated = False
        for a in range(k):
            for b in range(a):
                if not fabs(matrix[a * k + b]) > 1e-16:
                    continue
                rotated = True
                angle = (matrix[b * k + b] - matrix[a * k + a]) / (2 * matrix[a * k + b])
                angle = copysign(1, angle) / (fabs(angle) + sqrt(1 + angle * angle))
                cosine = 1 / sqrt(1 + angle * angle)
                sine = angle * cosine
                for c in range(k):
                    first, second = matrix[a * k + c], matrix[b * k + c]
                    matrix[a * k + c], matrix[b * k + c] = cosine * first - sine * second, sine * first + cosine * second
                    first, second = vectors[a * k + c], vectors[b * k + c]
                    vectors[a * k + c], vectors[b * k + c] = cosine * first - sine * second, sine * first + cosine * second
                for c in range(k):
                    first, second = matrix[c * k + a], matrix[c * k + b]
                    matrix[c * k + a], matrix[c * k + b] = cosine * first - sine * second, sine * first + cosine * second
