/* The loops over rows from which regressions are built. */
#ifndef BWS_VECTORS_H
#define BWS_VECTORS_H

#include "dispatch.h"

/* Sums keep this many partial totals under every instruction set, which fixes their rounding. */
#define PARTIAL_TOTALS 16

/* *total += the sum of a * b */
BWS_VECTORISED(add_dot, (const double *a, const double *b, int count, double *total),
               (a, b, count, total)) {
    double sums[PARTIAL_TOTALS] = {0};
    int whole = count - count % PARTIAL_TOTALS;
    for (int i = 0; i < whole; i += PARTIAL_TOTALS) {
        BWS_KEEP_LOOP
        for (int lane = 0; lane < PARTIAL_TOTALS; lane++) sums[lane] += a[i + lane] * b[i + lane];
    }
    double rest = 0;
    for (int i = whole; i < count; i++) rest += a[i] * b[i];
    for (int half = PARTIAL_TOTALS / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++) sums[lane] += sums[lane + half];
    *total += sums[0] + rest;
}

/* out += factor * a */
BWS_VECTORISED(add_scaled, (double *__restrict out, double factor, const double *__restrict a,
                            int count), (out, factor, a, count)) {
    for (int i = 0; i < count; i++) out[i] += factor * a[i];
}

/* out = a * b */
BWS_VECTORISED(set_product, (double *__restrict out, const double *__restrict a,
                             const double *__restrict b, int count), (out, a, b, count)) {
    for (int i = 0; i < count; i++) out[i] = a[i] * b[i];
}

/* out += a * a */
BWS_VECTORISED(add_squared, (double *__restrict out, const double *__restrict a, int count),
               (out, a, count)) {
    for (int i = 0; i < count; i++) out[i] += a[i] * a[i];
}

BWS_VECTORISED(count_nonzero, (const double *a, int count, int *found), (a, count, found)) {
    long long total = 0;
    for (int i = 0; i < count; i++) total += a[i] != 0;
    *found = (int)total;
}

#endif
