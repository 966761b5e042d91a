/* estimesh runtime: between a fixed-point node's counts and the problem's units, in float.
 *
 * NaN is known by its bits alone, read from a volatile copy. Fast-math options remove any other
 * test, and the float routines of the Raspberry Pi Pico take NaN for infinity.
 */
#ifndef ESTIMESH_UNITS_H
#define ESTIMESH_UNITS_H

#include "estimesh_flash.h"

/* value = offset + scale * count, and count = (value - offset) * gain. */
typedef struct {
    float offset;
    float scale;
    float gain;
} estimesh_unit_t;

typedef union {
    float value;
    uint32_t bits;
} estimesh_float_bits_t;

static inline bool estimesh_float_is_finite(float value)
{
    volatile estimesh_float_bits_t view;
    view.value = value;
    return (view.bits & 0x7F800000u) != 0x7F800000u;
}

static inline float estimesh_float_nan(void)
{
    volatile estimesh_float_bits_t view;
    view.bits = 0x7FC00000u;
    return view.value;
}

/* The nearest whole number within +-highest. */
static inline int32_t estimesh_nearest(float counts, int32_t highest)
{
    int32_t result;
    if (counts >= (float)highest) {
        result = highest;
    } else if (counts <= -(float)highest) {
        result = -highest;
    } else {
        const float nearest = counts + ((counts < 0.0f) ? -0.5f : 0.5f);
        result = (int32_t)nearest;
    }
    return result;
}

/* Counts of the signal at `place` in a table. -highest - 1, which stands for a missed value, if
 * the value is not finite or the table has no such place. */
static inline int32_t estimesh_from_float(const estimesh_unit_t *units, size_t signals,
                                          size_t place, float value, int32_t highest)
{
    int32_t result = -highest - 1;
    if ((place < signals) && estimesh_float_is_finite(value)) {
        const float relative = value - ESTIMESH_READ(units[place].offset);
        result = estimesh_nearest(relative * ESTIMESH_READ(units[place].gain), highest);
    }
    return result;
}

/* The value of so many counts; NaN if the table has no such place. */
static inline float estimesh_to_float(const estimesh_unit_t *units, size_t signals, size_t place,
                                      int32_t count)
{
    float result;
    if (place < signals) {
        const float relative = ESTIMESH_READ(units[place].scale) * (float)count;
        result = ESTIMESH_READ(units[place].offset) + relative;
    } else {
        result = estimesh_float_nan();
    }
    return result;
}

#endif
