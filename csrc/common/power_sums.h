/* Sums of the powers of v: a distance, mapped so that a window's rows span [-1, 1]. */
#ifndef BWS_POWER_SUMS_H
#define BWS_POWER_SUMS_H

#include "dispatch.h"

/* Moves the sums to a window that is 1 / share times as wide, whose v is share * v + (share - 1).
 * Each round converts one factor of each power, by convex combinations, which lose no digits. */
BWS_INLINE void widen_sums(double *sums, int degree, double share) {
    const double rest = share - 1;
    for (int converted = 1; converted <= degree; converted++) {
        double previous = sums[converted - 1];
        for (int j = converted; j <= degree; j++) {
            const double current = sums[j];
            sums[j] = share * current + rest * previous;
            previous = current;
        }
    }
}

#endif
