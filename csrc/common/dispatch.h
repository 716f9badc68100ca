/* Vector instructions chosen at run time.
 *
 * BWS_VECTORISED compiles one plain C loop for each instruction set. No version reorders or fuses
 * floating-point operations, so all give the same bits. The environment variable BWSNOOPING_SIMD
 * (portable or avx2) caps the choice. Call bws_choose_instructions() once, when a module loads.
 */
#ifndef BWS_DISPATCH_H
#define BWS_DISPATCH_H

#include <stdlib.h>
#include <string.h>

enum { BWS_PORTABLE, BWS_AVX2, BWS_AVX512 };
static int bws_instructions = BWS_PORTABLE;

#if defined(__GNUC__)
#define BWS_INLINE static inline __attribute__((always_inline))
#define BWS_PREFETCH(base, bytes) __builtin_prefetch((const void *)((size_t)(base) + (bytes)))
/* For a pass over an array: the processor's own prefetching stops at the end of each page. */
#define BWS_READ_AHEAD(base) __builtin_prefetch((const void *)((size_t)(base) + 4096), 0, 2)
#else
#define BWS_INLINE static __inline
#define BWS_PREFETCH(base, bytes)
#define BWS_READ_AHEAD(base)
#endif

/* GCC would unroll a short loop over lanes before it could turn it into one vector operation. */
#if defined(__GNUC__) && !defined(__clang__)
#define BWS_KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define BWS_KEEP_LOOP
#endif

/* For a loop whose body is so short that its own jump would count. Clang unrolls those by itself. */
#if defined(__GNUC__) && !defined(__clang__)
#define BWS_UNROLL _Pragma("GCC unroll 4")
#else
#define BWS_UNROLL
#endif

BWS_INLINE void read_ahead(const void *words, int count) {
    for (int i = 0; i < count; i += 8) BWS_READ_AHEAD((const char *)words + 8 * i);
}

/* Not on Windows, where GCC does not align the stack for AVX. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)

static int bws_choose_instructions(void) {
    const char *cap = getenv("BWSNOOPING_SIMD");
    if (cap && !strcmp(cap, "portable")) return bws_instructions;
    if (__builtin_cpu_supports("avx2")) bws_instructions = BWS_AVX2;
    if (cap && !strcmp(cap, "avx2")) return bws_instructions;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        bws_instructions = BWS_AVX512;
    return bws_instructions;
}

#define BWS_VECTORISED(name, parameters, arguments)                                   \
    BWS_INLINE void name##_loop parameters;                                           \
    __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw")))                     \
    static void name##_avx512 parameters { name##_loop arguments; }                   \
    __attribute__((target("avx2")))                                                   \
    static void name##_avx2 parameters { name##_loop arguments; }                     \
    __attribute__((noinline))                                                         \
    static void name##_portable parameters { name##_loop arguments; }                 \
    static inline void name parameters {                                              \
        if (bws_instructions == BWS_AVX512) name##_avx512 arguments;                  \
        else if (bws_instructions == BWS_AVX2) name##_avx2 arguments;                 \
        else name##_portable arguments;                                               \
    }                                                                                 \
    BWS_INLINE void name##_loop parameters

#else

static int bws_choose_instructions(void) { return bws_instructions; }
#define BWS_VECTORISED(name, parameters, arguments) static void name parameters

#endif
#endif
