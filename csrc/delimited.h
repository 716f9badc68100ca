/* Eight bytes of text at a time, as one word whose lowest byte is the first. */
#ifndef BWSNOOPING_DELIMITED_H
#define BWSNOOPING_DELIMITED_H

#include <stdint.h>
#include <string.h>
#ifdef _MSC_VER
#include <intrin.h>
#endif

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

static inline uint64_t load_word(const uint8_t *at) {
    uint64_t word;
    memcpy(&word, at, 8);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

/* Marks the bytes that equal the delimiter or are at most a carriage return. Borrows can mark
   later bytes too, so only the first mark counts. */
static inline uint64_t mark_stops(uint64_t word, uint8_t delimiter) {
    uint64_t other = word ^ EACH_BYTE(delimiter);
    return (((other - EACH_BYTE(1)) & ~other) | ((word - EACH_BYTE(14)) & ~word)) & EACH_BYTE(128);
}

static inline int first_mark(uint64_t marks) {
#ifdef _MSC_VER
    unsigned long bit;
    _BitScanForward64(&bit, marks);
    return (int)(bit >> 3);
#else
    return __builtin_ctzll(marks) >> 3;
#endif
}

/* The value of the `count` (1 to 8) digits before `end`. Reads all eight bytes before `end`, and
   makes `*bad` nonzero if one of the digits is something else. */
static inline int64_t digits_before(const uint8_t *end, int count, uint64_t *bad) {
    uint64_t word = (load_word(end - 8) ^ EACH_BYTE('0')) & (~UINT64_C(0) << (64 - 8 * count));
    *bad |= (word | (word + EACH_BYTE(6))) & EACH_BYTE(0xF0);
    word = (word * 10 + (word >> 8)) & UINT64_C(0x00FF00FF00FF00FF);
    word = (word * 100 + (word >> 16)) & UINT64_C(0x0000FFFF0000FFFF);
    return (int64_t)((word * 10000 + (word >> 32)) & 0xFFFFFFFF);
}

/* At least the number of line ends. A counter of one byte lets the loop use the widest vectors. */
static inline int64_t count_line_ends(const uint8_t *text, int64_t size) {
    int64_t total = 0, at = 0;
    for (; at + 240 <= size; at += 240) {
        uint8_t count = 0;
        for (int i = 0; i < 240; i++) count += (text[at + i] == '\n') | (text[at + i] == '\r');
        total += count;
    }
    return total + size - at;
}

#endif
