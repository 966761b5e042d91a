/* estimesh runtime: f32 arithmetic. */
#ifndef ESTIMESH_F32_H
#define ESTIMESH_F32_H

#include "estimesh_float.h"

#if (FLT_RADIX != 2) || (FLT_MANT_DIG != 24)
#error "estimesh: an f32 filter needs IEEE 754 single precision"
#endif

typedef float estimesh_value_t;
typedef float estimesh_coefficient_t;
typedef float estimesh_sum_t;
typedef union {
    float value;
    uint32_t bits;
} estimesh_bits_t;

/* Adding to -0 changes nothing, so a compiler may drop that addition. */
#define ESTIMESH_EMPTY (-0.0f)

#define ESTIMESH_INFINITE_SIZE 0xFF000000u

/* Bits that sort as the value's size does, with NaN last. No FPU is needed to compare them. */
ESTIMESH_INLINE uint32_t estimesh_size(float value)
{
    estimesh_bits_t view;
    view.value = value;
    return view.bits << 1;
}

ESTIMESH_INLINE bool estimesh_finite(float value)
{
    return estimesh_size(value) < ESTIMESH_INFINITE_SIZE;
}

ESTIMESH_INLINE float estimesh_missed(void)
{
    estimesh_bits_t view;
    view.bits = 0x7FC00000u;
    return view.value;
}

ESTIMESH_INLINE float estimesh_load(const uint8_t *bytes)
{
    estimesh_bits_t view;
    view.bits = estimesh_get32(bytes);
    return view.value;
}

ESTIMESH_INLINE void estimesh_store(uint8_t *bytes, float value)
{
    estimesh_bits_t view;
    view.value = value;
    estimesh_put32(bytes, view.bits);
}

/* Whether a value in a frame is below 2^100, so that no difference with it overflows. */
ESTIMESH_INLINE bool estimesh_tame(const uint8_t *bytes)
{
    return (estimesh_get16(&bytes[2]) & 0x7FFFu) < 0x7180u;
}

#if defined(ESTIMESH_CORTEX_M0) && defined(__ARM_EABI__) && !defined(ESTIMESH_FOR_SIZE)
#include "estimesh_f32_m0.h"
#else
ESTIMESH_INLINE float estimesh_add(float x, float y)
{
    float sum = x + y;
#if defined(ESTIMESH_CORTEX_M4) && defined(__ARM_FP)
    __asm__ volatile("" : "+t"(sum)); /* left for later, sums would hold too many registers */
#endif
    return sum;
}

ESTIMESH_INLINE float estimesh_product(float c, float v)
{
    ESTIMESH_PRODUCT product = c * v;
    ESTIMESH_ROUNDED(product);
    return product;
}
#endif

ESTIMESH_INLINE float estimesh_mac(float sum, float c, float v)
{
    return estimesh_add(sum, estimesh_product(c, v));
}

#if defined(ESTIMESH_CORTEX_M4) && defined(__ARM_FP)
#include "estimesh_f32_m4.h"
#endif
#include "estimesh_products.h"

#endif
