/* estimesh runtime: q31 on a core with no 64-bit product, such as the Cortex-M0.
 * Define ESTIMESH_NO_LONG_MULTIPLY to use it on another core.
 *
 * Three 32-bit sums stand for the exact one: of c v and of c (v >> 11), both wrapping, and of
 * c (v >> 22), which cannot. Each differs from 2^11 times the next by a sum of c times 11 bits of v.
 * That difference fits 32 bits, so it survives the wrapping, and the exact sum can be put together.
 */
#ifndef ESTIMESH_Q31_M0_H
#define ESTIMESH_Q31_M0_H

typedef struct {
    int32_t top;
    uint32_t middle;
    uint32_t low;
} estimesh_sum_t;

/* The start of a sum that is to be rounded to nearest by `shift`. */
ESTIMESH_INLINE estimesh_sum_t estimesh_half(unsigned shift)
{
    estimesh_sum_t sum;
    sum.low = ((uint32_t)1u << shift) >> 1;
    sum.middle = sum.low >> 11;
    sum.top = (int32_t)(sum.low >> 22);
    return sum;
}

ESTIMESH_INLINE estimesh_sum_t estimesh_mac(estimesh_sum_t sum, int32_t c, int32_t v)
{
    estimesh_sum_t total;
    total.top = sum.top + (c * (v >> 22));
    total.middle = sum.middle + ((uint32_t)c * (uint32_t)(v >> 11));
    total.low = sum.low + ((uint32_t)c * (uint32_t)v);
    return total;
}

/* GCC leaves the high registers alone when it optimises for size. */
#if defined(ESTIMESH_CORTEX_M0) && (defined(__clang__) || !defined(__OPTIMIZE_SIZE__))
#define ESTIMESH_HAS_DOT2

/* estimesh_mac, for a coefficient and a value in registers. The sums stay in high registers. */
#define ESTIMESH_TERM(c, v)                                              \
    "asrs r1, " v ", #22\n\tmuls r1, " c ", r1\n\tadd %[top], r1\n\t"    \
    "asrs r1, " v ", #11\n\tmuls r1, " c ", r1\n\tadd %[middle], r1\n\t" \
    "muls " c ", " v ", " c "\n\tadd %[low], " c "\n\t"

/* Tables are constant, so the compiler need not be told that this reads memory. */
ESTIMESH_INLINE estimesh_sum_t estimesh_dot2(estimesh_sum_t sum, const int32_t **k, int32_t v0,
                                             int32_t v1)
{
    estimesh_sum_t total = sum;
    __asm__ volatile(".syntax unified\n\t"
                     "ldmia %[k]!, {r2, r3}\n\t" ESTIMESH_TERM("r2", "%[v0]")
                         ESTIMESH_TERM("r3", "%[v1]")
                     : [top] "+h"(total.top), [middle] "+h"(total.middle), [low] "+h"(total.low),
                       [k] "+&l"(*k)
                     : [v0] "l"(v0), [v1] "l"(v1)
                     : "r1", "r2", "r3", "cc");
    return total;
}
#endif

/* base + (sum >> shift), saturated, from the sum's bits 22 and up and its low 32 bits. */
ESTIMESH_SHARED int32_t estimesh_finish_wide(int32_t base, int32_t high, uint32_t low,
                                             unsigned shift, estimesh_flag_t *clipped)
{
    const int64_t sum = ((int64_t)high * 0x400000) + (int64_t)(low & 0x3FFFFFu);
    return estimesh_saturate((int64_t)base + (sum >> (shift & 31u)), clipped);
}

/* base + (sum >> shift), saturated. Only a change beyond 32 bits takes the wide path. */
ESTIMESH_INLINE int32_t estimesh_finish(int32_t base, estimesh_sum_t sum, unsigned shift,
                                        estimesh_flag_t *clipped)
{
    const uint32_t middle = sum.middle + (uint32_t)((int32_t)(sum.low - (sum.middle << 11)) >> 11);
    const int32_t high = sum.top + ((int32_t)(middle - ((uint32_t)sum.top << 11)) >> 11);
#ifdef ESTIMESH_FOR_SIZE
    return estimesh_finish_wide(base, high, sum.low, shift, clipped);
#else
    const int32_t change = (shift >= 22u)
                               ? (high >> (shift - 22u))
                               : (int32_t)(((uint32_t)high << (22u - shift)) | (sum.low >> shift));
    int32_t result;
    if ((shift < ESTIMESH_ROW_BITS) && ESTIMESH_RARELY((change >> (22u - shift)) != high)) {
        result = estimesh_finish_wide(base, high, sum.low, shift, clipped);
    } else if (ESTIMESH_RARELY(__builtin_add_overflow(base, change, &result))) {
        result = (result >> 31) ^ INT32_MIN;
        *clipped = ESTIMESH_SATURATED;
    } else {
        /* It fits. */
    }
    return result;
#endif
}

ESTIMESH_INLINE int32_t estimesh_subtract(int32_t a, int32_t b, estimesh_flag_t *clipped)
{
    int32_t result;
    if (ESTIMESH_RARELY(__builtin_sub_overflow(a, b, &result))) {
        result = (result >> 31) ^ INT32_MIN;
        *clipped = ESTIMESH_SATURATED;
    }
    return result;
}

#endif
