/* A stable sort by distance from the cutoff that drops far rows first and carries one word along.
 *
 * Rows are counted into buckets of equal width, scattered, and each bucket is then radix-sorted
 * while it is in cache. Distances are not negative, so their bit patterns order as they do.
 */
#ifndef BWS_BUCKET_SORT_H
#define BWS_BUCKET_SORT_H

#include <math.h>
#include <stdint.h>

#include "bits.h"
#include "dispatch.h"

#define SLOT_BLOCK 256
#define MAX_DIGIT_BITS 11
#define SHORT_RUN 24
#define MOST_PER_SIDE 1024
/* A tag has 32 bits: two digits of a row's key, then its place. */
#define TAG_DIGIT_BITS 9
#define TAG_PLACE_BITS 14

/* Slots 0 to per_side - 1 hold the left side, the next per_side the right. */
typedef struct {
    double cutoff, reach[2], scale[2];
    int32_t per_side;
} Buckets;

typedef struct { int64_t key, payload; } Row;

/* Rows out of reach get slot -1. */
BWS_VECTORISED(find_slots, (const Buckets *buckets, const double *__restrict x, int count,
                            int32_t *__restrict slots), (buckets, x, count, slots)) {
    const Buckets b = *buckets;
    const double last = b.per_side - 1, right_start = b.per_side;
    for (int i = 0; i < count; i++) {
        double t = x[i] - b.cutoff, if_left = t * -b.scale[0], if_right = t * b.scale[1];
        double position = if_left > if_right ? if_left : if_right;
        int32_t slot = (int32_t)(position < last ? position : last);
        int32_t start = (int32_t)(t < 0 ? 0 : right_start);
        slots[i] = (start + slot) | -(int32_t)((t < -b.reach[0]) | (t > b.reach[1]));
    }
}

/* So do rows of no weight. */
static void find_kept_slots(const Buckets *buckets, const double *x, const double *weights,
                            int count, int32_t *slots) {
    read_ahead(x, count);
    find_slots(buckets, x, count, slots);
    if (weights)
        for (int i = 0; i < count; i++) slots[i] |= -(int32_t)!(weights[i] > 0);
}

/* The block's rows within reach, listed without a branch that half of all rows would miss. */
static int list_kept(const Buckets *buckets, const double *x, const double *weights, int count,
                     int32_t *slots, int32_t *kept) {
    int n_kept = 0;
    find_kept_slots(buckets, x, weights, count, slots);
    BWS_UNROLL
    for (int i = 0; i < count; i++) {
        kept[n_kept] = i;
        n_kept += slots[i] >= 0;
    }
    return n_kept;
}

/* Rows that are not kept take turns in a few idle counters, so that none waits for the last. */
static void count_rows(const Buckets *buckets, const double *x, const double *weights,
                       int64_t start, int64_t stop, int64_t *counts) {
    enum { IDLE = 16 };
    int32_t slots[SLOT_BLOCK];
    int64_t own[IDLE + 2 * MOST_PER_SIDE];
    memset(own, 0, (IDLE + 2 * buckets->per_side) * sizeof *own);
    for (; start < stop; start += SLOT_BLOCK) {
        int count = stop - start < SLOT_BLOCK ? (int)(stop - start) : SLOT_BLOCK;
        find_kept_slots(buckets, x + start, weights ? weights + start : NULL, count, slots);
        for (int i = 0; i < count; i++) slots[i] = slots[i] < 0 ? i & (IDLE - 1) : IDLE + slots[i];
        BWS_UNROLL
        for (int i = 0; i < count; i++) own[slots[i]]++;
    }
    for (int slot = 0; slot < 2 * buckets->per_side; slot++) counts[slot] += own[IDLE + slot];
}

/* The payload is `carried`. When that is NULL it is the row's number.
 * `next` holds each slot's next free place. Returns 0 unless `expected` rows are kept and all land
 * before `size`: x has changed since it was counted. */
static int scatter_rows(const Buckets *buckets, const double *x, const double *weights,
                        const int64_t *carried, int64_t start, int64_t stop, int64_t *next,
                        int64_t expected, int64_t size, int64_t *keys, int64_t *payload) {
    int32_t slots[SLOT_BLOCK], kept[SLOT_BLOCK];
    const double cutoff = buckets->cutoff;
    for (; start < stop; start += SLOT_BLOCK) {
        int count = stop - start < SLOT_BLOCK ? (int)(stop - start) : SLOT_BLOCK;
        int n_kept = list_kept(buckets, x + start, weights ? weights + start : NULL, count, slots, kept);
        if ((expected -= n_kept) < 0) return 0;
        for (int k = 0; k < n_kept; k++) {
            int64_t row = start + kept[k], place = next[slots[kept[k]]]++;
            if ((uint64_t)place >= (uint64_t)size) return 0;
            keys[place] = bits_of(fabs(x[row] - cutoff));
            payload[place] = carried ? carried[row] : row;
            if (carried) BWS_READ_AHEAD(carried + row);
            /* There are more streams than the processor follows by itself. */
            BWS_PREFETCH(keys + place, 64);
            BWS_PREFETCH(payload + place, 64);
        }
    }
    return expected == 0;
}

/* out = column[order], asking for each row well ahead. Returns 0 at an index out of range. */
static int gather_rows(const int64_t *column, uint64_t n_rows, const int64_t *order, int64_t count,
                       int64_t *out) {
    enum { AHEAD = 48 };
    for (int64_t i = 0; i < count; i++) {
        const uint64_t row = order[i];
        if (row >= n_rows) return 0;
        if (i + AHEAD < count) BWS_PREFETCH(column, 8 * (size_t)order[i + AHEAD]);
        out[i] = column[row];
    }
    return 1;
}

BWS_VECTORISED(find_extremes, (const int64_t *keys, int64_t count, int64_t *extremes),
               (keys, count, extremes)) {
    int64_t low = keys[0], high = keys[0];
    for (int64_t i = 0; i < count; i++) {
        low = keys[i] < low ? keys[i] : low;
        high = keys[i] > high ? keys[i] : high;
    }
    extremes[0] = low;
    extremes[1] = high;
}

static void insertion_sort(int64_t *keys, int64_t *payload, int64_t count) {
    for (int64_t i = 1; i < count; i++) {
        int64_t key = keys[i], carried = payload[i], j = i;
        for (; j > 0 && keys[j - 1] > key; j--) {
            keys[j] = keys[j - 1];
            payload[j] = payload[j - 1];
        }
        keys[j] = key;
        payload[j] = carried;
    }
}

static int bit_length(uint64_t value) {
    int length = 0;
    for (; value; value >>= 1) length++;
    return length;
}

/* Orders rows by (key - low) >> shift, which has two digits of `digit_bits` bits. */
static void radix_sort(int64_t *keys, int64_t *payload, int64_t count, uint64_t low, int shift,
                       int digit_bits, Row *spare, int64_t *counts) {
    const int64_t n_digits = (int64_t)1 << digit_bits, mask = n_digits - 1;
    const int upper_shift = shift + digit_bits;
    int64_t *lower = counts, *upper = counts + n_digits, lower_total = 0, upper_total = 0;
    memset(counts, 0, 2 * n_digits * sizeof *counts);
    for (int64_t i = 0; i < count; i++) {
        uint64_t digits = (keys[i] - low) >> shift;
        lower[digits & mask]++;
        upper[digits >> digit_bits]++;
    }
    for (int64_t digit = 0; digit < n_digits; digit++) {
        int64_t n_lower = lower[digit], n_upper = upper[digit];
        lower[digit] = lower_total;
        upper[digit] = upper_total;
        lower_total += n_lower;
        upper_total += n_upper;
    }
    for (int64_t i = 0; i < count; i++) {
        Row row = {keys[i], payload[i]};
        spare[lower[((row.key - low) >> shift) & mask]++] = row;
    }
    for (int64_t i = 0; i < count; i++) {
        Row row = spare[i];
        int64_t place = upper[(row.key - low) >> upper_shift]++;
        keys[place] = row.key;
        payload[place] = row.payload;
    }
}

BWS_VECTORISED(tag_rows, (const int64_t *__restrict keys, int count, uint64_t low, int shift,
                          uint32_t *__restrict tags), (keys, count, low, shift, tags)) {
    for (int i = 0; i < count; i++) tags[i] = (uint32_t)((keys[i] - low) >> shift) << TAG_PLACE_BITS | i;
}

/* The same for digits of TAG_DIGIT_BITS. Only the tags move twice, and they stay in the nearest cache. */
static void tag_sort(int64_t *keys, int64_t *payload, int count, uint64_t low, int shift,
                     int64_t *spare, uint32_t *lower) {
    enum { DIGITS = 1 << TAG_DIGIT_BITS, UPPER_SHIFT = TAG_PLACE_BITS + TAG_DIGIT_BITS };
    uint32_t *upper = lower + DIGITS, *tags = upper + DIGITS, *moved = tags + count;
    uint32_t lower_total = 0, upper_total = 0;
    memset(lower, 0, 2 * DIGITS * sizeof *lower);
    tag_rows(keys, count, low, shift, tags);
    memcpy(spare, keys, count * sizeof *keys);
    memcpy(spare + count, payload, count * sizeof *payload);
    BWS_UNROLL
    for (int i = 0; i < count; i++) {
        const uint32_t tag = tags[i];
        lower[tag >> TAG_PLACE_BITS & (DIGITS - 1)]++;
        upper[tag >> UPPER_SHIFT]++;
    }
    for (int digit = 0; digit < DIGITS; digit++) {
        const uint32_t n_lower = lower[digit], n_upper = upper[digit];
        lower[digit] = lower_total;
        upper[digit] = upper_total;
        lower_total += n_lower;
        upper_total += n_upper;
    }
    BWS_UNROLL
    for (int i = 0; i < count; i++) {
        const uint32_t tag = tags[i];
        moved[lower[tag >> TAG_PLACE_BITS & (DIGITS - 1)]++] = tag;
    }
    BWS_UNROLL
    for (int i = 0; i < count; i++) {
        const uint32_t tag = moved[i];
        tags[upper[tag >> UPPER_SHIFT]++] = tag;
    }
    BWS_UNROLL
    for (int i = 0; i < count; i++) {
        const uint32_t place = tags[i] & ((1 << TAG_PLACE_BITS) - 1);
        keys[i] = spare[place];
        payload[i] = spare[count + place];
    }
}

/* Sorts by the leading bits, with about 32 values for each row, then mends the few runs that share
 * them. Each level settles at least 10 bits, so the recursion is shallow. */
static void sort_rows(int64_t *keys, int64_t *payload, int64_t count, Row *spare, int64_t *counts) {
    int64_t extremes[2];
    if (count <= SHORT_RUN) {
        insertion_sort(keys, payload, count);
        return;
    }
    find_extremes(keys, count, extremes);
    if (extremes[0] == extremes[1]) return;
    const uint64_t low = extremes[0];
    int digit_bits = (bit_length(count) + 6) / 2;
    if (digit_bits > MAX_DIGIT_BITS) digit_bits = MAX_DIGIT_BITS;
    const int tagged = count > 1 << (TAG_DIGIT_BITS - 1) && count <= 1 << TAG_PLACE_BITS;
    if (tagged) digit_bits = TAG_DIGIT_BITS;
    int shift = bit_length(extremes[1] - low) - 2 * digit_bits;
    if (shift < 0) shift = 0;
    if (tagged) tag_sort(keys, payload, (int)count, low, shift, (int64_t *)spare, (uint32_t *)counts);
    else radix_sort(keys, payload, count, low, shift, digit_bits, spare, counts);
    for (int64_t i = 1; i < count; i++) {
        if (keys[i] >= keys[i - 1]) continue;
        uint64_t leading = (keys[i] - low) >> shift;
        int64_t first = i - 1;
        while (first > 0 && (keys[first - 1] - low) >> shift == leading) first--;
        while (i + 1 < count && (keys[i + 1] - low) >> shift == leading) i++;
        sort_rows(keys + first, payload + first, i + 1 - first, spare, counts);
    }
}

/* Sorts each bucket between consecutive `edges`. Returns 0 when out of memory. */
static int sort_buckets(int64_t *keys, int64_t *payload, const int64_t *edges, int64_t n_buckets) {
    int64_t largest = 1;
    for (int64_t b = 0; b < n_buckets; b++)
        if (edges[b + 1] - edges[b] > largest) largest = edges[b + 1] - edges[b];
    /* After the counts there is room for two tags of each row. */
    const int64_t most_tagged = largest < 1 << TAG_PLACE_BITS ? largest : 1 << TAG_PLACE_BITS;
    Row *spare = malloc(largest * sizeof *spare);
    int64_t *counts = malloc(((2 << MAX_DIGIT_BITS) + most_tagged) * sizeof *counts);
    int allocated = spare && counts;
    for (int64_t b = 0; allocated && b < n_buckets; b++)
        sort_rows(keys + edges[b], payload + edges[b], edges[b + 1] - edges[b], spare, counts);
    free(spare);
    free(counts);
    return allocated;
}

#endif
