/* estimesh runtime: what float formats ask of the compiler, so that every build gives the same
 * bits. Each operation must be rounded by itself, in the order written. */
#ifndef ESTIMESH_FLOAT_H
#define ESTIMESH_FLOAT_H

#include <float.h>

#include "estimesh_bytes.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__NO_SIGNED_ZEROS__) || \
    (defined(__FINITE_MATH_ONLY__) && (__FINITE_MATH_ONLY__ != 0)) || defined(_M_FP_FAST)
#error "estimesh: -Ofast and -ffast-math change this filter's results; add -fno-fast-math"
#endif
#if defined(FLT_EVAL_METHOD) && (FLT_EVAL_METHOD != 0) && (FLT_EVAL_METHOD != 16)
#error "estimesh: excess precision changes this filter's results; on x86 use -msse2 -mfpmath=sse"
#endif
#if defined(__clang__) && (__clang_major__ >= 13)
#pragma clang fp reassociate(off)
#endif

/* A product passes through ESTIMESH_ROUNDED before it is added. The compiler cannot see through
 * that, so no flag makes it fuse the two. */
#if !defined(__GNUC__) || defined(ESTIMESH_PORTABLE)
#define ESTIMESH_PRODUCT volatile estimesh_value_t
#elif defined(__SSE2__)
#define ESTIMESH_ROUNDED(product) __asm__("" : "+x"(product))
#elif defined(__aarch64__)
#define ESTIMESH_ROUNDED(product) __asm__("" : "+w"(product))
#elif defined(__arm__) && defined(__ARM_FP) && !defined(ESTIMESH_F64_H)
#define ESTIMESH_ROUNDED(product) __asm__("" : "+t"(product))
#elif defined(__SOFTFP__) || defined(__AVR__) || (defined(__riscv) && !defined(__riscv_flen) && \
                                                   !defined(__riscv_zfinx))
#define ESTIMESH_SOFT_FLOAT /* which never fuses */
#else
#define ESTIMESH_PRODUCT volatile estimesh_value_t
#endif
#ifndef ESTIMESH_PRODUCT
#define ESTIMESH_PRODUCT estimesh_value_t
#endif
#ifndef ESTIMESH_ROUNDED
#define ESTIMESH_ROUNDED(product) (void)(product)
#endif

/* Only the values of a short frame saturate. */
typedef unsigned estimesh_flag_t;

ESTIMESH_INLINE unsigned estimesh_watch(void)
{
    return 0u;
}

ESTIMESH_INLINE unsigned estimesh_saturation(unsigned clipped)
{
    return clipped;
}

#endif
