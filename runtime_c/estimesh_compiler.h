/* estimesh runtime: hints for the compiler. None of them changes a result.
 * Define ESTIMESH_PORTABLE to build without any core-specific path. */
#ifndef ESTIMESH_COMPILER_H
#define ESTIMESH_COMPILER_H

#include "estimesh_flash.h"

#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__AVR__)
#define ESTIMESH_INLINE static inline __attribute__((always_inline, unused))
#define ESTIMESH_RARELY(condition) (__builtin_expect((condition), 0) != 0)
#define ESTIMESH_USUALLY(condition) (__builtin_expect((condition), 1) != 0)
#else
#define ESTIMESH_INLINE static inline
#define ESTIMESH_RARELY(condition) (condition)
#define ESTIMESH_USUALLY(condition) (condition)
#endif

#if defined(__GNUC__)
#define ESTIMESH_SHARED static __attribute__((noinline, unused))
#else
#define ESTIMESH_SHARED static
#endif

/* A function that steady state never calls. It stays out of line, and is compiled for size. */
#if defined(__GNUC__)
#define ESTIMESH_SELDOM static __attribute__((cold, noinline, unused))
#else
#define ESTIMESH_SELDOM static
#endif

/* A part of a step. Unless flash comes first, steady state has a copy of its own, which saves the
 * calls and keeps the estimate in registers. Define ESTIMESH_SHARED_PARTS for one copy anyway. */
#if defined(ESTIMESH_FOR_SIZE) || defined(ESTIMESH_SHARED_PARTS) || defined(__OPTIMIZE_SIZE__)
#define ESTIMESH_PART static inline
#else
#define ESTIMESH_PART ESTIMESH_INLINE
#endif

/* Stands before a loop that is not to be unrolled. */
#if defined(__clang__)
#define ESTIMESH_KEEP_LOOP _Pragma("clang loop unroll(disable) vectorize(disable)")
#elif defined(__GNUC__) && (__GNUC__ >= 8)
#define ESTIMESH_KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define ESTIMESH_KEEP_LOOP
#endif

/* Stands before a short loop that is to be unrolled, unless flash comes first. */
#if defined(__GNUC__) && (__GNUC__ >= 8) && !defined(ESTIMESH_FOR_SIZE) && !defined(__OPTIMIZE_SIZE__)
#define ESTIMESH_UNROLL _Pragma("GCC unroll 8")
#else
#define ESTIMESH_UNROLL
#endif

/* The core-specific paths need the optimiser to find them registers. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && defined(__ARMEL__) && !defined(ESTIMESH_PORTABLE)
#if defined(__ARM_ARCH_7EM__) || (defined(__ARM_ARCH_8M_MAIN__) && defined(__ARM_FEATURE_DSP))
#define ESTIMESH_CORTEX_M4 1 /* and the later cores that have its instructions */
#elif defined(__ARM_ARCH_6M__) || defined(__ARM_ARCH_8M_BASE__)
#define ESTIMESH_CORTEX_M0 1
#endif
#endif

#endif
