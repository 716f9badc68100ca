"""Local polynomial estimates and variances over a bandwidth grid, on one side of a cutoff."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isnan, nextafter, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from row_loops cimport *

import numpy as np

cdef extern from "vectors.h" nogil:
    void add_dot(const double* a, const double* b, int count, double* total)

cdef extern from "power_sums.h" nogil:
    void widen_sums(double* sums, int degree, double share)

bws_choose_instructions()

include "polynomials.pxi"
include "neighborhoods.pxi"
include "window_edges.pxi"
include "neighbors.pxi"
include "running_sums.pxi"
include "window_fits.pxi"
include "sandwich.pxi"
include "row_scores.pxi"
include "absorbed.pxi"
include "combinations.pxi"
include "bins.pxi"
include "differences.pxi"

MOST_KERNEL_TERMS = MAX_KERNEL_TERMS
