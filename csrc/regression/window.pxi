# One bandwidth's regression over all pieces.
#
# The reported standard error follows rdrobust, which treats the covariates' slopes as known. Here
# each row gets the weight that it truly has in the estimate, and its leverage in the whole design.

@cython.final
cdef class Window:
    """The rows of one bandwidth's wider window, piece after piece."""

    cdef list pieces
    cdef Arena arena
    cdef Py_ssize_t n, place, n_levels, n_outcomes
    cdef Py_ssize_t starts[3]
    cdef int terms, deriv, reported
    cdef const double[::1] center
    cdef const int64_t[::1] covariates
    cdef double* near
    cdef double* wide
    cdef double* design
    cdef double* wide_design
    cdef double* estimator
    cdef double* residuals
    cdef int64_t* levels
    cdef double unit
    cdef Projection fit
    cdef bint is_projected, has_basis

    def __cinit__(self, list pieces not None, Py_ssize_t place, int order, int deriv, bint reported,
                  int n_outcomes, const int64_t[::1] covariates not None, const double[::1] center not None):
        """`covariates` are the places of those to use among the columns."""
        cdef Piece piece
        cdef Py_ssize_t number, k
        cdef double* wanted
        if not (1 <= len(pieces) <= 2 and 0 <= deriv <= order < MAX_TERMS - 1 and 1 <= n_outcomes <= min(2, center.shape[0])):
            raise ValueError("pieces, order or outcomes are out of range")
        check_codes(covariates, covariates.shape[0], center.shape[0])
        self.pieces, self.place, self.terms, self.deriv, self.reported = list(pieces), place, order + 1, deriv, reported
        self.n_outcomes, self.covariates, self.center, self.arena = n_outcomes, covariates, center, Arena()
        self.n_levels = (<Piece?> pieces[0]).n_levels
        for number in range(len(pieces)):
            piece = <Piece?> pieces[number]
            if piece.columns.shape[0] != center.shape[0] or piece.n_levels != self.n_levels:
                raise ValueError("the pieces do not match")
            self.n = self.starts[number + 1] = self.n + piece.size(place, 1 + reported)
        k = len(pieces) * self.terms + covariates.shape[0]
        self.near = self.wide = self.arena.take(self.n, False)
        self.design = self.wide_design = self.arena.take(k * self.n, False)
        self.estimator, wanted = self.arena.take(self.n), self.arena.take(k)
        if reported:
            self.wide, self.wide_design = self.arena.take(self.n, False), self.arena.take((k + len(pieces)) * self.n, False)
        if self.n_levels:
            self.levels = <int64_t*> self.arena.take(self.n, False)
        for number in range(len(pieces)):
            piece = pieces[number]
            k = len(pieces)
            with nogil:
                self.add_piece(piece, number, k, wanted + number * self.terms)
        k = len(pieces) * self.terms + covariates.shape[0]
        with nogil:
            if self.levels and reported:
                self.pool_absent_levels()
            if self.levels or self.covariates.shape[0]:
                project(&self.fit, self.arena, self.design, k, self.near, self.n, self.levels, self.n_levels + 1)
                balance(&self.fit, self.arena, wanted, self.estimator)
                self.is_projected = not reported

    cdef int add_piece(self, Piece piece, Py_ssize_t number, Py_ssize_t n_pieces, double* wanted) except -1 nogil:
        cdef Py_ssize_t n = self.n, start = self.starts[number], size = self.starts[number + 1] - start, a
        cdef int terms = self.terms
        cdef double* powers = self.design + number * terms * n + start
        cdef double* estimator = self.estimator + start
        cdef double* column
        cdef double leading[MAX_TERMS]
        cdef (double, double) near = piece.extent(piece.ends[0, self.place]), pilot
        for a in range(n_pieces * terms):
            if a // terms != number:
                memset(self.design + a * n + start, 0, size * sizeof(double))
        for a in range(n_pieces * (terms + 1) if self.reported else 0):
            if a // (terms + 1) != number:
                memset(self.wide_design + a * n + start, 0, size * sizeof(double))
        piece.fill_weights(0, self.place, 0, size, self.near + start)
        piece.fill_powers(near, terms, 0, size, powers, n)
        derivatives_at_zero(near, terms, self.deriv, piece.sign, wanted)
        add_polynomial_weights(powers, n, terms, self.near + start, size, wanted, estimator)
        for a in range(self.covariates.shape[0]):
            column = self.design + (n_pieces * terms + a) * n + start
            piece.fill_column(self.covariates[a], self.center[self.covariates[a]], 0, size, column)
            if self.reported:
                memcpy(self.wide_design + (n_pieces * (terms + 1) + a) * n + start, column, size * sizeof(double))
        if self.levels:
            memcpy(self.levels + start, &piece.levels[0], size * sizeof(int64_t))
        if not self.reported:
            return 0
        # The bias is the estimator's error on the next power, times the pilot's coefficient on that.
        pilot, powers = piece.extent(piece.ends[1, self.place]), self.wide_design + number * (terms + 1) * n + start
        piece.fill_weights(1, self.place, 0, size, self.wide + start)
        piece.fill_powers(pilot, terms + 1, 0, size, powers, n)
        derivatives_at_zero(pilot, terms + 1, self.deriv, piece.sign, leading)
        leading[terms] -= dot(estimator, powers + terms * n, size)
        memset(leading, 0, terms * sizeof(double))
        add_polynomial_weights(powers, n, terms + 1, self.wide + start, size, leading, estimator)
        if piece.radii[1, self.place] < piece.radii[0, self.place]:
            memcpy(self.wide + start, self.near + start, size * sizeof(double))
            piece.fill_powers(near, terms + 1, 0, size, powers, n)
        return 0

    cdef int pool_absent_levels(self) except -1 nogil:
        """A level with no row in the main window is not adjusted for, so its effect is noise."""
        cdef double* totals = self.arena.take(self.n_levels)
        cdef Py_ssize_t i
        for i in range(self.n):
            totals[self.levels[i]] += self.near[i]
        for i in range(self.n):
            if not totals[self.levels[i]] > 0:
                self.levels[i] = self.n_levels
        return 0

    def weights(self):
        """Each row's weight in the reported estimate, piece by piece."""
        cdef double[::1] out
        found = []
        for number in range(len(self.pieces)):
            found.append(np.empty(self.starts[number + 1] - self.starts[number]))
            out = found[number]
            memcpy(&out[0], self.estimator + self.starts[number], out.shape[0] * sizeof(double))
        return found

    def projection(self):
        """The regressors in orthonormal form, a row each; and what a fixed effect adds to a row's
        leverage, over that row's weight."""
        cdef Py_ssize_t i
        self.find_residuals(0)
        basis, per_level = np.empty((self.fit.k, self.n)), np.zeros(self.n)
        cdef double[:, ::1] basis_out = basis
        cdef double[::1] per_level_out = per_level
        memcpy(&basis_out[0, 0], self.fit.basis, self.fit.k * self.n * sizeof(double))
        for i in range(self.n if self.levels else 0):
            per_level_out[i] = self.fit.per_level[self.levels[i]]
        return basis, per_level

    cdef find_residuals(self, double center):
        """Of y - center * treatment and of the treatment. With rho, from a fit of the next order."""
        cdef Py_ssize_t n = self.n, k = len(self.pieces) * (self.terms + self.reported) + self.covariates.shape[0], a, i
        cdef Piece piece
        cdef double* scratch = self.arena.take(n, False)
        cdef double* found = self.arena.take((self.n_outcomes + 1) * n, False)
        cdef double* scaled = found + self.n_outcomes * n
        cdef double unit = 0
        for i in range(len(self.pieces)):
            piece = self.pieces[i]
            for a in range(self.n_outcomes):
                piece.fill_column(a, self.center[a], 0, self.starts[i + 1] - self.starts[i], found + a * n + self.starts[i])
        with nogil:
            if not self.is_projected:
                project(&self.fit, self.arena, self.wide_design, k, self.wide, n, self.levels, self.n_levels + 1)
                self.is_projected = True
            if not self.has_basis:
                form_basis(&self.fit)
                self.has_basis = True
            for i in range(n if self.n_outcomes > 1 else 0):
                found[i] -= center * found[n + i]
            for a in range(self.n_outcomes):
                subtract_fit(&self.fit, self.arena, found + a * n, scratch)
            # Fourth powers of the weights must stay in range.
            for i in range(n):
                unit = max(unit, fabs(self.estimator[i]))
            for i in range(n):
                scaled[i] = self.estimator[i] / unit
        self.residuals, self.unit = found, unit

    def variances(self, double center, list groupings not None, int power):
        """The outcomes' covariance matrix and degrees of freedom, for rows or for each grouping.

        A grouping is a list of the pieces' cluster codes. Where no residual is left, the variances
        are infinite.
        """
        cdef Py_ssize_t n = self.n, m = self.n_outcomes, count, number, i, a
        cdef const int64_t[::1] own
        cdef int64_t* codes = <int64_t*> self.arena.take(n if groupings else 0, False)
        cdef const double* weights
        cdef double df
        cdef int64_t least
        result = np.zeros((max(len(groupings), 1), m * m + 1))
        cdef double[:, ::1] out = result
        self.find_residuals(center)
        weights = self.residuals + m * n
        for number in range(out.shape[0]):
            count, least = 0, 0
            for a in range(len(self.pieces) if groupings else 0):
                own = groupings[number][a]
                if own.shape[0] < self.starts[a + 1] - self.starts[a]:
                    raise ValueError("codes do not match the rows")
                memcpy(codes + self.starts[a], &own[0], (self.starts[a + 1] - self.starts[a]) * sizeof(int64_t))
            for i in range(n if groupings else 0):
                count, least = max(count, codes[i]), min(least, codes[i])
            if least < 0 or count >= 1LL << 36:
                raise ValueError("a code is out of range")
            count += bool(groupings)
            with nogil:
                if count:
                    count = renumbered(codes, n, count, self.arena)
                    df = cluster_variance(&self.fit, self.arena, weights, self.residuals, m, codes, count, power, &out[number, 0])
                else:
                    df = row_variance(&self.fit, self.arena, weights, self.residuals, m, power, &out[number, 0])
            for a in range(m * m):
                out[number, a] = out[number, a] * self.unit * self.unit if df else (0 if a % (m + 1) else INFINITY)
            out[number, m * m] = df
        return result


cdef Py_ssize_t renumbered(int64_t* codes, Py_ssize_t n, Py_ssize_t count, Arena arena) except -1 nogil:
    """Leave out the clusters with no row here, so that work and memory follow the window."""
    cdef int64_t* numbers = <int64_t*> arena.take(count)
    cdef Py_ssize_t i, found = 0
    for i in range(n):
        if not numbers[codes[i]]:
            found += 1
            numbers[codes[i]] = found
        codes[i] = numbers[codes[i]] - 1
    return found
