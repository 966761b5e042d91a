/* estimesh runtime: q31 arithmetic. 32-bit signals, 21-bit coefficients, exact sums.
 * In a row the magnitudes of the coefficients add up to less than 2^20, and the shift is below 32.
 */
#ifndef ESTIMESH_Q31_H
#define ESTIMESH_Q31_H

#include "estimesh_fixed.h"

/* After a shift of this much, a row's sum always fits 32 bits. */
#define ESTIMESH_ROW_BITS 20u

typedef int32_t estimesh_value_t;
typedef int32_t estimesh_operand_t;

ESTIMESH_INLINE int32_t estimesh_missed(void)
{
    return INT32_MIN;
}

ESTIMESH_INLINE int32_t estimesh_load(const uint8_t *bytes)
{
    return (int32_t)estimesh_get32(bytes);
}

ESTIMESH_INLINE void estimesh_store(uint8_t *bytes, int32_t value)
{
    estimesh_put32(bytes, (uint32_t)value);
}

ESTIMESH_INLINE int32_t estimesh_saturate(int64_t value, estimesh_flag_t *clipped)
{
    int32_t result = (int32_t)value;
    if (ESTIMESH_RARELY(result != value)) {
        result = (value < 0) ? INT32_MIN : INT32_MAX;
        *clipped = ESTIMESH_SATURATED;
    }
    return result;
}

#if defined(ESTIMESH_CORTEX_M0) || defined(ESTIMESH_NO_LONG_MULTIPLY)
#include "estimesh_q31_m0.h"
#else
typedef int64_t estimesh_sum_t;

/* The start of a sum that is to be rounded to nearest by `shift`. */
ESTIMESH_INLINE int64_t estimesh_half(unsigned shift)
{
    const uint32_t half = ((uint32_t)1u << shift) >> 1;
    return (int64_t)half;
}

#ifdef ESTIMESH_CORTEX_M4
#include "estimesh_q31_m4.h"
#else
ESTIMESH_INLINE int64_t estimesh_mac(int64_t sum, int32_t c, int32_t v)
{
    return sum + ((int64_t)c * (int64_t)v);
}

/* base + (sum >> shift), saturated. */
ESTIMESH_INLINE int32_t estimesh_finish(int32_t base, int64_t sum, unsigned shift,
                                        estimesh_flag_t *clipped)
{
    return estimesh_saturate((int64_t)base + (sum >> (shift & 31u)), clipped);
}

ESTIMESH_INLINE int32_t estimesh_subtract(int32_t a, int32_t b, estimesh_flag_t *clipped)
{
    return estimesh_saturate((int64_t)a - (int64_t)b, clipped);
}
#endif
#endif
#include "estimesh_dot.h"

/* A row starts from estimesh_start and ends with estimesh_round, which between them round it. */
#ifndef ESTIMESH_HAS_ROUND
ESTIMESH_INLINE estimesh_sum_t estimesh_start(unsigned shift)
{
    return estimesh_half(shift);
}

ESTIMESH_INLINE int32_t estimesh_round(int32_t base, estimesh_sum_t sum, unsigned shift,
                                       estimesh_flag_t *clipped)
{
    return estimesh_finish(base, sum, shift, clipped);
}
#endif

/* A whole row of one term. */
ESTIMESH_INLINE int32_t estimesh_scale(int32_t base, int32_t c, int32_t v, unsigned shift,
                                       estimesh_flag_t *clipped)
{
#ifdef ESTIMESH_HAS_ROUND
    if (shift > ESTIMESH_ROW_BITS) {
        int32_t change;
        __asm__("smmulr %0, %1, %2" : "=r"(change) : "r"((uint32_t)c << (32u - shift)), "r"(v));
        return estimesh_saturated_sum(base, change);
    }
#endif
    return estimesh_round(base, estimesh_mac(estimesh_start(shift), c, v), shift, clipped);
}

#endif
