/* estimesh runtime: q15 arithmetic. 16-bit signals, 32-bit sums, and nothing wider. */
#ifndef ESTIMESH_Q15_H
#define ESTIMESH_Q15_H

#include "estimesh_fixed.h"

typedef int16_t estimesh_value_t;
typedef int estimesh_operand_t; /* a value, in a whole register */
typedef int32_t estimesh_sum_t;

ESTIMESH_INLINE int16_t estimesh_missed(void)
{
    return INT16_MIN;
}

ESTIMESH_INLINE int16_t estimesh_load(const uint8_t *bytes)
{
    return (int16_t)estimesh_get16(bytes);
}

ESTIMESH_INLINE void estimesh_store(uint8_t *bytes, int16_t value)
{
    estimesh_put16(bytes, (uint16_t)value);
}

#ifdef ESTIMESH_CORTEX_M4
#include "estimesh_q15_m4.h"
#else
#define ESTIMESH_ALIGNED

ESTIMESH_INLINE int32_t estimesh_mac(int32_t sum, int c, int v)
{
    return sum + ((int32_t)c * (int32_t)v);
}

#if defined(ESTIMESH_CORTEX_M0) && !defined(ESTIMESH_FOR_SIZE)
#include "estimesh_q15_m0.h"
#endif

ESTIMESH_INLINE int estimesh_saturate(int32_t value, estimesh_flag_t *clipped)
{
    int32_t result = (int16_t)value;
#ifdef ESTIMESH_CORTEX_M0
    /* Or the test becomes a range check, which takes two constants. */
    __asm__("sxth %0, %1" : "=l"(result) : "l"(value));
#endif
    if (ESTIMESH_RARELY(result != value)) {
        result = (value < 0) ? INT16_MIN : INT16_MAX;
        *clipped = ESTIMESH_SATURATED;
    }
    return (int)result;
}
#endif
#include "estimesh_dot.h"

/* The start of a sum that is to be rounded to nearest by `shift`. */
ESTIMESH_INLINE int32_t estimesh_half(unsigned shift)
{
    const uint32_t half = ((uint32_t)1u << shift) >> 1;
    return (int32_t)half;
}

/* The part of a sum that its shift drops. The next step's sum starts from it. */
ESTIMESH_INLINE int32_t estimesh_carry(int32_t sum, unsigned shift)
{
    const uint32_t dropped = (uint32_t)sum & (((uint32_t)1u << shift) - 1u);
    return (int32_t)dropped;
}

/* base + (sum >> shift), saturated. */
ESTIMESH_INLINE int estimesh_finish(int base, int32_t sum, unsigned shift, estimesh_flag_t *clipped)
{
    return estimesh_saturate((int32_t)base + (sum >> shift), clipped);
}

/* A row without a carry starts from estimesh_start and ends with estimesh_round, which between them
 * round it to nearest. The Cortex-M0 does so at the end, by adding the last bit shifted out. */
#if defined(ESTIMESH_CORTEX_M0) && !defined(ESTIMESH_FOR_SIZE)
ESTIMESH_INLINE int32_t estimesh_start(unsigned shift)
{
    (void)shift;
    return 0;
}

ESTIMESH_INLINE int estimesh_round(int base, int32_t sum, unsigned shift, estimesh_flag_t *clipped)
{
    return estimesh_saturate((shift > 0u) ? estimesh_add_rounded(base, sum, shift) : (base + sum),
                             clipped);
}
#else
ESTIMESH_INLINE int32_t estimesh_start(unsigned shift)
{
    return estimesh_half(shift);
}

ESTIMESH_INLINE int estimesh_round(int base, int32_t sum, unsigned shift, estimesh_flag_t *clipped)
{
    return estimesh_finish(base, sum, shift, clipped);
}
#endif

/* A whole row of one term. */
ESTIMESH_INLINE int estimesh_scale(int base, int c, int v, unsigned shift, estimesh_flag_t *clipped)
{
#ifdef ESTIMESH_CORTEX_M4
    const unsigned up = (shift < 16u) ? 16u : (32u - shift);
    const int32_t whole = (int32_t)((uint32_t)c << (32u - shift - up));
    return estimesh_saturate(estimesh_add_high(base, whole, (int32_t)((uint32_t)v << up)), clipped);
#else
    return estimesh_round(base, estimesh_mac(estimesh_start(shift), c, v), shift, clipped);
#endif
}

ESTIMESH_INLINE int estimesh_subtract(int a, int b, estimesh_flag_t *clipped)
{
    return estimesh_saturate((int32_t)a - (int32_t)b, clipped);
}

#endif
