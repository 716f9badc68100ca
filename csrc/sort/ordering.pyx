"""Scan, filter and sort rows. Each call does one share of the work, so threads can split it."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

cdef extern from "dispatch.h":
    int bws_choose_instructions()

cdef extern from "column_scan.h" nogil:
    void scan_column(const uint64_t* bits, int64_t count, uint64_t* summary)
    void count_changes(const int64_t* bits, int64_t count, int64_t* changes)
    ctypedef struct RawColumn:
        const unsigned char* first
        int64_t stride
        int size
        uint64_t one
    bint mark_ones(const RawColumn*, int64_t start, int64_t stop, int64_t code, int64_t* codes)

cdef extern from "bucket_sort.h" nogil:
    enum:
        MOST_PER_SIDE
    ctypedef struct Buckets:
        double cutoff
        double reach[2]
        double scale[2]
        int32_t per_side
    void count_rows(const Buckets*, const double* x, const double* weights, int64_t start,
                    int64_t stop, int64_t* counts)
    bint scatter_rows(const Buckets*, const double* x, const double* weights,
                      const int64_t* carried, int64_t start, int64_t stop, int64_t* next,
                      int64_t expected, int64_t size, int64_t* keys, int64_t* payload)
    bint gather_rows(const int64_t* column, uint64_t n_rows, const int64_t* order, int64_t count,
                     int64_t* out)
    bint sort_buckets(int64_t* keys, int64_t* payload, const int64_t* edges, int64_t n_buckets)

INSTRUCTIONS = ("portable", "avx2", "avx512")[bws_choose_instructions()]
cdef Py_ssize_t SAMPLED_ROWS = 512, DUMMY_ROWS = 512


def scan(const double[::1] values):
    """The largest magnitude (NaN if any value is) and a checksum of the values in their order."""
    cdef uint64_t summary[2]
    cdef double largest
    with nogil:
        scan_column(<const uint64_t*> &values[0], values.shape[0], summary)
    memcpy(&largest, summary, sizeof(double))
    return largest, summary[1]


def count_distinct(const double[::1] ascending):
    cdef int64_t changes
    with nogil:
        count_changes(<const int64_t*> &ascending[0], ascending.shape[0], &changes)
    return changes + (ascending.shape[0] > 0)


def number_labels(const int64_t[::1] labels not None, int64_t lowest, int64_t[::1] numbers not None,
                  int64_t[::1] codes not None, int64_t[::1] found not None):
    """Fill `codes` with numbers from 0 in order of first appearance, and `found` with their labels.

    `numbers` has a zero for each integer from `lowest` on. Returns how many labels there are.
    """
    cdef Py_ssize_t i, count = 0
    cdef uint64_t place
    if codes.shape[0] != labels.shape[0]:
        raise ValueError("arrays differ in length")
    with nogil:
        for i in range(labels.shape[0]):
            place = <uint64_t> labels[i] - <uint64_t> lowest
            if place >= <uint64_t> numbers.shape[0] or (count == found.shape[0] and not numbers[place]):
                raise ValueError("a label is out of range")
            if not numbers[place]:
                found[count] = labels[i]
                count += 1
                numbers[place] = count
            codes[i] = numbers[place] - 1
    return count


def mark_dummies(columns, ones, int64_t start, int64_t stop, int64_t[::1] codes not None):
    """Give each of these rows the number, from 1, of the column that is 1 there.

    A column has a row of bytes for each value, and `ones` has the bytes of its 1. Returns the number
    of the first column that is not 0 or 1, or that overlaps another; else 0.
    """
    cdef const unsigned char[:, :] column
    cdef const unsigned char[::1] one
    cdef list views = []
    cdef Py_ssize_t count = len(columns), place
    cdef int64_t failed = 0
    cdef RawColumn* raw = <RawColumn*> calloc(count + 1, sizeof(RawColumn))
    if not raw:
        raise MemoryError
    try:
        for place in range(count):
            column, one = columns[place], ones[place]
            views.append(column)
            if not (0 <= start <= stop <= codes.shape[0] == column.shape[0]
                    and one.shape[0] == column.shape[1] and one.shape[0] in (1, 2, 4, 8)
                    and (one.shape[0] == 1 or column.strides[1] == 1)):
                raise ValueError("the columns do not match the rows")
            raw[place] = RawColumn(&column[0, 0], column.strides[0], one.shape[0], 0)
            memcpy(&raw[place].one, &one[0], one.shape[0])
        with nogil:
            # A few rows of every column at a time, since the columns of a matrix share its memory.
            while start < stop and not failed:
                for place in range(count):
                    if not mark_ones(raw + place, start, min(start + DUMMY_ROWS, stop), place + 1, &codes[0]):
                        failed = place + 1
                        break
                start += DUMMY_ROWS
    finally:
        free(raw)
    return failed


cdef class Partition:
    """Buckets of equal width on each side of the cutoff, for rows in reach and of positive weight."""

    cdef Buckets buckets
    cdef const double[::1] x
    cdef const double[::1] weights

    def __cinit__(self, const double[::1] x not None, const double[::1] weights, double cutoff,
                  double left_reach, double right_reach, int per_side):
        if not 1 <= per_side <= MOST_PER_SIDE or (weights is not None and weights.shape[0] != x.shape[0]):
            raise ValueError("per_side is out of range, or weights and x differ in length")
        self.x, self.weights = x, weights
        self.buckets.cutoff, self.buckets.per_side = cutoff, per_side
        self.buckets.reach[0], self.buckets.reach[1] = left_reach, right_reach
        self.choose_scales()

    cdef void choose_scales(self) noexcept:
        # A sample's range will do, since farther rows share the last bucket.
        cdef double span[2]
        cdef double t
        cdef Py_ssize_t i = 0
        cdef int side
        span[0] = span[1] = 1e-300
        while i < self.x.shape[0]:
            t = self.x[i] - self.buckets.cutoff
            side = t >= 0
            span[side] = max(span[side], min(t if side else -t, self.buckets.reach[side]))
            i += self.x.shape[0] // SAMPLED_ROWS + 1
        for side in range(2):
            self.buckets.scale[side] = self.buckets.per_side / span[side]

    cdef const double* checked_weights(self, int64_t start, int64_t stop, Py_ssize_t n_slots) except? NULL:
        if not 0 <= start <= stop <= self.x.shape[0] or n_slots != 2 * self.buckets.per_side:
            raise ValueError("rows or slots are out of range")
        if self.weights is None:
            return NULL
        return &self.weights[0]

    def count(self, int64_t start, int64_t stop, int64_t[::1] counts not None):
        """Add the number of these rows in each bucket to `counts`."""
        cdef const double* weights = self.checked_weights(start, stop, counts.shape[0])
        with nogil:
            count_rows(&self.buckets, &self.x[0], weights, start, stop, &counts[0])

    def scatter(self, int64_t start, int64_t stop, int64_t[::1] places not None, int64_t n_kept,
                const double[::1] carried, double[::1] distance not None, int64_t[::1] payload not None):
        """Write the distances of the `n_kept` rows to their buckets, with their values of `carried`.

        Without `carried`, the payload is the row's number.
        """
        cdef const double* weights = self.checked_weights(start, stop, places.shape[0])
        cdef const int64_t* words = NULL
        cdef bint fitted
        if payload.shape[0] != distance.shape[0] or (carried is not None and carried.shape[0] != self.x.shape[0]):
            raise ValueError("arrays differ in length")
        if carried is not None:
            words = <const int64_t*> &carried[0]
        with nogil:
            fitted = scatter_rows(&self.buckets, &self.x[0], weights, words, start, stop, &places[0], n_kept,
                                  distance.shape[0], <int64_t*> &distance[0], &payload[0])
        if not fitted:
            raise RuntimeError("x changed while it was being sorted")


def sort_within(double[::1] distance not None, int64_t[::1] payload not None,
                const int64_t[::1] edges not None):
    """Sort rows by distance between each pair of consecutive edges, keeping ties in order."""
    cdef Py_ssize_t b
    cdef bint allocated
    for b in range(edges.shape[0]):
        if not (edges[b - 1] if b else 0) <= edges[b] <= min(distance.shape[0], payload.shape[0]):
            raise ValueError("edges must ascend within the arrays")
    with nogil:
        allocated = sort_buckets(<int64_t*> &distance[0], &payload[0], &edges[0], edges.shape[0] - 1)
    if not allocated:
        raise MemoryError


def lay_out(int64_t[:, ::1] counts not None, int64_t[::1] edges not None):
    """Turn each task's bucket counts into its first places, and fill in the buckets' edges.

    Within a bucket, earlier tasks write first, which keeps ties in order for any thread count.
    Returns the number of rows that each task keeps.
    """
    cdef Py_ssize_t task, bucket
    cdef int64_t total = 0
    if edges.shape[0] != counts.shape[1] + 1:
        raise ValueError("edges do not match the counts")
    kept = [0] * counts.shape[0]
    for bucket in range(counts.shape[1]):
        edges[bucket] = total
        for task in range(counts.shape[0]):
            kept[task] += counts[task, bucket]
            counts[task, bucket], total = total, total + counts[task, bucket]
    edges[counts.shape[1]] = total
    return kept


def gather(const int64_t[::1] column not None, const int64_t[::1] order not None, int64_t[::1] out not None):
    """Fill `out` with a column's words in this order."""
    cdef bint in_range = order.shape[0] == out.shape[0]
    with nogil:
        in_range = in_range and gather_rows(&column[0], column.shape[0], &order[0], order.shape[0], &out[0])
    if not in_range:
        raise ValueError("the order does not match the column")
