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

ESTIMESH_INLINE int16_t estimesh_saturate(int32_t value, estimesh_flag_t *clipped)
{
    int32_t result = (int16_t)value;
    int32_t whole = value;
#ifdef ESTIMESH_CORTEX_M0
    __asm__("" : "+l"(whole)); /* or the test becomes a range check, which takes two constants */
#endif
    if (ESTIMESH_RARELY(result != whole)) {
        result = (whole >> 31) ^ INT16_MAX;
        *clipped = true;
    }
    return (int16_t)result;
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
ESTIMESH_INLINE int16_t estimesh_finish(int base, int32_t sum, unsigned shift,
                                        estimesh_flag_t *clipped)
{
    return estimesh_saturate((int32_t)base + (sum >> shift), clipped);
}

ESTIMESH_INLINE int16_t estimesh_subtract(int a, int b, estimesh_flag_t *clipped)
{
    return estimesh_saturate((int32_t)a - (int32_t)b, clipped);
}

#endif
