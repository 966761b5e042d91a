/* estimesh runtime: the conversions of estimesh_units.h in double, which holds every q31 count. */
#ifndef ESTIMESH_UNITS_DOUBLE_H
#define ESTIMESH_UNITS_DOUBLE_H

#include <float.h>

#include "estimesh_units.h"

typedef struct {
    double offset;
    double scale;
} estimesh_double_unit_t;

static inline bool estimesh_double_is_finite(double value)
{
#if DBL_MANT_DIG == FLT_MANT_DIG
    return estimesh_float_is_finite((float)value);
#else
    volatile union {
        double value;
        uint64_t bits;
    } view;
    view.value = value;
    return ((view.bits >> 52) & 0x7FFu) != 0x7FFu;
#endif
}

/* The nearest count within +-INT32_MAX; INT32_MIN if the value is not finite. */
static inline int32_t estimesh_double_counts(double value, double offset, double scale)
{
    const double counts = (value - offset) / scale;
    int32_t result;
    if (!estimesh_double_is_finite(value)) {
        result = INT32_MIN;
    } else if (counts >= (double)INT32_MAX) {
        result = INT32_MAX;
    } else if (counts <= -(double)INT32_MAX) {
        result = -INT32_MAX;
    } else {
        const double nearest = counts + ((counts < 0.0) ? -0.5 : 0.5);
        result = (int32_t)nearest;
    }
    return result;
}

static inline int32_t estimesh_from_double(const estimesh_double_unit_t *units, size_t signals,
                                           size_t place, double value)
{
    int32_t result = INT32_MIN;
    if (place < signals) {
        const double offset = ESTIMESH_READ(units[place].offset);
        result = estimesh_double_counts(value, offset, ESTIMESH_READ(units[place].scale));
    }
    return result;
}

static inline double estimesh_to_double(const estimesh_double_unit_t *units, size_t signals,
                                        size_t place, int32_t count)
{
    double result;
    if (place < signals) {
        const double relative = ESTIMESH_READ(units[place].scale) * (double)count;
        result = ESTIMESH_READ(units[place].offset) + relative;
    } else {
        result = (double)estimesh_float_nan();
    }
    return result;
}

#endif
