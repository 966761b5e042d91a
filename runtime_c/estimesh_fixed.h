/* estimesh runtime: what both fixed-point formats share.
 *
 * A row is summed exactly, shifted once and saturated. The generator sizes each row so that no
 * input can overflow its sum.
 */
#ifndef ESTIMESH_FIXED_H
#define ESTIMESH_FIXED_H

#include "estimesh_bytes.h"

/* C leaves these two to the compiler; every compiler in use does what is checked here. */
typedef char estimesh_shift_is_arithmetic[((-3L >> 1) == -2L) ? 1 : -1];
typedef char estimesh_casts_wrap[((int16_t)0xFFFEu == -2) ? 1 : -1];

#define ESTIMESH_FIXED_POINT

/* Set in rare cases only. On the Cortex-M0 it is kept out of the few registers. */
#ifdef ESTIMESH_CORTEX_M0
typedef volatile unsigned estimesh_flag_t;
#else
typedef unsigned estimesh_flag_t;
#endif

/* A step calls estimesh_watch first, passes the result's address to whatever can saturate, and
 * asks estimesh_saturation at the end. The Cortex-M4's saturating instructions set its Q flag. */
#ifdef ESTIMESH_CORTEX_M4
ESTIMESH_INLINE unsigned estimesh_watch(void)
{
    __asm__ volatile("msr APSR_nzcvq, %0" : : "r"(0) : "cc");
    return 0u;
}

ESTIMESH_INLINE unsigned estimesh_saturation(unsigned clipped)
{
    uint32_t flags;
    __asm__ volatile("mrs %0, APSR" : "=r"(flags));
    return ((flags >> 24) & ESTIMESH_SATURATED) | clipped;
}
#else
ESTIMESH_INLINE unsigned estimesh_watch(void)
{
    return 0u;
}

ESTIMESH_INLINE unsigned estimesh_saturation(unsigned clipped)
{
    return clipped;
}
#endif

/* Whether the size of a value is at most `limit`. */
ESTIMESH_INLINE bool estimesh_within(int32_t value, int32_t limit)
{
    return (value >= -limit) && (value <= limit);
}

ESTIMESH_INLINE bool estimesh_beyond(int32_t value, int32_t limit)
{
    return !estimesh_within(value, limit);
}

/* A value of a short frame. */
ESTIMESH_INLINE int16_t estimesh_narrow(int32_t value, estimesh_flag_t *clipped)
{
    int32_t result = value;
    if (ESTIMESH_RARELY(!estimesh_within(value, INT16_MAX))) {
        result = (value < 0) ? -INT16_MAX : INT16_MAX;
        *clipped = ESTIMESH_SATURATED;
    }
    return (int16_t)result;
}

#endif
