/* estimesh runtime: f64 arithmetic. */
#ifndef ESTIMESH_F64_H
#define ESTIMESH_F64_H

#include "estimesh_float.h"

#if (FLT_RADIX != 2) || (DBL_MANT_DIG != 53)
#error "estimesh: an f64 filter needs a 64-bit double; on this target build f32, q31 or q15"
#endif
/* An option that makes literals single precision would round every coefficient. */
typedef char estimesh_literals_are_double[(sizeof(0.1) == sizeof(double)) ? 1 : -1];

typedef double estimesh_value_t;
typedef double estimesh_coefficient_t;
typedef double estimesh_sum_t;
typedef union {
    double value;
    uint64_t bits;
} estimesh_bits_t;

/* Adding to -0 changes nothing, so a compiler may drop that addition. */
#define ESTIMESH_EMPTY (-0.0)

#define ESTIMESH_INFINITE_SIZE 0xFFE0000000000000u

/* Bits that sort as the value's size does, with NaN last. No FPU is needed to compare them. */
ESTIMESH_INLINE uint64_t estimesh_size(double value)
{
    estimesh_bits_t view;
    view.value = value;
    return view.bits << 1;
}

ESTIMESH_INLINE bool estimesh_finite(double value)
{
    return estimesh_size(value) < ESTIMESH_INFINITE_SIZE;
}

ESTIMESH_INLINE double estimesh_missed(void)
{
    estimesh_bits_t view;
    view.bits = 0x7FF8000000000000u;
    return view.value;
}

ESTIMESH_INLINE double estimesh_load(const uint8_t *bytes)
{
    estimesh_bits_t view;
    view.bits = (uint64_t)estimesh_get32(bytes) | ((uint64_t)estimesh_get32(&bytes[4]) << 32);
    return view.value;
}

ESTIMESH_INLINE void estimesh_store(uint8_t *bytes, double value)
{
    estimesh_bits_t view;
    view.value = value;
    estimesh_put32(bytes, (uint32_t)view.bits);
    estimesh_put32(&bytes[4], (uint32_t)(view.bits >> 32));
}

/* Whether a value in a frame is below 2^960, so that no difference with it overflows. */
ESTIMESH_INLINE bool estimesh_tame(const uint8_t *bytes)
{
    return (estimesh_get16(&bytes[6]) & 0x7FFFu) < 0x7BF0u;
}

ESTIMESH_INLINE double estimesh_add(double x, double y)
{
    return x + y;
}

ESTIMESH_INLINE double estimesh_product(double c, double v)
{
    ESTIMESH_PRODUCT product = c * v;
    ESTIMESH_ROUNDED(product);
    return product;
}

ESTIMESH_INLINE double estimesh_mac(double sum, double c, double v)
{
    return estimesh_add(sum, estimesh_product(c, v));
}

#include "estimesh_products.h"

#endif
