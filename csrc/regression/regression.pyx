"""One bandwidth's fit as one weighted regression, row by row; and sums within clusters or levels."""

cimport cython
from libc.math cimport INFINITY, copysign, expm1, fabs, log1p, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "vectors.h" nogil:
    int bws_choose_instructions()
    void add_dot(const double* a, const double* b, int count, double* total)
    void add_scaled(double* out, double factor, const double* a, int count)
    void set_product(double* out, const double* a, const double* b, int count)
    void add_squared(double* out, const double* a, int count)
    void count_nonzero(const double* a, int count, int* found)

cdef extern from "allocate.h" nogil:
    void* allocate(size_t size, bint zeroed)

cdef extern from "power_sums.h" nogil:
    void widen_sums(double* sums, int degree, double share)

bws_choose_instructions()

include "matrices.pxi"
include "projection.pxi"
include "pieces.pxi"
include "leverage.pxi"
include "window.pxi"
include "groups.pxi"
