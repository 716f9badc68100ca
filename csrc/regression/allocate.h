/* Memory for a window's columns. */
#ifndef BWS_ALLOCATE_H
#define BWS_ALLOCATE_H

#include <stdlib.h>
#include <string.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

/* For `free`. A fault for each small page would cost more than the arithmetic on a long column. */
static void *allocate(size_t size, int zeroed) {
#ifdef MADV_HUGEPAGE
    const size_t huge_page = (size_t)1 << 21, whole = (size / huge_page + 1) * huge_page;
    void *block;
    if (size > huge_page / 2 && whole > size && !posix_memalign(&block, huge_page, whole)) {
        madvise(block, whole, MADV_HUGEPAGE);
        return zeroed ? memset(block, 0, size) : block;
    }
#endif
    return zeroed ? calloc(1, size) : malloc(size);
}

#endif
