/* Blocks of correlated normal draws, in single precision and with no state.
 *
 * A draw is a function of its index alone, and uses no library call but the square root, so it has
 * the same bits on every processor and thread.
 */
#ifndef BWS_GAUSSIAN_DRAWS_H
#define BWS_GAUSSIAN_DRAWS_H

#include <math.h>
#include <stdint.h>

#include "dispatch.h"

enum { BLOCK = 64 };

BWS_INLINE float smaller(float a, float b) { return a < b ? a : b; }
BWS_INLINE float larger(float a, float b) { return a > b ? a : b; }

/* Scatters the bits of x: the finaliser of MurmurHash3, which is in the public domain. */
BWS_INLINE uint32_t scramble(uint32_t x) {
    x = (x ^ (x >> 16)) * 0x85ebca6bu;
    x = (x ^ (x >> 13)) * 0xc2b2ae35u;
    return x ^ (x >> 16);
}

/* In (0, 1]. */
BWS_INLINE float uniform_from(uint32_t bits) {
    return ((float)(int32_t)(bits >> 1) + 0.5f) * (1.0f / 2147483648.0f);
}

/* -log(x) for 0 < x <= 1, from the series for atanh. */
BWS_INLINE float minus_log(float x) {
    union { float value; int32_t bits; } mantissa = {x};
    int32_t exponent = (mantissa.bits - 0x3f3504f3 + (127 << 23)) / (1 << 23) - 127;
    mantissa.bits -= exponent * (1 << 23);
    float s = (mantissa.value - 1.0f) / (mantissa.value + 1.0f), square = s * s;
    float series = s * (2.0f + square * (2.0f / 3 + square * (2.0f / 5 + square * (2.0f / 7))));
    return larger(-0.69314718f * (float)exponent - series, 0.0f);
}

/* exp(-x) for |x| <= 16, to 1e-6 near 0. It is exactly 1 there. */
BWS_INLINE float minus_exp(float x) {
    float s = x * (-1.0f / 16);
    float root = 1.0f + s * (1.0f + s * (0.5f + s * (1.0f / 6 + s * (1.0f / 24))));
    root *= root;
    root *= root;
    root *= root;
    return root * root;
}

/* The value that a normal exceeds with probability 2^-32 <= p <= 1/2, to 6e-5. The polynomial is a
 * Chebyshev fit to its ratio to 1 - 2p. */
BWS_INLINE float tail_quantile(float p) {
    static const float fit[13] = {
        0.10205682f, 0.14268006f, -0.48128066f, -0.45807613f, 1.0056728f, 0.48374306f, -1.221342f,
        0.017778142f, 0.93500579f, -0.81997418f, 0.40519254f, 3.2223068f, 3.096436f};
    float t = sqrtf(minus_log(4.0f * p * (1.0f - p))) * (1.0f / 2.35f) - 1.0f, ratio = fit[0];
    for (int term = 1; term < 13; term++) ratio = ratio * t + fit[term];
    return ratio * (1.0f - 2.0f * p);
}

BWS_INLINE float normal_quantile(float p) {
    float size = tail_quantile(larger(smaller(p, 1.0f - p), 1e-9f));
    return p < 0.5f ? -size : size;
}

BWS_INLINE float normal_from(uint32_t bits) {
    int negative = bits >> 31 == 0;
    float size = tail_quantile(0.5f * uniform_from((negative ? bits : ~bits) << 1));
    return negative ? -size : size;
}

BWS_INLINE float rayleigh_from(uint32_t bits) {
    return sqrtf(2.0f * minus_log(uniform_from(bits)));
}

/* A block of normals from one coordinate of a shifted lattice. */
BWS_VECTORISED(lattice_normals, (float *restrict out, uint32_t start, uint32_t step),
               (out, start, step)) {
    BWS_KEEP_LOOP
    for (uint32_t draw = 0; draw < BLOCK; draw++) out[draw] = normal_from(start + draw * step);
}

/* A block of pseudo-random normals. Each key gives its own stream. */
BWS_VECTORISED(random_normals, (float *restrict out, uint32_t first, uint32_t key),
               (out, first, key)) {
    BWS_KEEP_LOOP
    for (uint32_t draw = 0; draw < BLOCK; draw++)
        out[draw] = normal_from(scramble(scramble(first + draw) + key));
}

/* paths[rows[i]] = factor[i] . normals, for a factor that is zero above its diagonal. */
BWS_VECTORISED(correlate,
               (float *restrict paths, const float *restrict factor, const int64_t *restrict rows,
                const float *restrict normals, int size, int rank),
               (paths, factor, rows, normals, size, rank)) {
    /* Two rows share each load of the normals. */
    for (int row = 0; row < size; row += 2) {
        int next = row + 1 < size ? row + 1 : row, width = next < rank ? next + 1 : rank;
        const float *upper = factor + (size_t)row * rank, *lower = factor + (size_t)next * rank;
        float first[BLOCK] = {0}, second[BLOCK] = {0};
        for (int column = 0; column < width; column++) {
            const float *z = normals + column * BLOCK;
            for (int draw = 0; draw < BLOCK; draw++) {
                first[draw] += upper[column] * z[draw];
                second[draw] += lower[column] * z[draw];
            }
        }
        memcpy(paths + rows[row] * BLOCK, first, sizeof first);
        memcpy(paths + rows[next] * BLOCK, second, sizeof second);
    }
}

#endif
