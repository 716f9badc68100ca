"""Delimited text: where its fields lie, and the numbers in them.

pandas does not notice ragged rows when it reads only some columns, and neither it nor pyarrow
tells how a number was written, which is what settles the decimal mark.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN, fma
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np

cdef extern from "delimited.h" nogil:
    uint64_t load_word(const uint8_t* at)
    uint64_t mark_stops(uint64_t word, uint8_t delimiter)
    int first_mark(uint64_t marks)
    int64_t digits_before(const uint8_t* end, int count, uint64_t* bad)
    int64_t count_line_ends(const uint8_t* text, int64_t size)

# The same flags as in bwsnooping.io.cells.
cdef enum:
    POINT = 1
    COMMA = 2
    POINT_OR_THOUSANDS = 4
    COMMA_OR_THOUSANDS = 8
    LONG_INTEGER = 16
    TEXT = 32

# The same flags as in bwsnooping.io.records.
cdef enum:
    SAYS_TOTAL = 1
    SPANS_LINES = 2

cdef enum:
    MAX_POWER = 250
    QUOTE = 34
    LF = 10
    CR = 13
    SPACE = 32

# Each power of ten as the sum of two doubles.
cdef double POWER_HIGH[2 * MAX_POWER + 1]
cdef double POWER_LOW[2 * MAX_POWER + 1]
cdef int64_t[9] WHOLE_POWER = [1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000]


cdef _fill_powers():
    cdef object ten = 10
    for power in range(-MAX_POWER, MAX_POWER + 1):
        top, bottom = ten ** max(power, 0), ten ** max(-power, 0)
        high = top / bottom
        high_top, high_bottom = high.as_integer_ratio()
        POWER_HIGH[power + MAX_POWER] = high
        excess = top * high_bottom - high_top * bottom
        POWER_LOW[power + MAX_POWER] = excess / (bottom * high_bottom)


_fill_powers()


cdef inline bint is_padding(uint8_t byte, int delimiter) noexcept nogil:
    return byte <= SPACE and byte != delimiter and byte != LF and byte != CR


cdef inline bint ends_line(const uint8_t* text, Py_ssize_t at, Py_ssize_t size) noexcept nogil:
    return text[at] == LF or (text[at] == CR and (at + 1 == size or text[at + 1] != LF))


cdef inline Py_ssize_t next_stop(const uint8_t* text, Py_ssize_t at, Py_ssize_t size,
                                 uint8_t delimiter, const uint8_t* stops) noexcept nogil:
    cdef uint64_t marks
    while at + 8 <= size:
        marks = mark_stops(load_word(text + at), delimiter)
        if marks:
            at += first_mark(marks)
            break
        at += 8
    while at < size and not stops[text[at]]:
        at += 1
    return at


cdef inline bint says_total(const uint8_t* text, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    cdef const char* word = b"total"
    cdef int i
    if (text[end - 1] | 32) != c'l' or end - start < 5:
        return False
    for i in range(4):
        if (text[end - 5 + i] | 32) != word[i]:
            return False
    return True


def split(const uint8_t[::1] block, uint8_t delimiter, bint final, const int32_t[::1] slots,
          Py_ssize_t max_records):
    cdef Py_ssize_t size = block.shape[0], n_slots = 0, i
    if size >= 2**31 - 1 or max_records < 0:
        raise ValueError("the block is too large or max_records is negative")
    for i in range(slots.shape[0]):
        n_slots = max(n_slots, <Py_ssize_t>slots[i] + 1)
    cdef const uint8_t* text = &block[0] if size else NULL
    max_records = min(max_records, count_line_ends(text, size) + 1)
    records_array = np.empty((6, max_records), dtype=np.int32)
    bounds_array = np.zeros((n_slots, max_records, 2), dtype=np.int32)
    cdef int32_t[:, ::1] records = records_array
    cdef int32_t[:, :, ::1] bounds = bounds_array
    cdef Py_ssize_t at = 0, used = 0, count = 0, lines = 0, used_lines = 0
    cdef Py_ssize_t field, filled, start, end, opened, lines_at_quote
    cdef bint spaced = delimiter == SPACE, closed, bad_quote = False
    cdef int solid = -1 if spaced else delimiter, flags
    cdef uint8_t[256] stops
    for i in range(256):
        stops[i] = i == delimiter or i == LF or i == CR

    with nogil:
        while at < size and count < max_records:
            field = filled = flags = 0
            while True:
                while at < size and is_padding(text[at], solid):
                    at += 1
                if spaced and field and (at == size or stops[text[at]]):
                    break
                start = at
                closed = False
                if at < size and text[at] == QUOTE:
                    opened, lines_at_quote = at, lines
                    at += 1
                    while at < size:
                        if text[at] == QUOTE:
                            if at + 1 == size or text[at + 1] != QUOTE:
                                break
                            at += 1
                        elif text[at] <= CR:
                            lines += ends_line(text, at, size)
                        at += 1
                    if at == size:
                        bad_quote = final
                        break
                    end = at
                    at += 1
                    while at < size and is_padding(text[at], delimiter):
                        at += 1
                    closed = at == size or stops[text[at]]
                    if closed:
                        start = opened + 1
                    elif lines > lines_at_quote:
                        # Two stray quotes would swallow the rows between them.
                        bad_quote = True
                        break
                if not closed:
                    end = at = next_stop(text, at, size, delimiter, stops)
                    while end > start and text[end - 1] <= SPACE:
                        end -= 1
                if field < slots.shape[0] and slots[field] >= 0:
                    bounds[slots[field], count, 0] = <int32_t>start
                    bounds[slots[field], count, 1] = <int32_t>end
                field += 1
                if end > start:
                    filled = field
                    if says_total(text, start, end):
                        flags = SAYS_TOTAL
                if at == size or text[at] != delimiter:
                    break
                at += 1
            # A carriage return at the end of a block may be half of a line end.
            if bad_quote or (not final and (at == size or (at + 1 == size and text[at] == CR))):
                break
            if filled:
                records[0, count] = <int32_t>used
                records[1, count] = <int32_t>at
                records[2, count] = <int32_t>used_lines
                records[3, count] = <int32_t>field
                records[4, count] = <int32_t>filled
                records[5, count] = flags | (SPANS_LINES if lines > used_lines else 0)
                count += 1
            if at < size:
                at += 1 if ends_line(text, at, size) else 2
                lines += 1
            used, used_lines = at, lines
    return records_array[:, :count], bounds_array[:, :count], used, used_lines, bad_quote


cdef inline bint scale(int64_t digits, Py_ssize_t power, bint cut, double* value) noexcept nogil:
    """digits * 10**power, correctly rounded; false if that is too close to call."""
    cdef double high = <double>digits, low, product, rest, margin
    if digits < 1_000_000_000_000_000LL and -22 <= power <= 22:
        # Both operands are exact, so one operation rounds correctly (Clinger 1990).
        if power < 0:
            value[0] = high / POWER_HIGH[MAX_POWER - power]
        else:
            value[0] = high * POWER_HIGH[MAX_POWER + power]
        return True
    if not -MAX_POWER <= power <= MAX_POWER:
        return False
    low = <double>(digits - <int64_t>high)
    power += MAX_POWER
    product = high * POWER_HIGH[power]
    rest = fma(high, POWER_HIGH[power], -product)
    rest += high * POWER_LOW[power] + low * POWER_HIGH[power]
    # product + rest is within 1e-30 of the truth, less the digits that were cut off.
    margin = product * 1e-28
    value[0] = product + (rest - margin)
    return value[0] == product + (rest + margin + (POWER_HIGH[power] if cut else 0.0))


cdef inline bint append_digits(const uint8_t* at, const uint8_t* end,
                               int64_t* digits) noexcept nogil:
    """Appends a run of digits that is known to fit; false if it holds something else."""
    cdef uint64_t bad = 0, value = digits[0]
    while end - at > 8:
        at += 8
        value = value * 100_000_000 + digits_before(at, 8, &bad)
    value = value * WHOLE_POWER[end - at] + digits_before(end, <int>(end - at), &bad)
    if not bad:
        digits[0] = value
    return not bad


cdef inline uint8_t parse(const uint8_t* at, const uint8_t* end, bint may_look_back,
                          double* value) noexcept nogil:
    cdef int64_t digits = 0, full = 100_000_000_000_000_000
    cdef Py_ssize_t power = 0, exponent = 0, whole, decimals = 0
    cdef bint negative = at[0] == c'-', cut = False, exponent_negative
    cdef uint8_t kind = 0
    # Arithmetic, since a branch on the sign cannot be predicted.
    at += negative | (at[0] == c'+')
    cdef const uint8_t* first = at
    while at < end and c'0' <= at[0] <= c'9':
        if digits < full:
            digits = digits * 10 + (at[0] - c'0')
        else:
            power += 1
            cut |= at[0] != c'0'
        at += 1
    whole = at - first
    if at < end and (at[0] == c'.' or at[0] == c','):
        kind = POINT if at[0] == c'.' else COMMA
        at += 1
        if (may_look_back and 0 < end - at <= 18 - whole * (digits != 0)
                and append_digits(at, end, &digits)):
            power = at - end
            at = end
        while at < end and c'0' <= at[0] <= c'9':
            if digits < full:
                digits = digits * 10 + (at[0] - c'0')
                power -= 1
            else:
                cut |= at[0] != c'0'
            at += 1
        decimals = at - first - whole - 1
    if whole + decimals == 0 or (kind == COMMA and decimals == 0):
        return TEXT
    if at < end:
        if (at[0] | 32) != c'e' or not 2 <= end - at <= 6:
            return TEXT
        at += 1
        exponent_negative = at[0] == c'-'
        if (exponent_negative or at[0] == c'+') and at + 1 < end:
            at += 1
        while at < end:
            if not c'0' <= at[0] <= c'9':
                return TEXT
            exponent = exponent * 10 + (at[0] - c'0')
            at += 1
        power += -exponent if exponent_negative else exponent
    elif kind == 0:
        if whole > 15:
            kind = LONG_INTEGER
    elif decimals == 3:
        # POINT becomes POINT_OR_THOUSANDS, and COMMA likewise.
        kind <<= 2 * ((1 <= whole) & (whole <= 3) & (first[0] != c'0'))
    if not scale(digits, power, cut, value):
        return TEXT
    value[0] *= 1 - 2 * negative
    return kind


cdef _check(const uint8_t[::1] block, const int32_t[:, ::1] bounds):
    cdef Py_ssize_t i
    cdef int32_t size = <int32_t>min(block.shape[0], 2**31 - 1), outside = 0
    if bounds.shape[1] != 2:
        raise ValueError("bounds must have two columns")
    for i in range(bounds.shape[0]):
        outside |= (bounds[i, 0] < 0) | (bounds[i, 0] > bounds[i, 1]) | (bounds[i, 1] > size)
    if outside:
        raise ValueError("a field lies outside the block")


def numbers(const uint8_t[::1] block, const int32_t[:, ::1] bounds, double[::1] values,
            uint8_t[::1] kinds):
    _check(block, bounds)
    if not values.shape[0] == kinds.shape[0] == bounds.shape[0]:
        raise ValueError("values and kinds must have one entry for each field")
    cdef const uint8_t* text = &block[0] if block.shape[0] else NULL
    cdef Py_ssize_t i, start, end
    cdef double value = 0
    cdef uint8_t kind, seen = 0
    with nogil:
        for i in range(bounds.shape[0]):
            start, end = bounds[i, 0], bounds[i, 1]
            kind = parse(text + start, text + end, end >= 8, &value) if end > start else 0
            values[i] = NAN if kind == TEXT or end == start else value
            kinds[i] = kind
            seen |= kind
    return seen


def encode(const uint8_t[::1] block, const int32_t[:, ::1] bounds, dict seen not None):
    _check(block, bounds)
    codes_array = np.empty(bounds.shape[0], dtype=np.int64)
    cdef int64_t[::1] codes = codes_array
    cdef Py_ssize_t i, start, length
    cdef bytes field
    for i in range(bounds.shape[0]):
        start = bounds[i, 0]
        length = bounds[i, 1] - start
        field = PyBytes_FromStringAndSize(<const char*>&block[start], length) if length else b""
        if start and block[start - 1] == QUOTE and QUOTE in field:
            field = field.replace(b'""', b'"')
        code = seen.get(field)
        if code is None:
            code = seen[field] = len(seen)
        codes[i] = code
    return codes_array
