/* Single passes over a column. */
#ifndef BWS_COLUMN_SCAN_H
#define BWS_COLUMN_SCAN_H

#include <stdint.h>

#include "dispatch.h"

#define SCAN_BLOCK 128

/* summary[0] is the bit pattern of the largest magnitude, where NaN counts as largest of all.
 * summary[1] is a checksum that also changes when rows change places. */
BWS_VECTORISED(scan_column, (const uint64_t *bits, int64_t count, uint64_t *summary),
               (bits, count, summary)) {
    int64_t largest = 0;
    uint64_t checksum = 0, salt = 1;
    for (int64_t start = 0; start < count; start += SCAN_BLOCK) {
        const int64_t stop = count - start < SCAN_BLOCK ? count : start + SCAN_BLOCK;
        read_ahead(bits + start, SCAN_BLOCK);
        for (int64_t i = start; i < stop; i++) {
            int64_t magnitude = (int64_t)(bits[i] & INT64_MAX);
            largest = magnitude > largest ? magnitude : largest;
            salt += 0x9E3779B97F4A7C16u;
            checksum += (bits[i] >> 32 ^ bits[i]) * salt;
        }
    }
    summary[0] = (uint64_t)largest;
    summary[1] = checksum;
}

BWS_VECTORISED(count_changes, (const int64_t *bits, int64_t count, int64_t *changes),
               (bits, count, changes)) {
    int64_t total = 0;
    for (int64_t i = 1; i < count; i++) total += bits[i] != bits[i - 1];
    *changes = total;
}

/* A column of any type whose values have `size` bytes, and the bytes of its 1. */
typedef struct {
    const unsigned char *first;
    int64_t stride;
    int size;
    uint64_t one;
} RawColumn;

BWS_INLINE int mark_sized(const RawColumn column, int size, int64_t start, int64_t stop,
                          int64_t code, int64_t *codes) {
    for (int64_t row = start; row < stop; row++) {
        uint64_t bytes = 0;
        memcpy(&bytes, column.first + row * column.stride, size);
        if (!bytes) continue;
        if (bytes != column.one || codes[row]) return 0;
        codes[row] = code;
    }
    return 1;
}

/* Writes `code` where the column is 1. Returns 0 at any other value but 0, or if a row has a code. */
static int mark_ones(const RawColumn *column, int64_t start, int64_t stop, int64_t code,
                     int64_t *codes) {
    if (column->size == 1) return mark_sized(*column, 1, start, stop, code, codes);
    if (column->size == 2) return mark_sized(*column, 2, start, stop, code, codes);
    if (column->size == 4) return mark_sized(*column, 4, start, stop, code, codes);
    return mark_sized(*column, 8, start, stop, code, codes);
}

#endif
